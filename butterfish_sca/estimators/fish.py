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
    Classed,
    Number,
)
from butterfish_sca.data.tables.classes import is_multiple
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.data.tables.table import Table
from butterfish_sca.errors import bad_input
from butterfish_sca.estimators.raw import ALL, Columns, Raw, Reader

# A value that can't be, or nines far beyond all others, means that the fish was not aged, measured or weighed.
_CODES = (-1.0, *NEGATIVE_CODES, *POSITIVE_CODES)
AGE = Age(rules.Rule(0, 500).optional, _CODES)
LENGTH = Classed(rules.POSITIVE.optional, (0.0, *_CODES))
WEIGHT = Number(rules.POSITIVE.optional, (0.0, *_CODES))
COUNT = {"number": AMOUNT.optional}  # of the fish that a row stands for
OTHER_NAMES = {"number": ("count", "frequency", "freq", "n", "n_fish", "number_of_fish")}

FEWEST_LENGTHS = 5  # distinct ones, from which to tell that they are classes
FEWEST_SERIAL = 20  # rows, from which to tell that a column numbers them
Fitted = dict[str, float]


class UnfitError(ValueError):
    """These fish can't give the curve, for the reason in the message."""


def fish_counts(table: Table) -> np.ndarray:
    """[rows]: how many fish each stands for. It is NaN where the table leaves that blank."""
    if "number" not in table:
        return np.ones(len(table))
    counts = table["number"]
    if len(counts) >= FEWEST_SERIAL and (np.diff(counts) == 1).mean() > 0.9:
        table.note(f"the column '{table.header_of('number')}' numbers the fish, so each row is one fish.")
        return np.ones(len(table))
    return counts


class Lengths(NamedTuple):
    """[rows], NaN for a fish that was not measured."""

    as_written: np.ndarray  # a class is its lower edge
    widths: np.ndarray  # of those that were written as a class, such as 10-14; NaN for a plain number

    @classmethod
    def of(cls, table: Table) -> "Lengths":
        lower = table["length"]
        widths = table.upper_edges("length") - lower
        is_closed = np.isfinite(widths)
        if np.isinf(widths).any():  # such as 50+, which counts as no wider than the others
            usual = np.median(widths[is_closed]) if is_closed.any() else _step_between(lower) or 1.0
            widths = np.where(np.isinf(widths), usual, widths)
        return cls(lower, widths)

    @property
    def step(self) -> float | None:
        """The width of the classes that they are in, if they are written as classes or lie more than 1 apart."""
        closed = self.widths[~np.isnan(self.widths)]
        if len(closed):
            return float(np.median(closed))
        distinct = np.unique(self.as_written[~np.isnan(self.as_written)])
        step = _step_between(distinct) if len(distinct) >= FEWEST_LENGTHS else None
        return step if step and step > 1 else None

    def of_fish(self, class_width: float | None) -> np.ndarray:
        """A class's fish have the length of its middle. Plain numbers are classes if all are multiples of the width."""
        plain = np.unique(self.as_written[np.isnan(self.widths) & ~np.isnan(self.as_written)])
        are_edges = class_width is not None and all(is_multiple(length, class_width) for length in plain)
        widths = np.where(np.isnan(self.widths), (class_width or 0.0) if are_edges else 0.0, self.widths)
        return conventions.class_middle(self.as_written, widths)


def _step_between(lengths: np.ndarray) -> float | None:
    """The largest step of which all their differences are multiples, to a tenth."""
    tenths = 10 * np.diff(np.unique(lengths[~np.isnan(lengths)]))
    if not len(tenths) or not np.allclose(tenths, tenths.round(), rtol=0, atol=1e-6) or tenths.max() > 1e9:
        return None
    return math.gcd(*tenths.round().astype(int).tolist()) / 10


def lengths_for_a_curve(table: Table, class_width: float | None, warnings: list[str]) -> np.ndarray:
    """[rows]. They are exact, unless they are written as classes or the user gives their width."""
    lengths = Lengths.of(table)
    of_fish = lengths.of_fish(class_width)
    are_exact = np.array_equal(of_fish, lengths.as_written, equal_nan=True)
    if are_exact and class_width is not None:
        table.note(f"the lengths are not all multiples of the class width, {class_width:g}, and so are taken as exact.")
    elif are_exact and lengths.step:
        warnings.append(
            f"The lengths lie {lengths.step:g} apart, and are taken as exact. If they are classes, named by their "
            f"lower edges, give --class-width {lengths.step:g}."
        )
    return of_fish


def read_fish(
    source: Raw,
    columns: Columns,
    by: str | None,
    required: Mapping[str, CellType],
    optional: Mapping[str, CellType] | None = None,
) -> tuple[Reader, Table]:
    """`by` is the user's column of groups, such as sex, which the table then has as "group"."""
    group = {"group": NAME.optional} if by else {}
    schema = Schema({**required, **group}, {**(optional or {}), **COUNT}, other_names=OTHER_NAMES)
    reader = Reader({**(columns or {}), **({"group": by} if by else {})}, [schema])
    return reader, reader.read(source, "fish", schema)


def complete_fish(table: Table, values: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The rows that have all the `values`, by their positions in the table, with their group and number of fish."""
    groups = table["group"] if "group" in table else np.full(len(table), "")
    fish = pd.DataFrame({"group": np.where(groups == "", "unknown", groups), **values, "number": fish_counts(table)})
    is_lacking = fish[list(values)].isna().any(axis=1)
    holds_none = ~is_lacking & ~(fish["number"] > 0)
    table.leave_out(is_lacking, f"as they lack {' or '.join(values)}")
    table.leave_out(holds_none, "as they hold no fish")
    return fish[~is_lacking & ~holds_none]


def by_group(
    table: Table, fish: pd.DataFrame, fit: Callable[[pd.DataFrame], Fitted], warnings: list[str]
) -> Iterator[dict[str, object]]:
    """The fit of all fish together, and then of each group."""
    try:
        yield {"group": ALL, "n": count_of(fish), **fit(fish)}
    except UnfitError as error:
        raise bad_input(table.label, "", str(error)) from None
    for name, members in fish.groupby("group") if "group" in table else ():
        try:
            yield {"group": name, "n": count_of(members), **fit(members)}
        except UnfitError as error:
            warnings.append(f"The group {name} has no fit: {error}.")
            yield {"group": name, "n": count_of(members)}


def count_of(fish: pd.DataFrame) -> int:
    return round(fish["number"].sum())
