"""Small tables that a run file names beside the stock's data: covariates, consumption, availability."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from butterfish_sca.data import rules
from butterfish_sca.data.files import Files
from butterfish_sca.data.lengths import Lengths
from butterfish_sca.data.limits import MAX_YEARS
from butterfish_sca.data.stock import log_sd
from butterfish_sca.data.tables.cell_types import AMOUNT, ANY_NUMBER, NAME, POSITIVE, TEXT, YEAR, YES_UNLESS_NO, Number
from butterfish_sca.data.tables.names import KnownNames, column_key
from butterfish_sca.data.tables.read import read_table
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.data.tables.table import Table
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input, suggest

# These are often an estimator's or a fit's results, which have further columns.
_PREY_KEYS = {"predator": NAME, "year": YEAR}
AVAILABILITY = Schema({"year": YEAR, "value": POSITIVE.optional}, has_spare_columns=True)
PREY_LENGTHS = Schema({"sample_size": AMOUNT.optional}, _PREY_KEYS, at_length=AMOUNT.optional)
SCALE_CV = Schema({"year": YEAR}, {"predator": NAME, "scale_cv": AMOUNT.optional}, has_spare_columns=True)
HISTORY_QUANTITIES = ("ssb", "f", "recruitment")
HISTORY = Schema(
    {"year": YEAR},
    {"assessment": NAME, "stock": TEXT, **dict.fromkeys(HISTORY_QUANTITIES, AMOUNT.optional)},
    has_spare_columns=True,
)


@dataclass(frozen=True)
class Covariate:
    """Observations of a latent series, in the years that have one."""

    years: np.ndarray  # [observations]: calendar years, in order
    value: np.ndarray  # [observations]
    sd: np.ndarray  # [observations]: the standard deviation of each one's error
    process: str = "ar1"


def on_years(years: np.ndarray, years_of_values: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`values` with a row for each of the consecutive `years`; NaN in a year that is not among `years_of_values`."""
    placed = np.full((len(years), *values.shape[1:]), np.nan)
    is_inside = np.isin(years_of_values, years)
    placed[years_of_values[is_inside] - years[0]] = values[is_inside]
    return placed


def _note_other_years(table: Table, years: np.ndarray) -> None:
    table.leave_out(~np.isin(table["year"], years), f"as the model's years are {spans(years)}")


def _error_column(table: Table, column: str, has_value: np.ndarray, given: float | None) -> np.ndarray:
    """A CV or standard deviation for every row with a value. One that is `given` replaces the column."""
    if given is not None:
        return np.full(len(table), given)
    if column not in table:
        raise bad_input(table.label, "header", f"no column for '{column}'. Add it, or give {column} in the run file")
    errors = table[column]
    table.refuse_any(has_value & ~(errors > 0), column, f"a year with a value needs a {column} above zero")
    return errors


def read_covariate(files: Files, path: str, column: str, sd: float | None, log: bool) -> Covariate:
    """The covariate in a table's `column`. An `sd` replaces the table's standard deviations.

    With `log`, it is the centred log of a positive series, whose error may be a `cv` column.
    """
    column = column_key(column)
    schema = Schema(
        {"year": YEAR, column: (AMOUNT if log else ANY_NUMBER).optional},
        {"sd": AMOUNT.optional, "cv": AMOUNT.optional},
        has_spare_columns=True,
    )
    table = read_table(files, path, schema)
    years = table.years()
    value = table[column]
    has_value = value > 0 if log else ~np.isnan(value)
    if log and (value == 0).any():
        files.note(f"{path}: a zero has no log, so {spans(years[value == 0])} count as missing.")
    if log and sd is None and "sd" not in table:
        errors = log_sd(_error_column(table, "cv", has_value, None))
    else:
        errors = _error_column(table, "sd", has_value, sd)
    if has_value.any() and np.ptp(years[has_value]) >= MAX_YEARS:
        raise bad_input(table.label, "column 'year'", f"over the limit of {MAX_YEARS} years")
    rows = np.flatnonzero(has_value)[np.argsort(years[has_value])]
    observed = centred_log(value[rows]) if log else value[rows]
    return Covariate(years[rows], observed, errors[rows])


def centred_log(values: np.ndarray) -> np.ndarray:
    """The logs of the values, less their mean. It gives no values for none."""
    return np.log(values) - np.log(values).sum() / max(len(values), 1)


def _predators_rows(table: Table, predator: str) -> Table:
    """The rows of one predator. A table without a predator column is all that predator's."""
    if "predator" not in table:
        return table
    names = table["predator"]
    spelling = KnownNames(names).find(predator)
    if spelling is None:
        advice = "Each needs its own [predation.predators.NAME] table. " + suggest(predator, dict.fromkeys(names))
        raise bad_input(table.label, "column 'predator'", f"no rows for '{predator}'. {advice}")
    return table.select(np.flatnonzero(names == spelling))


def read_consumption(
    files: Files, path: str, predator: str, column: str, cv: float | None, needs_cv: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One predator's years, consumption and CVs, each [rows]. A `cv` replaces the table's CVs."""
    column = column_key(column)
    schema = Schema(
        {"year": YEAR, column: AMOUNT.optional},
        {"predator": NAME, "cv": AMOUNT.optional, "complete": YES_UNLESS_NO},
        has_spare_columns=True,
    )
    table = _predators_rows(read_table(files, path, schema), predator)
    years = table.years()
    total = table[column]
    cvs = _error_column(table, "cv", total > 0, cv) if needs_cv else np.full(len(table), np.nan)
    is_partial = (table["complete"] == 0) & (total > 0)
    if is_partial.any():
        files.note(f"{path}: consumption in {spans(years[is_partial])} lacks some predator-seasons, so it is too low.")
    return years, total, cvs


def read_scale_cv(files: Files, path: str, predator: str) -> float:
    """The CV of the error that all of a predator's years share: the median of its `scale_cv` column, or 0."""
    cvs = _predators_rows(read_table(files, path, SCALE_CV), predator)["scale_cv"]
    return float(np.median(cvs[cvs > 0])) if (cvs > 0).any() else 0.0


def read_prey_table(
    files: Files, path: str, predator: str, years: np.ndarray, ages: Sequence[int], rule: rules.ValueRule
) -> tuple[np.ndarray, np.ndarray, bool]:
    """One predator's table of prey at age.

    It gives the values [years, ages], the sample sizes [years], and whether one row stands for all years.
    """
    schema = Schema({}, {**_PREY_KEYS, "sample_size": AMOUNT.optional}, at_age=Number(rule))
    table = _predators_rows(read_table(files, path, schema), predator)
    return _for_each_year(table, table.at_age(ages), years)


def read_prey_lengths(files: Files, path: str, predator: str, years: np.ndarray) -> Lengths:
    """The lengths of one predator's prey. A single sample's size is shared out among the years."""
    table = _predators_rows(read_table(files, path, PREY_LENGTHS), predator)
    classes, values = table.at_length()
    counts, sizes, is_single = _for_each_year(table, values, years)
    return Lengths(classes, counts, sizes / len(years) if is_single else sizes, is_single)


def _for_each_year(table: Table, values: np.ndarray, years: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """The rows' `values` and sample sizes in the model's `years`, and whether one row stands for all years."""
    sizes = table["sample_size"]
    if "year" in table:
        _note_other_years(table, years)
        return on_years(years, table.years(), values), on_years(years, table.years(), sizes), False
    if len(table) > 1:
        raise bad_input(table.label, f"line {table.lines[1]}", "a table without a year column takes one row")
    return np.repeat(values, len(years), axis=0), np.repeat(sizes, len(years)), True


def read_availability(files: Files, path: str, years: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """The stock's availability to a survey, [years]. The years that are not `needed` may lack a value, and get 1."""
    table = read_table(files, path, AVAILABILITY)
    values = on_years(years, table.years(), table["value"])
    lacking = needed & np.isnan(values)
    if lacking.any():
        raise bad_input(table.label, "column 'year'", f"the survey needs a value for {spans(years[lacking])}")
    _note_other_years(table, years)
    return np.nan_to_num(values, nan=1.0)


def read_history(files: Files, path: str, stock: str = "") -> dict[str, Any]:
    """Earlier assessments' series, as columns. A fit's own series, or its folder, is one assessment.

    For a joint fit, they are the rows of this `stock`.
    """
    if files.listing(path) is not None:
        path = f"{path}/timeseries.csv"
    elif path.lower().endswith(".zip"):
        raise bad_input(files.label(path), "", "in a run file, name that fit's folder or its timeseries.csv")
    table = read_table(files, path, HISTORY)
    if stock and not ("stock" in table and (table["stock"] == stock).any()):
        raise bad_input(table.label, "column 'stock'", f"a joint fit's history needs this column, with rows of {stock}")
    if "stock" in table and "assessment" not in table and not stock:
        raise bad_input(table.label, "column 'stock'", "this is a joint fit's. Give one stock's own, in stocks/NAME")
    if not any(name in table for name in HISTORY_QUANTITIES):
        raise bad_input(table.label, "header", "no column for any of ssb, f and recruitment")
    names = table["assessment"].tolist() if "assessment" in table else [f"to {table['year'].max()}"] * len(table)
    is_wanted = table["stock"] == stock if stock else np.ones(len(table), bool)
    series_of_row = list(zip(names, table["stock"], strict=True)) if stock else names
    history = {"assessment": np.array(names, object), "year": table.years(series_of_row)}
    for quantity in HISTORY_QUANTITIES:
        history[quantity] = table[quantity]
    return {column: values[is_wanted] for column, values in history.items()}
