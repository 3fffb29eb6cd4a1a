"""Reading an estimator's raw tables under the user's own column names, and helpers for their rows."""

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
    """It reads one estimator's tables. `columns` gives the user's name for each of ours, as {"number": "expcatchnum"}.

    A name such as "cruise+station" joins two columns. One such as {"trips.year": ...} is for that table alone.
    """

    def __init__(self, columns: Columns, schemas: Collection[Schema]) -> None:
        self.columns = dict(columns or {})
        self.notices: list[str] = []  # the estimator's own; each table's go to its files
        self._tables: list[Table] = []
        self._keys_found: set[str] = set()  # those of `columns` whose column some table has
        known: set[str] = set()
        for schema in schemas:
            known.update(schema.types)
        for key in self.columns:
            _, _, ours = key.rpartition(".")
            if ours not in known:
                raise InputError(f"columns: '{ours}' is no column of this estimator. {suggest(ours, known)}")

    def read(self, source: Raw, name: str, schema: Schema, or_else: Columns = None) -> Table:
        """The table `name`. `or_else` is a well-known set of names, which is tried if the table lacks the others."""
        if isinstance(source, pd.DataFrame):
            files = Files(None)
            path = memory.store_table(files, name, source)
        else:
            files, path = open_file(source)
        key_of = self._keys_for(name, schema)
        theirs = {ours: self.columns[key] for ours, key in key_of.items()}
        # A name that is given for all tables may be meant for only some.
        only_for_this = {ours: their_name for ours, their_name in theirs.items() if "." in key_of[ours]}
        namings = [theirs, only_for_this]
        if or_else:
            namings.append({**or_else, **theirs})
        optional_names = {ours: their_name for ours, their_name in theirs.items() if ours not in schema.required}
        table = _by_any_naming(files, path, schema, [optional_names | naming for naming in namings])

        headers = {column_key(header) for header in table.typed_headers.values()}
        self._keys_found |= {key_of[ours] for ours in theirs if headers.issuperset(_parts(theirs[ours]))}
        self._tables.append(table)
        return table

    def _keys_for(self, table_name: str, schema: Schema) -> dict[str, str]:
        """The key of `columns` that renames each of a table's columns. One for this table alone comes first."""
        keys = {}
        for ours in schema.types:
            if f"{table_name}.{ours}" in self.columns:
                keys[ours] = f"{table_name}.{ours}"
            elif ours in self.columns:
                keys[ours] = ours
        return keys

    def finish(self) -> list[str]:
        """The notices, once all is read. A name in `columns` that no table has is a fault."""
        unused = self.columns.keys() - self._keys_found
        if unused:
            key = min(unused)
            raise InputError(f"columns: no table has '{self.columns[key]}', which was given for {key}")
        notices = []
        for table in self._tables:
            notices += table.files.notices
        return list(dict.fromkeys(notices + self.notices))


def _by_any_naming(files: Files, path: str, schema: Schema, namings: list[dict[str, str]]) -> Table:
    """The table, by the first of the `namings` under which the file has all its required columns."""
    errors = []
    for naming in namings:
        try:
            return read_table(files, path, schema, renamed={ours: _parts(theirs) for ours, theirs in naming.items()})
        except MissingColumnError as error:
            errors.append(error)
    raise InputError(f"{errors[0]} To use your own names, map them: --column OURS=YOURS.")


def _parts(name: str) -> list[str]:
    return [column_key(part) for part in name.split("+")]


def labels(table: Table, column: str, default: str = ALL, like: Iterable[str] = ()) -> np.ndarray:
    """A column of names [rows], or `default` if it is absent. Names that another table has are spelt `like` those."""
    if column not in table:
        return np.full(len(table), default, object)
    return table.matching(column, like, refusal=None)


def parts_of_year(table: Table, column: str, like: Iterable[str] = ()) -> np.ndarray:
    """A column of seasons or quarters [rows], or `ALL` if it is absent. They are spelt `like` another table's."""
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
    """The years that are missing between the first and the last, as text; "" if none is."""
    seen = set(years)
    return spans(set(range(min(seen), max(seen))) - seen)


def among(frame: pd.DataFrame, other: pd.DataFrame, keys: list[str]) -> np.ndarray:
    """Which of the frame's rows have a match in the other, by the columns `keys`."""
    return np.asarray(pd.MultiIndex.from_frame(frame[keys]).isin(pd.MultiIndex.from_frame(other[keys])))


def require_constant(table: Table, frame: pd.DataFrame, within: list[str], columns: list[str]) -> None:
    """Refuse values in `columns` that differ among rows that agree in `within`. `frame` has the table's rows."""
    for column in columns:
        first = frame.groupby(within, sort=False)[column].transform("first")
        differs = (frame[column] != first) & frame[column].notna()
        table.refuse_any(differs, column, f"it differs from an earlier row of the same {', '.join(within)}")


def wide(long: pd.Series, name: str) -> pd.DataFrame:
    """A table with a column for each value of the index's last level, as a data folder has age1, age2 and so on."""
    table = long.unstack().rename(columns=lambda label: f"{name}{label:g}")
    return table.rename_axis(columns=None).reset_index()
