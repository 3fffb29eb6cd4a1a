"""The two layouts: a matrix of years and ages, and a file of surveys."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from butterfish_sca.data import numerals, rules
from butterfish_sca.data.files import Files
from butterfish_sca.data.limits import MAX_AGES, MAX_SOURCES, MAX_YEARS
from butterfish_sca.data.text import spans
from butterfish_sca.errors import InputError, bad_input

Parsed = TypeVar("Parsed")


class _Lines:
    """A file's lines after the first `skipped`, without the empty ones."""

    def __init__(self, files: Files, path: str, skipped: int) -> None:
        self.label, self.name, self.note = files.label(path), path.rpartition("/")[2], files.note
        self.earlier_rules = files.earlier_rules
        numbered = list(enumerate(files.text(path).split("\n"), start=1))[skipped:]
        self.rest, self.line = [(n, text.strip()) for n, text in numbered if text.strip()][::-1], skipped

    def fault(self, field: str, cause: str) -> InputError:
        return bad_input(self.label, f"line {self.line} ({field})", cause)

    def text(self, field: str) -> str:
        if not self.rest:
            raise self.fault(field, "the file ends here")
        self.line, text = self.rest.pop()
        return text

    def skip_comments(self) -> None:
        while self.rest and self.rest[-1][1].startswith("#"):
            self.rest.pop()

    def numbers(self, field: str, count: int, rule: rules.Rule) -> np.ndarray:
        """At least `count` numbers. A remark may follow them."""
        values: list[float] = []
        self.skip_comments()
        for cell in self.text(field).partition("#")[0].split():
            value = None if "," in cell else numerals.parse(cell)
            if value is None:
                if len(values) >= count and not cell[0].isdigit():
                    break
                raise self.fault(field, f"'{cell[:40]}' is not a number with a decimal point")
            values.append(value)
        if len(values) < count:
            raise self.fault(field, f"wrong count of values, {len(values)} for {count}")
        if fault := rule.first_fault(np.array(values[:count])):
            raise self.fault(field, fault[1])
        return np.array(values)

    def span(self, field: str, limit: int, rule: rules.Rule = rules.YEAR) -> range:
        first, last = self.numbers(field, 2, rule)[:2].astype(int)
        if not 0 <= last - first < limit:
            raise self.fault(field, f"{first} to {last} is backward or over the limit of {limit}")
        return range(first, last + 1)

    def rows(
        self, field: str, years: range, width: int, rule: rules.Rule, of: str = ""
    ) -> tuple[np.ndarray, list[int]]:
        """With their line numbers. Columns beyond the stated ages are left out, but all rows must have as many."""
        rows, lines = [], []
        for year in years:
            rows.append(self.numbers(f"{field} {year}", width, rule))
            lines.append(self.line)
        counts = [len(row) for row in rows]
        usual = max(counts, key=counts.count)
        for year, line, count in zip(years, lines, counts, strict=True):
            if count != usual and not of:
                self.line = line
                raise self.fault(f"{field} {year}", f"wrong count of values, {count} for {usual}")
        if short := [line for line, count in zip(lines, counts, strict=True) if count < usual]:
            self.note(
                f"{self.name}{of} has fewer values in line {spans(short)} than in its others. If one is lost, the "
                "ages there are shifted."
            )
        if len(years) > 1 and [row[0] for row in rows] == list(years) and not (of and self.earlier_rules):
            if not (of and min(counts) > width):
                self.line = lines[0]
                remedy = "It must hold the effort" if of else "Take it out"
                raise self.fault(f"{field} {years[0]}", f"the first column holds the years. {remedy}")
            self.note(f"{self.name}{of} has the years in its first column, so the effort is taken from its second.")
            rows = [row[1:] for row in rows]
            counts = [len(row) for row in rows]
        if max(counts) > width:
            self.note(f"{self.name}{of} has columns beyond its stated ages; they are left out.")
        return np.array([row[:width] for row in rows]), lines


def _after_the_heading(files: Files, path: str, parse: Callable[[_Lines], Parsed]) -> Parsed:
    """The heading is two lines, whatever they hold. Failing that, it is the first two that are not empty."""
    try:
        return parse(_Lines(files, path, 2))
    except InputError as error:
        filled = [number for number, text in enumerate(files.text(path).split("\n"), start=1) if text.strip()]
        for skipped in {*filled[:2]} - {1, 2}:
            try:
                return parse(_Lines(files, path, skipped))
            except InputError:
                continue
        raise error from None


@dataclass(frozen=True)
class Matrix:
    name: str
    label: str
    years: range
    ages: range
    values: np.ndarray
    lines: list[int]  # of each year, if each has its own


def read_matrix(files: Files, path: str, rule: rules.Rule) -> Matrix:
    def parse(lines: _Lines) -> Matrix:
        years, ages = lines.span("years", MAX_YEARS), lines.span("ages", MAX_AGES)
        layout = int(lines.numbers("layout code", 1, rules.whole(1, 5))[0])
        shapes = {1: (len(years), len(ages)), 2: (1, len(ages)), 3: (1, 1), 5: (len(years), 1)}
        if layout not in shapes:
            raise lines.fault("layout code", "it must be 1 (table), 2 (one row), 3 (one value) or 5 (one column)")
        n_rows, width = shapes[layout]
        rows, numbers = lines.rows("values for", years[:n_rows], width, rule)
        lines.skip_comments()
        if lines.rest:
            lines.text("values")
            raise lines.fault("values", "more rows follow than the header announces")
        return Matrix(
            lines.name, lines.label, years, ages, np.broadcast_to(rows, (len(years), len(ages))).copy(), numbers
        )

    return _after_the_heading(files, path, parse)


@dataclass(frozen=True)
class SurveyMatrix(Matrix):
    """Per unit of effort. An index of biomass has the one age −1."""

    time: float  # as a share of the year


def read_surveys(files: Files, path: str) -> list[SurveyMatrix]:
    """To the end of the file, whatever count its heading gives."""

    def each(lines: _Lines) -> Iterator[SurveyMatrix]:
        while not all(text.startswith("#") for _, text in lines.rest):
            name = lines.text("survey name")
            if all(numerals.parse(cell) is not None for cell in name.split()) and len(name.split()) > 1:
                raise lines.fault(
                    "survey name", "a row of numbers is here, so the survey before has more rows than years"
                )
            years = lines.span(f"years of {name}", MAX_YEARS)
            timing = lines.numbers(f"timing of {name}", 4, rules.NOT_NEGATIVE)[2:4]
            if timing.max() > 1:
                raise lines.fault(f"timing of {name}", "start and end must be fractions of the year")
            ages = lines.span(f"ages of {name}", MAX_AGES, rules.whole(-1, 9999))
            if ages[0] < 0 and len(ages) > 1:
                raise lines.fault(f"ages of {name}", f"{spans(ages)} can't be: an index of biomass has the ages -1 -1")
            rows, numbers = lines.rows(f"{name} in", years, 1 + len(ages), rules.ANY.optional, f": {name}")
            if (idle := ~(rows[:, 0] > 0) & (rows[:, 1:] > 0).any(1)).any():
                lines.note(f"{lines.name}: {name} has no effort in {spans(np.array(years)[idle])}, and so no index.")
            values = np.where((rows[:, 1:] >= 0) & (rows[:, :1] > 0), rows[:, 1:], np.nan) / np.where(
                rows[:, :1] > 0, rows[:, :1], 1
            )
            yield SurveyMatrix(name, lines.label, years, ages, values, numbers, float(timing.mean()))

    found = _after_the_heading(files, path, lambda lines: list(each(lines)))
    if not 0 < len(found) < MAX_SOURCES:
        raise bad_input(files.label(path), "", f"{len(found)} surveys, where 1 to {MAX_SOURCES - 1} are needed")
    return found
