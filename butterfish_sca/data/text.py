"""Text for messages and for the files that we write, in which users' names must stay plain text."""

import csv
import hashlib
import io
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")  # the starts that make a spreadsheet run a cell as a formula
_DEVICE_NAME = re.compile(r"con|prn|aux|nul|com\d|lpt\d")  # Windows allows no file of these names
LONGEST_STEM = 60  # characters; a judgement, which keeps paths short enough for Windows


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def unguard(text: str) -> str:
    """Take off the apostrophe that `guard` put on."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text[1:]) else text


def csv_bytes(table: "pd.DataFrame") -> bytes:
    """The table as a CSV file, with every digit that a number needs to be read back the same."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(guard(str(name)) for name in table.columns)
    columns = [_cells(column) for _, column in table.items()]
    writer.writerows(zip(*columns, strict=True))
    return text.getvalue().encode()


def _cells(column: "pd.Series") -> list[object]:
    """What to write for each of a column's values. A missing value is an empty cell."""
    values = column.tolist()
    if column.dtype.kind == "f":
        # A table repeats many values, and finding a number's digits is slow.
        digits = {value: repr(float(value)).removesuffix(".0") for value in set(values)}
        cells = [digits.get(value) for value in values]
    else:
        cells = [guard(value) if isinstance(value, str) else value for value in values]
    return ["" if is_missing else cell for cell, is_missing in zip(cells, column.isna().tolist(), strict=True)]


def file_stem(name: str) -> str:
    """A name that is safe in any file system. Names that had to change get a digest, so they stay distinct."""
    stem = re.sub(r"[^a-z0-9_-]+", "_", name.lower()).strip("_-")[:LONGEST_STEM]
    if stem and stem == name and not _DEVICE_NAME.fullmatch(stem):
        return stem
    digest = hashlib.sha256(name.encode()).hexdigest()[:6]
    return f"{stem or 'unnamed'}-{digest}"


def spans(years: Iterable[int]) -> str:
    """Whole numbers in brief: 1974-1976, 1981."""
    runs: list[list[int]] = []  # each holds consecutive numbers
    for year in sorted(set(map(int, years))):
        if runs and year == runs[-1][-1] + 1:
            runs[-1].append(year)
        else:
            runs.append([year])
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def listed(items: Iterable[object], most: int = 8) -> str:
    """The first few items, for a message. The parts of a tuple are joined by spaces: '2001 spring; 2002 fall'."""
    names = [" ".join(map(str, item)) if isinstance(item, tuple) else str(item) for item in items]
    rest = f"; and {len(names) - most} more" if len(names) > most else ""
    return "; ".join(names[:most]) + rest


def quoted(names: Iterable[object]) -> str:
    """The first few names, each in quotes, for a message."""
    return listed(f"'{name}'" for name in names).replace("'; '", "', '")


def counted(count: int, noun: str) -> str:
    """A count with its noun: '1 row', or '3 rows'."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
