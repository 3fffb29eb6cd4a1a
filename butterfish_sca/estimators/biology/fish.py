"""Tables of measured, aged or staged fish: what their columns are, and how many fish of what length a row holds."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from butterfish_sca.data import conventions, rules
from butterfish_sca.data.tables.cell_types import (
    AMOUNT,
    NAME,
    NEGATIVE_CODES,
    POSITIVE_CODES,
    Age,
    CellType,
    Length,
    Number,
)
from butterfish_sca.data.tables.classes import DIGITS, is_multiple
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.data.tables.table import Table
from butterfish_sca.errors import bad_input
from butterfish_sca.estimators.raw import ALL, Columns, Raw, Reader

# A value that can't be, or nines far beyond all others, means that the fish was not aged, measured or weighed.
_CODES = (-1.0, *NEGATIVE_CODES, *POSITIVE_CODES)
AGE = Age(rules.ValueRule(0, 500).optional, _CODES)
LENGTH = Length(rules.NOT_NEGATIVE.optional, _CODES)
WEIGHT = Number(rules.POSITIVE.optional, (0.0, *_CODES))
COUNT = {"number": AMOUNT.optional}  # of the fish that a row stands for
OTHER_NAMES = {"number": ("count", "frequency", "freq", "n", "n_fish", "number_of_fish")}

FEWEST_LENGTHS = 5  # distinct ones, from which to tell that they are classes; a judgement
FEWEST_SERIAL = 20  # rows, from which to tell that a column numbers them; a judgement
Fitted = dict[str, float]  # a curve's parameters and their standard errors, by their columns in the results


class UnfitError(ValueError):
    """These fish can't give the curve, for the reason in the message."""


def fish_counts(table: Table) -> np.ndarray:
    """How many fish each row stands for, [rows]. It is NaN where the table leaves that blank."""
    if "number" not in table:
        return np.ones(len(table))
    counts = table["number"]
    if len(counts) >= FEWEST_SERIAL and (np.diff(counts) == 1).mean() > 0.9:
        table.note(f"the column '{table.header_of('number')}' numbers the fish, so each row is one fish.")
        return np.ones(len(table))
    return counts


class RecordedLengths(NamedTuple):
    """A table's lengths as they were written. Each field is [rows], and NaN for a fish that was not measured."""

    lower: np.ndarray  # a plain number, or the lower edge of a class such as 10-14
    upper: np.ndarray  # NaN for a plain number, and infinite for a class such as 50+

    @classmethod
    def of(cls, table: Table) -> "RecordedLengths":
        lengths = cls(table["length"], table.upper_edges("length"))
        is_zero = (lengths.lower == 0) & lengths.is_plain
        if is_zero.any():
            table.note(f"a length of 0 is read as the shortest class ({table.lines_of(is_zero)}).")
        return lengths

    @property
    def is_plain(self) -> np.ndarray:
        return np.asarray(np.isnan(self.upper) & ~np.isnan(self.lower))

    @property
    def written_classes(self) -> set[tuple[float, float]]:
        """The lower and upper edges of those that are no plain number."""
        is_class = ~np.isnan(self.upper)
        return set(zip(self.lower[is_class].tolist(), self.upper[is_class].tolist(), strict=True))

    @property
    def step(self) -> float | None:
        """The usual width of the classes that they are in, if they are written as classes or lie more than 1 apart."""
        is_between = np.isfinite(self.upper) & (self.lower > 0)  # the first and the last class may be open
        if is_between.any():
            widths = (self.upper - self.lower)[is_between]
            return round(float(np.quantile(widths, 0.5, method="lower")), DIGITS)
        distinct = np.unique(self.lower[self.is_plain | np.isinf(self.upper)])
        can_tell = len(distinct) >= FEWEST_LENGTHS or bool(self.written_classes)
        step = _step_between(distinct) if can_tell else None
        return step if step and step > 1 else None

    @property
    def is_open(self) -> np.ndarray:
        """Which rows are in a class that has no middle: 50+, and <20 if it is wider than the others."""
        return np.asarray(np.isinf(self.upper) | ((self.lower == 0) & (self.upper > (self.step or 1.0))))

    def of_fish(self, class_width: float | None) -> np.ndarray:
        """The length of each row's fish, [rows]. A class's fish have the length of its middle.

        Plain numbers are classes if all are multiples of the width. An open class counts as no wider than the others.
        """
        plain = np.unique(self.lower[self.is_plain])
        are_edges = class_width is not None and all(is_multiple(length, class_width) for length in plain)
        plain_width = class_width if class_width and are_edges else 0.0
        usual_width = self.step or class_width or 1.0
        is_open = self.is_open
        widths = np.select([self.is_plain, is_open], [plain_width, usual_width], self.upper - self.lower)
        lower = np.where(is_open & np.isfinite(self.upper), self.upper - usual_width, self.lower)
        return conventions.class_middle(lower, widths)


def _step_between(lengths: np.ndarray) -> float | None:
    """The largest step of which all their differences are multiples, to a tenth."""
    tenths = 10 * np.diff(np.unique(lengths[~np.isnan(lengths)]))
    if not len(tenths) or not np.allclose(tenths, tenths.round(), rtol=0, atol=1e-6) or tenths.max() > 1e9:
        return None
    return math.gcd(*tenths.round().astype(int).tolist()) / 10


def lengths_for_a_curve(table: Table, class_width: float | None, warnings: list[str]) -> np.ndarray:
    """Each row's length, [rows]. They are exact, unless they are written as classes or the user gives their width."""
    lengths = RecordedLengths.of(table)
    fish_lengths = lengths.of_fish(class_width)
    has_no_length = lengths.is_open | (fish_lengths == 0)
    if has_no_length.any():
        warnings.append(
            f"Fish in an open length class have no length, and are left out ({table.lines_of(has_no_length)}). That "
            "does no harm to weight or maturity at length, but it biases growth: fit those otoliths as ages at length."
        )
        fish_lengths[has_no_length] = np.nan
    are_exact = np.array_equal(fish_lengths[~has_no_length], lengths.lower[~has_no_length], equal_nan=True)
    if are_exact and class_width is not None:
        table.note(f"the lengths are not all multiples of the class width, {class_width:g}, and so are taken as exact.")
    elif are_exact and lengths.step:
        warnings.append(
            f"The lengths lie {lengths.step:g} apart, and are taken as exact. If they are classes, named by their "
            f"lower edges, give --class-width {lengths.step:g}."
        )
    return fish_lengths


def read_fish(
    source: Raw,
    columns: Columns,
    by: str | None,
    required: Mapping[str, CellType],
    optional: Mapping[str, CellType] | None = None,
) -> tuple[Reader, Table]:
    """A table of fish, and its reader. `by` is the user's column of groups, such as sex, which it has as "group"."""
    required = dict(required)
    columns = dict(columns or {})
    if by:
        required["group"] = NAME.optional
        columns["group"] = by
    schema = Schema(required, {**(optional or {}), **COUNT}, other_names=OTHER_NAMES)
    reader = Reader(columns, [schema])
    return reader, reader.read(source, "fish", schema)


def complete_fish(table: Table, values: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The rows that have all the `values`, by their positions in the table, with their group and number of fish."""
    groups = table["group"] if "group" in table else np.full(len(table), "")
    fish = pd.DataFrame({"group": np.where(groups == "", "unknown", groups), **values, "number": fish_counts(table)})
    is_lacking = fish[list(values)].isna().any(axis=1)
    holds_none = ~is_lacking & ~(fish["number"] > 0)
    table.leave_out(is_lacking, f"as they lack {' or '.join(values)}")
    table.leave_out(holds_none, "as their number of fish is 0 or missing")
    return fish[~is_lacking & ~holds_none]


def by_group(
    table: Table, fish: pd.DataFrame, fit: Callable[[pd.DataFrame], Fitted], warnings: list[str]
) -> Iterator[dict[str, object]]:
    """The fit of all fish together, and then of each group."""
    try:
        yield {"group": ALL, "n": count_of(fish), **fit(fish)}
    except UnfitError as error:
        raise bad_input(table.label, "", str(error)) from None
    if "group" not in table:
        return
    for name, members in fish.groupby("group"):
        try:
            yield {"group": name, "n": count_of(members), **fit(members)}
        except UnfitError as error:
            warnings.append(f"The group {name} has no fit: {error}.")
            yield {"group": name, "n": count_of(members)}


def count_of(fish: pd.DataFrame) -> int:
    return round(fish["number"].sum())
