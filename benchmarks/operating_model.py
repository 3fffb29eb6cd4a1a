"""A simulated stock, written in plain NumPy apart from the engine, so that its truth is an independent answer."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq


@dataclass
class Scenario:
    """Ages start at 0. Each callable takes the simulation's own arrays."""

    years: int = 40
    ages: int = 6
    surveys: int = 2
    m1: float | np.ndarray = 0.4  # one value, by age, or [years, ages]
    m2: tuple[float, float] = (0.0, 0.0)  # in the first and the last year
    recruitment_sd: float = 0.5
    survival_sd: float = 0.1
    survey_cv: float = 0.25
    consumption_cv: float = 0.3
    sample_size: int = 100
    expected_recruits: Callable[[float], float] = field(default=lambda ssb: 1e6)  # from this year's spawners
    q_multiplier: float | np.ndarray = 1.0  # of the first survey, by year

    @property
    def weight(self) -> np.ndarray:
        return 0.2 * (1 - np.exp(-0.45 * (np.arange(self.ages) + 1))) ** 3

    @property
    def maturity(self) -> np.ndarray:
        return np.clip(0.5 * np.arange(self.ages), 0, 1)

    @property
    def prey_selectivity(self) -> np.ndarray:
        return 0.75 ** np.arange(self.ages)

    @property
    def fleet_selectivity(self) -> np.ndarray:
        return _logistic(self.ages, 1.5, 0.5)


def _logistic(ages: int, a50: float, slope: float) -> np.ndarray:
    curve = 1 / (1 + np.exp(-(np.arange(ages) - a50) / slope))
    return curve / curve.max()


def _spawners_per_recruit(scenario: Scenario, z: np.ndarray) -> float:
    numbers = np.exp(-np.concatenate([[0], np.cumsum(z[:-1])]))
    numbers[-1] /= 1 - np.exp(-z[-1])
    return float(numbers * np.exp(-0.5 * z) @ (scenario.maturity * scenario.weight))


def simulate(scenario: Scenario, seed: int, folder: Path) -> dict[str, np.ndarray]:
    """Write the data to folder/data and folder/consumption.csv, and return the truth."""
    random, s = np.random.default_rng(seed), scenario
    years, time = 1980 + np.arange(s.years), np.arange(s.years)
    f = (0.35 - 0.25 * np.cos(2 * np.pi * time / 32)) * random.lognormal(0, 0.15, s.years)
    m2 = np.linspace(*s.m2, s.years) * random.lognormal(0, 0.1, s.years)
    m1 = np.broadcast_to(s.m1, (s.years, s.ages))
    fished, eaten = np.outer(f, s.fleet_selectivity), np.outer(m2, s.prey_selectivity)
    z, numbers, ssb = m1 + eaten + fished, np.zeros((s.years, s.ages)), np.zeros(s.years)
    last, last_z = 1e6 * np.exp(-np.concatenate([[0], np.cumsum(z[0, :-1])])), z[0]
    for year in time:
        alive = last * np.exp(-last_z)
        numbers[year, 1:] = np.append(alive[:-2], alive[-2:].sum()) * random.lognormal(0, s.survival_sd, s.ages - 1)
        ssb[year] = numbers[year] * np.exp(-0.5 * z[year]) @ (s.maturity * s.weight)
        numbers[year, 0] = s.expected_recruits(ssb[year]) * random.lognormal(0, s.recruitment_sd)
        last, last_z = numbers[year], z[year]
    mean_numbers = numbers * (1 - np.exp(-z)) / z
    columns = [f"age{age}" for age in range(s.ages)]

    def at_age(values: np.ndarray, **labels: str) -> pd.DataFrame:
        table = pd.DataFrame(np.broadcast_to(values, numbers.shape), columns=columns)
        return pd.concat([pd.DataFrame({**labels, "year": years}), table], axis=1)

    def noisy(total: np.ndarray, cv: float) -> np.ndarray:
        return total * random.lognormal(0, np.sqrt(np.log1p(cv**2)), s.years)

    def sampled(values: np.ndarray) -> np.ndarray:
        return random.multinomial(s.sample_size, values / values.sum(1, keepdims=True))

    months = {f"survey{n + 1}": 4 + 6 * (n % 2) for n in range(s.surveys)}
    seen = {name: 0.3 * _logistic(s.ages, 0.3, 0.6) * numbers * np.exp(-z * (m - 1) / 12) for name, m in months.items()}
    seen["survey1"] = seen["survey1"] * np.reshape(s.q_multiplier, (-1, 1))
    catch, common = fished * mean_numbers, {"year": years, "sample_size": s.sample_size}
    settings = {"name": "Simulated stock", "spawning_time": 0.5, "f_first_age": s.ages - 1, "f_last_age": s.ages - 1}
    tables = {
        "stock": pd.DataFrame(settings.items(), columns=["setting", "value"]),
        "natural_mortality": at_age((m1 + eaten).mean(0)),  # the best that a constant M can be
        "maturity": at_age(s.maturity),
        "spawning_weight": at_age(s.weight),
        "catch_weight": at_age(s.weight, fleet="fishery"),
        "catch": pd.DataFrame({"fleet": "fishery", "catch": noisy(catch @ s.weight, 0.05), "cv": 0.05, **common}),
        "catch_at_age": at_age(sampled(catch), fleet="fishery"),
        "surveys": pd.DataFrame(months.items(), columns=["survey", "month"]),
        "index": pd.concat(
            pd.DataFrame({"survey": name, "index": noisy(v.sum(1), s.survey_cv), "cv": s.survey_cv, **common})
            for name, v in seen.items()
        ),
        "index_at_age": pd.concat(at_age(sampled(values), survey=name) for name, values in seen.items()),
    }
    (folder / "data").mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / "data" / f"{name}.csv", index=False)
    consumption = noisy(eaten * mean_numbers @ s.weight, s.consumption_cv)
    pd.DataFrame({"year": years, "consumption_mt": consumption, "cv": s.consumption_cv}).to_csv(
        folder / "consumption.csv", index=False
    )
    if m2.all():
        at_age(sampled(eaten * mean_numbers)).assign(sample_size=s.sample_size).to_csv(
            folder / "prey_ages.csv", index=False
        )
    natural = (m1 + eaten)[-5:].mean(0)
    half = 0.5 * _spawners_per_recruit(s, natural)
    f50 = brentq(lambda f: _spawners_per_recruit(s, natural + f * s.fleet_selectivity) - half, 0, 100)
    return {
        "year": years,
        "ssb": ssb,
        "f": f,
        "m2": m2,
        "recruitment": numbers[:, 0],
        "f_spr": np.array([f50]),
        "b_spr": np.array([half * numbers[:, 0].mean()]),
    }
