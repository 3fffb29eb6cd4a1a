"""Excel workbooks as rows of text. A workbook is opened once, and a sheet is parsed only when it is asked for."""

import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from butterfish_sca.data.files import Files
from butterfish_sca.data.limits import MAX_BYTES, MAX_COLUMNS, MAX_ROWS
from butterfish_sca.errors import InputError, bad_input

UNSTORED = "\0"  # a formula without a value, which matters only in a table that is read
_ZIP = b"PK\x03\x04"  # the first bytes of a zip archive, which an .xlsx file is
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"  # those of Microsoft's compound files: .xls, and encrypted .xlsx


class Merge(NamedTuple):
    """Merged cells. Lines count from 1, as the spreadsheet shows them, and positions in a row from 0."""

    first_line: int
    last_line: int
    first_position: int
    last_position: int


@dataclass(frozen=True)
class Sheet:
    """One sheet's cells, as text."""

    rows: dict[int, list[str]]  # by line, in order; only those that hold anything
    merges: list[Merge]

    def filled_down(self) -> tuple[dict[int, list[str]], dict[int, list[Merge]]]:
        """The rows, with a merged cell's text copied down its first column; and each line's merges.

        A line that is empty but for the merged cell stays empty.
        """
        rows = {line: list(cells) for line, cells in self.rows.items()}
        lines = list(rows)
        merges_of_line: dict[int, list[Merge]] = {}
        for merge in self.merges:
            top = self.rows.get(merge.first_line, [])
            if merge.first_position >= len(top) or not top[merge.first_position]:
                continue
            for line in lines[bisect_left(lines, merge.first_line) : bisect_right(lines, merge.last_line)]:
                rows[line] += [""] * (merge.first_position + 1 - len(rows[line]))
                rows[line][merge.first_position] = top[merge.first_position]
                merges_of_line.setdefault(line, []).append(merge)
        return rows, merges_of_line


def is_workbook(files: Files, path: str) -> bool:
    """Whether the file is an .xlsx workbook, by its first bytes. An older kind of Excel file is a fault."""
    head = files.read(path)[:4]
    if head == _OLD_EXCEL:
        raise bad_input(files.label(path), "", "an old or encrypted Excel file. Save it as .xlsx or as CSV")
    return head == _ZIP


class Workbook:
    """An open workbook, which keeps the sheets that it has parsed."""

    def __init__(self, raw: bytes, label: str) -> None:
        import openpyxl

        self.label = label
        self._parsed: dict[str, Sheet] = {}
        try:
            with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                unpacked = sum(member.file_size for member in archive.infolist())
            if unpacked > MAX_BYTES:
                raise bad_input(label, "", f"unpacked, it is over the limit of {MAX_BYTES // 1024**2} MB")
            self._book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        except InputError:
            raise
        except Exception as error:  # openpyxl raises many kinds on a damaged file
            raise self._damaged(error) from None
        self.sheet_names = [sheet.title for sheet in self._book.worksheets]

    def _damaged(self, error: Exception) -> InputError:
        return bad_input(self.label, "", f"not a readable Excel workbook ({error})")

    def sheet(self, name: str) -> Sheet:
        """A sheet's cells as text. A formula gives the value that the spreadsheet last stored."""
        if name not in self._parsed:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # they are about formatting that openpyxl could not write back
                    self._parsed[name] = self._parse(name)
            except InputError:
                raise
            except Exception as error:
                raise self._damaged(error) from None
        return self._parsed[name]

    def _parse(self, name: str) -> Sheet:
        # openpyxl's streamed sheets hide merged cells, and pad a row out to its last formatted cell. Its parser
        # does neither.
        """A sheet's rows and merged cells, read from the workbook's XML."""
        from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

        class Parser(WorkSheetParser):
            def parse_cell(self, element: Any) -> dict[str, Any]:
                cell: dict[str, Any] = super().parse_cell(element)
                gives_text = cell["data_type"] in ("str", "s")  # such a formula may well give ""
                if cell["value"] is None and not gives_text and element.find(FORMULA_TAG) is not None:
                    cell["value"] = UNSTORED
                return cell

        streamed = self._book[name]
        rows: dict[int, list[str]] = {}
        with streamed._get_source() as source:
            parser = Parser(
                source,
                streamed._shared_strings,
                data_only=True,
                epoch=self._book.epoch,
                date_formats=self._book._date_formats,
            )
            for line, cells in parser.parse():
                texts = {cell["column"]: _cell_text(cell["value"]) for cell in cells}
                width = max((column for column, text in texts.items() if text), default=0)
                if width > MAX_COLUMNS or len(rows) > MAX_ROWS:
                    raise bad_input(self.label, f"sheet {name}", "over the limit of rows or columns")
                if width:
                    rows[line] = [texts.get(column, "") for column in range(1, width + 1)]
        ranges = parser.merged_cells.mergeCell if parser.merged_cells else []
        merges = [Merge(cells.min_row, cells.max_row, cells.min_col - 1, cells.max_col - 1) for cells in ranges]
        return Sheet(dict(sorted(rows.items())), merges)


def open_workbook(files: Files, path: str) -> Workbook:
    return _opened(files.read(path), files.label(path))


@lru_cache(maxsize=2)  # a run reads its data again for each change to its settings
def _opened(raw: bytes, label: str) -> Workbook:
    return Workbook(raw, label)


def _cell_text(value: object) -> str:
    """A cell's value as the text that a CSV file would hold."""
    if isinstance(value, float):
        text = repr(value)
        return text + "0" if re.fullmatch(r"-?[0-9]+\.[0-9]{3}", text) else text  # never taken for thousands
    return "" if value is None else str(value).replace("\u00a0", " ").strip()
