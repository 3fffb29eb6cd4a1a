"""A run and its data, laid out for another year."""

import copy
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.config.defaults import with_lowestoft_defaults
from butterfish_sca.config.edits import as_given, labelled
from butterfish_sca.config.run import Run, toml_text
from butterfish_sca.config.schema import PATH_KEYS
from butterfish_sca.data.folder.write import folder_tables
from butterfish_sca.data.stock import Stock
from butterfish_sca.data.tables.cell_types import ANY_NUMBER, NAME, TEXT, TO_FILL, YEAR, CellError, read_number
from butterfish_sca.data.tables.names import column_key
from butterfish_sca.data.tables.read import read_table
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.data.tables.table import Table
from butterfish_sca.data.text import csv_bytes, spans
from butterfish_sca.errors import InputError
from butterfish_sca.methods.catch_at_age.prepare import stock_inputs
from butterfish_sca.results.fit import Fit
from butterfish_sca.results.writing import write_inputs
from butterfish_sca.studies.updating.settings import Keys, leaves, run_of, set_leaf

MOST_NEW_YEARS = 50  # a judgement
ENDED_AFTER = 3  # a series with nothing in this many last years has ended; a judgement
# The columns that say how a series is observed. They are carried forward; what was observed is not.
_CARRIED_COLUMNS = {"fleet", "survey", "predator", "block", "cv", "sd", "scale_cv", "sample_size"}
_TABLES_OF_OBSERVATIONS = {
    "catch",
    "catch_at_age",
    "catch_at_length",
    "discards",
    "discards_at_age",
    "discards_at_length",
    "index",
    "index_at_age",
    "index_at_length",
}
_KEYS_THAT_NAME_YEARS = {
    "average_years",
    "recruitment_years",
    "recruitment_years_below",
    "recruitment_years_above",
    "last_year",
    "by",
}


def update(source: str | Path | Mapping[str, Any] | Fit, out: str | Path, years: int = 1) -> list[str]:
    """Write a run file and its data with rows for further `years`. Returns notices.

    `source` is a run file, bare data or a saved fit. Biology, weights, CVs, sample sizes and settings are carried
    forward. Each new observation is marked FILL, and no fit runs until all those are replaced or cleared.

    `out` is the folder for the new run file and data.
    """
    if not 1 <= years <= MOST_NEW_YEARS:
        raise InputError(f"years: {years} should be from 1 to {MOST_NEW_YEARS}")
    run = with_lowestoft_defaults(run_of(source))
    stock = labelled(run, as_given(run))
    stock_inputs(run)  # which refuses a run that could not be fitted as it is
    new_years = int(stock.years[-1]) + 1 + np.arange(years)

    tables, notices = _data_tables(stock, new_years)
    files = {f"data/{name}.csv": csv_bytes(table) for name, table in tables.items()}
    settings = copy.deepcopy(run.settings)
    settings.pop("lowestoft", None)  # the data are now a folder of tables
    for keys, path in _other_files(run):
        extended = _other_table(run, keys, path, new_years)
        if extended is None:
            name = _free_name(PurePosixPath(path).name, files)
            files[name] = run.files.read(path)
        else:
            name = _free_name(f"{PurePosixPath(path).stem}.csv", files)
            files[name] = csv_bytes(extended)
        set_leaf(settings, keys, name)
    notices += _update_settings(settings, new_years)
    files["run.toml"] = toml_text(settings | {"data": "data"}).encode()
    write_inputs(Path(out), files)

    to_fill = [name for name, content in files.items() if TO_FILL.encode() in content]
    return [
        f"Rows for {spans(new_years)} carry the last biology, weights, CVs, sample sizes and selectivity blocks "
        "forward. Change those that you know.",
        *notices,
        f"Replace each {TO_FILL}, or clear it if nothing was observed, in: {', '.join(to_fill)}.",
    ]


def _new_rows(last_row: pd.DataFrame, years: np.ndarray, to_fill: list[str]) -> pd.DataFrame:
    """A copy of the last row for each of these years, with FILL in the columns `to_fill`."""
    rows = pd.concat([last_row] * len(years), ignore_index=True).assign(year=years)
    return rows.assign(**dict.fromkeys(to_fill, TO_FILL))


def _columns_not_carried(table: pd.DataFrame) -> list[str]:
    return [column for column in table if column not in _CARRIED_COLUMNS and column != "year"]


def _rows_by_source(table: pd.DataFrame, columns: tuple[str, ...]) -> list[tuple[str, pd.DataFrame]]:
    """Each source's name and rows, by the first of these columns that the table has; or else all rows as one."""
    for column in columns:
        if column in table:
            return list(table.groupby(column, sort=False))
    return [("", table)]


# The stock's data


def _data_tables(stock: Stock, new_years: np.ndarray) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The data folder's tables with their new rows, and notices."""
    tables = folder_tables(stock)
    ended = []
    otolith_tables = []
    for name, table in tables.items():
        if name.endswith("_age_at_length"):  # its rows depend on the lengths of the new otoliths
            otolith_tables.append(name)
        elif "year" in table:
            tables[name], ended_here = _with_new_rows(name, table, new_years)
            ended += ended_here

    notices = []
    if ended:
        notices.append(f"These ended earlier, and get no new row: {', '.join(ended)}.")
    if otolith_tables:
        notices.append(
            f"Add a row for each length class that was aged in the new years to: {', '.join(otolith_tables)}."
        )
    if "recruitment_cv" in stock.asap3:
        last_cv = stock.asap3["recruitment_cv"].ravel()[-1]
        tables["asap3"] = _with_recruitment_cvs(tables["asap3"], new_years, last_cv)
        notices.append(f"ASAP3's recruitment CV stays at {last_cv:g}.")
    return tables, notices


def _with_new_rows(name: str, table: pd.DataFrame, new_years: np.ndarray) -> tuple[pd.DataFrame, list[str]]:
    """The table `name` with new rows for each source that goes on, and a description of each that has ended.

    The new rows copy a source's last row that observed anything. Every fleet's catch goes on.
    """
    observations = _columns_not_carried(table) if name in _TABLES_OF_OBSERVATIONS else []
    parts = []
    ended = []
    for source, rows in _rows_by_source(table, ("fleet", "survey")):
        parts.append(rows)
        observed = rows[(rows[observations] > 0).any(axis=1)] if observations else rows
        goes_on = not observed.empty and observed["year"].max() >= new_years[0] - ENDED_AFTER
        if goes_on or name == "catch":
            last_row = rows.tail(1) if observed.empty else observed.tail(1)
            if "block" in rows:
                last_row = last_row.assign(block=rows["block"].iloc[-1])
            parts.append(_new_rows(last_row, new_years, observations))
        elif not observed.empty:
            ended.append(f"{name} of {source} ({observed['year'].max()})")
    return pd.concat(parts, ignore_index=True), ended


def _with_recruitment_cvs(settings: pd.DataFrame, new_years: np.ndarray, cv: float) -> pd.DataFrame:
    """The table of ASAP3's settings, with a recruitment CV for each new year below those that it has."""
    rows = pd.DataFrame({"setting": "recruitment_cv", "of": new_years.astype(str), "value": cv})
    after = int(np.flatnonzero(settings["setting"] == "recruitment_cv")[-1]) + 1
    return pd.concat([settings[:after], rows, settings[after:]], ignore_index=True)


# The other files that the run names


def _other_files(run: Run) -> Iterator[tuple[Keys, str]]:
    """The keys and path of each file that the run names, but for the stock's data and earlier assessments."""
    for keys, value in leaves(run.settings).items():
        if keys[-1] in PATH_KEYS - {"data", "history"} and isinstance(value, str) and keys[0] != "lowestoft":
            yield keys, value


def _free_name(name: str, taken: Mapping[str, bytes]) -> str:
    """The file name, or the first of 2_name, 3_name and so on that is not taken."""
    free = name
    number = 1
    while free in taken or free == "run.toml":
        number += 1
        free = f"{number}_{name}"
    return free


def _other_table(run: Run, keys: Keys, path: str, new_years: np.ndarray) -> pd.DataFrame | None:
    """A table of a covariate, consumption or the like, with its new rows; or None if it needs none."""
    try:
        as_read = _with_any_columns(run, path)
    except InputError:  # it has no years, and so holds for all
        return None
    table = _as_frame(as_read)
    not_carried = _columns_not_carried(table)
    if keys[-1] == "prey_weight":
        to_fill = []
    elif keys[-1] in ("composition", "lengths"):
        to_fill = not_carried
    else:
        used = _columns_used(run)
        to_fill = [column for column in not_carried if column_key(column) in used]
    to_clear = [column for column in not_carried if column not in to_fill] if to_fill else []

    parts = []
    for _, rows in _rows_by_source(table, ("predator",)):
        parts.append(rows)
        last_row = rows.sort_values("year").tail(1)
        last_year = last_row["year"].iloc[0]
        lacking_years = new_years[new_years > last_year]
        if len(lacking_years) and last_year >= new_years[0] - ENDED_AFTER:
            parts.append(_new_rows(last_row, lacking_years, to_fill).assign(**dict.fromkeys(to_clear, "")))
    extended = pd.concat(parts, ignore_index=True)
    return extended if len(extended) > len(table) else None


def _columns_used(run: Run) -> set[str]:
    """The columns from which the run takes a covariate, a consumption or an availability."""
    columns = ["value"]
    columns += [covariate.column for covariate in run.config.covariates.values()]
    if run.config.predation:
        columns += [predator.column for predator in run.config.predation.by_predator().values()]
    return {column_key(column) for column in columns}


def _with_any_columns(run: Run, path: str) -> Table:
    """A table by year. It is read twice, so that all its columns can show its decimal mark."""
    first_look = read_table(run.files, path, Schema({"year": YEAR}, has_spare_columns=True))
    numeric = {column_key(header): ANY_NUMBER.optional for header in first_look.headers.values()}
    return read_table(run.files, path, Schema({"year": YEAR}, numeric | {"predator": NAME}))


def _as_frame(table: Table) -> pd.DataFrame:
    """All the table's columns, as numbers where they are. A class such as 10-14 keeps its header as it was typed."""
    columns: dict[str, Any] = {}
    for key in sorted(table.columns, key=lambda key: table.columns[key]):
        has_a_digit = any(character.isdigit() for character in key)
        header = table.typed_headers[table.columns[key]] if has_a_digit else key
        if key == "predator":
            columns[header] = table[key]
            continue
        try:
            columns[header] = [read_number(text, table.mark) for text in table.cells(key)]
        except CellError:
            columns[header] = table.read_as(key, TEXT)
    return pd.DataFrame(columns)


# The run file


def _update_settings(settings: dict[str, Any], new_years: np.ndarray) -> list[str]:
    """Change the settings that would otherwise go wrong unseen. It returns notices of those the user must judge."""
    notices = []
    last_old_year = int(new_years[0]) - 1
    last_fitted_year = last_old_year
    if settings.get("years"):
        first_year, last_year = settings["years"]
        last_fitted_year = min(last_year, last_old_year)
        if last_year == last_old_year:
            settings["years"] = [first_year, int(new_years[-1])]
        else:
            notices.append(f"The run's years end in {last_year}, so it leaves the new ones out until you change that.")

    for name, edit in settings.get("edits", {}).items():
        if "last_year" in edit:
            continue
        is_one_scale = isinstance(edit.get("scale"), int | float)
        if edit["of"] == "catch" and not is_one_scale:  # its catches, or its list of scales, are of the old years
            edit["last_year"] = last_fitted_year
        else:
            notices.append(f"[edits.{name}] has no last_year, so it also changes what you give for the new years.")

    if settings.get("advice", {}).get("interim_catch"):
        settings["advice"]["interim_catch"] = [TO_FILL] * np.size(settings["advice"]["interim_catch"])
    history = settings.get("retrospective", {}).pop("history", None)
    if history:
        notices.append("retrospective.history is left out. Name the earlier assessments anew, with this last one.")
    dated = _dated_keys(settings)
    if dated:
        notices.append(f"These keys name years, or count from the last one, and are as they were: {', '.join(dated)}.")
    return notices


def _dated_keys(settings: Mapping[str, Any]) -> list[str]:
    """The dotted keys that name years, or whose lists count from the last year."""
    dated = []
    for keys, value in leaves(settings).items():
        counts_from_last = keys[0] == "projection" and keys[-1] in ("catch", "f", "rules") and isinstance(value, list)
        names_years = keys[-1] in _KEYS_THAT_NAME_YEARS and "random" not in keys  # there, `by` names axes
        if counts_from_last or names_years:
            dated.append(".".join(keys))
    return dated
