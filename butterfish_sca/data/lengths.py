"""Length samples, and the keys that lead from true ages to length classes or to read ages."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from butterfish_sca.data import rules
from butterfish_sca.data.files import Files
from butterfish_sca.data.limits import MAX_CLASSES
from butterfish_sca.data.table import Table, read_table
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input

# A header has been through column_key by now, which turns 12.5 into 12_5.
_CLASS = re.compile(r"(?:length|len|l|x)?_?([0-9]{1,5})(?:_([0-9]{1,3}))?(?:_?[cm]m)?(?:_?(?:\+|plus))?")
ROUNDING = 0.02  # how far from 1 a key's row may sum


@dataclass(frozen=True)
class Lengths:
    """One series' length compositions."""

    classes: np.ndarray  # their labels, which for a growth curve are their lower edges
    counts: np.ndarray  # [years, classes], in any unit
    sample_size: np.ndarray  # [years]
    is_single: bool = False  # one sample, which is spread over all years

    def rows(self, keep: slice) -> "Lengths":
        return replace(self, counts=self.counts[keep], sample_size=self.sample_size[keep])


@dataclass(frozen=True)
class LengthKey:
    classes: np.ndarray
    chances: np.ndarray  # [ages, classes]: each row sums to 1


def at_length(table: Table, rule: rules.Rule) -> tuple[np.ndarray, np.ndarray]:
    """The classes, shortest first, and the values [rows, classes]."""
    matches = filter(None, map(_CLASS.fullmatch, table.columns))
    found = sorted((float(f"{match[1]}.{match[2] or 0}"), match[0]) for match in matches)
    if not 2 <= len(found) <= MAX_CLASSES:
        cause = f"{len(found)} length columns, where 2 to {MAX_CLASSES} are needed. Name them like 12 or length12.5"
        raise bad_input(table.label, "header", cause)
    classes = np.array([length for length, _ in found])
    if (repeats := np.flatnonzero(np.diff(classes) == 0)).size:
        raise bad_input(table.label, "header", f"the length {classes[repeats[0]]:g} comes twice")
    return classes, np.column_stack([table.numbers(key, rule) for _, key in found])


def _key(files: Files, table: Table, rows: Sequence[int], values: np.ndarray, ages: Sequence[int]) -> np.ndarray:
    """[ages, columns], from these rows of a table with one for each true age."""
    given = table.numbers("age", rules.whole(ages[0], ages[-1])).astype(int)[rows]
    if lacking := set(ages) - set(given):
        raise bad_input(table.label, "column 'age'", f"no row for age {spans(lacking)}")
    totals = values[rows].sum(1)
    for row, total in zip(rows, totals, strict=True):
        if abs(total - 1) > ROUNDING:
            raise table.fault(row, "age", f"this age's chances sum to {total:.4g}, and must sum to 1")
    if (worst := np.abs(totals - 1).max()) > 1e-4:
        files.note(f"{table.name}: each row was rescaled to sum to 1, by up to {worst:.2%}.")
    return (values[rows] / totals[:, None])[np.argsort(given)]


def read_length_keys(files: Files, table: Table, ages: Sequence[int]) -> dict[str, LengthKey]:
    """By the source that each is for; that of all others has no name."""
    (classes, values), sources = at_length(table, rules.PROPORTION), table.names("source", required=False)
    table.refuse_repeats("age", list(zip(sources, table.numbers("age", rules.NOT_NEGATIVE), strict=True)))
    rows = {source: [row for row, each in enumerate(sources) if each == source] for source in sources}
    return {source: LengthKey(classes, _key(files, table, own, values, ages)) for source, own in rows.items()}


def read_ageing_error(files: Files, path: str, ages: Sequence[int]) -> np.ndarray:
    """[true ages, read ages]"""
    table = read_table(files, path, ["age"])
    table.refuse_repeats("age", table.numbers("age", rules.NOT_NEGATIVE).tolist())
    return _key(files, table, range(len(table)), table.at_age(ages, rules.PROPORTION), ages)
