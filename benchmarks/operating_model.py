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
    first_year: int = 1980
    first_recruits: float = 1e6
    heaviest: float = 0.2

    @property
    def calendar(self) -> np.ndarray:
        return self.first_year + np.arange(self.years)

    @property
    def weight(self) -> np.ndarray:
        return self.heaviest * (1 - np.exp(-0.45 * (np.arange(self.ages) + 1))) ** 3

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
    time = np.arange(s.years)
    f = (0.35 - 0.25 * np.cos(2 * np.pi * time / 32)) * random.lognormal(0, 0.15, s.years)
    m2 = np.linspace(*s.m2, s.years) * random.lognormal(0, 0.1, s.years)
    m1 = np.broadcast_to(s.m1, (s.years, s.ages))
    fished, eaten = np.outer(f, s.fleet_selectivity), np.outer(m2, s.prey_selectivity)
    z, numbers, ssb = m1 + eaten + fished, np.zeros((s.years, s.ages)), np.zeros(s.years)
    last, last_z = s.first_recruits * np.exp(-np.concatenate([[0], np.cumsum(z[0, :-1])])), z[0]
    for year in time:
        alive = last * np.exp(-last_z)
        numbers[year, 1:] = np.append(alive[:-2], alive[-2:].sum()) * random.lognormal(0, s.survival_sd, s.ages - 1)
        ssb[year] = numbers[year] * np.exp(-0.5 * z[year]) @ (s.maturity * s.weight)
        numbers[year, 0] = s.expected_recruits(ssb[year]) * random.lognormal(0, s.recruitment_sd)
        last, last_z = numbers[year], z[year]
    write_stock(s, random, numbers, fished, m1 + eaten, folder / "data")
    dying = eaten * numbers * (1 - np.exp(-z)) / z
    consumption = {"consumption_mt": _noisy(random, dying @ s.weight, s.consumption_cv), "cv": s.consumption_cv}
    pd.DataFrame({"year": s.calendar, **consumption}).to_csv(folder / "consumption.csv", index=False)
    if m2.all():
        prey_ages = _at_age(s, _sampled(s, random, dying)).assign(sample_size=s.sample_size)
        prey_ages.to_csv(folder / "prey_ages.csv", index=False)
    return truth(s, numbers, f, m1 + eaten) | {"m2": m2}


def truth(s: Scenario, numbers: np.ndarray, f: np.ndarray, natural: np.ndarray) -> dict[str, np.ndarray]:
    recent, z = natural[-5:].mean(0), natural + np.outer(f, s.fleet_selectivity)
    half = 0.5 * _spawners_per_recruit(s, recent)
    f50 = brentq(lambda f: _spawners_per_recruit(s, recent + f * s.fleet_selectivity) - half, 0, 100)
    return {
        "year": s.calendar,
        "ssb": numbers * np.exp(-0.5 * z) @ (s.maturity * s.weight),
        "f": f,
        "recruitment": numbers[:, 0],
        "f_spr": np.array([f50]),
        "b_spr": np.array([half * numbers[:, 0].mean()]),
    }


def _at_age(s: Scenario, values: np.ndarray, **labels: str) -> pd.DataFrame:
    table = pd.DataFrame(np.broadcast_to(values, (s.years, s.ages)), columns=[f"age{age}" for age in range(s.ages)])
    return pd.concat([pd.DataFrame({**labels, "year": s.calendar}), table], axis=1)


def _noisy(random: np.random.Generator, total: np.ndarray, cv: float) -> np.ndarray:
    return total * random.lognormal(0, np.sqrt(np.log1p(cv**2)), len(total))


def _sampled(s: Scenario, random: np.random.Generator, values: np.ndarray) -> np.ndarray:
    return random.multinomial(s.sample_size, values / values.sum(1, keepdims=True))


def write_stock(
    s: Scenario, random: np.random.Generator, numbers: np.ndarray, fished: np.ndarray, natural: np.ndarray, folder: Path
) -> None:
    """A data folder, with sampling error. Its M is the best that a constant one can be."""
    z, months = natural + fished, {f"survey{n + 1}": 4 + 6 * (n % 2) for n in range(s.surveys)}
    seen = {name: 0.3 * _logistic(s.ages, 0.3, 0.6) * numbers * np.exp(-z * (m - 1) / 12) for name, m in months.items()}
    seen["survey1"] = seen["survey1"] * np.reshape(s.q_multiplier, (-1, 1))
    catch, common = fished * (numbers * (1 - np.exp(-z)) / z), {"year": s.calendar, "sample_size": s.sample_size}
    settings = {"name": "Simulated stock", "spawning_time": 0.5, "f_first_age": s.ages - 1, "f_last_age": s.ages - 1}
    landed = {"fleet": "fishery", "catch": _noisy(random, catch @ s.weight, 0.05), "cv": 0.05}
    tables = {
        "stock": pd.DataFrame(settings.items(), columns=["setting", "value"]),
        "natural_mortality": _at_age(s, natural.mean(0)),
        "maturity": _at_age(s, s.maturity),
        "spawning_weight": _at_age(s, s.weight),
        "catch_weight": _at_age(s, s.weight, fleet="fishery"),
        "catch": pd.DataFrame(landed | common),
        "catch_at_age": _at_age(s, _sampled(s, random, catch), fleet="fishery"),
        "surveys": pd.DataFrame(months.items(), columns=["survey", "month"]),
        "index": pd.concat(
            pd.DataFrame({"survey": name, "index": _noisy(random, v.sum(1), s.survey_cv), "cv": s.survey_cv, **common})
            for name, v in seen.items()
        ),
        "index_at_age": pd.concat(_at_age(s, _sampled(s, random, v), survey=name) for name, v in seen.items()),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
