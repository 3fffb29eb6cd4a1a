"""What a cell means. Each type knows how people write its values, and which values it can't have."""

import math
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from butterfish_sca.data import numerals, rules
from butterfish_sca.data.tables.classes import Form, WrittenClass, class_edges, is_multiple, parse_class
from butterfish_sca.data.tables.names import column_key, name_key, plain_code
from butterfish_sca.data.text import unguard
from butterfish_sca.errors import suggest

TO_FILL = "FILL"  # marks a new year's observations
UNKNOWN_WORDS = {"?", "??", "u", "unk", "unknown", "nd", "n.d.", "n.a.", "nk", "missing", "--", "unreadable"}
# Databases mark "not known" with nines. -999 is always missing; see `numerals`.
NEGATIVE_CODES = (-9.0, -9.9, -99.0, -99.9, -999.9, -9999.0, -99999.0)
POSITIVE_CODES = (99.0, 99.9, 999.0, 999.9, 9999.0, 99999.0)
SMALLEST_FAR_CODE = 99.0  # a series that may be negative can well hold -9 or -9.9
# A possible value is a code if it is this many times the size of every other, as 99 among ages up to 39; a judgement.
FAR = 2.5
FEWEST_TO_TELL_AN_OUTLIER = 5  # distinct values, beside which one more can be seen as mistyped; a judgement


class CellError(ValueError):
    """A cell that its type can't read. The message is the cause."""


@dataclass(frozen=True)
class WrittenColumn:
    """A column as it stands in the file. A long one has few distinct texts, and each is read once."""

    counts: Mapping[str, int]  # the rows that have each text
    mark: str | None  # the decimal mark, or None when the file doesn't show it
    earlier_rules: bool  # read it as the release did that saved its fit, without codes or other spellings


@dataclass
class Reading:
    """What each of a column's distinct texts means."""

    values: dict[str, Any] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)  # the cause, for each text that is refused
    codes: list[str] = field(default_factory=list)  # texts that were taken for "not known"
    upper_edges: dict[str, float] = field(default_factory=dict)  # of those that name a class: where the next begins
    respelt: dict[str, str] = field(default_factory=dict)  # the name that each other spelling was taken for


class CellType(ABC):
    """A column's type, which turns the column's texts into values."""

    dtype: ClassVar[type] = object
    is_numeric: ClassVar[bool] = False  # its cells show the file's decimal mark

    @abstractmethod
    def read(self, column: WrittenColumn) -> Reading: ...

    @property
    def stand_in(self) -> float | None:
        """What can take a faulty cell's place, so that reading goes on to find other faults. None if nothing can."""
        return None


def is_blank(text: str) -> bool:
    return text.lower() in numerals.MISSING_WORDS


def read_number(text: str, mark: str | None) -> float:
    """A cell's number, or NaN for a missing one. `mark` is the decimal mark, or None if that is not known."""
    if text == TO_FILL:
        raise CellError(f"{TO_FILL} is yet to be replaced. Clear it if nothing was observed")
    value = numerals.parse(text, mark or ".")
    if value is None:
        with_other_mark = numerals.parse(text, "." if mark == "," else ",")
        cause = "is not a number" if with_other_mark is None else "has another decimal mark than the rest of the file"
        raise CellError(f"'{text}' {cause}")
    if mark is None and not math.isnan(value) and value != numerals.parse(text, ","):
        raise CellError(
            f"'{text}' is ambiguous: its separator could mark decimals or thousands. Save the file with decimal "
            "points and no thousands marks"
        )
    return value


@dataclass(frozen=True)
class Number(CellType):
    """A number within its rule. Where a value may be missing, a code for "not known" is missing too."""

    rule: rules.ValueRule
    codes: tuple[float, ...] = NEGATIVE_CODES

    dtype: ClassVar[type] = float
    is_numeric: ClassVar[bool] = True

    @property
    def optional(self) -> Self:
        return replace(self, rule=self.rule.optional)

    @property
    def stand_in(self) -> float | None:
        # A year or an age says where the other values go, so nothing can stand in for one.
        return None if self.rule.whole else float(np.clip(1.0, self.rule.low, self.rule.high))

    def read(self, column: WrittenColumn) -> Reading:
        reading = self._parsed(column)
        if self.rule.may_be_missing and not column.earlier_rules:
            self._blank_the_codes(column, reading)
        texts = list(reading.values)
        for position, cause in self.rule.faults(np.array(list(reading.values.values()), float)):
            reading.faults[texts[position]] = cause
        return reading

    def _parsed(self, column: WrittenColumn) -> Reading:
        """Each text's number, before the rule is checked."""
        reading = Reading()
        for text in column.counts:
            try:
                reading.values[text] = read_number(text, column.mark)
            except CellError as error:
                if self.rule.may_be_missing and text.casefold() in UNKNOWN_WORDS:
                    reading.values[text] = math.nan
                    reading.codes.append(text)
                else:
                    reading.faults[text] = str(error)
        return reading

    def _blank_the_codes(self, column: WrittenColumn, reading: Reading) -> None:
        """Make the codes for "not known" missing: those that the rule forbids, or nines far beyond all other values."""
        coded = {text: value for text, value in reading.values.items() if value in self.codes}
        if not coded:
            return
        others = [text for text, value in reading.values.items() if text not in coded and not math.isnan(value)]
        largest = _largest_but_for_outliers([(abs(reading.values[text]), column.counts[text]) for text in others])
        for text, value in coded.items():
            is_forbidden = self.rule.first_fault(np.array(value)) is not None
            is_far = abs(value) >= SMALLEST_FAR_CODE and abs(value) > FAR * largest
            if is_forbidden or is_far:
                reading.values[text] = math.nan
                reading.codes.append(text)


def _largest_but_for_outliers(sizes: list[tuple[float, int]]) -> float:
    """The largest size among pairs of a size and the count of rows that have it.

    A lone value far beyond the rest, as 450 typed for 45.0, is passed over, so that it can't hide a code.
    """
    ascending = sorted(sizes)
    while len(ascending) > FEWEST_TO_TELL_AN_OUTLIER:
        largest, n_rows = ascending[-1]
        next_largest, _ = ascending[-2]
        if n_rows > 1 or largest <= FAR * next_largest:
            break
        ascending.pop()
    return ascending[-1][0] if ascending else math.inf


@dataclass(frozen=True)
class Whole(Number):
    """A whole number that is never missing, such as a year. It is given as an integer."""

    dtype: ClassVar[type] = int


@dataclass(frozen=True)
class Classed(Number):
    """A number, or a class that is given as its lower edge, which is 0 for <10. `Table.upper_edges` has the other."""

    def _parsed(self, column: WrittenColumn) -> Reading:
        """The cells that are no plain number get a second look, as classes."""
        reading = super()._parsed(column)
        classes: dict[str, WrittenClass] = {}
        for text in reading.faults:
            written = parse_class(text)
            is_numeral = any(numerals.parse(text, mark) is not None for mark in ".,")
            if written is not None and not is_numeral:
                classes[text] = written
        if classes:
            # The plain numbers help to place an open class, such as >45 after 40 and 45. Blanks and codes don't.
            plain = [value for value in reading.values.values() if value >= 0 and value not in self.codes]
            edges = class_edges([*classes.values(), *(WrittenClass(Form.SINGLE, value) for value in plain)])
            for text, (lower, upper) in zip(classes, edges[: len(classes)], strict=True):
                del reading.faults[text]
                reading.values[text] = 0.0 if classes[text].form is Form.UNDER else lower
                reading.upper_edges[text] = upper
        return reading


@dataclass(frozen=True)
class Length(Classed):
    """A fish's length or class. A plain 0 is a code for "not measured", unless it starts classes such as 0, 5, 10."""

    def _parsed(self, column: WrittenColumn) -> Reading:
        reading = super()._parsed(column)
        plain = {text: value for text, value in reading.values.items() if text not in reading.upper_edges}
        others = {value for value in plain.values() if value > 0 and value not in self.codes}
        step = min(others, default=0.0)
        are_classes = step > 1 and 2 * step in others and all(is_multiple(value, step) for value in others)
        for text, value in plain.items():
            if value == 0 and not are_classes:
                reading.values[text] = math.nan
                reading.codes.append(text)
        return reading


@dataclass(frozen=True)
class Age(Classed):
    """An age, or a plus group such as 6+, whose upper edge is infinite."""

    def _parsed(self, column: WrittenColumn) -> Reading:
        reading = super()._parsed(column)
        for text, upper in reading.upper_edges.items():
            written = parse_class(text)
            assert written is not None
            if written.form is Form.OVER:  # >5 is the plus group 6+
                reading.values[text] = written.first + 1
            elif written.form not in (Form.SINGLE, Form.AND_OVER) and upper - reading.values[text] != 1:
                del reading.values[text]
                reading.faults[text] = f"'{text}' is several ages. Give one age, or a plus group such as 6+"
        return reading


@dataclass(frozen=True)
class Name(CellType):
    """A name. Spellings that differ only in case or spaces, or as 1 does from 1.0, all become the commonest."""

    may_be_missing: bool = False  # and then it is ""
    joins_spellings: bool = True  # false for the table that lists the names: each of its rows is one of its own

    @property
    def optional(self) -> Self:
        return replace(self, may_be_missing=True)

    def _tidied(self, name: str) -> str:
        return name

    def _key(self, name: str) -> str:
        return name_key(name)

    def read(self, column: WrittenColumn) -> Reading:
        reading = Reading()
        for text in column.counts:
            name = unicodedata.normalize("NFC", unguard(text))
            if not column.earlier_rules:
                if name.startswith("'#"):  # the apostrophe only kept its row from being a comment
                    name = name[1:]
                if self.may_be_missing and is_blank(name):
                    name = ""
            if name or self.may_be_missing:
                reading.values[text] = self._tidied(name)
            else:
                reading.faults[text] = "the name is missing"
        if self.joins_spellings and not column.earlier_rules:
            self._join_spellings(column, reading)
        return reading

    def _join_spellings(self, column: WrittenColumn, reading: Reading) -> None:
        """Give all spellings of a name the commonest one; of equally common ones, the shortest."""
        keys = {text: self._key(name) for text, name in reading.values.items()}
        commonest: dict[str, str] = {}
        for text in sorted(keys, key=lambda text: (-column.counts[text], len(text), text)):
            name = reading.values[text]
            usual = commonest.setdefault(keys[text], name)
            if usual != name:
                reading.values[text] = usual
                reading.respelt[name] = usual


@dataclass(frozen=True)
class Code(Name):
    """A name that is often a number, such as a stratum. 01010 and 1010.0 are given as 1010."""

    def _tidied(self, name: str) -> str:
        return plain_code(name)


_SEASONS = {"winter": 1, "spring": 2, "summer": 3, "fall": 4, "autumn": 4}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_ORDINALS = {"first": 1, "second": 2, "third": 3, "fourth": 4}
_MONTHS = "january february march april may june july august september october november december"
_WITH_ITS_YEAR = re.compile(r"[\s_.,/-]*(?<![0-9])(?:19|20)[0-9]{2}(?![0-9])[\s_.,/-]*")
_NUMBERED_PART = re.compile(r"(?:q|qtr|quarter|season|s)?\.?0?([0-9]{1,2})(?:st|nd|rd|th)?(?:q|qtr|quarter)?")


def month_number(text: str) -> int | None:
    """The number of a month's English name: 1 for January or Jan, and so on. It is None for any other text."""
    word = text.casefold().rstrip(".")
    for number, month in enumerate(_MONTHS.split(), start=1):
        if len(word) >= len("jan") and month.startswith(word):
            return number
    return None


@dataclass(frozen=True)
class PartOfYear(Name):
    """A season or a quarter, in lower case. Q1, 2020Q1, 1.0 and I are all given as 1, and autumn is one with fall."""

    def _tidied(self, name: str) -> str:
        name = _WITH_ITS_YEAR.sub("", name) or name
        key = name_key(name)
        numbered = _NUMBERED_PART.fullmatch(key)
        if numbered:
            return numbered[1]
        word = key.replace("quarter", "").removeprefix("q")
        quarter = _ROMAN.get(word, _ORDINALS.get(word))
        return name.casefold() if quarter is None else str(quarter)

    def _key(self, name: str) -> str:
        return part_of_year_key(name)


def part_of_year_key(part: str) -> str:
    """What all spellings of a season or a quarter share."""
    return name_key(part).replace("autumn", "fall")


def place_in_year(part: str) -> float:
    """Where a `PartOfYear` stands among those of its kind: 3 for quarter 3 or summer. NaN if its name doesn't say."""
    words = re.findall(r"[^\W\d_]+|[0-9]+", part)
    for word in words:
        place = int(word) if word.isdecimal() else _SEASONS.get(word)
        if place is not None:
            return place
    months = [month for month in map(month_number, words) if month]
    return float(np.mean(months)) if months else math.nan


@dataclass(frozen=True)
class Month(Number):
    """A month by its number or its English name."""

    def _parsed(self, column: WrittenColumn) -> Reading:
        reading = super()._parsed(column)
        for text in list(reading.faults):
            number = month_number(text)
            if number:
                del reading.faults[text]
                reading.values[text] = float(number)
        return reading


@dataclass(frozen=True)
class Word(CellType):
    """One of a few words, whatever its case and spacing. Without a `default`, a cell may not be empty."""

    choices: Sequence[str]
    default: str | None = None

    def read(self, column: WrittenColumn) -> Reading:
        known = {column_key(choice): choice for choice in self.choices}
        reading = Reading()
        for text in column.counts:
            word = known.get(column_key(text), self.default if is_blank(text) else None)
            if word is None:
                reading.faults[text] = f"'{text}' is not known. {suggest(text, self.choices)}"
            else:
                reading.values[text] = word
        return reading


@dataclass(frozen=True)
class YesOrNo(CellType):
    """1 for yes and 0 for no. An empty cell is the `default`; if that is NaN, so is a code for "not known"."""

    default: float
    yes: tuple[str, ...] = ("yes", "y", "true", "t")
    no: tuple[str, ...] = ("no", "n", "false", "f")

    dtype: ClassVar[type] = float

    def read(self, column: WrittenColumn) -> Reading:
        answers = dict.fromkeys(("1", *self.yes), 1.0) | dict.fromkeys(("0", *self.no), 0.0)
        codes = (-1, 9, *NEGATIVE_CODES, *POSITIVE_CODES)
        reading = Reading()
        for text in column.counts:
            word = column_key(text) if column.earlier_rules else plain_code(text.casefold().rstrip("."))
            number = numerals.parse(text)
            if word in answers:
                reading.values[text] = answers[word]
            elif number is not None and math.isnan(number):
                reading.values[text] = self.default
            elif math.isnan(self.default) and (number in codes or text.casefold() in UNKNOWN_WORDS):
                reading.values[text] = math.nan
                reading.codes.append(text)
            else:
                reading.faults[text] = f"'{text}' is not known. Give 1 or {self.yes[0]}, or else 0 or {self.no[0]}"
        return reading


NAME = Name()
LISTED_NAME = Name(joins_spellings=False)
TEXT = LISTED_NAME.optional
CODE = Code()
PART_OF_YEAR = PartOfYear()
YEAR = Whole(rules.YEAR)
ANY_NUMBER = Number(rules.ANY)
AMOUNT = Number(rules.NOT_NEGATIVE)
POSITIVE = Number(rules.POSITIVE)
PROPORTION = Number(rules.PROPORTION)
AGE = Age(rules.whole(0, rules.YEAR.high))  # one of a model's, which its reader then checks
YES_UNLESS_NO = YesOrNo(default=1.0)
