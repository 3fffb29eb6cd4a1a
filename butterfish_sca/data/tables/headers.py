"""The headers of tables that have a column for each age or length class.

With `earlier_rules`, they are read as the release did that saved a fit: as plain numbers, and never as ranges.
"""

import math
import re
from collections.abc import Mapping
from itertools import pairwise

from butterfish_sca.data.limits import MAX_AGES, MAX_CLASSES
from butterfish_sca.data.tables.cell_types import month_number
from butterfish_sca.data.tables.classes import Form, WrittenClass, class_edges, parse_class
from butterfish_sca.data.tables.names import column_key
from butterfish_sca.errors import bad_input

# These match a header without its punctuation, as R and databases leave it: X4. for 4+, and length12_5 for 12.5.
_AGE_KEY = re.compile(r"(?:age|a|x)?_?([0-9]{1,3})(_?(?:\+|plus))?")
_LENGTH_KEY = re.compile(r"(?:length|len|l|x)?_?([0-9]{1,5})(?:_([0-9]{1,3}))?(?:_?[cm]m)?(?:_?(?:\+|plus))?")
_DATE = re.compile(r"[0-9]{1,4}[-/][0-9]{1,2}[-/][0-9]{1,4}.*|[0-9]{1,2}[-. ]+([a-z]+)|([a-z]+)[-. ]+[0-9]{1,2}")


def _written_age(header: str, earlier_rules: bool) -> WrittenClass | None:
    """The age that a header names, or None if it names none."""
    written = None if earlier_rules else parse_class(header)
    if written and written.form in (Form.SINGLE, Form.AND_OVER, Form.OVER):
        is_age = written.first.is_integer() and written.first < 1000  # and no year
        return written if is_age else None
    match = _AGE_KEY.fullmatch(column_key(header))
    if match is None:
        return None
    age, plus_sign = match.groups()
    return WrittenClass(Form.AND_OVER if plus_sign else Form.SINGLE, int(age))


def _written_length(header: str, earlier_rules: bool) -> WrittenClass | None:
    """The length class that a header names, or None if it names none."""
    written = None if earlier_rules else parse_class(header)
    match = _LENGTH_KEY.fullmatch(column_key(header))
    if written is None and match:
        return WrittenClass(Form.SINGLE, float(f"{match[1]}.{match[2] or 0}"))
    return written


def ages_named(headers: Mapping[int, str], earlier_rules: bool) -> dict[int, WrittenClass]:
    """Those of the headers that name an age, by their positions."""
    written = {position: _written_age(header, earlier_rules) for position, header in headers.items()}
    return {position: age for position, age in written.items() if age}


def lengths_named(headers: Mapping[int, str], earlier_rules: bool) -> dict[int, WrittenClass]:
    """Those of the headers that name a length class, by their positions."""
    written = {position: _written_length(header, earlier_rules) for position, header in headers.items()}
    classes = {position: length for position, length in written.items() if length}
    return classes if earlier_rules else classes | _ranges_without_their_dash(headers)


def _ranges_without_their_dash(headers: Mapping[int, str]) -> dict[int, WrittenClass]:
    """The headers that are ranges, though they look like decimals, by their positions.

    R's read.csv turns 10-14 and 15-19 into X10.14 and X15.19. As decimals they would not follow on like this.
    """
    ranges = {}
    for position, header in headers.items():
        match = _LENGTH_KEY.fullmatch(column_key(header))
        written = parse_class(header)
        if match and match[2] and (written is None or written.form is Form.SINGLE):
            ranges[position] = WrittenClass(Form.RANGE, int(match[1]), int(match[2]))
    ordered = sorted(ranges.values(), key=lambda written: written.first)
    all_rise = all(written.last > written.first for written in ordered)
    some_follow_on = any(longer.first - shorter.last in (0, 1) for shorter, longer in pairwise(ordered))
    return ranges if all_rise and some_follow_on else {}


def age_positions(label: str, headers: Mapping[int, str], earlier_rules: bool) -> dict[int, int]:
    """Each age's position in a row, youngest first. A last column >5 is age 6. `label` names the table in messages."""
    named = ages_named(headers, earlier_rules)
    if not named:
        raise bad_input(label, "header", "no age columns. Name them like 0, age0, 'Age 0' or 4+")
    if len(named) > MAX_AGES:
        raise bad_input(label, "header", f"{len(named)} ages are over the limit of {MAX_AGES}")
    edges = class_edges(list(named.values()))
    columns = sorted((int(age), position) for (age, _), position in zip(edges, named, strict=True))
    for (age, position), (next_age, next_position) in pairwise(columns):
        if next_age == age:
            raise bad_input(label, "header", f"the column of age {age} comes twice")
        if next_age != age + 1 or named[position].form is not Form.SINGLE:
            cause = f"age column '{headers[next_position]}' can't follow '{headers[position]}'"
            raise bad_input(label, "header", cause)
    return dict(columns)


def length_positions(label: str, headers: Mapping[int, str], earlier_rules: bool) -> dict[float, int]:
    """Each length class's position in a row, by its lower edge, shortest first."""
    named = lengths_named(headers, earlier_rules)
    for position, header in headers.items():
        if position not in named and not earlier_rules and _is_date(header):
            cause = f"'{header}' is a date, which a spreadsheet makes of a class such as 10-14. Name it length10-14"
            raise bad_input(label, "header", cause)
    if not 2 <= len(named) <= MAX_CLASSES:
        cause = f"{len(named)} length columns, where 2 to {MAX_CLASSES} are needed. Name them like 12, 12.5 or 10-14"
        raise bad_input(label, "header", cause)
    edges = dict(zip(named, class_edges(list(named.values())), strict=True))
    positions = sorted(named, key=lambda position: edges[position][0])
    for position, next_position in pairwise(positions):
        start, end = edges[position]
        next_start = edges[next_position][0]
        pair = f"the length classes '{headers[position]}' and '{headers[next_position]}'"
        if start == next_start:
            raise bad_input(label, "header", f"the length {start:g} comes twice")
        if end > next_start:
            raise bad_input(label, "header", f"{pair} overlap")
        if not math.isnan(end) and end < next_start:
            raise bad_input(label, "header", f"{pair} leave a gap. Add the classes between them, with zeros")
    return {edges[position][0]: position for position in positions}


def _is_date(header: str) -> bool:
    """Whether a header is a date, such as 2024-10-14 or 14-Oct."""
    match = _DATE.fullmatch(header.casefold())
    if match is None:
        return False
    month = match[1] or match[2]
    return month is None or month_number(month) is not None
