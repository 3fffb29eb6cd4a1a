"""The tables of a joint fit: who eats how much, and what.

Their arrays run over classes: every age of each stock, and then of each predator whose numbers are given. The
stocks' classes are the prey, and all are predators.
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
_LINK = {"predator": NAME, "prey": NAME, "prey_age": _AGE}
_BY_AGE_AND_YEAR = {"age": _AGE, "year": YEAR}
OTHER_PREDATORS = Schema({"predator": NAME, "numbers": AMOUNT}, {**_BY_AGE_AND_YEAR, "weight": POSITIVE.optional})
RATION = Schema(
    {"predator": NAME, "ration": AMOUNT.optional}, {**_BY_AGE_AND_YEAR, "ration_per_weight": AMOUNT.optional}
)
SUITABILITY = Schema({**_LINK, "suitability": PROPORTION}, {"predator_age": _AGE})
DIET = Schema(
    {**_LINK, "proportion": PROPORTION}, {"predator_age": _AGE, "year": YEAR, "sample_size": POSITIVE.optional}
)
ROUNDING = 1e-3  # by which shares may sum to more than 1


@dataclass(frozen=True)
class Classes:
    stocks: Mapping[str, Sequence[int]]  # their ages
    others: Mapping[str, Sequence[int | None]]  # None is a predator's only class, of all ages

    @cached_property
    def labels(self) -> list[tuple[str, int | None]]:
        return [(name, age) for each in (self.stocks, self.others) for name, ages in each.items() for age in ages]

    @cached_property
    def of(self) -> dict[str, slice]:
        """Each stock's and predator's classes."""
        names = [name for name, _ in self.labels]
        return {name: slice(names.index(name), names.index(name) + names.count(name)) for name in names}

    @property
    def n_prey(self) -> int:
        return sum(map(len, self.stocks.values()))

    def names(self, table: Table, column: str) -> list[str]:
        if column == "prey":
            names = table.matching(column, self.stocks, "is not among the stocks. Other food needs no rows")
        else:
            names = table.matching(column, self.of, "is not among the stocks. Nor are its numbers given")
        return list(names)

    def positions(self, table: Table, column: str, age_column: str) -> np.ndarray:
        """The class of each row."""
        places, found = {label: at for at, label in enumerate(self.labels)}, []
        for row, (name, age) in enumerate(zip(self.names(table, column), table[age_column], strict=True)):
            if (label := (name, None if np.isnan(age) else int(age))) not in places:
                ages = [age for _, age in self.labels[self.of[name]] if age is not None]
                has = f"the ages {spans(ages)}" if ages else "no ages, so leave this empty"
                raise table.fault(row, age_column, f"{name} has {has}")
            found.append(places[label])
        return np.array(found)


class Diet(NamedTuple):
    shares: np.ndarray  # [years, predators, prey], by weight; the rest is other food
    is_seen: np.ndarray  # [years, predators]
    sample_size: np.ndarray  # [years, predators]; a pooled sample's is that of all years together
    is_pooled: bool


class OtherPredators(NamedTuple):
    ages: dict[str, list[int | None]]
    numbers: np.ndarray  # [years, their classes]: the year's mean
    weight: np.ndarray  # the same; NaN if it is not given


def _by_year(table: Table, places: np.ndarray, values: np.ndarray, years: np.ndarray, width: int) -> np.ndarray:
    """[years, width], NaN without a row. A table without a year column serves all years."""
    grid = np.full((len(years), width), np.nan)
    if "year" not in table:
        table.refuse_repeats("predator", places.tolist())
        grid[:, places] = values
        return grid
    own = table.years(places.tolist())
    inside = np.isin(own, years)
    table.leave_out(~inside, "as the model doesn't have that year")
    grid[own[inside] - years[0], places[inside]] = values[inside]
    return grid


def _filled(files: Files, table: Table, grid: np.ndarray, classes: Classes, needed: np.ndarray) -> np.ndarray:
    """A year without a value takes the nearest one's. `needed` are the years, from the first, that get a notice."""
    filled = np.column_stack([nearest_rows(own, ~np.isnan(own)) for own in grid.T])
    for name, own in classes.of.items():
        if (gaps := (np.isnan(grid) & ~np.isnan(filled))[: len(needed), own].any(1)).any():
            files.note(f"{table.name}: {name} has no value in {spans(needed[gaps])}, so the nearest year's is used.")
    return filled


def read_other_predators(
    files: Files, path: str, stocks: Sequence[str], years: np.ndarray, ahead: int
) -> OtherPredators:
    """For the model's years, and as many `ahead` of them."""
    table = read_table(files, path, OTHER_PREDATORS)
    names = table.matching("predator", stocks, refusal=None)
    ages = table["age"]
    table.refuse_any(np.isin(names, stocks), "predator", "this is one of the stocks, whose numbers are estimated")
    by_name: dict[str, list[int | None]] = {}
    for name in dict.fromkeys(names):
        own = ages[np.array(names) == name]
        by_name[name] = [int(age) for age in np.unique(own[~np.isnan(own)])] or [None]
    classes, span = Classes({}, by_name), years[0] + np.arange(len(years) + ahead)
    places = classes.positions(table, "predator", "age")
    numbers, weight = (
        _filled(files, table, _by_year(table, places, table[column], span, len(classes.labels)), classes, years)
        for column in ("numbers", "weight")
    )
    if np.isnan(numbers).any():
        name = classes.labels[np.isnan(numbers).any(0).argmax()][0]
        raise bad_input(table.label, "column 'year'", f"{name} has no numbers from {years[0]} on")
    return OtherPredators(by_name, numbers, weight)


def read_ration(files: Files, path: str, classes: Classes, years: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """[years, predators]: what one eats in a year; NaN without a row. `weight` is of the same shape."""
    table = read_table(files, path, RATION)
    ration = table["ration"]
    per_weight = table["ration_per_weight"]
    if "age" in table:
        grid = _by_year(table, classes.positions(table, "predator", "age"), ration, years, len(classes.labels))
    else:  # a predator that has ages then eats in proportion to its weight
        names, known = classes.names(table, "predator"), list(classes.of)
        has_ages = np.array([len(classes.labels[classes.of[name]]) > 1 for name in names])
        cause = "this predator has several ages. Give the table an age column, or ration_per_weight"
        table.refuse_any(has_ages & np.isnan(per_weight) & ~np.isnan(ration), "predator", cause)
        places = np.array([known.index(name) for name in names])
        grid = _by_year(table, places, np.where(has_ages, per_weight, ration), years, len(known))
        grid = grid[:, [known.index(name) for name, _ in classes.labels]]
        grid = np.where([len(classes.labels[classes.of[name]]) > 1 for name, _ in classes.labels], grid * weight, grid)
    return _filled(files, table, grid, classes, years)


def _shares(table: Table, classes: Classes, column: str, layers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[layers, predators, prey], and each row's predator."""
    predators, prey = classes.positions(table, "predator", "predator_age"), classes.positions(table, "prey", "prey_age")
    table.refuse_repeats("prey_age", list(zip(layers, predators, prey, strict=True)))
    shares = np.zeros((layers.max() + 1, len(classes.labels), classes.n_prey))
    shares[layers, predators, prey] = table[column]
    totals = shares.sum(-1)
    for row in np.flatnonzero(totals[layers, predators] > 1 + ROUNDING)[:1]:
        cause = f"this predator's shares at this age sum to {totals[layers[row], predators[row]]:.4g}, which is above 1"
        raise table.fault(int(row), column, cause)
    return shares / np.maximum(totals, 1)[..., None], predators


def read_suitability(files: Files, path: str, classes: Classes) -> np.ndarray:
    """[predators, prey]"""
    table = read_table(files, path, SUITABILITY)
    shares, _ = _shares(table, classes, "suitability", np.zeros(len(table), int))
    return shares[0]


def read_diet(files: Files, path: str, classes: Classes, years: np.ndarray) -> Diet:
    table = read_table(files, path, DIET)
    is_pooled, sizes = "year" not in table, table["sample_size"]
    own_years = np.zeros(len(table), int) if is_pooled else table["year"]
    sampled, layers = np.unique(own_years, return_inverse=True)
    shares, predators = _shares(table, classes, "proportion", layers)
    is_seen, size = np.zeros(shares.shape[:2], bool), np.full(shares.shape[:2], np.nan)
    is_seen[layers, predators], size[layers[::-1], predators[::-1]] = True, sizes[::-1]
    cause = "it differs from an earlier row of the same predator and age, though they are one sample"
    table.refuse_any(~np.isclose(size[layers, predators], sizes, equal_nan=True), "sample_size", cause)
    if not is_pooled and (outside := set(sampled) - set(years)):
        files.note(f"{table.name}: the diets of {spans(outside)} lie outside the model's years, and are not used.")
    layer = np.zeros(len(years), int) if is_pooled else np.minimum(np.searchsorted(sampled, years), len(sampled) - 1)
    is_seen = is_seen[layer] & (is_pooled | (sampled[layer] == years))[:, None]
    return Diet(shares[layer] * is_seen[..., None], is_seen, size[layer], is_pooled)
