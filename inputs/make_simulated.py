"""Write the simulated example files of the estimators, and the predators of the joint example.

usage: PYTHONPATH=benchmarks python inputs/make_simulated.py
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from operating_model import Scenario, simulate

FOLDER = Path(__file__).parent / "butterfish" / "simulated"
YEARS = range(1989, 2020)
SEASONS = {"spring": 7.0, "fall": 13.0}  # °C
PREY = ("butterfish", "herring", "squid", "shrimp")
# Group, millions of fish, grams each, smallest length that eats butterfish, and the diet by number of meals.
PREDATORS = {
    "hake": ("teleost", 300, 400, 20, (0.15, 0.25, 0.2, 0.4)),
    "dogfish": ("elasmobranch", 150, 1800, 32, (0.15, 0.4, 0.35, 0.1)),
}


def write(name: str, rows: list[dict[str, object]] | pd.DataFrame) -> None:
    (FOLDER / name).parent.mkdir(parents=True, exist_ok=True)
    table = pd.DataFrame(rows).to_csv(index=False, lineterminator="\n", float_format="%.4g")
    (FOLDER / name).write_text(f"# Simulated data, for the example only\n{table}", newline="\n")


def stomachs(random: np.random.Generator) -> None:
    items, seasons, tows = [], [], []
    for predator, (group, millions, grams, smallest, diet) in PREDATORS.items():
        for year in YEARS:
            abundance = 1e6 * millions * np.exp(0.02 * (year - 2004) + random.normal(0, 0.15))
            for season, temperature in SEASONS.items():
                key = {"predator": predator, "year": year, "season": season}
                seasons.append(
                    key
                    | {"group": group, "temperature_c": random.normal(temperature, 0.7), "temperature_c_sd": 0.5}
                    | {
                        "abundance": abundance,
                        "abundance_sd": 0.25 * abundance,
                        "min_length_cm": smallest,
                        "predator_weight_g": grams,
                    }
                )
                per_tow = 0.2 * abundance * 0.0384 / 230_000 * random.lognormal(0, 0.25)
                tows.append(
                    key
                    | {
                        "guild": "piscivore",
                        "number_per_tow": per_tow,
                        "kg_per_tow": per_tow * grams / 1000,
                        "cv": 0.25,
                    }
                    | {"survey_area_km2": 230_000, "tow_area_km2": 0.0384}
                )
                for tow in range(1, 4 if (predator, year, season) == ("dogfish", 2017, "fall") else 9):
                    for stomach, length in enumerate(smallest - 2 + random.choice(35, 4, replace=False), start=1):
                        prey = random.choice(PREY, p=diet) if random.uniform() < 0.65 else ""
                        weight = round(random.gamma(2, grams / 300), 1) + 0.1 if prey else 0.0
                        row = {
                            "tow": tow,
                            "stomach": stomach,
                            "length_cm": length,
                            "number_at_length": 1 + random.poisson(4),
                        }
                        items.append(key | row | {"prey": prey, "prey_g": weight})
    write("stomachs.csv", items)
    write("predators.csv", seasons)
    write("predator_survey.csv", tows)
    write(
        "catchability.csv",
        [{"predator": name, "q": random.gamma(16, 0.2 / 16)} for name in PREDATORS for _ in range(4)],
    )


def state_surveys(random: np.random.Generator) -> None:
    trend = {year: random.lognormal(0, 0.5) for year in range(2003, 2020)}
    rows: list[dict[str, object]] = []
    for number, process_sd in enumerate((0.2, 0.3, 0.4, 0.5, 0.7, 0.9), start=1):
        scale = random.lognormal(3, 1)
        for year, level in trend.items():
            cv = random.uniform(0.15, 0.45)
            index = scale * level * random.lognormal(0, np.sqrt(process_sd**2 + np.log1p(cv**2)))
            rows.append({"survey": f"simulated_{number}", "year": year, "index": index, "cv": cv})
    write("state_surveys.csv", rows)


def joint_example() -> None:
    """A made-up hake stock and seabirds, with diets that take about a fifth of the young butterfish."""
    hake = Scenario(
        len(YEARS),
        6,
        1,
        0.3,
        survival_sd=0.25,
        expected_recruits=lambda _: 6e4,
        first_year=YEARS[0],
        first_recruits=6e4,
        heaviest=4,
    )
    with tempfile.TemporaryDirectory() as name:
        simulate(hake, 3, Path(name))
        for path in Path(name, "data").iterdir():
            write(f"joint/hake/{path.name}", pd.read_csv(path).replace("Simulated stock", "Simulated hake"))
    rations = [
        {"predator": "hake", "age": str(age), "ration": 3 * weight**0.8} for age, weight in enumerate(hake.weight)
    ]
    write("joint/ration.csv", [*rations, {"predator": "seabirds", "age": "", "ration": 60.0}])
    write(
        "joint/seabirds.csv",
        [{"predator": "seabirds", "year": year, "numbers": 800 + 10 * (year - 1989)} for year in YEARS],
    )
    diets = {("hake", str(age)): (0.06, 0.012 * age, 0.002 * age) for age in range(1, 6)} | {("seabirds", ""): (0.1,)}
    rows: list[dict[str, object]] = [
        {"predator": predator, "predator_age": age, "prey": "butterfish", "prey_age": prey_age, "proportion": share}
        for (predator, age), shares in diets.items()
        for prey_age, share in enumerate(shares)
    ]
    write("joint/diet.csv", rows)


if __name__ == "__main__":
    stomachs(np.random.default_rng(1))
    state_surveys(np.random.default_rng(2))
    joint_example()
