"""A table that has been read: its columns by their declared types, and its messages by line and column."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from butterfish_sca.data.files import Files
from butterfish_sca.data.rules import ValueRule
from butterfish_sca.data.tables.cell_types import CellType, Name, Number, Reading, WrittenColumn
from butterfish_sca.data.tables.names import KnownNames, plain_code
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.data.text import counted, listed, quoted, spans
from butterfish_sca.errors import InputError, bad_input, raise_all, suggest

MOST_LINES_NAMED = 8  # in a notice
MOST_FAULTS_FOUND = 1000  # in one column; only the first few are shown


@dataclass
class Table:
    """`table["cv"]` is that column, [rows], as its type reads it. An optional column that is absent is all empty."""

    files: Files  # which takes its notices, and its faults while those are gathered
    label: str
    schema: Schema
    typed_headers: dict[int, str]  # by position in a row
    headers: dict[int, str]  # the same, with those of the declared columns as their keys
    columns: dict[str, int]  # the positions of the declared columns that it has
    across: dict[float, int]  # those of its ages or length classes
    lines: list[int]
    rows: list[list[str]]
    dialect: str  # the delimiter, or "sheet"
    mark: str | None = None  # the decimal mark, or None when the file doesn't show it
    _read: dict[str, np.ndarray] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in self._read:
            self._read[column] = self._values(column, self.schema.types[column])
        return self._read[column].copy()

    def get(self, column: str, otherwise: Any) -> Any:
        """The column, or `otherwise` if the table doesn't have it."""
        return self[column] if column in self.columns else otherwise

    @property
    def name(self) -> str:
        """The file's name without its folder, for notices."""
        return self.label.replace("\\", "/").rsplit("/", 1)[-1]

    def select(self, rows: Iterable[int]) -> "Table":
        """The table of only these rows."""
        kept = list(rows)
        return replace(self, rows=[self.rows[row] for row in kept], lines=[self.lines[row] for row in kept])

    # Values

    def cells(self, column: str | int) -> list[str]:
        """The texts of a declared column, or of the one at a position."""
        position = self.columns.get(column) if isinstance(column, str) else column
        return [""] * len(self) if position is None else [row[position] for row in self.rows]

    def read_as(self, column: str | int, cell_type: CellType) -> np.ndarray:
        """A column by another type than its declared one."""
        return self._values(column, cell_type)

    def within(self, column: str, rule: ValueRule) -> np.ndarray:
        """A column of numbers whose limits depend on another table, as an age does on the stock's ages."""
        return self._values(column, _narrowed(self.schema.types[column], rule))

    def upper_edges(self, column: str) -> np.ndarray:
        """Where each cell's class ends, [rows]. It is NaN for a plain number, and infinite for one such as 6+."""
        texts = self.cells(column)
        edges = self._reading(texts, self.schema.types[column]).upper_edges
        return np.array([edges.get(text, np.nan) for text in texts])

    def years(self, within: Iterable[Hashable] | None = None) -> np.ndarray:
        """The year column. A year may come once, or once for each distinct value of `within`."""
        years = self["year"]
        self.refuse_repeats("year", years if within is None else zip(within, years, strict=True))
        return years

    @property
    def ages(self) -> list[int]:
        """The ages that have a column, youngest first."""
        return [int(age) for age in self.across]

    def at_age(self, ages: Sequence[int], rule: ValueRule | None = None) -> np.ndarray:
        """The values [rows, ages]. The table must have just these `ages`. `rule` narrows their declared type."""
        assert self.schema.at_age is not None
        if self.ages != list(ages):
            cause = f"its ages are {self.ages[0]} to {self.ages[-1]}, and the stock's are {ages[0]} to {ages[-1]}"
            raise bad_input(self.label, "header", cause)
        cell_type = self.schema.at_age if rule is None else _narrowed(self.schema.at_age, rule)
        return np.column_stack([self._values(position, cell_type) for position in self.across.values()])

    def at_length(self) -> tuple[np.ndarray, np.ndarray]:
        """The classes' lower edges, shortest first, and the values [rows, classes]."""
        assert self.schema.at_length is not None
        values = [self._values(position, self.schema.at_length) for position in self.across.values()]
        return np.array(list(self.across)), np.column_stack(values)

    def setting(self, name: str, default: Any = None, rule: ValueRule | None = None) -> Any:
        """One value of a table of settings. Without a `default` it must be there. `rule` narrows its type."""
        names = self["setting"].tolist()
        if name not in names:
            if default is None:
                raise bad_input(self.label, "", f"the setting '{name}' is missing")
            return default
        declared = self.schema.settings[name]
        cell_type = declared if rule is None else _narrowed(declared, rule)
        row = self.select([names.index(name)])
        return row._values("value", cell_type).tolist()[0]

    def matching(self, column: str, known: Iterable[str], refusal: str | None = "is not known") -> np.ndarray:
        """A column of names, spelt as the `known` ones of another table are.

        A name that is not among them is refused with the words `refusal`. If that is None, it is given as it is.
        """
        declared = self.schema.types[column]
        assert isinstance(declared, Name)
        known_names = KnownNames(known)
        typed = self._values(column, replace(declared, joins_spellings=False))
        matches = {name: known_names.find(name) if name else "" for name in dict.fromkeys(typed)}
        self._note_respelt(column, {name: match for name, match in matches.items() if match and match != name})
        names = np.array([matches[name] for name in typed], object)
        unknown_rows = [row for row, name in enumerate(names) if name is None]
        if unknown_rows and refusal is not None:
            first_rows = {typed[row]: row for row in reversed(unknown_rows)}
            raise_all(
                self.fault(row, column, f"'{typed[row]}' {refusal}. {suggest(typed[row], known_names.names)}")
                for row in sorted(first_rows.values())[:MOST_FAULTS_FOUND]
            )
        if unknown_rows:
            names[unknown_rows] = self.select(unknown_rows)[column]
        return names

    def _reading(self, texts: list[str], cell_type: CellType) -> Reading:
        return cell_type.read(WrittenColumn(Counter(texts), self.mark, self.files.earlier_rules))

    def _values(self, column: str | int, cell_type: CellType) -> np.ndarray:
        """A column's values [rows] as `cell_type` reads them. It raises or gathers the faults, and gives notices."""
        texts = self.cells(column)
        reading = self._reading(texts, cell_type)
        if reading.faults:
            rows = [row for row, text in enumerate(texts) if text in reading.faults][:MOST_FAULTS_FOUND]
            faults = [str(self.fault(row, column, reading.faults[texts[row]])) for row in rows]
            if self.files.faults is None or cell_type.stand_in is None:
                raise_all(faults)
            else:
                self.files.faults += faults
                reading.values |= dict.fromkeys(reading.faults, cell_type.stand_in)
        if reading.codes:
            is_coded = np.array([text in reading.codes for text in texts])
            self.note(
                f"in column '{self.header_of(column)}', {quoted(reading.codes)} is taken to mean not known "
                f"({self.lines_of(is_coded)})."
            )
        self._note_respelt(column, reading.respelt)
        return np.array([reading.values[text] for text in texts], cell_type.dtype)

    # Faults and notices

    def header_of(self, column: str | int) -> str:
        """The name by which messages call a declared column, or the one at a position."""
        if isinstance(column, int):
            return self.headers[column]
        if column in self.columns:
            return self.headers[self.columns[column]]
        return column

    def fault(self, row: int, column: str | int, cause: str) -> InputError:
        """The error that names this row's line and this column."""
        return bad_input(self.label, f"line {self.lines[row]}, column '{self.header_of(column)}'", cause)

    def refuse_any(self, where: ArrayLike, column: str, cause: str) -> None:
        """Raise a fault for each flagged row. `where` has a flag for each row, in the file's order."""
        raise_all(self.fault(int(row), column, cause) for row in np.flatnonzero(where)[:MOST_FAULTS_FOUND])

    def refuse_repeats(self, column: str, keys: Iterable[Hashable]) -> None:
        """Raise a fault if two rows have the same of `keys`, which has one for each row. The message names `column`."""
        first_rows: dict[Hashable, int] = {}
        for row, key in enumerate(keys):
            first = first_rows.setdefault(key, row)
            if first != row:
                cause = f"duplicate {column} {self.cells(column)[row]}: line {self.lines[first]} has it too"
                raise self.fault(row, column, cause)

    def note(self, text: str) -> None:
        self.files.note(f"{self.name}: {text}")

    def lines_of(self, where: ArrayLike) -> str:
        """The flagged rows' lines, in brief."""
        return line_list([self.lines[row] for row in np.flatnonzero(where)])

    def leave_out(self, where: ArrayLike, reason: str) -> None:
        """Give a notice of the flagged rows, which the caller will not use. `reason` reads as "without a length"."""
        count = int(np.count_nonzero(where))
        if count:
            verb = "is" if count == 1 else "are"
            self.note(f"{counted(count, 'row')} of {len(self)} {verb} left out, {reason} ({self.lines_of(where)}).")

    def _note_respelt(self, column: str | int, respelt: dict[str, str]) -> None:
        pairs = [f"'{name}' as '{usual}'" for name, usual in respelt.items() if plain_code(name) != plain_code(usual)]
        if pairs:
            self.note(f"in column '{self.header_of(column)}', these are read as one name: {listed(pairs)}.")


def line_list(lines: Sequence[int]) -> str:
    """Lines as a message names them: 'line 3', or 'lines 3-5, 9', with no more than a few."""
    runs = spans(lines).split(", ")
    shown = ", ".join(runs[:MOST_LINES_NAMED]) + (", ..." if len(runs) > MOST_LINES_NAMED else "")
    return f"line {shown}" if len(lines) == 1 else f"lines {shown}"


def _narrowed(cell_type: CellType, rule: ValueRule) -> Number:
    assert isinstance(cell_type, Number)
    return replace(cell_type, rule=rule)
