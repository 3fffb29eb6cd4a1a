"""Prey lengths to prey ages and weights, through a growth curve and a length-weight relation."""

from pathlib import Path

import numpy as np
import pandas as pd

from butterfish_sca.data import rules
from butterfish_sca.data.conventions import MID_YEAR
from butterfish_sca.data.files import open_file
from butterfish_sca.data.limits import MAX_AGES
from butterfish_sca.data.tables.cell_types import AMOUNT
from butterfish_sca.data.tables.read import read_table
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.data.yearly import read_consumption
from butterfish_sca.errors import bad_input
from butterfish_sca.estimators.biology.growth import length_at
from butterfish_sca.estimators.options import check_if_given, check_options
from butterfish_sca.results.fit import Study

PREY_CLASSES = Schema({"min_cm": AMOUNT, "max_cm": AMOUNT, "share": AMOUNT}, has_spare_columns=True)


def read_lengths(path: str | Path) -> pd.DataFrame:
    """The prey's length classes, shortest first, with their shares rescaled to sum to 1."""
    table = read_table(*open_file(path), PREY_CLASSES)
    classes = pd.DataFrame({column: table[column] for column in PREY_CLASSES.required}).sort_values("min_cm")
    is_backward = classes["max_cm"] <= classes["min_cm"]
    if is_backward.any():
        raise table.fault(int(is_backward.idxmax()), "max_cm", "it must be above min_cm")
    overlaps = classes["min_cm"] < classes["max_cm"].shift()
    if overlaps.any():
        raise table.fault(int(overlaps.idxmax()), "min_cm", "this class overlaps the one before")
    if not classes["share"].sum() > 0:
        raise bad_input(table.label, "column 'share'", "all are zero")
    return classes.assign(share=classes["share"] / classes["share"].sum()).reset_index(drop=True)


def split_by_length(consumption: pd.DataFrame, lengths: pd.DataFrame) -> pd.DataFrame:
    """Each year's tonnes in proportion to the length classes' shares, as the butterfish paper splits them."""
    table = consumption[["year", "consumption_mt"]].merge(lengths, how="cross")
    table["consumption_mt"] = table["consumption_mt"] * table["share"]
    return table[["year", "min_cm", "max_cm", "consumption_mt"]]


def prey_ages(
    lengths: str | Path,
    *,
    l_infinity: float,
    k: float,
    t0: float,
    log_a: float,
    b: float,
    first_age: int,
    last_age: int,
    shares_of_weight: bool = False,
    sample_size: float = 100,
    consumption: str | Path | None = None,
    mortality: float | None = None,
) -> Study:
    """The ages of the prey, and the mean weight in kg of one eaten at each age.

    Age a holds the lengths between the von Bertalanffy curve at a and at a + 1; the first and last ages take
    all beyond. Lengths are even within a class, and weigh exp(log_a)·cm^b. Shares are of the prey's numbers
    unless `shares_of_weight`. With a total `mortality`, a class that spans several ages is shared among them as a
    steady stock's numbers are, and not evenly by length. With a `consumption` file, its tonnes are split by length too.

    `lengths` is a table of min_cm, max_cm and share. The curve is that of `l_infinity` (cm), `k` (per year) and `t0`,
    and the ages run from `first_age` to `last_age`. `log_a` and `b` give a prey's weight at length. `sample_size` is
    written beside the shares, as their weight in a fit.
    """
    check_options(
        l_infinity=(l_infinity, rules.ValueRule(0, 1e4, open_low=True)),
        k=(k, rules.ValueRule(0, 20, open_low=True)),
        t0=(t0, rules.ValueRule(-50, first_age + 0.49)),  # so that the first age has a length at mid-year
        log_a=(log_a, rules.ValueRule(-30, 5)),
        b=(b, rules.ValueRule(1, 5)),
        first_age=(first_age, rules.whole(0, 100)),
        last_age=(last_age, rules.whole(first_age + 1, first_age + MAX_AGES - 1)),
        sample_size=(sample_size, rules.POSITIVE),
    )
    check_if_given(mortality=(mortality, rules.ValueRule(0, 10, open_low=True)))
    classes = read_lengths(lengths)
    ages = np.arange(first_age, last_age + 1)
    shortest_at_age = [0, *length_at(ages[1:], l_infinity, k, t0)]  # cm

    # Each class is cut where the ages meet. The fish in each part, and their weight, are in any unit: [classes, ages].
    edges = np.clip([*shortest_at_age, np.inf], classes[["min_cm"]].to_numpy(), classes[["max_cm"]].to_numpy())
    numbers = np.diff(edges)
    weights = np.exp(log_a) * np.diff(edges ** (b + 1)) / (b + 1)  # the integral of a·length^b
    if mortality is None:
        warnings = _warnings_of_wide_classes(classes, numbers)
    else:
        warnings = []
        survivors = _numbers_in_a_steady_stock(edges, l_infinity, k, mortality)
        weights = weights * survivors / np.maximum(numbers, 1e-300)
        numbers = survivors

    class_totals = weights.sum(1) if shares_of_weight else numbers.sum(1)
    raising_factor = classes["share"].to_numpy() / class_totals  # [classes]
    number_at_age = raising_factor @ numbers
    biomass_at_age = raising_factor @ weights
    share_of_numbers = number_at_age / number_at_age.sum()
    mid_year_weight = np.exp(log_a) * length_at(ages + MID_YEAR, l_infinity, k, t0) ** b
    mean_weight = np.where(number_at_age > 0, biomass_at_age / np.maximum(number_at_age, 1e-300), mid_year_weight)

    columns = [f"age{age}" for age in ages]
    tables = {
        "prey_at_age": pd.DataFrame(
            {
                "age": ages,
                "from_cm": shortest_at_age,
                "share_of_numbers": share_of_numbers,
                "share_of_weight": biomass_at_age / biomass_at_age.sum(),
                "weight_kg": mean_weight,
            }
        ),
        "prey_weight": pd.DataFrame([mean_weight], columns=columns),
        "prey_ages": pd.DataFrame([share_of_numbers], columns=columns).assign(sample_size=sample_size),
    }
    summary: dict[str, object] = {}
    if consumption is not None:
        tables["consumption_by_length"], summary = _consumption_by_length(consumption, classes)
    notices = []
    for age in ages[number_at_age == 0]:
        notices.append(f"No prey are of age {age}, so its weight is that of the growth curve at mid-year.")
    return Study("prey_ages", tables, summary, warnings, notices)


def _numbers_in_a_steady_stock(edges: np.ndarray, l_infinity: float, k: float, z: float) -> np.ndarray:
    """The relative numbers [classes, ages] between the `edges` [classes, ages + 1], under a total mortality `z`."""
    # Of the fish that were of length 0, this share lives to reach each length.
    share_alive = np.maximum(1 - edges / l_infinity, 0) ** (z / k)
    is_below_l_infinity = share_alive[:, :1] > 0  # a class above the curve stays as it is, all of the last age
    return np.where(is_below_l_infinity, -np.diff(share_alive), np.diff(edges))


def _warnings_of_wide_classes(classes: pd.DataFrame, numbers: np.ndarray) -> list[str]:
    """A warning of the first class with any prey that spans over two ages. `numbers` is [classes, ages]."""
    is_wide = ((numbers > 0).sum(1) > 2) & (classes["share"] > 0)
    if not is_wide.any():
        return []
    low, high = classes[is_wide].iloc[0][["min_cm", "max_cm"]]
    return [
        f"The class of {low:g}-{high:g} cm spans several ages, and was shared evenly by length. That gives the old "
        "ages, which are rare, too many prey, and a selectivity that rises with age. Give the stock's mortality."
    ]


def _consumption_by_length(path: str | Path, classes: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, object]]:
    """A file's yearly tonnes split among the length classes, and a summary of their means."""
    years, tonnes, _ = read_consumption(*open_file(path), "predators", "consumption_mt", None, needs_cv=False)
    by_length = split_by_length(pd.DataFrame({"year": years, "consumption_mt": tonnes}), classes)
    means = by_length.groupby(["min_cm", "max_cm"])["consumption_mt"].mean()
    summary = {
        "mean_consumption_mt": float(means.sum()),
        "mean_by_length_mt": {f"{low:g}-{high:g} cm": mean for (low, high), mean in means.items()},
    }
    return by_length, summary
