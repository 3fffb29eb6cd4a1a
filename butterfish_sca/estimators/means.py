"""The table of predator-season means that the consumption estimator takes."""

from pathlib import Path

import numpy as np
import pandas as pd

from butterfish_sca.data import rules
from butterfish_sca.data.files import open_file
from butterfish_sca.data.table import Table, read_table
from butterfish_sca.errors import bad_input

GROUPS = ("teleost", "elasmobranch")
KEYS = ["predator", "year", "season"]
TEMPERATURE = rules.Rule(-3, 40)
_SD_COLUMNS = {
    "prey_g_sd": ("prey_g_sd", "prey_sd", "prey_sd_g"),
    "temperature_c_sd": ("temperature_c_sd", "temperature_sd", "temperature_sd_c"),
    "abundance_sd": ("abundance_sd",),
}


def seasons(table: Table) -> list[str]:
    return [name.casefold() for name in table.names("season")]


def standard_deviation(table: Table, name: str) -> np.ndarray:
    return table.numbers(
        next((column for column in _SD_COLUMNS[name] if column in table), name), rules.NOT_NEGATIVE.optional
    )


def predator_seasons(table: Table) -> pd.DataFrame:
    """The columns that describe a predator in a season, whatever it ate."""
    frame = pd.DataFrame(
        {
            "predator": table.names("predator"),
            "group": table.words("group", GROUPS),
            "year": table.numbers("year", rules.YEAR).astype(int),
            "season": seasons(table),
            "temperature_c": table.numbers("temperature_c", TEMPERATURE.optional),
            "temperature_c_sd": standard_deviation(table, "temperature_c_sd"),
            "abundance": table.numbers("abundance", rules.NOT_NEGATIVE.optional),
            "abundance_sd": standard_deviation(table, "abundance_sd"),
            "catchability_cv": table.numbers("catchability_cv", rules.Rule(0, 10).optional),
            "predator_weight_g": table.numbers("predator_weight_g", rules.POSITIVE.optional),
        }
    )
    names = list(dict.fromkeys(frame["season"]))
    if len(names) > 2:
        cause = f"a year has two seasons of 182.5 days, and '{names[2]}' is a third, after {names[0]} and {names[1]}"
        raise table.fault(frame["season"].tolist().index(names[2]), "season", cause)
    require_constant(table, frame, ["predator"], ["group"])
    if "catchability_cv" not in table:
        return frame.drop(columns="catchability_cv")
    return frame


def require_constant(table: Table, frame: pd.DataFrame, within: list[str], columns: list[str]) -> None:
    for column in columns:
        first = frame.groupby(within, sort=False)[column].transform("first")
        differs = (frame[column] != first) & frame[column].notna()
        table.refuse_any(differs, column, f"it differs from an earlier row of the same {', '.join(within)}")


def read_means(path: str | Path) -> tuple[pd.DataFrame, list[str]]:
    """One row for each predator, year, season and prey, and notices. An empty prey_g is an unsampled season."""
    files, name = open_file(path)
    table = read_table(files, name, [*KEYS, "group", "prey_g", "temperature_c", "abundance"])
    frame = predator_seasons(table)
    frame["prey_g"] = table.numbers("prey_g", rules.NOT_NEGATIVE.optional)
    frame["prey_g_sd"] = standard_deviation(table, "prey_g_sd")
    frame["prey"] = table.names("prey", required=False)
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
    table.asked |= {"stomachs", "tows"}  # written by the stomachs estimator, for the reader
    table.note_unused(files)
    return frame, files.notices
