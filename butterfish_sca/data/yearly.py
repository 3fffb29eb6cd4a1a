"""Small tables that a run file names beside the stock's data: covariates, consumption, availability."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from butterfish_sca.data import rules
from butterfish_sca.data.files import Files
from butterfish_sca.data.lengths import Lengths, at_length
from butterfish_sca.data.limits import MAX_YEARS
from butterfish_sca.data.stock import log_sd
from butterfish_sca.data.table import Table, column_key, read_table
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input, suggest


@dataclass(frozen=True)
class Covariate:
    """Observations of a latent series, in the years that have one."""

    years: np.ndarray
    value: np.ndarray
    sd: np.ndarray
    process: str = "ar1"


def on_years(years: np.ndarray, own_years: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`values` in the rows of `years`, NaN where there is none."""
    placed = np.full((len(years), *values.shape[1:]), np.nan)
    inside = np.isin(own_years, years)
    placed[own_years[inside] - years[0]] = values[inside]
    return placed


def _error_column(table: Table, column: str, seen: np.ndarray, default: float | None) -> np.ndarray:
    """A CV or deviation for every row with a value. `default` replaces the column."""
    if default is not None:
        return np.full(len(table), default)
    if column not in table:
        raise bad_input(table.label, "header", f"no column for '{column}'. Add it, or give {column} in the run file")
    errors = table.numbers(column, rules.NOT_NEGATIVE.optional)
    table.refuse_any(seen & ~(errors > 0), column, f"a year with a value needs a {column} above zero")
    return errors


def read_covariate(files: Files, path: str, column: str, sd: float | None, log: bool) -> Covariate:
    """With `log`, the centred log of a positive series, whose error may be a `cv` column."""
    column = column_key(column)
    table = read_table(files, path, ["year", column])
    years, value = table.years(), table.numbers(column, (rules.NOT_NEGATIVE if log else rules.ANY).optional)
    seen = value > 0 if log else ~np.isnan(value)
    if log and (value == 0).any():
        files.note(f"{path}: a zero has no log, so {spans(years[value == 0])} count as missing.")
    by_cv = log and sd is None and "sd" not in table
    errors = log_sd(_error_column(table, "cv", seen, None)) if by_cv else _error_column(table, "sd", seen, sd)
    if seen.any() and np.ptp(years[seen]) >= MAX_YEARS:
        raise bad_input(table.label, "column 'year'", f"over the limit of {MAX_YEARS} years")
    order = np.argsort(years[seen])
    value = value[seen][order]
    return Covariate(years[seen][order], centred_log(value) if log else value, errors[seen][order])


def centred_log(values: np.ndarray) -> np.ndarray:
    return np.log(values) - np.log(values).sum() / max(len(values), 1)


def _predators_rows(table: Table, predator: str) -> Table:
    """A table with a predator column serves several; this is one's part."""
    if "predator" not in table:
        return table
    names = table.names("predator")
    if predator not in names:
        advice = "Each needs its own [predation.predators.NAME] table. " + suggest(predator, dict.fromkeys(names))
        raise bad_input(table.label, "column 'predator'", f"no rows for '{predator}'. {advice}")
    own = [row for row, name in enumerate(names) if name == predator]
    return replace(table, rows=[table.rows[row] for row in own], lines=[table.lines[row] for row in own])


def read_consumption(
    files: Files, path: str, predator: str, column: str, cv: float | None, needs_cv: bool
) -> tuple[np.ndarray, ...]:
    """Years, consumption and CVs."""
    column = column_key(column)
    table = _predators_rows(read_table(files, path, ["year", column]), predator)
    total = table.numbers(column, rules.NOT_NEGATIVE.optional)
    errors = _error_column(table, "cv", total > 0, cv) if needs_cv else np.full(len(table), np.nan)
    if (partial := ~np.array(table.switches("complete", True)) & (total > 0)).any():
        files.note(
            f"{path}: consumption in {spans(table.years()[partial])} lacks some predator-seasons, so it is too low."
        )
    return table.years(), total, errors


def read_scale_cv(files: Files, path: str, predator: str) -> float:
    """The CV of the error that all of a predator's years share: the median of its `scale_cv` column, or 0."""
    cvs = _predators_rows(read_table(files, path, ["year"]), predator).numbers("scale_cv", rules.NOT_NEGATIVE.optional)
    return float(np.median(cvs[cvs > 0])) if (cvs > 0).any() else 0.0


def read_prey_table(
    files: Files, path: str, predator: str, years: np.ndarray, ages: Sequence[int], rule: rules.Rule
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Values [years, ages], sample sizes [years], and whether one row without a year stands for all years."""
    table = _predators_rows(read_table(files, path, []), predator)
    return _for_each_year(table, table.at_age(ages, rule), years)


def read_prey_lengths(files: Files, path: str, predator: str, years: np.ndarray) -> Lengths:
    table = _predators_rows(read_table(files, path, ["sample_size"]), predator)
    classes, values = at_length(table, rules.NOT_NEGATIVE.optional)
    counts, sizes, is_single = _for_each_year(table, values, years)
    return Lengths(classes, counts, sizes / len(years) if is_single else sizes, is_single)


def _for_each_year(table: Table, values: np.ndarray, years: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    sizes = table.numbers("sample_size", rules.NOT_NEGATIVE.optional)
    if "year" in table:
        return on_years(years, table.years(), values), on_years(years, table.years(), sizes), False
    if len(table) > 1:
        raise bad_input(table.label, f"line {table.lines[1]}", "a table without a year column takes one row")
    return np.repeat(values, len(years), axis=0), np.repeat(sizes, len(years)), True


def read_availability(files: Files, path: str, years: np.ndarray, needed: np.ndarray) -> np.ndarray:
    table = read_table(files, path, ["year", "value"])
    values = on_years(years, table.years(), table.numbers("value", rules.POSITIVE.optional))
    if (lacking := needed & np.isnan(values)).any():
        raise bad_input(table.label, "column 'year'", f"the survey needs a value for {spans(years[lacking])}")
    return np.nan_to_num(values, nan=1.0)


def read_history(files: Files, path: str) -> dict[str, Any]:
    """Earlier assessments' series, as columns. A fit's own series, or its folder, is one assessment."""
    if files.listing(path) is not None:
        path = f"{path}/timeseries.csv"
    elif path.lower().endswith(".zip"):
        raise bad_input(files.label(path), "", "in a run file, name that fit's folder or its timeseries.csv")
    table, quantities = read_table(files, path, ["year"]), ("ssb", "f", "recruitment")
    if "stock" in table and "assessment" not in table:
        raise bad_input(table.label, "column 'stock'", "this is a joint fit's. Give one stock's own, in stocks/NAME")
    names = table.names("assessment") if "assessment" in table else [f"to {table.years().max()}"] * len(table)
    if not any(name in table for name in quantities):
        raise bad_input(table.label, "header", "no column for any of ssb, f and recruitment")
    values = {name: table.numbers(name, rules.NOT_NEGATIVE.optional) for name in quantities}
    return {"assessment": names, "year": table.years(names), **values}
