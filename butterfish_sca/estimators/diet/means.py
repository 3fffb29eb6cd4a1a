"""The table of predator-season means that the consumption estimator takes."""

from pathlib import Path

import pandas as pd

from butterfish_sca.data import rules
from butterfish_sca.data.files import open_file
from butterfish_sca.data.tables.cell_types import AMOUNT, NAME, PART_OF_YEAR, POSITIVE, YEAR, Number, Word
from butterfish_sca.data.tables.read import read_table
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.data.tables.table import Table
from butterfish_sca.errors import bad_input
from butterfish_sca.estimators.raw import require_constant

GROUPS = ("teleost", "elasmobranch")  # of predators; each has its own rate of evacuation
KEYS = ["predator", "year", "season"]  # the columns that identify a predator-season
# A predator in a season, whatever it ate.
PREDATOR_SEASONS = Schema(
    {
        "predator": NAME,
        "group": Word(GROUPS),
        "year": YEAR,
        "season": PART_OF_YEAR,
        "temperature_c": Number(rules.ValueRule(-3, 40).optional),
        "abundance": AMOUNT.optional,
    },
    {
        "temperature_c_sd": AMOUNT.optional,
        "abundance_sd": AMOUNT.optional,
        "catchability_cv": Number(rules.ValueRule(0, 10).optional),
        "predator_weight_g": POSITIVE.optional,
    },
    other_names={"temperature_c_sd": ("temperature_sd", "temperature_sd_c")},
)
MEANS = Schema(
    {**PREDATOR_SEASONS.required, "prey_g": AMOUNT.optional},
    {
        **PREDATOR_SEASONS.optional,
        "prey": NAME.optional,
        "prey_g_sd": AMOUNT.optional,
        # The stomachs estimator writes these, for people to read.
        "stomachs": AMOUNT.optional,
        "tows": AMOUNT.optional,
    },
    other_names={**PREDATOR_SEASONS.other_names, "prey_g_sd": ("prey_sd", "prey_sd_g")},
)


def predator_seasons(table: Table) -> pd.DataFrame:
    """The columns of `PREDATOR_SEASONS`, from a table that has them. It may have at most two seasons."""
    columns = [
        "predator",
        "group",
        "year",
        "season",
        "temperature_c",
        "temperature_c_sd",
        "abundance",
        "abundance_sd",
        "catchability_cv",
        "predator_weight_g",
    ]
    frame = pd.DataFrame({column: table[column] for column in columns})
    seasons = list(dict.fromkeys(frame["season"]))
    if len(seasons) > 2:
        first, second, third = seasons[:3]
        cause = f"a year has two seasons of 182.5 days, and '{third}' is a third, after {first} and {second}"
        raise table.fault(frame["season"].tolist().index(third), "season", cause)
    require_constant(table, frame, ["predator"], ["group"])
    if "catchability_cv" not in table:
        return frame.drop(columns="catchability_cv")
    return frame


def read_means(path: str | Path) -> tuple[pd.DataFrame, list[str]]:
    """One row for each predator, year, season and prey, and notices. An empty prey_g is an unsampled season."""
    files, name = open_file(path)
    table = read_table(files, name, MEANS)
    frame = predator_seasons(table)
    for column in ("prey_g", "prey_g_sd", "prey"):
        frame[column] = table[column]
    sampled = frame["prey_g"].notna()
    table.refuse_repeats("season", list(frame[[*KEYS, "prey"]].itertuples(index=False)))
    lacking = {
        "temperature_c": frame["temperature_c"].isna(),
        "abundance": frame["abundance"].isna(),
        "prey": (frame["prey"] == "") & ("prey" in table),
    }
    cause = "the value is missing, and a sampled season needs one. If the season is unknown, leave prey_g empty"
    for column, where in lacking.items():
        table.refuse_any(where & sampled, column, cause)
    require_constant(table, frame, KEYS, ["temperature_c", "abundance", "predator_weight_g"])
    if not sampled.any():
        raise bad_input(table.label, "column 'prey_g'", "no row has a value")
    return frame, files.notices
