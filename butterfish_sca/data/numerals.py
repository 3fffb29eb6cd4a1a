"""Numbers as people type them: decimal commas, thousands separators and marks for missing values."""

import re
from collections.abc import Iterable

from butterfish_sca.data.rules import MISSING

MISSING_WORDS = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", ".", "-", "–", "—"}
_THOUSANDS_GAPS = " \u00a0\u202f\u2009'’"  # spaces and apostrophes, which part thousands with either decimal mark


def _number_pattern(decimal_mark: str, thousands_mark: str) -> re.Pattern[str]:
    """The pattern of a number that is written with these marks."""
    in_thousands = rf"[1-9][0-9]{{0,2}}(?:[{thousands_mark}{_THOUSANDS_GAPS}][0-9]{{3}})+"  # 1,234,567
    with_whole_part = rf"(?:[0-9]+|{in_thousands})(?:[{decimal_mark}][0-9]*)?"
    without_whole_part = rf"[{decimal_mark}][0-9]+"  # .5
    exponent = r"(?:[eEdD][+-]?[0-9]+)?"  # Fortran writes 1D3
    return re.compile(rf"[+-]?(?:{with_whole_part}|{without_whole_part}){exponent}")


def _to_python(decimal_mark: str, thousands_mark: str) -> dict[int, str | None]:
    """The translation of such a number into one that `float` reads."""
    dropped = dict.fromkeys(thousands_mark + _THOUSANDS_GAPS)
    return str.maketrans({**dropped, decimal_mark: ".", "d": "e", "D": "e"})


# Both are by the decimal mark.
_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TRANSLATIONS = {".": _to_python(".", ","), ",": _to_python(",", ".")}


def parse(cell: str, mark: str = ".") -> float | None:
    """The cell's value with `mark` as the decimal mark: NaN when missing, None when it is no number."""
    cell = cell.replace("−", "-")
    if cell.lower() in MISSING_WORDS:
        return float("nan")
    if not _PATTERNS[mark].fullmatch(cell):
        return None
    value = float(cell.translate(_TRANSLATIONS[mark]))
    return float("nan") if value == MISSING else value


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove. 0,5 proves a comma; 1,234 proves nothing."""
    proven = set()
    for cell in cells:
        if "." in cell or "," in cell:
            possible = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell.replace("−", "-"))]
            if len(possible) == 1:
                proven.add(possible[0])
            if "." in proven:  # a point overrules a comma, so the other cells don't matter
                break
    return proven
