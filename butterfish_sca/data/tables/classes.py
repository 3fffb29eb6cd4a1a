"""Classes of length or age, as people write them: 10, 10-14, [10,15), <10 and 50+.

A class runs from its lower edge up to its upper edge, which belongs to the next class.
"""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

DIGITS = 9  # to which edges are rounded, so that 0.1 + 0.2 is the edge 0.3

_NUMBER = r"([0-9]{1,6}(?:[.,][0-9]{1,6})?)"
_LABEL = re.compile(r"^(?:lengths?|len|ages?|l|a|x)[\s_.:]*(?=[^a-z]|under|over)")
_UNIT = re.compile(r"(?<=[0-9+\])])[\s_]*\(?(?:[cm]m|years?|yrs?|y)\b\)?")
_SINGLE = re.compile(_NUMBER)
_RANGE = re.compile(rf"{_NUMBER}[\s_]*(?:[-–—−]|to|\.\.)[\s_]*(<?)\s*{_NUMBER}")
_BRACKETS = re.compile(r"[\[(\]]\s*([0-9.]+|-inf)\s*,\s*([0-9.]+|inf)\s*([)\[\]])")
_BRACKETS_WITH_SEMICOLON = re.compile(rf"[\[(\]]\s*{_NUMBER}\s*[;-]\s*([0-9.,]+|inf)\s*([)\[\]])")
_AND_OVER = re.compile(
    rf"(?:>=|≥|\+)\s*{_NUMBER}|{_NUMBER}[\s_]*(?:\+|plus|\+?gp|(?:and|or|&)[\s_]*(?:over|older|above|more|up))"
)
_OVER = re.compile(rf"(?:>|over)[\s_]*{_NUMBER}")
_UNDER = re.compile(rf"(?:<=?|≤|under)[\s_]*{_NUMBER}")


class Form(Enum):
    """The ways to write a class."""

    SINGLE = auto()  # 10
    RANGE = auto()  # 10-14 or 10-15: only the other classes tell whether it takes in its last number
    EDGES = auto()  # [10,15)
    AND_OVER = auto()  # 50+
    OVER = auto()  # >49
    UNDER = auto()  # <10


@dataclass(frozen=True)
class WrittenClass:
    """A class as it is written, before the other classes settle its edges."""

    form: Form
    first: float  # its first or only number
    last: float = math.nan  # its second number
    unit: float = 1.0  # of the last digit written: 0.1 for 10.0-10.9


def _value(text: str) -> float:
    return float(text.replace(",", "."))


def _range(form: Form, first: str, last: str) -> WrittenClass | None:
    """The class from the text `first` to the text `last`, or None if they make none."""
    try:
        start = max(_value(first), 0.0)
        end = _value(last)
    except ValueError:
        return None
    if math.isinf(end):
        return WrittenClass(Form.AND_OVER, start)
    if end < start or (end == start and form is Form.EDGES):
        return None
    decimals = len(last.replace(",", ".").partition(".")[2])
    return WrittenClass(form, start, end, 10.0**-decimals)


def parse_class(text: str) -> WrittenClass | None:
    """The class that a cell or a header names, or None if it names none."""
    text = unicodedata.normalize("NFKC", text).casefold().strip().lstrip("'")
    text = _UNIT.sub("", _LABEL.sub("", text)).strip()
    if _SINGLE.fullmatch(text):
        return WrittenClass(Form.SINGLE, _value(text))
    span = _RANGE.fullmatch(text)
    if span:
        return _range(Form.EDGES if span[2] else Form.RANGE, span[1], span[3])
    interval = _BRACKETS.fullmatch(text) or _BRACKETS_WITH_SEMICOLON.fullmatch(text)
    if interval:
        is_closed = text.startswith("[") and interval[3] == "]"
        return _range(Form.RANGE if is_closed else Form.EDGES, interval[1], interval[2])
    for form, pattern in ((Form.AND_OVER, _AND_OVER), (Form.OVER, _OVER), (Form.UNDER, _UNDER)):
        open_class = pattern.fullmatch(text)
        if open_class:
            numbers = [group for group in open_class.groups() if group]
            return WrittenClass(form, _value(numbers[0]))
    return None


def _take_in_their_last_number(classes: Sequence[WrittenClass]) -> bool:
    """Whether ranges include the number that they end with: true for 10-14, 15-19, and false for 10-15, 15-20."""
    ranges = [written for written in classes if written.form is Form.RANGE]
    starts = {written.first for written in classes if written.form in (Form.RANGE, Form.EDGES, Form.AND_OVER)}
    if any(written.last in starts and written.last > written.first for written in ranges):
        return False
    if any(round(written.last + written.unit, DIGITS) in starts for written in ranges):
        return True
    # No two are neighbours. Classes such as 10-15 and 30-35 start at multiples of their width.
    for written in ranges:
        width = written.last - written.first
        ends_at_an_edge = (
            width > 1 and is_multiple(written.first, width) and not is_multiple(written.first, width + written.unit)
        )
        if written.first > 0 and not ends_at_an_edge:
            return True
    return False


def class_label(lower: float, upper: float) -> str:
    """A class in a spelling that leaves no doubt of its edges. With an `upper` of NaN, it is a plain number."""
    if math.isnan(upper):
        return f"{lower:g}"
    return f"{lower:g}+" if math.isinf(upper) else f"[{lower:g},{upper:g})"


def is_multiple(value: float, step: float) -> bool:
    return math.isclose(value / step, round(value / step), abs_tol=1e-6)


def class_edges(classes: Sequence[WrittenClass]) -> list[tuple[float, float]]:
    """Each class's lower and upper edge. The upper is NaN for a single number, and infinite for a plus class."""
    take_in_last = _take_in_their_last_number(classes)
    ends = {}
    for written in classes:
        includes_last = take_in_last and written.form is Form.RANGE
        end = written.last + written.unit if includes_last else written.last
        ends[written] = round(end, DIGITS)
    starts = sorted({written.first for written in classes if written.form not in (Form.UNDER, Form.OVER)})
    edges = []
    for written in classes:
        if written.form is Form.AND_OVER:
            edges.append((written.first, math.inf))
        elif written.form is Form.OVER:
            edges.append((_start_of_those_over(written.first, ends, starts), math.inf))
        elif written.form is Form.UNDER:
            edges.append(_edges_of_those_under(written.first, starts))
        else:
            edges.append((written.first, ends[written]))
    return edges


def _start_of_those_over(limit: float, ends: dict[WrittenClass, float], starts: list[float]) -> float:
    """The lower edge of the class over `limit`: 50 for '>49' after '45-49', and for '>45' after 40 and 45."""
    for written, end in ends.items():
        if written.last == limit:
            return end
    if limit not in starts:
        return limit
    shorter = [start for start in starts if start < limit]
    return round(2 * limit - shorter[-1], DIGITS) if shorter else limit + 1


def _edges_of_those_under(limit: float, starts: list[float]) -> tuple[float, float]:
    """The edges of a class such as '<10'. It ends where the next class starts, and is no wider than that one."""
    longer = [start for start in starts if start >= limit]
    end = longer[0] if longer else limit
    width = longer[1] - end if len(longer) > 1 else end
    return max(round(end - width, DIGITS), 0.0), end
