"""The two layouts of Lowestoft files: a matrix of years and ages, and a file of surveys."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from butterfish_sca.data import numerals, rules
from butterfish_sca.data.files import Files
from butterfish_sca.data.limits import MAX_AGES, MAX_SOURCES, MAX_YEARS
from butterfish_sca.data.text import spans
from butterfish_sca.errors import InputError, bad_input

Parsed = TypeVar("Parsed")
HEADING_LINES = 2  # the format's title, and its line of codes


@dataclass(frozen=True)
class Matrix:
    """One file's values."""

    name: str  # for notices
    label: str  # for errors
    years: range
    ages: range
    values: np.ndarray  # [years, ages]
    lines: list[int]  # the line of each year, or one line for all years


@dataclass(frozen=True)
class SurveyMatrix(Matrix):
    """One survey's catches per unit of effort. An index of biomass has the one age −1."""

    time: float  # the middle of the survey, as a share of the year


class _LineReader:
    """It gives a file's lines in turn, after the first `n_skipped` and without the empty ones.

    Each method's `field` says what is being read, for messages.
    """

    def __init__(self, files: Files, path: str, n_skipped: int) -> None:
        self.files = files
        self.label = files.label(path)
        self.name = path.rpartition("/")[2]
        self.line = n_skipped  # the number of the last line read
        self.unread: deque[tuple[int, str]] = deque()  # line number, text
        for number, text in enumerate(files.text(path).split("\n"), start=1):
            if number > n_skipped and text.strip():
                self.unread.append((number, text.strip()))

    def fault(self, field: str, cause: str, line: int | None = None) -> InputError:
        """The error at this `line`, which is by default the last one read."""
        return bad_input(self.label, f"line {line or self.line} ({field})", cause)

    def has_only_comments_left(self) -> bool:
        return all(text.startswith("#") for _, text in self.unread)

    def skip_comments(self) -> None:
        while self.unread and self.unread[0][1].startswith("#"):
            self.unread.popleft()

    def text(self, field: str) -> str:
        """The next line."""
        if not self.unread:
            raise self.fault(field, "the file ends here")
        self.line, text = self.unread.popleft()
        return text

    def numbers(self, field: str, count: int, rule: rules.ValueRule) -> np.ndarray:
        """The next line's numbers. It must have at least `count` that keep to the rule, and may end in a remark."""
        values: list[float] = []
        self.skip_comments()
        for cell in self.text(field).partition("#")[0].split():
            value = None if "," in cell else numerals.parse(cell)
            if value is None:
                is_remark = len(values) >= count and not cell[0].isdigit()
                if is_remark:
                    break
                raise self.fault(field, f"'{cell[:40]}' is not a number with a decimal point")
            values.append(value)
        if len(values) < count:
            raise self.fault(field, f"wrong count of values, {len(values)} for {count}")
        fault = rule.first_fault(np.array(values[:count]))
        if fault:
            _, cause = fault
            raise self.fault(field, cause)
        return np.array(values)

    def span(self, field: str, limit: int, rule: rules.ValueRule = rules.YEAR) -> range:
        """The years or ages whose first and last the next line gives. There may be at most `limit`."""
        first, last = self.numbers(field, 2, rule)[:2].astype(int)
        if not 0 <= last - first < limit:
            raise self.fault(field, f"{first} to {last} is backward or over the limit of {limit}")
        return range(first, last + 1)

    def rows(self, field: str, years: range, count: int, rule: rules.ValueRule) -> tuple[list[np.ndarray], list[int]]:
        """A row of at least `count` numbers for each year, and their line numbers."""
        rows = []
        lines = []
        for year in years:
            rows.append(self.numbers(f"{field} {year}", count, rule))
            lines.append(self.line)
        return rows, lines


def _after_the_heading(files: Files, path: str, parse: Callable[[_LineReader], Parsed]) -> Parsed:
    """What `parse` makes of the lines below the heading.

    The heading is two lines, whatever they hold. Failing that, it ends at one of the first two that are not empty.
    """
    try:
        return parse(_LineReader(files, path, HEADING_LINES))
    except InputError as first_error:
        filled_lines = [number for number, text in enumerate(files.text(path).split("\n"), start=1) if text.strip()]
        for n_skipped in set(filled_lines[:HEADING_LINES]) - {1, 2}:
            try:
                return parse(_LineReader(files, path, n_skipped))
            except InputError:
                continue
        raise first_error from None


def _usual_length(rows: list[np.ndarray]) -> int:
    lengths = [len(row) for row in rows]
    return max(lengths, key=lengths.count)


def _starts_with_years(rows: list[np.ndarray], years: range) -> bool:
    return len(years) > 1 and [row[0] for row in rows] == list(years)


def _first_columns(files: Files, name: str, rows: list[np.ndarray], n_columns: int) -> np.ndarray:
    """The rows as [rows, n_columns], with a notice if that leaves any values out."""
    if any(len(row) > n_columns for row in rows):
        files.note(f"{name} has columns beyond its stated ages; they are left out.")
    return np.array([row[:n_columns] for row in rows])


def read_matrix(files: Files, path: str, rule: rules.ValueRule) -> Matrix:
    """A file of values by year and age, each of which must keep to the rule."""
    return _after_the_heading(files, path, lambda reader: _matrix(reader, rule))


def _matrix(reader: _LineReader, rule: rules.ValueRule) -> Matrix:
    """The matrix below a heading. Its layout code says whether one row, column or value stands for all."""
    years = reader.span("years", MAX_YEARS)
    ages = reader.span("ages", MAX_AGES)
    layout = int(reader.numbers("layout code", 1, rules.whole(1, 5))[0])
    shapes = {1: (len(years), len(ages)), 2: (1, len(ages)), 3: (1, 1), 5: (len(years), 1)}
    if layout not in shapes:
        raise reader.fault("layout code", "it must be 1 (table), 2 (one row), 3 (one value) or 5 (one column)")
    n_rows, n_columns = shapes[layout]

    row_years = years[:n_rows]
    rows, lines = reader.rows("values for", row_years, n_columns, rule)
    usual_length = _usual_length(rows)
    for year, line, row in zip(row_years, lines, rows, strict=True):
        if len(row) != usual_length:
            raise reader.fault(f"values for {year}", f"wrong count of values, {len(row)} for {usual_length}", line)
    if _starts_with_years(rows, row_years):
        raise reader.fault(f"values for {years[0]}", "the first column holds the years. Take it out", lines[0])
    given = _first_columns(reader.files, reader.name, rows, n_columns)

    reader.skip_comments()
    if reader.unread:
        next_line, _ = reader.unread[0]
        raise reader.fault("values", "more rows follow than the header announces", next_line)
    values = np.broadcast_to(given, (len(years), len(ages))).copy()
    return Matrix(reader.name, reader.label, years, ages, values, lines)


def read_surveys(files: Files, path: str) -> list[SurveyMatrix]:
    """All surveys to the end of the file, whatever count its heading gives."""
    surveys = _after_the_heading(files, path, _surveys)
    if not 0 < len(surveys) < MAX_SOURCES:
        raise bad_input(files.label(path), "", f"{len(surveys)} surveys, where 1 to {MAX_SOURCES - 1} are needed")
    return surveys


def _surveys(reader: _LineReader) -> list[SurveyMatrix]:
    surveys = []
    while not reader.has_only_comments_left():
        surveys.append(_survey(reader))
    return surveys


def _survey(reader: _LineReader) -> SurveyMatrix:
    """The next survey: a line each for its name, years, timing and ages, and then each year's effort and catches."""
    name = reader.text("survey name")
    words = name.split()
    if len(words) > 1 and all(numerals.parse(word) is not None for word in words):
        raise reader.fault("survey name", "a row of numbers is here, so the survey before has more rows than years")
    years = reader.span(f"years of {name}", MAX_YEARS)
    start_and_end = reader.numbers(f"timing of {name}", 4, rules.NOT_NEGATIVE)[2:4]
    if start_and_end.max() > 1:
        raise reader.fault(f"timing of {name}", "start and end must be fractions of the year")
    ages = reader.span(f"ages of {name}", MAX_AGES, rules.whole(-1, 9999))
    if ages[0] < 0 and len(ages) > 1:
        raise reader.fault(f"ages of {name}", f"{spans(ages)} can't be: an index of biomass has the ages -1 -1")

    table, lines = _survey_rows(reader, name, years, n_columns=1 + len(ages))
    effort = table[:, :1]  # [years, 1]
    catches = table[:, 1:]  # [years, ages]
    has_effort = effort > 0
    lacks_effort = (~has_effort & (catches > 0)).any(1)
    if lacks_effort.any():
        idle_years = spans(np.array(years)[lacks_effort])
        reader.files.note(f"{reader.name}: {name} has no effort in {idle_years}, and so no index.")
    per_effort = np.where((catches >= 0) & has_effort, catches, np.nan) / np.where(has_effort, effort, 1)
    return SurveyMatrix(name, reader.label, years, ages, per_effort, lines, float(start_and_end.mean()))


def _survey_rows(reader: _LineReader, name: str, years: range, n_columns: int) -> tuple[np.ndarray, list[int]]:
    """A survey's effort and catches, [years, n_columns], and their line numbers. Its rows may differ in length."""
    rows, lines = reader.rows(f"{name} in", years, n_columns, rules.ANY.optional)
    title = f"{reader.name}: {name}"
    usual_length = _usual_length(rows)
    short_lines = [line for line, row in zip(lines, rows, strict=True) if len(row) < usual_length]
    if short_lines:
        reader.files.note(
            f"{title} has fewer values in line {spans(short_lines)} than in its others. If one is lost, the "
            "ages there are shifted."
        )
    if _starts_with_years(rows, years) and not reader.files.earlier_rules:
        has_spare_column = all(len(row) > n_columns for row in rows)
        if not has_spare_column:
            cause = "the first column holds the years. It must hold the effort"
            raise reader.fault(f"{name} in {years[0]}", cause, lines[0])
        reader.files.note(f"{title} has the years in its first column, so the effort is taken from its second.")
        rows = [row[1:] for row in rows]
    return _first_columns(reader.files, title, rows, n_columns), lines
