"""Length samples, and the keys that lead from true ages to length classes or to read ages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from butterfish_sca.data import rules
from butterfish_sca.data.files import Files
from butterfish_sca.data.tables.cell_types import AGE, PROPORTION
from butterfish_sca.data.tables.read import read_table
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.data.tables.table import Table
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input

AGEING_ERROR = Schema({"age": AGE}, at_age=PROPORTION)
ROUNDING = 0.02  # how far from 1 a key's row may sum; a judgement
WORTH_A_NOTICE = 1e-4  # how far from 1 it may sum without a notice; a judgement


@dataclass(frozen=True)
class Lengths:
    """One series' length compositions."""

    classes: np.ndarray  # [classes]: their labels, which for a growth curve are their lower edges
    counts: np.ndarray  # [years, classes], in any unit
    sample_size: np.ndarray  # [years]
    is_single: bool = False  # one sample, which is spread over all years
    aged: np.ndarray | None = None  # [years, classes, ages]: the fish of each class that were aged

    def in_years(self, keep: slice) -> "Lengths":
        """The samples of only the years in `keep`."""
        return self.with_aged(lambda aged: aged[keep], counts=self.counts[keep], sample_size=self.sample_size[keep])

    def with_aged(self, change: Callable[[np.ndarray], np.ndarray], **others: Any) -> "Lengths":
        """A copy with `change` made to any aged fish, and with the `others` fields replaced."""
        return replace(self, aged=None if self.aged is None else change(self.aged), **others)


@dataclass(frozen=True)
class LengthKey:
    """The chance of each length class, given a fish's true age."""

    classes: np.ndarray  # [classes]: their labels
    chances: np.ndarray  # [ages, classes]: each row sums to 1


def _key(table: Table, chances: np.ndarray, ages: Sequence[int]) -> np.ndarray:
    """A key [ages, columns] whose rows sum to 1, from the `chances` [rows, columns] of a table with a row per age."""
    age_of_row = table.within("age", rules.whole(ages[0], ages[-1])).astype(int)
    table.refuse_repeats("age", age_of_row.tolist())
    lacking = set(ages) - set(age_of_row)
    if lacking:
        raise bad_input(table.label, "column 'age'", f"no row for age {spans(lacking)}")

    totals = chances.sum(1)
    distance_from_one = np.abs(totals - 1)
    is_too_far = distance_from_one > ROUNDING
    if is_too_far.any():
        row = int(is_too_far.argmax())
        raise table.fault(row, "age", f"this age's chances sum to {totals[row]:.4g}, and must sum to 1")
    if distance_from_one.max() > WORTH_A_NOTICE:
        table.note(f"each row was rescaled to sum to 1, by up to {distance_from_one.max():.2%}.")
    rescaled = chances / totals[:, None]
    return rescaled[np.argsort(age_of_row)]


def read_length_keys(table: Table, ages: Sequence[int], sources: Sequence[str]) -> dict[str, LengthKey]:
    """The table's keys, by the source that each is for. The key for all other sources has the name "".

    A name that is not among the `sources` is kept, as it may be a predator's.
    """
    classes, values = table.at_length()
    source_of_row = table.matching("source", sources, refusal=None)
    keys = {}
    for source in dict.fromkeys(source_of_row):
        rows = np.flatnonzero(source_of_row == source)
        keys[source] = LengthKey(classes, _key(table.select(rows), values[rows], ages))
    return keys


def read_ageing_error(files: Files, path: str, ages: Sequence[int]) -> np.ndarray:
    """The chance of each read age, given the true one: [true ages, read ages]."""
    table = read_table(files, path, AGEING_ERROR)
    return _key(table, table.at_age(ages), ages)
