"""Maturity by logistic regression: the share mature is 1 / (1 + exp(−slope·(x − x₅₀))), for x length or age."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from butterfish_sca.data import rules
from butterfish_sca.data.limits import MAX_AGES, MAX_YEARS
from butterfish_sca.data.tables.cell_types import YEAR, YesOrNo
from butterfish_sca.data.tables.table import Table
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input
from butterfish_sca.estimators.biology.fish import (
    AGE,
    LENGTH,
    Fitted,
    UnfitError,
    by_group,
    complete_fish,
    count_of,
    lengths_for_a_curve,
    read_fish,
)
from butterfish_sca.estimators.biology.logit import fit_logit
from butterfish_sca.estimators.options import check_if_given, check_options
from butterfish_sca.estimators.raw import Columns, Raw, wide
from butterfish_sca.results.fit import Study

MATURE = YesOrNo(np.nan, yes=("mature", "yes", "y", "true", "t"), no=("immature", "no", "n", "false", "f"))
_HALF = {"length": "l50", "age": "a50"}  # by measure: the name of the value at which half are mature
MOST_POINTS = 60  # in the figure; more lengths than this are put in half as many bins


def maturity(
    fish: Raw,
    *,
    by: str | None = None,
    first_age: int | None = None,
    plus_group: int | None = None,
    min_fish: int = 50,
    class_width: float | None = None,
    columns: Columns = None,
) -> Study:
    """L50 and A50 from a table of mature (1 or 0) and length or age; and with year and age, an ogive for each year.

    A year with fewer than `min_fish`, or whose fish give no curve, takes the ogive of all years. With `class_width`,
    the lengths are the lower edges of classes. A row stands for `number` fish, if the table has that column.

    `fish` is that table. `by` names a column, such as sex, each of whose values also gets a fit. The yearly ogives run
    from `first_age` to `plus_group`, by default the youngest and the oldest fish. `columns` gives your own names for
    any columns, as {"length": "LNGTH"}.
    """
    check_if_given(class_width=(class_width, rules.POSITIVE))
    reader, table = read_fish(fish, columns, by, {"mature": MATURE}, {"length": LENGTH, "age": AGE, "year": YEAR})
    measures = [measure for measure in _HALF if measure in table]
    if not measures:
        raise bad_input(table.label, "header", "no column for 'length' or 'age'")

    warnings: list[str] = []
    fits = []
    observed = []
    ogives: dict[str, pd.DataFrame] = {}
    summary: dict[str, float] = {}
    for measure in measures:
        values = lengths_for_a_curve(table, class_width, warnings) if measure == "length" else _ages(table)
        frame = complete_fish(table, {"mature": table["mature"], measure: values})
        try:
            pooled = _logistic(frame, measure)
        except UnfitError as error:
            warnings.append(f"There is no {_HALF[measure].upper()}: {error}.")
            continue
        group_fits = pd.DataFrame(by_group(table, frame, partial(_logistic, measure=measure), warnings))
        warnings += _warnings_of_extrapolation(group_fits, frame, measure)
        fits.append(group_fits.assign(of=measure))
        observed.append(_observed_shares(frame, measure))
        summary[_HALF[measure]] = pooled["half"]
        summary[f"{_HALF[measure]}_se"] = pooled["half_se"]
        if measure == "age" and "year" in table:
            ogives = _by_year(table, frame, _ogive_ages(frame, first_age, plus_group), min_fish)
        elif measure == "age":
            ages = np.arange(int(frame["age"].min()), int(frame["age"].max()) + 1)
            ogives = {"maturity_at_age": pd.DataFrame({"age": ages, "maturity": _share_mature(pooled, ages)})}
    if not fits:
        raise bad_input(table.label, "", " ".join(warnings))

    all_fits = pd.concat(fits, ignore_index=True)
    tables = {
        "maturity_fits": all_fits[["of", *all_fits.columns.drop("of")]],
        **ogives,
        "maturity_observed": pd.concat(observed, ignore_index=True),
    }
    return Study("maturity", tables, {"maturity": summary}, warnings, reader.finish())


def _ages(table: Table) -> np.ndarray:
    in_plus_group = np.isinf(table.upper_edges("age"))
    if in_plus_group.any():
        table.note(f"a fish in a plus group counts as of its first age ({table.lines_of(in_plus_group)}).")
    return table["age"]


def _share_mature(curve: Fitted, x: np.ndarray) -> np.ndarray:
    return np.asarray(expit(curve["slope"] * (x - curve["half"])))


def _counts_by(fish: pd.DataFrame, bins: pd.Series) -> pd.DataFrame:
    """The fish in each bin: `n` in all, and the `mature` among them."""
    counts = pd.DataFrame({"n": fish["number"], "mature": fish["number"] * fish["mature"]})
    return counts.groupby(bins.rename("bin"), observed=True).sum()


def _logistic(fish: pd.DataFrame, measure: str) -> Fitted:
    """The curve of maturity by `measure`: its slope, the value at which `half` are mature, and their errors."""
    if fish.empty:
        raise UnfitError(f"no fish has both its {measure} and its maturity")
    mature = fish[measure][fish["mature"] == 1]
    immature = fish[measure][fish["mature"] == 0]
    if not (mature.min() < immature.max() and immature.min() < mature.max()):
        raise UnfitError(f"mature and immature fish don't overlap in {measure}, so the curve's slope is unknown")
    counts = _counts_by(fish, fish[measure])
    logit = fit_logit(counts.index.to_numpy(), np.column_stack([counts["n"] - counts["mature"], counts["mature"]]))
    intercept, slope = logit.coefficients.ravel()  # on the standardised measure
    if slope <= 0:
        raise UnfitError(f"maturity does not rise with {measure}")
    half_by_coefficient = logit.spread * np.array([-1 / slope, intercept / slope**2])  # for the delta method
    return {
        "half": logit.centre - logit.spread * intercept / slope,
        "half_se": np.sqrt(half_by_coefficient @ logit.covariance @ half_by_coefficient),
        "slope": slope / logit.spread,
        "slope_se": np.sqrt(logit.covariance[1, 1]) / logit.spread,
    }


def _warnings_of_extrapolation(fits: pd.DataFrame, fish: pd.DataFrame, measure: str) -> list[str]:
    """Warnings of fits whose L50 or A50 lies outside the range of their fish. The first fit is that of all fish."""
    warnings = []
    for row, fit in enumerate(fits.itertuples()):
        observed = fish[measure] if row == 0 else fish[measure][fish["group"] == fit.group]
        if fit.half < observed.min() or fit.half > observed.max():
            warnings.append(
                f"For {fit.group}, {_HALF[measure].upper()} = {fit.half:.3g} lies outside the {measure}s of the fish, "
                f"{observed.min():g} to {observed.max():g}. The data don't show it: it is only where their curve would "
                "lead."
            )
    return warnings


def _observed_shares(fish: pd.DataFrame, measure: str) -> pd.DataFrame:
    """The observed share mature at each length or age, or in each bin of them, for the figure."""
    x = fish[measure]
    bins = x if x.nunique() <= MOST_POINTS else pd.cut(x, MOST_POINTS // 2)
    counts = _counts_by(fish, bins)
    mean_x = (x * fish["number"]).groupby(bins.rename("bin"), observed=True).sum() / counts["n"]
    return pd.DataFrame({"of": measure, "x": mean_x, "n": counts["n"], "share": counts["mature"] / counts["n"]})


def _ogive_ages(fish: pd.DataFrame, first_age: int | None, plus_group: int | None) -> np.ndarray:
    """The ages of the yearly ogives: those asked for, or else from the youngest fish to the oldest."""
    first = int(fish["age"].min()) if first_age is None else first_age
    oldest = int(fish["age"].max()) if plus_group is None else plus_group
    check_options(first_age=(first, rules.whole(0, MAX_AGES)), plus_group=(oldest, rules.whole(first, MAX_AGES)))
    return np.arange(first, oldest + 1)


def _by_year(table: Table, fish: pd.DataFrame, ages: np.ndarray, fewest: int) -> dict[str, pd.DataFrame]:
    """The tables of each year's ogive and of its curve. A year with under `fewest` fish takes all years' curve."""
    if np.ptp(table["year"]) >= MAX_YEARS:
        raise bad_input(table.label, "column 'year'", f"over the limit of {MAX_YEARS} years")
    years = table["year"][fish.index]
    pooled = _logistic(fish, "age")
    rows = []
    for year in range(years.min(), years.max() + 1):
        sample = fish[years == year]
        try:
            curve = _logistic(sample, "age") if count_of(sample) >= fewest else None
        except UnfitError:
            curve = None
        in_use = pooled if curve is None else curve
        rows.append({"year": year, "n": count_of(sample), **in_use, "is_pooled": curve is None})
    fits = pd.DataFrame(rows)
    if fits["is_pooled"].any():
        lacking = spans(fits["year"][fits["is_pooled"]])
        table.files.note(f"{lacking} have fewer than {fewest} fish, or no curve, and take the ogive of all years.")

    # The plus group is the mean over the ages of all years' fish in it.
    in_plus_group = fish[fish["age"] >= ages[-1]]
    ogives = {}
    for row in rows:
        shares = _share_mature(row, ages)
        if len(in_plus_group):
            older_shares = _share_mature(row, in_plus_group["age"].to_numpy())
            shares[-1] = np.average(older_shares, weights=in_plus_group["number"])
        ogives[row["year"]] = pd.Series(shares, ages)
    return {"maturity": wide(pd.concat(ogives, names=["year"]), "age"), "maturity_by_year": fits}
