"""Numbers as people type them: decimal commas, thousands separators and marks for missing values."""

import re
from collections.abc import Iterable

from butterfish_sca.data.rules import MISSING

MISSING_WORDS = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", ".", "-", "–", "—"}
_GAPS = " \u00a0\u202f\u2009'’"
_TAIL = r"(?:[eEdD][+-]?[0-9]+)?"
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other}{_GAPS}][0-9]{{3}})+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_TAIL}"
    )
    for mark, other in (".,", ",.")
}
_CLEAN = {
    mark: str.maketrans({**dict.fromkeys(other + _GAPS), mark: ".", "d": "e", "D": "e"}) for mark, other in (".,", ",.")
}


def parse(cell: str, mark: str = ".") -> float | None:
    """The cell's value with `mark` as the decimal mark: NaN when missing, None when it is no number."""
    cell = cell.replace("−", "-")
    if cell.lower() in MISSING_WORDS:
        return float("nan")
    if not _FORMS[mark].fullmatch(cell):
        return None
    value = float(cell.translate(_CLEAN[mark]))
    return float("nan") if value == MISSING else value


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove. 0,5 proves a comma; 1,234 proves nothing."""
    proven = set()
    for cell in cells:
        if "." in cell or "," in cell:
            fits = [mark for mark, form in _FORMS.items() if form.fullmatch(cell.replace("−", "-"))]
            if len(fits) == 1:
                proven.add(fits[0])
            if "." in proven:  # which settles it
                break
    return proven
