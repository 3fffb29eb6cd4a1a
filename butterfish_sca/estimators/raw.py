"""Raw tables under their own column names."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from butterfish_sca.data import memory, rules
from butterfish_sca.data.files import Files, open_file
from butterfish_sca.data.table import Table, column_key, read_table
from butterfish_sca.data.text import spans
from butterfish_sca.errors import InputError, suggest

Raw: TypeAlias = str | Path | pd.DataFrame
Columns = Mapping[str, str] | None


class Reader:
    """For one estimator's tables. `columns` gives the user's name for each of ours, as {"number": "expcatchnum"}.

    A name such as "cruise+station" joins two columns. One such as {"trips.year": ...} is for that table alone.
    """

    def __init__(self, columns: Columns, known: Collection[str]) -> None:
        self.columns, self.notices = dict(columns or {}), list[str]()
        self.tables: list[tuple[Table, Files]] = []
        self.found: set[str] = set()
        for key in self.columns:
            if (ours := key.rpartition(".")[2]) not in known:
                raise InputError(f"columns: '{ours}' is no column of this estimator. {suggest(ours, known)}")

    def read(
        self, source: Raw, name: str, required: Sequence[str], optional: Sequence[str] = (), or_else: Columns = None
    ) -> Table:
        """`or_else` is a well-known set of names, which is tried if the table lacks the others."""
        if isinstance(source, pd.DataFrame):
            path = memory.store_table(files := Files(None), name, source)
        else:
            files, path = open_file(source)
        keys = {ours: key for ours in (*required, *optional) for key in (ours, f"{name}.{ours}") if key in self.columns}
        given = {ours: self.columns[key] for ours, key in keys.items()}
        # A name that is given for all tables may be meant for only some.
        own = {ours: theirs for ours, theirs in given.items() if "." in keys[ours]}
        errors = []
        for names in (given, own, *([{**or_else, **given}] if or_else else [])):
            try:
                table = read_table(files, path, [part for ours in required for part in _parts(names.get(ours, ours))])
                break
            except InputError as error:
                if "no column for" not in str(error):
                    raise
                errors.append(error)
        else:
            raise InputError(f"{errors[0]} To use your own names, map them: --column OURS=YOURS.")
        wanted = {ours: _parts(theirs) for ours, theirs in {**given, **names}.items()}
        present = {ours: parts for ours, parts in wanted.items() if all(each in table for each in parts)}
        self.found |= {keys[ours] for ours in present if ours in keys}
        table.rename(present)
        self.tables.append((table, files))
        return table

    def finish(self) -> list[str]:
        """The notices, once all is read. A mapped column that no table has is a slip."""
        for key in self.columns.keys() - self.found:
            raise InputError(f"columns: no table has '{self.columns[key]}', which was given for {key}")
        for table, files in self.tables:
            table.note_unused(files)
        return [*(text for _, files in self.tables for text in files.notices), *self.notices]


def _parts(name: str) -> list[str]:
    return list(map(column_key, name.split("+")))


def years(table: Table) -> np.ndarray:
    return table.numbers("year", rules.YEAR).astype(int)


def codes(table: Table, column: str) -> list[str]:
    """Names that are often numbers, which programs write as 01010, 1010 or 1010.0."""
    names = table.names(column)
    plain = {name: re.sub(r"^0*([0-9]+)(\.0*)?$", r"\1", name) for name in set(names)}
    return [plain[name] for name in names]


def gaps(years: Iterable[int]) -> str:
    """The years that are missing between the first and the last."""
    seen = set(years)
    return spans(set(range(min(seen), max(seen))) - seen)


def labels(table: Table, column: str, default: str = "all") -> list[str]:
    """Of a column that may be absent."""
    return table.names(column) if column in table else [default] * len(table)


def listed(keys: Iterable[object], most: int = 8) -> str:
    names = [" ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in keys]
    return "; ".join(names[:most]) + (f"; and {len(names) - most} more" if len(names) > most else "")


def among(frame: pd.DataFrame, other: pd.DataFrame, keys: list[str]) -> np.ndarray:
    """Which of the frame's rows have a match in the other."""
    return np.asarray(pd.MultiIndex.from_frame(frame[keys]).isin(pd.MultiIndex.from_frame(other[keys])))


def wide(long: pd.Series, name: str) -> pd.DataFrame:
    """With the index's last level across, as a data folder has ages."""
    return long.unstack().rename(columns=lambda label: f"{name}{label:g}").rename_axis(columns=None).reset_index()
