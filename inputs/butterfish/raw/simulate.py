"""Write simulated trips, tows and otoliths of a stock that does not exist, with its true SSB and F.

usage: python simulate.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

YEARS, AGES, M = np.arange(2000, 2020), np.arange(1, 7), 0.4
AREAS = {"inshore": 2000.0, "shelf": 5000.0, "edge": 3000.0}  # km²
DENSITY = np.array([1.5, 1.1, 0.5])  # over the whole area's mean
TOW_AREA, EFFICIENCY = 0.04, 0.3
FISHERY, SURVEY = (1 / (1 + np.exp(-slope * (AGES - a50))) for a50, slope in ((2.5, 2.0), (1.2, 2.0)))
MEAN_LENGTH, LENGTH_CV = 50 * (1 - np.exp(-0.3 * (AGES + 0.3))), 0.09  # cm
A, B = 1e-5, 3.0  # for kg
WEIGHT = A * MEAN_LENGTH**B * (1 + 3 * LENGTH_CV**2)
MATURITY = 1 / (1 + np.exp(-2.0 * (AGES - 2.2)))
random = np.random.default_rng(1)


def population() -> tuple[np.ndarray, np.ndarray]:
    """Thousands of fish on 1 January, and F, both [years, ages]."""
    f = np.interp(YEARS, [2000, 2010, 2019], [0.2, 0.8, 0.3])[:, None] * FISHERY
    numbers = np.zeros(f.shape)
    numbers[0] = 40_000 * np.exp(-(M + 0.1) * (AGES - 1))
    numbers[1:, 0] = 40_000 * random.lognormal(0, 0.5, len(YEARS) - 1)
    for year in range(1, len(YEARS)):
        alive = numbers[year - 1] * np.exp(-M - f[year - 1])
        numbers[year, 1:] = alive[:-1]
        numbers[year, -1] += alive[-1]
    return numbers, f


def fish(year: int, at_age: np.ndarray, count: int) -> pd.DataFrame:
    at = random.choice(len(AGES), count, p=at_age / at_age.sum())
    length = random.normal(MEAN_LENGTH[at], LENGTH_CV * MEAN_LENGTH[at])
    weight, mature = A * length**B * random.lognormal(-0.005, 0.1, count), random.random(count) < MATURITY[at]
    return pd.DataFrame({"year": year, "length": length.round(), "age": AGES[at], "weight": weight, "mature": mature})


def fishery(year: int, caught: np.ndarray) -> dict[str, pd.DataFrame]:
    """A quarter of the catch is discarded, by boats that mostly fish for other species."""
    tonnes, trips, fleets = caught @ WEIGHT, [], []
    for stratum, share, count in (("small mesh", 0.2, 2000), ("large mesh", 0.05, 3000)):
        kept, luck = random.gamma(3, 2, count), random.gamma(1, 1, count)
        discarded = share * tonnes * kept * luck / (kept @ luck)
        trips.append(pd.DataFrame({"year": year, "stratum": stratum, "discarded": discarded, "kept_all": kept})[:40])
        fleets.append({"year": year, "stratum": stratum, "kept_all": kept.sum(), "trips": count})
    return {
        "trips": pd.concat(trips),
        "fleets": pd.DataFrame(fleets),
        "landings": pd.DataFrame({"year": [year], "landings": 0.75 * tonnes}),
        "port_lengths": fish(year, caught, 2000).groupby(["year", "length"]).size().reset_index(name="number"),
        "port_otoliths": fish(year, caught, 250)[["year", "length", "age"]],
    }


def survey(year: int, present: np.ndarray) -> dict[str, pd.DataFrame]:
    mean = 1000 * present.sum() * EFFICIENCY * TOW_AREA / sum(AREAS.values()) * np.repeat(DENSITY, 30)
    tows = pd.DataFrame({"year": year, "stratum": np.repeat(list(AREAS), 30), "tow": np.arange(90)})
    tows["number"] = random.poisson(random.gamma(0.6, mean / 0.6))
    measured = tows.loc[tows.index.repeat(tows["number"].clip(upper=30))].drop(columns="number")
    return {
        "tows": tows,
        "tow_lengths": measured.assign(length=fish(year, present, len(measured))["length"].to_numpy()),
        "otoliths": fish(year, present, 300),
    }


def main() -> None:
    numbers, f = population()
    caught = numbers * f / (M + f) * (1 - np.exp(-M - f))
    years = [fishery(*own) | survey(own[0], n * SURVEY) for *own, n in zip(YEARS, caught, numbers, strict=True)]
    tables = {name: pd.concat([own[name] for own in years]) for name in years[0]}
    tables["strata"] = pd.DataFrame({"stratum": list(AREAS), "area": list(AREAS.values())})
    tables["truth"] = pd.DataFrame({"year": YEARS, "ssb": numbers @ (WEIGHT * MATURITY), "f": f[:, 3:5].mean(1)})
    for name, table in tables.items():
        text = table.to_csv(index=False, lineterminator="\n", float_format="%.5g")
        Path(f"{name}.csv").write_text(f"# Simulated data, for the example only\n{text}", newline="\n")


if __name__ == "__main__":
    main()
