"""A simulated stock, followed fish by fish, and sampled into tables as untidy as real ones.

Nothing here comes from the product. Each fish has its own L∞, and dies at a random moment, of a random cause.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

YEARS = range(2001, 2021)
RUN_IN = 25  # years before the data
M, PLUS_GROUP = 0.25, 7
L_INF, K, T0, LENGTH_CV = 80, 0.2, -0.3, 0.08
A, B = 1e-5, 3  # kg from cm
SURVEY_MONTH, SPAWNING_TIME = 4, 0.25  # both are 1 April
SURVEY_Q, SWEPT_KM2, TOWS_IN_A_STRATUM = 0.6, 4.0, 30
# The same 6,000 km², cut anew in 2011: each stratum's area, and its share of the fish.
DESIGNS = {
    2001: {"27.4": (1000, 0.4), "27.7": (2000, 0.4), "27.9": (3000, 0.2)},
    2011: {"01010": (1500, 0.5), "01020": (4500, 0.5)},
}


def full_f(year):
    return float(np.interp(year, [2000, 2009, 2020], [0.15, 0.55, 0.2]))


def logistic(age, half, width):
    return 1 / (1 + np.exp(-(age - half) / width))


def length_of(fish, part_of_year):
    return fish["l_inf"] * (1 - np.exp(-K * (fish["age"] + part_of_year - T0)))


class Year(NamedTuple):
    in_april: pd.DataFrame  # the fish that are alive then
    caught: pd.DataFrame


def live(random):
    """Each year's fish, by year."""
    fish, years = pd.DataFrame({"age": [], "l_inf": [], "matures_at": []}), {}
    for year in range(YEARS[0] - RUN_IN, YEARS[-1] + 1):
        count = round(60_000 * random.lognormal(0, 0.5))
        recruits = {"age": 1, "l_inf": random.normal(L_INF, LENGTH_CV * L_INF, count)}
        fish = pd.concat([fish, pd.DataFrame(recruits | {"matures_at": random.logistic(3, 0.5, count)})])
        f = full_f(year) * logistic(fish["age"].to_numpy(), 2.5, 0.5)
        dies_at = random.exponential(1 / (M + f))
        is_caught = (dies_at < 1) & (random.random(len(fish)) < f / (M + f))
        in_april, caught = fish[dies_at > SPAWNING_TIME], fish[is_caught].assign(time=dies_at[is_caught])
        in_april = in_april.assign(
            length=length_of(in_april, SPAWNING_TIME), mature=in_april["age"] > in_april["matures_at"]
        )
        caught = caught.assign(length=length_of(caught, caught["time"]))
        years[year] = Year(*(some.assign(kg=A * some["length"] ** B) for some in (in_april, caught)))
        fish = fish[dies_at >= 1].assign(age=lambda alive: alive["age"] + 1)
    return {year: years[year] for year in YEARS}


def survey(year, fish, random):
    """Tows, their measured fish, and otoliths. Lengths are to the centimetre below."""
    design = DESIGNS[max(first for first in DESIGNS if first <= year)]
    available = fish[random.random(len(fish)) < SURVEY_Q * logistic(fish["age"], 1.2, 0.4)]
    tows, measured, all_caught = [], [], []
    for stratum, (area, share) in design.items():
        for tow in range(1, TOWS_IN_A_STRATUM + 1):
            patch = random.gamma(4, 1 / 4) if random.random() < 0.9 else 0
            count = random.poisson(len(available) * share / area * SWEPT_KM2 * patch / 0.9)
            catch = available.iloc[random.integers(len(available), size=count)]
            was_counted = random.random() > 0.05
            tows.append((year, stratum, tow, count * was_counted, round(catch["kg"].sum(), 1), SWEPT_KM2))
            if random.random() > 0.1:
                lengths, counts = np.unique(catch["length"][:60] // 1, return_counts=True)
                measured += [(year, stratum.lstrip("0"), tow, *row) for row in zip(lengths, counts, strict=True)]
            all_caught.append(catch)
    aged = pd.concat(all_caught).sample(600, random_state=random)
    otoliths = pd.DataFrame(
        {
            "Survey": random.choice(["spring", "Spring", "SPRING "], len(aged), p=[0.8, 0.1, 0.1]),
            "Year": year,
            "Month": "April",
            "Length": aged["length"] // 1,
            "Age": np.where(random.random(len(aged)) < 0.03, 99, aged["age"]),
            "Weight": np.where(random.random(len(aged)) < 0.05, -9, aged["kg"].round(3)),
            "Mature": np.where(random.random(len(aged)) < 0.05, -1, aged["mature"]),
        }
    )
    return (
        pd.DataFrame(tows, columns=["year", "stratum", "tow", "number", "weight", "swept_area"]).assign(
            survey="spring"
        ),
        pd.DataFrame(measured, columns=["year", "stratum", "tow", "length", "count"]),
        otoliths,
    )


def fishery(year, caught, random):
    """Observed trips, all trips, landings, the catch's lengths in classes of 3 cm, and its otoliths."""
    trip = random.integers(50, size=len(caught)) + 50 * (4 * caught["time"]).astype(int)
    is_discarded = random.random(len(caught)) < 0.3
    by_trip = pd.DataFrame({"discarded": caught["kg"] * is_discarded, "kept_all": caught["kg"] * ~is_discarded})
    by_trip = by_trip.groupby(trip.to_numpy()).sum().assign(year=year, stratum="otter trawl")
    by_trip["quarter"] = 1 + by_trip.index // 50
    observed = by_trip.sample(30, random_state=random).assign(stratum="Otter Trawl")
    observed["quarter"] = "Q" + observed["quarter"].astype(str)
    totals = by_trip.groupby(["year", "stratum", "quarter"], as_index=False)["kept_all"].agg(
        kept_all="sum", trips="size"
    )
    landings = pd.DataFrame({"year": [year], "landings": by_trip["kept_all"].sum()})

    edges, counts = np.unique(3 * (caught["length"].sample(3000, random_state=random) // 3), return_counts=True)
    lengths = pd.DataFrame({"year": year, "length": [f"{edge:g}-{edge + 2:g}" for edge in edges], "n": counts})
    sample = caught.sample(3000, random_state=random)
    aged = sample.groupby(sample["length"] // 3).head(25)  # stratified by length
    ages = [f"{PLUS_GROUP}+" if age >= PLUS_GROUP else f"{age:g}" for age in aged["age"]]
    return observed, totals, landings, lengths, pd.DataFrame({"year": year, "length": aged["length"] // 1, "age": ages})


def write(folder, seed):
    """The tables, some as a continental spreadsheet saves them. Returns the true SSB in kg, and the full F."""
    random = np.random.default_rng(seed)
    years = live(random)
    names = ("tows", "tow_lengths", "otoliths", "trips", "fleets", "landings", "port_lengths", "port_otoliths")
    by_year = [(*survey(y, fish.in_april, random), *fishery(y, fish.caught, random)) for y, fish in years.items()]
    for name, parts in zip(names, zip(*by_year, strict=True), strict=True):
        dialect = {"sep": ";", "decimal": ","} if name in ("tows", "otoliths") else {}
        text = pd.concat(parts).to_csv(index=False, lineterminator="\n", **dialect)
        header, first_row, rest = text.split("\n", 2)
        (folder / f"{name}.csv").write_text(f"Simulated {name}\n\n{header}\n#{first_row}\n{first_row}\n{rest}")
    strata = [(year, name, area) for year, design in DESIGNS.items() for name, (area, _) in design.items()]
    pd.DataFrame(strata, columns=["year", "stratum", "area"]).to_csv(folder / "strata.csv", index=False)
    ssb = [fish.in_april.query("mature")["kg"].sum() for fish in years.values()]
    return pd.DataFrame({"ssb": ssb, "f": map(full_f, YEARS)}, index=YEARS)
