"""Prey lengths to prey ages and weights, through a growth curve and a length-weight relation."""

from pathlib import Path

import numpy as np
import pandas as pd

from butterfish_sca.data import rules
from butterfish_sca.data.files import open_file
from butterfish_sca.data.limits import MAX_AGES
from butterfish_sca.data.tables.cell_types import AMOUNT
from butterfish_sca.data.tables.read import read_table
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.data.yearly import read_consumption
from butterfish_sca.errors import bad_input
from butterfish_sca.estimators.options import check_options
from butterfish_sca.results.fit import Study

PREY_CLASSES = Schema({"min_cm": AMOUNT, "max_cm": AMOUNT, "share": AMOUNT}, has_spare_columns=True)


def read_lengths(path: str | Path) -> pd.DataFrame:
    """Length classes with their shares, which are rescaled to sum to 1."""
    table = read_table(*open_file(path), PREY_CLASSES)
    frame = pd.DataFrame({column: table[column] for column in PREY_CLASSES.required}).sort_values("min_cm")
    for column, where, cause in (
        ("max_cm", frame["max_cm"] <= frame["min_cm"], "it must be above min_cm"),
        ("min_cm", frame["min_cm"] < frame["max_cm"].shift(), "this class overlaps the one before"),
    ):
        if where.any():
            raise table.fault(int(where.idxmax()), column, cause)
    if not frame["share"].sum() > 0:
        raise bad_input(table.label, "column 'share'", "all are zero")
    return frame.assign(share=frame["share"] / frame["share"].sum()).reset_index(drop=True)


def split_by_length(consumption: pd.DataFrame, lengths: pd.DataFrame) -> pd.DataFrame:
    """Each year's tonnes in proportion to the shares, as the butterfish paper splits them."""
    table = consumption[["year", "consumption_mt"]].merge(lengths, how="cross")
    return table.assign(consumption_mt=table["consumption_mt"] * table["share"])[
        ["year", "min_cm", "max_cm", "consumption_mt"]
    ]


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
        t0=(t0, rules.ValueRule(-50, first_age + 0.49)),
        log_a=(log_a, rules.ValueRule(-30, 5)),
        b=(b, rules.ValueRule(1, 5)),
        first_age=(first_age, rules.whole(0, 100)),
        last_age=(last_age, rules.whole(first_age + 1, first_age + MAX_AGES - 1)),
        sample_size=(sample_size, rules.POSITIVE),
        mortality=(1.0 if mortality is None else mortality, rules.ValueRule(0, 10, open_low=True)),
    )
    classes, ages = read_lengths(lengths), np.arange(first_age, last_age + 1)

    def length(age: np.ndarray) -> np.ndarray:
        return l_infinity * -np.expm1(-k * (age - t0))

    # [classes, ages]: the part of each class that falls in each age.
    edges = np.clip([0, *length(ages[1:]), np.inf], classes[["min_cm"]].to_numpy(), classes[["max_cm"]].to_numpy())
    numbers, weights = np.diff(edges), np.exp(log_a) * np.diff(edges ** (b + 1)) / (b + 1)
    warnings = []
    if mortality is not None:
        # Of the fish that were of length 0, this share lives to reach each length.
        alive = np.maximum(1 - edges / l_infinity, 0) ** (mortality / k)
        present = np.where(alive[:, :1] > 0, -np.diff(alive), numbers)  # a class above the curve is all the last age
        numbers, weights = present, weights * present / np.maximum(numbers, 1e-300)
    elif (wide := ((numbers > 0).sum(1) > 2) & (classes["share"] > 0)).any():
        low, high = classes[wide].iloc[0][["min_cm", "max_cm"]]
        warnings.append(
            f"The class of {low:g}-{high:g} cm spans several ages, and was shared evenly by length. That gives the old "
            "ages, which are rare, too many prey, and a selectivity that rises with age. Give the stock's mortality."
        )
    density = classes["share"].to_numpy() / (weights if shares_of_weight else numbers).sum(1)
    count, mass = density @ numbers, density @ weights
    weight = np.where(count > 0, mass / np.maximum(count, 1e-300), np.exp(log_a) * length(ages + 0.5) ** b)
    columns = [f"age{age}" for age in ages]
    tables = {
        "prey_at_age": pd.DataFrame(
            {
                "age": ages,
                "from_cm": [0, *length(ages[1:])],
                "share_of_numbers": count / count.sum(),
                "share_of_weight": mass / mass.sum(),
                "weight_kg": weight,
            }
        ),
        "prey_weight": pd.DataFrame([weight], columns=columns),
        "prey_ages": pd.DataFrame([count / count.sum()], columns=columns).assign(sample_size=sample_size),
    }
    summary = {}
    if consumption is not None:
        years, total, _ = read_consumption(*open_file(consumption), "predators", "consumption_mt", None, needs_cv=False)
        split = tables["consumption_by_length"] = split_by_length(
            pd.DataFrame({"year": years, "consumption_mt": total}), classes
        )
        means = split.groupby(["min_cm", "max_cm"])["consumption_mt"].mean()
        summary = {
            "mean_consumption_mt": float(means.sum()),
            "mean_by_length_mt": {f"{low:g}-{high:g} cm": mt for (low, high), mt in means.items()},
        }
    notices = [
        f"No prey are of age {age}, so its weight is that of the growth curve at mid-year." for age in ages[count == 0]
    ]
    return Study("prey_ages", tables, summary, warnings, notices)
