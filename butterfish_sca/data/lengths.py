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
ROUNDING = 0.02  # how far from 1 a key's row may sum


@dataclass(frozen=True)
class Lengths:
    """One series' length compositions."""

    classes: np.ndarray  # their labels, which for a growth curve are their lower edges
    counts: np.ndarray  # [years, classes], in any unit
    sample_size: np.ndarray  # [years]
    is_single: bool = False  # one sample, which is spread over all years
    aged: np.ndarray | None = None  # [years, classes, ages]: the fish of each class that were aged

    def rows(self, keep: slice) -> "Lengths":
        return self.with_aged(lambda aged: aged[keep], counts=self.counts[keep], sample_size=self.sample_size[keep])

    def with_aged(self, change: Callable[[np.ndarray], np.ndarray], **others: Any) -> "Lengths":
        """With `change` made to any aged fish, and with the `others` fields replaced."""
        return replace(self, aged=None if self.aged is None else change(self.aged), **others)


@dataclass(frozen=True)
class LengthKey:
    classes: np.ndarray
    chances: np.ndarray  # [ages, classes]: each row sums to 1


def _key(table: Table, values: np.ndarray, ages: Sequence[int]) -> np.ndarray:
    """[ages, columns], from a table with one row for each true age, and its `values` [rows, columns]."""
    given_ages = table.within("age", rules.whole(ages[0], ages[-1])).astype(int)
    table.refuse_repeats("age", given_ages.tolist())
    lacking = set(ages) - set(given_ages)
    if lacking:
        raise bad_input(table.label, "column 'age'", f"no row for age {spans(lacking)}")
    totals = values.sum(1)
    for row in np.flatnonzero(np.abs(totals - 1) > ROUNDING)[:1]:
        raise table.fault(row, "age", f"this age's chances sum to {totals[row]:.4g}, and must sum to 1")
    worst = np.abs(totals - 1).max()
    if worst > 1e-4:
        table.note(f"each row was rescaled to sum to 1, by up to {worst:.2%}.")
    return (values / totals[:, None])[np.argsort(given_ages)]


def read_length_keys(table: Table, ages: Sequence[int], sources: Sequence[str]) -> dict[str, LengthKey]:
    """By the source that each is for; that of all others has no name. One that is not among `sources` is a predator."""
    classes, values = table.at_length()
    source_of_row = table.matching("source", sources, refusal=None)
    keys = {}
    for source in dict.fromkeys(source_of_row):
        rows = np.flatnonzero(source_of_row == source)
        keys[source] = LengthKey(classes, _key(table.select(rows), values[rows], ages))
    return keys


def read_ageing_error(files: Files, path: str, ages: Sequence[int]) -> np.ndarray:
    """[true ages, read ages]"""
    table = read_table(files, path, AGEING_ERROR)
    return _key(table, table.at_age(ages), ages)
