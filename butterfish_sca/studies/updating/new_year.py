"""A run and its data, laid out for another year."""

import copy
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.config.defaults import with_defaults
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
from butterfish_sca.methods.catch_at_age.prepare import prepare
from butterfish_sca.results.fit import Fit
from butterfish_sca.results.writing import write_inputs
from butterfish_sca.studies.updating.settings import leaves, run_of, set_leaf

PAUSE = 3  # a series with nothing in this many last years has ended
# What observes a series is carried forward; what it observed is not.
_CARRIED = {"fleet", "survey", "predator", "block", "cv", "sd", "scale_cv", "sample_size"}
_OBSERVED = [f"{name}{kind}" for name in ("catch", "discards", "index") for kind in ("", "_at_age", "_at_length")]
_NAMES_YEARS = {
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
    if not 1 <= years <= 50:
        raise InputError(f"years: {years} should be from 1 to 50")
    run = with_defaults(run_of(source))
    stock = labelled(run, as_given(run))
    prepare(run)
    new = int(stock.years[-1]) + 1 + np.arange(years)
    tables, notices = _data_tables(stock, new)
    files = {f"data/{name}.csv": csv_bytes(table) for name, table in tables.items()}
    settings = {key: value for key, value in copy.deepcopy(run.settings).items() if key != "lowestoft"}
    for keys, path in list(_other_files(run)):
        name = _free_name(PurePosixPath(path).name, files)
        longer = _other_table(run, keys, path, new)
        name = name if longer is None else _free_name(f"{PurePosixPath(path).stem}.csv", files)
        files[name] = run.files.read(path) if longer is None else csv_bytes(longer)
        set_leaf(settings, keys, name)
    notices += _for_new_years(settings, new)
    files["run.toml"] = toml_text(settings | {"data": "data"}).encode()
    write_inputs(Path(out), files)
    marked = [name for name, content in files.items() if TO_FILL.encode() in content]
    return [
        f"Rows for {spans(new)} carry the last biology, weights, CVs, sample sizes and selectivity blocks forward. "
        "Change those that you know.",
        *notices,
        f"Replace each {TO_FILL}, or clear it if nothing was observed, in: {', '.join(marked)}.",
    ]


def _data_tables(stock: Stock, new: np.ndarray) -> tuple[dict[str, pd.DataFrame], list[str]]:
    tables = folder_tables(stock)
    ended = []
    of_otoliths = []
    for name, table in tables.items():
        if name.endswith("_age_at_length"):  # its rows depend on the lengths of the new otoliths
            of_otoliths.append(name)
        if "year" not in table or name in of_otoliths:
            continue
        owner = next((column for column in ("fleet", "survey") if column in table), None)
        values = [column for column in table if column not in _CARRIED and column != "year" and name in _OBSERVED]
        parts = []
        for source, own in table.groupby(owner, sort=False) if owner else [("", table)]:
            seen = own[(own[values] > 0).any(axis=1)] if values else own
            if name == "catch" or (len(seen) and seen["year"].max() >= new[0] - PAUSE):
                last = own.tail(1) if seen.empty else seen.tail(1).assign(**own.filter(["block"]).iloc[-1])
                own = pd.concat([own, _new_rows(last, new, values)])
            elif len(seen):
                ended.append(f"{name} of {source} ({seen['year'].max()})")
            parts.append(own)
        tables[name] = pd.concat(parts, ignore_index=True)
    notices = [f"These ended earlier, and get no new row: {', '.join(ended)}."] if ended else []
    if of_otoliths:
        notices.append(f"Add a row for each length class that was aged in the new years to: {', '.join(of_otoliths)}.")
    if "recruitment_cv" in stock.asap3:
        settings, cv = tables["asap3"], stock.asap3["recruitment_cv"].ravel()[-1]
        rows = pd.DataFrame({"setting": "recruitment_cv", "of": new.astype(str), "value": cv})
        after = int(np.flatnonzero(settings["setting"] == "recruitment_cv")[-1]) + 1
        tables["asap3"] = pd.concat([settings[:after], rows, settings[after:]], ignore_index=True)
        notices.append(f"ASAP3's recruitment CV stays at {cv:g}.")
    return tables, notices


def _new_rows(last: pd.DataFrame, years: np.ndarray, to_fill: list[str]) -> pd.DataFrame:
    rows = pd.concat([last] * len(years), ignore_index=True).assign(year=years)
    return rows.assign(**dict.fromkeys(to_fill, TO_FILL))


def _other_files(run: Run) -> Iterator[tuple[tuple[str, ...], str]]:
    """Earlier assessments are left to `history`."""
    for keys, value in leaves(run.settings).items():
        if keys[-1] in PATH_KEYS - {"data", "history"} and isinstance(value, str) and keys[0] != "lowestoft":
            yield keys, value


def _free_name(name: str, taken: Mapping[str, bytes]) -> str:
    names = (name if n == 1 else f"{n}_{name}" for n in range(1, len(taken) + 3))
    return next(each for each in names if each not in taken and each != "run.toml")


def _other_table(run: Run, keys: tuple[str, ...], path: str, new: np.ndarray) -> pd.DataFrame | None:
    """A covariate, consumption or the like with its new rows; or None if it needs none."""
    try:
        read = _with_any_columns(run, path)
    except InputError:  # it holds for all years
        return None
    table, used = _frame(read), _columns_used(run)
    is_counts = keys[-1] in ("composition", "lengths")
    others = [column for column in table if column not in _CARRIED and column != "year"]
    values = (
        [] if keys[-1] == "prey_weight" else [column for column in others if is_counts or column_key(column) in used]
    )
    parts = []
    for _, own in table.groupby("predator", sort=False) if "predator" in table else [("", table)]:
        last = own.sort_values("year").tail(1)
        lacking = new[new > last["year"].iloc[0]]
        if len(lacking) and last["year"].iloc[0] >= new[0] - PAUSE:
            rows = _new_rows(last, lacking, values)
            own = pd.concat([own, rows.assign(**{column: "" for column in others if values and column not in values})])
        parts.append(own)
    longer = pd.concat(parts, ignore_index=True)
    return longer if len(longer) > len(table) else None


def _columns_used(run: Run) -> set[str]:
    predators = run.config.predation.each().values() if run.config.predation else []
    named = [*(own.column for own in run.config.covariates.values()), *(own.column for own in predators)]
    return {"value", *map(column_key, named)}


def _with_any_columns(run: Run, path: str) -> Table:
    """A table by year. It is read twice, so that all its columns can show its decimal mark."""
    first_look = read_table(run.files, path, Schema({"year": YEAR}, has_spare_columns=True))
    numeric = {column_key(header): ANY_NUMBER.optional for header in first_look.headers.values()}
    return read_table(run.files, path, Schema({"year": YEAR}, numeric | {"predator": NAME}))


def _frame(table: Table) -> pd.DataFrame:
    """With decimal points, whatever the file had. A class such as 10-14 keeps its header as it was typed."""
    columns: dict[str, Any] = {}
    for key, position in sorted(table.columns.items(), key=lambda column: column[1]):
        name = table.typed_headers[position] if any(map(str.isdigit, key)) else key
        try:
            columns[name] = (
                table[key] if key == "predator" else [read_number(text, table.mark) for text in table.cells(key)]
            )
        except CellError:
            columns[name] = table.read_as(key, TEXT)
    return pd.DataFrame(columns)


def _for_new_years(settings: dict[str, Any], new: np.ndarray) -> list[str]:
    """Changes the settings that would otherwise go wrong unseen, and names those that the user must judge."""
    notices, dated = [], []
    if (years := settings.get("years")) and years[1] == new[0] - 1:
        settings["years"] = [years[0], int(new[-1])]
    elif years:
        notices.append(f"The run's years end in {years[1]}, so it leaves the new ones out until you change that.")
    for name, edit in settings.get("edits", {}).items():
        if "last_year" not in edit and edit["of"] == "catch" and not isinstance(edit.get("scale"), int | float):
            edit["last_year"] = years[1] if years and years[1] < new[0] else int(new[0]) - 1
        elif "last_year" not in edit:
            notices.append(f"[edits.{name}] has no last_year, so it also changes what you give for the new years.")
    if settings.get("advice", {}).get("interim_catch"):
        settings["advice"]["interim_catch"] = [TO_FILL] * np.size(settings["advice"]["interim_catch"])
    if settings.get("retrospective", {}).pop("history", None):
        notices.append("retrospective.history is left out. Name the earlier assessments anew, with this last one.")
    for keys, value in leaves(settings).items():
        counts_from_last = keys[0] == "projection" and keys[-1] in ("catch", "f", "rules") and isinstance(value, list)
        if counts_from_last or (keys[-1] in _NAMES_YEARS and "random" not in keys):
            dated.append(".".join(keys))
    if dated:
        notices.append(f"These keys name years, or count from the last one, and are as they were: {', '.join(dated)}.")
    return notices
