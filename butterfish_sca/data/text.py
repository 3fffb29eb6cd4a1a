"""Keeping users' text as text in the files that we write."""

import hashlib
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
    safe = table.rename(columns=lambda name: guard(str(name)))
    for name in safe.columns:
        if safe[name].dtype.kind == "O":
            safe[name] = [guard(cell) if isinstance(cell, str) else cell for cell in safe[name]]
    text = safe.to_csv(
        index=False, lineterminator="\n", float_format=lambda value: repr(float(value)).removesuffix(".0")
    )
    return text.encode()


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
