"""The tables of a joint fit: who eats how much, and what.

Their arrays run over classes: every age of each stock, and then of each predator whose numbers are given. The
stocks' classes are the prey, and all classes are predators.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from butterfish_sca.data import rules
from butterfish_sca.data.files import Files
from butterfish_sca.data.limits import MAX_AGES
from butterfish_sca.data.stock import nearest_rows
from butterfish_sca.data.tables.cell_types import AMOUNT, NAME, POSITIVE, PROPORTION, YEAR, Age
from butterfish_sca.data.tables.read import read_table
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.data.tables.table import Table
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input

_AGE = Age(rules.whole(0, 2 * MAX_AGES).optional)
_WHO_EATS_WHAT = {"predator": NAME, "prey": NAME, "prey_age": _AGE}
_BY_AGE_AND_YEAR = {"age": _AGE, "year": YEAR}
OTHER_PREDATORS = Schema({"predator": NAME, "numbers": AMOUNT}, {**_BY_AGE_AND_YEAR, "weight": POSITIVE.optional})
RATION = Schema(
    {"predator": NAME, "ration": AMOUNT.optional}, {**_BY_AGE_AND_YEAR, "ration_per_weight": AMOUNT.optional}
)
SUITABILITY = Schema({**_WHO_EATS_WHAT, "suitability": PROPORTION}, {"predator_age": _AGE})
DIET = Schema(
    {**_WHO_EATS_WHAT, "proportion": PROPORTION}, {"predator_age": _AGE, "year": YEAR, "sample_size": POSITIVE.optional}
)
ROUNDING = 1e-3  # by which rounded shares may sum to more than 1; a judgement


@dataclass(frozen=True)
class Classes:
    """The classes of a joint fit, in the order of its arrays."""

    stocks: Mapping[str, Sequence[int]]  # each stock's true ages
    others: Mapping[str, Sequence[int | None]]  # each other predator's; None is its only class, of all ages

    @cached_property
    def labels(self) -> list[tuple[str, int | None]]:
        """The name and age of each class."""
        labels: list[tuple[str, int | None]] = []
        for name, ages in (*self.stocks.items(), *self.others.items()):
            labels += [(name, age) for age in ages]
        return labels

    @cached_property
    def of(self) -> dict[str, slice]:
        """The positions of each stock's and predator's classes."""
        names = [name for name, _ in self.labels]
        return {name: slice(names.index(name), names.index(name) + names.count(name)) for name in names}

    @property
    def n_prey(self) -> int:
        return sum(len(ages) for ages in self.stocks.values())

    def has_several_ages(self, name: str) -> bool:
        return len(self.labels[self.of[name]]) > 1

    def names(self, table: Table, column: str) -> list[str]:
        """A table's column of predators or of prey, spelt as the classes are. An unknown name is a fault."""
        if column == "prey":
            names = table.matching(column, self.stocks, "is not among the stocks. Other food needs no rows")
        else:
            names = table.matching(column, self.of, "is not among the stocks. Nor are its numbers given")
        return list(names)

    def positions(self, table: Table, column: str, age_column: str) -> np.ndarray:
        """The position of each row's class, [rows], from its name in `column` and its age in `age_column`."""
        position_of_label = {label: position for position, label in enumerate(self.labels)}
        positions = []
        for row, (name, age) in enumerate(zip(self.names(table, column), table[age_column], strict=True)):
            label = (name, None if np.isnan(age) else int(age))
            if label not in position_of_label:
                known_ages = [known for _, known in self.labels[self.of[name]] if known is not None]
                what_it_has = f"the ages {spans(known_ages)}" if known_ages else "no ages, so leave this empty"
                raise table.fault(row, age_column, f"{name} has {what_it_has}")
            positions.append(position_of_label[label])
        return np.array(positions)


class Diet(NamedTuple):
    """The observed diets, in the model's years."""

    shares: np.ndarray  # [years, predators, prey], by weight; the rest is other food
    is_seen: np.ndarray  # [years, predators]
    sample_size: np.ndarray  # [years, predators]; a pooled sample's is that of all years together
    is_pooled: bool


class OtherPredators(NamedTuple):
    """The predators whose numbers are given, and not estimated."""

    ages: dict[str, list[int | None]]
    numbers: np.ndarray  # [years, their classes]: the year's mean
    weight: np.ndarray  # [years, their classes], of one predator; NaN if it is not given


def _by_year(
    table: Table, column_of_row: np.ndarray, values: np.ndarray, years: np.ndarray, n_columns: int
) -> np.ndarray:
    """The rows' `values` as [years, columns], NaN without a row. A table without a year column serves all years."""
    grid = np.full((len(years), n_columns), np.nan)
    if "year" not in table:
        table.refuse_repeats("predator", column_of_row.tolist())
        grid[:, column_of_row] = values
        return grid
    year_of_row = table.years(column_of_row.tolist())
    is_modelled = np.isin(year_of_row, years)
    table.leave_out(~is_modelled, "as the model doesn't have that year")
    grid[year_of_row[is_modelled] - years[0], column_of_row[is_modelled]] = values[is_modelled]
    return grid


def _with_gaps_filled(table: Table, grid: np.ndarray, classes: Classes, model_years: np.ndarray) -> np.ndarray:
    """`grid` [years, classes], with the nearest year's value in each gap. Gaps in the `model_years` get a notice."""
    filled = np.column_stack([nearest_rows(by_year, ~np.isnan(by_year)) for by_year in grid.T])
    was_filled = np.isnan(grid) & ~np.isnan(filled)
    for name, positions in classes.of.items():
        is_gap = was_filled[: len(model_years), positions].any(1)
        if is_gap.any():
            table.note(f"{name} has no value in {spans(model_years[is_gap])}, so the nearest year's is used.")
    return filled


def read_other_predators(
    files: Files, path: str, stocks: Sequence[str], years: np.ndarray, ahead: int
) -> OtherPredators:
    """The given predators' numbers and weights in the model's `years`, and in as many `ahead` of them."""
    table = read_table(files, path, OTHER_PREDATORS)
    names = table.matching("predator", stocks, refusal=None)
    age_of_row = table["age"]
    table.refuse_any(np.isin(names, stocks), "predator", "this is one of the stocks, whose numbers are estimated")
    ages_of_predator: dict[str, list[int | None]] = {}
    for name in dict.fromkeys(names):
        ages = np.unique(age_of_row[(names == name) & ~np.isnan(age_of_row)])
        ages_of_predator[name] = [int(age) for age in ages] if len(ages) else [None]
    classes = Classes({}, ages_of_predator)
    class_of_row = classes.positions(table, "predator", "age")
    all_years = years[0] + np.arange(len(years) + ahead)

    def by_year_and_class(column: str) -> np.ndarray:
        grid = _by_year(table, class_of_row, table[column], all_years, len(classes.labels))
        return _with_gaps_filled(table, grid, classes, years)

    numbers = by_year_and_class("numbers")
    weight = by_year_and_class("weight")
    lacks_numbers = np.isnan(numbers).any(0)  # [classes]
    if lacks_numbers.any():
        name, _ = classes.labels[lacks_numbers.argmax()]
        raise bad_input(table.label, "column 'year'", f"{name} has no numbers from {years[0]} on")
    return OtherPredators(ages_of_predator, numbers, weight)


def read_ration(files: Files, path: str, classes: Classes, years: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """What one predator eats in a year, [years, predators]; NaN without a row. `weight` is of the same shape."""
    table = read_table(files, path, RATION)
    ration = table["ration"]
    ration_per_weight = table["ration_per_weight"]
    if "age" in table:
        grid = _by_year(table, classes.positions(table, "predator", "age"), ration, years, len(classes.labels))
        return _with_gaps_filled(table, grid, classes, years)

    # Without an age column, a predator that has several ages eats in proportion to its weight.
    names = classes.names(table, "predator")
    row_has_ages = np.array([classes.has_several_ages(name) for name in names])
    cause = "this predator has several ages. Give the table an age column, or ration_per_weight"
    table.refuse_any(row_has_ages & np.isnan(ration_per_weight) & ~np.isnan(ration), "predator", cause)

    predators = list(classes.of)
    predator_of_row = np.array([predators.index(name) for name in names])
    values = np.where(row_has_ages, ration_per_weight, ration)
    by_predator = _by_year(table, predator_of_row, values, years, len(predators))
    by_class = by_predator[:, [predators.index(name) for name, _ in classes.labels]]
    is_per_weight = [classes.has_several_ages(name) for name, _ in classes.labels]
    grid = np.where(is_per_weight, by_class * weight, by_class)
    return _with_gaps_filled(table, grid, classes, years)


def _shares(table: Table, classes: Classes, column: str, period_of_row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shares in `column` as [periods, predators, prey], and the position of each row's predator.

    A period is a sampled year, or all years together.
    """
    predator_of_row = classes.positions(table, "predator", "predator_age")
    prey_of_row = classes.positions(table, "prey", "prey_age")
    table.refuse_repeats("prey_age", zip(period_of_row, predator_of_row, prey_of_row, strict=True))
    shares = np.zeros((period_of_row.max() + 1, len(classes.labels), classes.n_prey))
    shares[period_of_row, predator_of_row, prey_of_row] = table[column]

    totals = shares.sum(-1)  # [periods, predators]
    total_of_row = totals[period_of_row, predator_of_row]
    is_above_one = total_of_row > 1 + ROUNDING
    if is_above_one.any():
        row = int(is_above_one.argmax())
        cause = f"this predator's shares at this age sum to {total_of_row[row]:.4g}, which is above 1"
        raise table.fault(row, column, cause)
    return shares / np.maximum(totals, 1)[..., None], predator_of_row


def read_suitability(files: Files, path: str, classes: Classes) -> np.ndarray:
    """The suitability of each prey class to each predator class, [predators, prey]."""
    table = read_table(files, path, SUITABILITY)
    shares, _ = _shares(table, classes, "suitability", np.zeros(len(table), int))
    return shares[0]


def read_diet(files: Files, path: str, classes: Classes, years: np.ndarray) -> Diet:
    """The diets in the model's `years`. A table without a year column is one sample, pooled over all years."""
    table = read_table(files, path, DIET)
    is_pooled = "year" not in table
    size_of_row = table["sample_size"]
    year_of_row = np.zeros(len(table), int) if is_pooled else table["year"]
    sampled_years, period_of_row = np.unique(year_of_row, return_inverse=True)
    shares, predator_of_row = _shares(table, classes, "proportion", period_of_row)

    is_sampled = np.zeros(shares.shape[:2], bool)  # [periods, predators]
    is_sampled[period_of_row, predator_of_row] = True
    sample_size = np.full(shares.shape[:2], np.nan)
    sample_size[period_of_row[::-1], predator_of_row[::-1]] = size_of_row[::-1]  # backwards, so the first row stands
    sizes_agree = np.isclose(sample_size[period_of_row, predator_of_row], size_of_row, equal_nan=True)
    cause = "it differs from an earlier row of the same predator and age, though they are one sample"
    table.refuse_any(~sizes_agree, "sample_size", cause)

    if is_pooled:
        period_of_year = np.zeros(len(years), int)
        is_seen = is_sampled[period_of_year]
    else:
        unused_years = set(sampled_years) - set(years)
        if unused_years:
            table.note(f"the diets of {spans(unused_years)} lie outside the model's years, and are not used.")
        period_of_year = np.minimum(np.searchsorted(sampled_years, years), len(sampled_years) - 1)
        is_seen = is_sampled[period_of_year] & np.isin(years, sampled_years)[:, None]
    return Diet(shares[period_of_year] * is_seen[..., None], is_seen, sample_size[period_of_year], is_pooled)
