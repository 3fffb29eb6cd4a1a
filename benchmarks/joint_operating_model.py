"""Simulated stocks that eat each other, in plain NumPy apart from the engine. Each is heavier than the one before."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from operating_model import Scenario, truth, write_stock

M1, OTHER_FOOD, RATIO, SPREAD, VULNERABILITY = 0.3, 3e5, 60.0, 1.5, 1.2
YEARLY_STOMACHS = 200  # of each predator's age, for the diets by year


def scenarios(count: int, years: int, ages: int) -> dict[str, Scenario]:
    names = ["prey", *(f"predator{n}" for n in range(1, count))]
    sizes = [(0.2, 1e6), *((3.0 + n, 3e4 / (count - 1)) for n in range(1, count))]
    return {
        name: Scenario(years, ages, heaviest=heaviest, first_recruits=recruits)
        for name, (heaviest, recruits) in zip(names, sizes, strict=True)
    }


def suitabilities(weight: np.ndarray, ages: int, strength: float = 1.0) -> np.ndarray:
    """[eaters, eaten]. The predators eat the prey, and a little of their own young."""
    stock = np.arange(len(weight)) // ages
    vulnerability = (stock[:, None] > 0) * ((stock == 0) + 0.2 * (stock[:, None] == stock)) * VULNERABILITY
    odds = strength * vulnerability * np.exp(-0.5 * (np.log(weight[:, None] / weight / RATIO) / SPREAD) ** 2)
    return odds / (1 + odds.sum(1, keepdims=True))


def predation(
    numbers: np.ndarray, z: np.ndarray, weight: np.ndarray, ration: np.ndarray, suitability: np.ndarray, ages: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """One year's M2, and the diets. `z` is without M2. With each stock's number of `ages`, it is of type III."""
    m2 = np.zeros(len(numbers))
    for _ in range(60):
        mean = numbers * (1 - np.exp(-z - m2)) / (z + m2)
        available = suitability * mean * weight
        other = (1 - suitability.sum(1)) * OTHER_FOOD
        if ages:
            available = available * np.repeat(available.reshape(len(mean), -1, ages).sum(-1), ages, axis=1)
            other = other**2
        food = available.sum(1) + other
        m2 = (mean * ration / food) @ available / (mean * weight)
    return m2, available / food[:, None]


def simulate(
    folder: Path, seed: int, count: int = 2, years: int = 40, ages: int = 6, stomachs: int = 2000, type_3: bool = False
) -> tuple[dict[str, Any], dict[str, dict[str, np.ndarray]]]:
    """The settings of a joint fit, and each stock's truth. The predators are fished less and less, so M2 rises."""
    random, stocks = np.random.default_rng(seed), scenarios(count, years, ages)
    weight, time = np.concatenate([s.weight for s in stocks.values()]), np.arange(years)
    suitability, ration = suitabilities(weight, ages, 2.0 if type_3 else 1.0), 3 * weight**0.8
    f = np.array([0.35 - 0.25 * np.cos(2 * np.pi * time / 32), *[np.linspace(0.9, 0.1, years)] * (count - 1)])
    f = f * random.lognormal(0, 0.15, f.shape)
    fished = np.hstack([np.outer(own, s.fleet_selectivity) for own, s in zip(f, stocks.values(), strict=True)])
    recruits = np.array([[s.first_recruits] for s in stocks.values()])
    now = recruits * np.exp(-0.7 * np.arange(ages))
    numbers, m2, diets = np.zeros(fished.shape), np.zeros(fished.shape), np.zeros(suitability.shape)
    yearly_diets = []
    for year in time:
        numbers[year] = now.ravel()
        m2[year], diet = predation(numbers[year], M1 + fished[year], weight, ration, suitability, ages * type_3)
        diets += diet / years
        yearly_diets.append(diet)
        alive = (numbers[year] * np.exp(-M1 - fished[year] - m2[year])).reshape(count, ages)
        now = np.hstack([recruits, alive[:, :-2], alive[:, -2:].sum(1, keepdims=True)])
        now = now * random.lognormal(0, [0.5] + [0.1] * (ages - 1), now.shape)
    truths = {}
    for at, (name, s) in enumerate(stocks.items()):
        own = slice(at * ages, (at + 1) * ages)
        write_stock(s, random, numbers[:, own], fished[:, own], M1 + m2[:, own], folder / name)
        truths[name] = truth(s, numbers[:, own], f[at], M1 + m2[:, own]) | {"m2": m2[:, own]}
    names, classes = np.repeat(list(stocks), ages), np.tile(np.arange(ages), count)
    eater, eaten = np.nonzero(suitability)
    links = {"predator": names[eater], "predator_age": classes[eater], "prey": names[eaten], "prey_age": classes[eaten]}
    seen = random.multinomial(stomachs, np.column_stack([diets, 1 - diets.sum(1)])) / stomachs
    tables = {
        "ration": {"predator": names[ages:], "age": classes[ages:], "ration": ration[ages:]},
        "diet": links | {"proportion": seen[eater, eaten], "sample_size": stomachs},
        "suitability": links | {"suitability": suitability[eater, eaten]},
    }
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    by_year = []
    for year, diet in zip(stocks["prey"].calendar, yearly_diets, strict=True):
        seen = random.multinomial(YEARLY_STOMACHS, np.column_stack([diet, 1 - diet.sum(1)])) / YEARLY_STOMACHS
        by_year.append(pd.DataFrame(links | {"proportion": seen[eater, eaten], "year": year}))
    pd.concat(by_year).assign(sample_size=YEARLY_STOMACHS).to_csv(folder / "yearly_diet.csv", index=False)
    own_settings = {
        "numbers": {"random": "all"},
        "natural_mortality": {"value": M1},
        "reference_points": {"spr_percent": 50},
    }
    food = {name: folder / f"{name}.csv" for name in ("ration", "diet")} | {"other_food": OTHER_FOOD}
    settings = {"stocks": {name: {"data": folder / name} | own_settings for name in stocks}}
    return settings | {"predation": {"mode": "joint"} | food}, truths
