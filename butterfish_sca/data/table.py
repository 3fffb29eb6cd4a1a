"""The shared reader of tables: CSV in its many dialects, and Excel sheets."""

import csv
import io
import re
import unicodedata
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from butterfish_sca.data import numerals
from butterfish_sca.data.files import Files, normal_path
from butterfish_sca.data.limits import MAX_AGES, MAX_BYTES, MAX_COLUMNS, MAX_ROWS
from butterfish_sca.data.rules import YEAR, Rule
from butterfish_sca.data.text import unguard
from butterfish_sca.errors import InputError, bad_input, raise_all, suggest

Row = tuple[int, list[str]]  # line number, cells
_AGE = re.compile(r"(?:age|a|x)?_?([0-9]{1,3})(?:_?(?:\+|plus))?")
TO_FILL = "FILL"  # marks a new year's observations
_TITLE_ROWS = 200
_UNSTORED = "\0"  # a formula without a value, which matters only in a table that is read
_DELIMITERS = ",;\t|"


def column_key(header: str) -> str:
    """A header without its case, spaces and punctuation: 'Sample Size ' and 'sampleSize' are sample_size."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", "_", unicodedata.normalize("NFKC", unguard(header)))
    return re.sub(r"[^\w+]+", "_", text.casefold()).strip("_")


@dataclass
class Table:
    """Cells as text, which the accessors convert and check, naming the line and column of any fault."""

    label: str
    columns: dict[str, int]
    lines: list[int]
    rows: list[list[str]]
    dialect: str  # the delimiter, or "sheet"
    mark: str | None  # the decimal mark, or None when the file doesn't show it
    asked: set[str] = field(default_factory=set)
    gathered: list[str] | None = None  # where the faults of single values go, if reading is to go on after them
    typed: dict[str, str] = field(default_factory=dict)  # the file's own names for renamed columns

    def rename(self, names: Mapping[str, Sequence[str]]) -> None:
        """Give each of these names to one column, or to the joined text of several."""
        positions = {}
        for name, parts in names.items():
            at = [self.columns[part] for part in parts]
            if len(at) > 1:
                width = max(map(len, self.rows))
                for row in self.rows:
                    row += [*[""] * (width - len(row)), " ".join(row[each] for each in at).strip()]
            positions[name], self.typed[name] = at[0] if len(at) == 1 else width, "+".join(parts)
            self.asked |= set(parts)
        self.columns |= positions

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    @property
    def name(self) -> str:
        """Without its folder, for notices."""
        return self.label.replace("\\", "/").rsplit("/", 1)[-1]

    def fault(self, row: int, column: str, cause: str) -> InputError:
        return bad_input(self.label, f"line {self.lines[row]}, column '{self.typed.get(column, column)}'", cause)

    def cells(self, column: str) -> list[str]:
        self.asked.add(column)
        if column not in self.columns:
            return [""] * len(self)
        return [row[self.columns[column]] for row in self.rows]

    def names(self, column: str, required: bool = True) -> list[str]:
        cells = self.cells(column)
        clean = {cell: unicodedata.normalize("NFC", unguard(cell)) for cell in set(cells)}
        names = [clean[cell] for cell in cells]
        if required and "" in names:
            raise self.fault(names.index(""), column, "the name is missing")
        return names

    def words(self, column: str, choices: Sequence[str], default: str | None = None) -> list[str]:
        """Each cell as one of `choices`, whatever its case and spacing."""
        known = {column_key(choice): choice for choice in choices}
        cells, words = self.cells(column), {}
        for cell in dict.fromkeys(cells):
            word = known.get(column_key(cell), default if cell.lower() in numerals.MISSING_WORDS else None)
            if word is None:
                raise self.fault(cells.index(cell), column, f"'{cell}' is not known. {suggest(cell, choices)}")
            words[cell] = word
        return [words[cell] for cell in cells]

    def switches(self, column: str, default: bool) -> list[bool]:
        words = self.words(column, ("yes", "no", "true", "false", "1", "0"), "yes" if default else "no")
        return [word in ("yes", "true", "1") for word in words]

    def number(self, row: int, column: str) -> float:
        self.asked.add(column)
        cell = self.rows[row][self.columns[column]] if column in self.columns else ""
        if cell == TO_FILL:
            cause = f"{TO_FILL} is yet to be replaced. Clear it if nothing was observed"
            raise bad_input(self.label, f"line {self.lines[row]}", cause)
        value = numerals.parse(cell, self.mark or ".")
        if value is None:
            other = numerals.parse(cell, "." if self.mark == "," else ",")
            cause = "is not a number" if other is None else "has another decimal mark than the rest of the file"
            raise self.fault(row, column, f"'{cell}' {cause}")
        if self.mark is None and not np.isnan(value) and value != numerals.parse(cell, ","):
            cause = f"'{cell}' is ambiguous: its separator could mark decimals or thousands"
            raise self.fault(row, column, f"{cause}. Save the file with decimal points and no thousands marks")
        return value

    def numbers(self, column: str, rule: Rule) -> np.ndarray:
        """An absent column is all missing."""
        cells, parsed, faults = self.cells(column), {}, {}
        for row, cell in enumerate(cells):
            if cell not in parsed:  # a long table has few distinct values
                try:
                    parsed[cell] = self.number(row, column)
                except InputError as error:
                    faults[row] = str(error)
        values = np.array([parsed.get(cell, np.nan) for cell in cells], float)
        faults = {row: str(self.fault(row, column, cause)) for row, cause in rule.faults(values)} | faults
        texts = [faults[row] for row in sorted(faults)]
        if self.gathered is None or rule.whole:  # a year or an age says where the other values go
            raise_all(texts)
        else:
            self.gathered += texts
            values[list(faults)] = np.clip(1.0, rule.low, rule.high)
        return values

    def years(self, within: Sequence[object] | None = None) -> np.ndarray:
        """The year column. A year may come once, or once for each distinct value of `within`."""
        years = self.numbers("year", YEAR).astype(int)
        self.refuse_repeats("year", list(zip(within or [None] * len(self), years.tolist(), strict=True)))
        return years

    def refuse_any(self, where: ArrayLike, column: str, cause: str) -> None:
        """`where` has a flag for each row, in the file's order."""
        raise_all(self.fault(int(row), column, cause) for row in np.flatnonzero(where))

    def refuse_repeats(self, column: str, keys: Sequence[object]) -> None:
        seen: dict[object, int] = {}
        for row, key in enumerate(keys):
            if (first := seen.setdefault(key, row)) != row:
                cell = self.rows[row][self.columns[column]]
                raise self.fault(row, column, f"duplicate {column} {cell}: line {self.lines[first]} has it too")

    def ages(self) -> dict[int, str]:
        """The age columns by true age, youngest first."""
        found = sorted((int(match[1]), key) for key in self.columns if (match := _AGE.fullmatch(key)))
        if not found:
            raise bad_input(self.label, "header", "no age columns. Name them like 0, age0, 'Age 0' or 4+")
        if len(found) > MAX_AGES:
            raise bad_input(self.label, "header", f"{len(found)} ages are over the limit of {MAX_AGES}")
        for (age, key), (following, next_key) in pairwise(found):
            if following != age + 1 or key.endswith(("+", "plus")):
                raise bad_input(self.label, "header", f"age column '{next_key}' can't follow '{key}'")
        return dict(found)

    def at_age(self, ages: Sequence[int], rule: Rule) -> np.ndarray:
        """[rows, ages]"""
        found = self.ages()
        if list(found) != list(ages):
            cause = f"its ages are {min(found)} to {max(found)}, and the stock's are {ages[0]} to {ages[-1]}"
            raise bad_input(self.label, "header", cause)
        return np.column_stack([self.numbers(key, rule) for key in found.values()])

    def note_unused(self, files: Files) -> None:
        if unused := [key for key in self.columns if key not in self.asked]:
            files.note(f"{self.name}: these columns are not used: {', '.join(unused)}.")


def read_table(files: Files, path: str, required: Sequence[str], sheet: str | None = None) -> Table:
    """Read the table whose header holds the `required` columns, passing over titles and empty rows."""
    label = files.label(path) + (f" (sheet {sheet})" if sheet else "")
    dialects: Mapping[str, Iterator[Row]]
    if is_workbook(files, path):
        sheets = read_workbook(files, path)
        dialects = {name: iter(rows) for name, rows in sheets.items() if sheet in (None, name)}
    else:
        text = files.text(path)
        dialects = {each: _split(label, text, each) for each in _DELIMITERS if each in text or each == ","}
    nearest: list[str] = []
    found = []
    for dialect, rows in dialects.items():
        for line, cells in islice(rows, _TITLE_ROWS):
            keys = [column_key(cell) for cell in cells]
            if _is_header(keys, required) and not cells[0].startswith("# "):
                found.append((dialect, line, keys, rows))
                break
            if len(set(required) & set(keys)) > len(set(required) & set(nearest)):
                nearest = keys
    if not found:
        absent = ", ".join(f"'{name}'" for name in required if name not in nearest) or "any ages"
        seen = f" The nearest header has: {', '.join(filter(None, nearest))}." if nearest else ""
        raise bad_input(label, "header", f"no column for {absent}.{seen}")
    if len(found) > 1 and is_workbook(files, path):
        names = ", ".join(dialect for dialect, *_ in found)
        raise bad_input(label, "", f"several sheets hold such a table ({names}). Keep one in this workbook")
    dialect, line, keys, rows = found[0]
    table = _build(label, line, keys, rows, dialect if not is_workbook(files, path) else "sheet")
    table.gathered = files.faults
    return table


def _is_header(keys: list[str], required: Sequence[str]) -> bool:
    """With no column required, a header is known by its ages."""
    if not required:
        return sum(bool(_AGE.fullmatch(key)) for key in keys) > 1
    return set(required) <= set(keys) and sum(map(bool, keys)) > 1


def _build(label: str, header_line: int, keys: list[str], rows: Iterator[Row], dialect: str) -> Table:
    columns: dict[str, int] = {}
    for position, key in enumerate(keys):
        if key and columns.setdefault(key, position) != position:
            raise bad_input(label, f"line {header_line}", f"the column '{key}' comes twice")
    first, width = min(columns.values()), max(columns.values()) + 1
    lines: list[int] = []
    body: list[list[str]] = []
    for line, cells in rows:
        if not any(cells) or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        if dialect == "sheet":
            if _UNSTORED in cells:
                cause = "a formula has no stored value. Open the workbook in a spreadsheet and save it"
                raise bad_input(label, f"line {line}", cause)
            cells = cells + [""] * (width - len(cells))
        # Cells left of the first header are row labels, as R and pandas write them.
        stray = any(cell and (at >= width or (at > first and not keys[at])) for at, cell in enumerate(cells))
        if len(cells) < width or stray:
            cause = f"wrong count of values: {len(cells) - first}, where the header names {len(columns)} columns"
            raise bad_input(label, f"line {line}", cause)
        if len(body) == MAX_ROWS:
            raise bad_input(label, f"line {line}", f"over the limit of {MAX_ROWS} rows")
        lines.append(line)
        body.append(cells)
    if not body:
        raise bad_input(label, f"line {header_line}", "the table has a header and no rows")
    return Table(label, columns, lines, body, dialect, _decimal_mark(body, dialect))


def _decimal_mark(body: list[list[str]], dialect: str) -> str | None:
    proven = numerals.decimal_marks({cell for row in body for cell in row})
    if proven:
        return "." if "." in proven else ","
    commas = any("," in cell and numerals.parse(cell) is not None for row in body for cell in row)
    return None if commas or dialect == ";" else "."


def _split(label: str, text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if len(cells) > MAX_COLUMNS:
                raise bad_input(label, f"line {reader.line_num}", f"over the limit of {MAX_COLUMNS} columns")
            yield reader.line_num, [cell.strip().strip("\u200b") for cell in cells] or [""]
    except csv.Error as error:
        raise bad_input(label, f"line {reader.line_num}", f"not a readable table ({error})") from None


def is_workbook(files: Files, path: str) -> bool:
    head = files.read(path)[:4]
    if head == b"\xd0\xcf\x11\xe0":
        raise bad_input(files.label(path), "", "an old or encrypted Excel file. Save it as .xlsx or as CSV")
    return head == b"PK\x03\x04"


def read_workbook(files: Files, path: str) -> dict[str, list[Row]]:
    """Every sheet's cells as text. A formula gives the value that the spreadsheet last stored."""
    import openpyxl

    label = files.label(normal_path(path))
    raw = files.read(path)
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(item.file_size for item in archive.infolist()) > MAX_BYTES:
                raise bad_input(label, "", f"unpacked, it is over the limit of {MAX_BYTES // 1024**2} MB")
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=stored) for stored in (True, False)
        )
        sheets: dict[str, list[Row]] = {}
        for sheet in values.worksheets:
            source = formulas[sheet.title]
            sheet.reset_dimensions()  # some programs write wrong ones, which would cut rows off
            source.reset_dimensions()
            rows = sheets[sheet.title] = []
            for line, (row, typed) in enumerate(zip(sheet.rows, source.values, strict=True), start=1):
                if line > MAX_ROWS or len(row) > MAX_COLUMNS:
                    raise bad_input(label, f"sheet {sheet.title}", "over the limit of rows or columns")
                rows.append((line, list(map(_cell_text, row, typed)) or [""]))
        return sheets
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds on a damaged file
        raise bad_input(label, "", f"not a readable Excel workbook ({error})") from None


def _cell_text(cell: Any, typed: object) -> str:
    value = cell.value
    if value is None and typed is not None and cell.data_type not in ("str", "s"):  # those are formulas that give ""
        return _UNSTORED
    if isinstance(value, float):
        text = repr(value)
        return text + "0" if re.fullmatch(r"-?[0-9]+\.[0-9]{3}", text) else text  # never taken for thousands
    return "" if value is None else str(value).replace("\u00a0", " ").strip()
