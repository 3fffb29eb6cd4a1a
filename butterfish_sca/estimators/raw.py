"""Raw tables under their own column names."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from butterfish_sca.data import memory
from butterfish_sca.data.files import Files, open_file
from butterfish_sca.data.tables.cell_types import FAR, POSITIVE_CODES, part_of_year_key
from butterfish_sca.data.tables.names import column_key
from butterfish_sca.data.tables.read import MissingColumnError, read_table
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.data.tables.table import Table
from butterfish_sca.data.text import spans
from butterfish_sca.errors import InputError, suggest

Raw: TypeAlias = str | Path | pd.DataFrame
Columns = Mapping[str, str] | None
ALL = "all"  # the label of rows that are not told apart


class Reader:
    """For one estimator's tables. `columns` gives the user's name for each of ours, as {"number": "expcatchnum"}.

    A name such as "cruise+station" joins two columns. One such as {"trips.year": ...} is for that table alone.
    """

    def __init__(self, columns: Columns, schemas: Collection[Schema]) -> None:
        self.columns = dict(columns or {})
        self.notices: list[str] = []  # the estimator's own; each table's go to its files
        self._tables: list[Table] = []
        self._keys_found: set[str] = set()
        known = {column for schema in schemas for column in schema.types}
        for key in self.columns:
            _, _, ours = key.rpartition(".")
            if ours not in known:
                raise InputError(f"columns: '{ours}' is no column of this estimator. {suggest(ours, known)}")

    def read(self, source: Raw, name: str, schema: Schema, or_else: Columns = None) -> Table:
        """`or_else` is a well-known set of names, which is tried if the table lacks the others."""
        if isinstance(source, pd.DataFrame):
            files = Files(None)
            path = memory.store_table(files, name, source)
        else:
            files, path = open_file(source)
        key_of = {ours: key for ours in schema.types for key in (ours, f"{name}.{ours}") if key in self.columns}
        theirs = {ours: self.columns[key] for ours, key in key_of.items()}
        # A name that is given for all tables may be meant for only some.
        only_for_this = {ours: their_name for ours, their_name in theirs.items() if "." in key_of[ours]}
        ways = [theirs, only_for_this]
        if or_else:
            ways.append({**or_else, **theirs})
        table = _by_any_names(files, path, ways, schema, theirs)

        headers = {column_key(header) for header in table.typed_headers.values()}
        self._keys_found |= {key_of[ours] for ours in theirs if headers.issuperset(_parts(theirs[ours]))}
        self._tables.append(table)
        return table

    def finish(self) -> list[str]:
        """The notices, once all is read. A mapped column that no table has is a slip."""
        for key in sorted(self.columns.keys() - self._keys_found):
            raise InputError(f"columns: no table has '{self.columns[key]}', which was given for {key}")
        of_tables = [notice for table in self._tables for notice in table.files.notices]
        return list(dict.fromkeys([*of_tables, *self.notices]))


def _by_any_names(
    files: Files, path: str, ways: list[dict[str, str]], schema: Schema, of_optional: Mapping[str, str]
) -> Table:
    """By the first of the `ways` to name its required columns that the file has."""
    errors = []
    for names in ways:
        renamed = {ours: theirs for ours, theirs in of_optional.items() if ours not in schema.required} | names
        try:
            return read_table(files, path, schema, renamed={ours: _parts(name) for ours, name in renamed.items()})
        except MissingColumnError as error:
            errors.append(error)
    raise InputError(f"{errors[0]} To use your own names, map them: --column OURS=YOURS.")


def _parts(name: str) -> list[str]:
    return [column_key(part) for part in name.split("+")]


def labels(table: Table, column: str, default: str = ALL, like: Iterable[str] = ()) -> np.ndarray:
    """Of a column that may be absent. Names that another table has are spelt `like` those."""
    if column not in table:
        return np.full(len(table), default, object)
    return table.matching(column, like, refusal=None)


def parts_of_year(table: Table, column: str, like: Iterable[str] = ()) -> np.ndarray:
    """Seasons or quarters, of a column that may be absent. Those that another table has are spelt `like` those."""
    if column not in table:
        return np.full(len(table), ALL, object)
    spelling = {part_of_year_key(part): part for part in set(like)}
    return np.array([spelling.get(part_of_year_key(part), part) for part in table[column]], object)


def suspected_codes(table: Table, columns: Iterable[str]) -> list[str]:
    """Warnings of nines far beyond all other catches. They stay, as one catch can truly dwarf the rest."""
    warnings = []
    for column in columns:
        values = table[column]
        is_nines = np.isin(values, POSITIVE_CODES)
        is_far = is_nines & (values > FAR * np.nanmax(values[~is_nines], initial=0.0))
        if is_far.any():
            warnings.append(
                f"{table.name}: {values[is_far].max():g} in column '{table.header_of(column)}' is far beyond the other "
                f"values, and is used ({table.lines_of(is_far)}). Is it a code for not known?"
            )
    return warnings


def gaps(years: Iterable[int]) -> str:
    """The years that are missing between the first and the last."""
    seen = set(years)
    return spans(set(range(min(seen), max(seen))) - seen)


def among(frame: pd.DataFrame, other: pd.DataFrame, keys: list[str]) -> np.ndarray:
    """Which of the frame's rows have a match in the other."""
    return np.asarray(pd.MultiIndex.from_frame(frame[keys]).isin(pd.MultiIndex.from_frame(other[keys])))


def wide(long: pd.Series, name: str) -> pd.DataFrame:
    """With the index's last level across, as a data folder has ages."""
    return long.unstack().rename(columns=lambda label: f"{name}{label:g}").rename_axis(columns=None).reset_index()
