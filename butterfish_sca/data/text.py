"""Keeping users' text as text in the files that we write."""

import csv
import hashlib
import io
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text[1:]) else text


def csv_bytes(table: "pd.DataFrame") -> bytes:
    """With every digit that a number needs to be read back the same."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(guard(str(name)) for name in table.columns)
    writer.writerows(zip(*(_cells(column) for _, column in table.items()), strict=True))
    return text.getvalue().encode()


def _cells(column: "pd.Series") -> list[object]:
    values, is_real = column.tolist(), column.dtype.kind == "f"
    # A table repeats many values, and finding a number's digits is slow.
    digits = {value: repr(float(value)).removesuffix(".0") for value in set(values)} if is_real else {}
    cells = [digits.get(v) for v in values] if is_real else [guard(v) if isinstance(v, str) else v for v in values]
    return ["" if is_missing else cell for cell, is_missing in zip(cells, column.isna().tolist(), strict=True)]


def file_stem(name: str) -> str:
    """A name that is safe in any file system. Names that had to change get a digest, so they stay distinct."""
    stem = re.sub(r"[^a-z0-9_-]+", "_", name.lower()).strip("_-")[:60]
    if stem and stem == name and not re.fullmatch(r"con|prn|aux|nul|com\d|lpt\d", stem):
        return stem
    return f"{stem or 'unnamed'}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def spans(years: Iterable[int]) -> str:
    """Whole numbers in brief: 1974-1976, 1981."""
    groups: list[list[int]] = []
    for year in sorted({int(y) for y in years}):
        if groups and year == groups[-1][-1] + 1:
            groups[-1].append(year)
        else:
            groups.append([year])
    return ", ".join(f"{g[0]}-{g[-1]}" if len(g) > 1 else str(g[0]) for g in groups)


def listed(items: Iterable[object], most: int = 8) -> str:
    """The first few, for a message. The parts of a tuple are joined by spaces: '2001 spring; 2002 fall'."""
    names = [" ".join(map(str, item)) if isinstance(item, tuple) else str(item) for item in items]
    rest = f"; and {len(names) - most} more" if len(names) > most else ""
    return "; ".join(names[:most]) + rest


def quoted(names: Iterable[object]) -> str:
    """The first few, each in quotes."""
    return listed(f"'{name}'" for name in names).replace("'; '", "', '")


def counted(count: int, noun: str) -> str:
    """'1 row', or '3 rows'."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
