"""Growth, and weight at length, by least squares.

length = L∞·(1 − exp(−k·(age − t₀)))        log weight = log a + b·log length
"""

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from butterfish_sca.data import conventions, rules
from butterfish_sca.data.tables.cell_types import Month
from butterfish_sca.data.tables.table import Table
from butterfish_sca.estimators.biology.fish import (
    AGE,
    LENGTH,
    WEIGHT,
    Fitted,
    UnfitError,
    by_group,
    complete_fish,
    lengths_for_a_curve,
    read_fish,
)
from butterfish_sca.estimators.options import check_if_given
from butterfish_sca.estimators.raw import Columns, Raw
from butterfish_sca.results.fit import Study

# All are judgements.
MOST_POINTS = 5000  # fish that are kept for the figure
HIGHEST_L_INF_CV = 0.25  # above this, or the next, the data barely show L∞
HIGHEST_L_INF_OVER_LONGEST = 1.5
FARTHEST_B_FROM_3 = 0.7  # a fish's weight goes about as the cube of its length
HIGHEST_CONDITION_NUMBER = 1e6  # of the scaled Jacobian, above which the growth curve's parameters can't be told apart

_MONTH = rules.ValueRule(1, 13)


def growth(
    fish: Raw,
    *,
    by: str | None = None,
    month: float | None = None,
    class_width: float | None = None,
    columns: Columns = None,
) -> Study:
    """Von Bertalanffy's curve, from a table of age and length: for all fish, and for each value of the column `by`.

    A whole age gains the part of the year of its row's month, or else of `month`. With `class_width`, the lengths are
    the lower edges of classes. A row stands for `number` fish, if the table has that column.

    `fish` is that table. `columns` gives your own names for any columns, as {"length": "LNGTH"}.
    """
    check_if_given(class_width=(class_width, rules.POSITIVE), month=(month, _MONTH))
    reader, table = read_fish(fish, columns, by, {"age": AGE, "length": LENGTH}, {"month": Month(_MONTH.optional)})
    warnings: list[str] = []
    ages = _ages_at_capture(table, month, warnings)
    frame = complete_fish(table, {"age": ages, "length": lengths_for_a_curve(table, class_width, warnings)})
    fits = pd.DataFrame(by_group(table, frame, _von_bertalanffy, warnings))

    is_imprecise = fits["l_inf_se"] > HIGHEST_L_INF_CV * fits["l_inf"]
    is_far_beyond_the_data = fits["l_inf"] > HIGHEST_L_INF_OVER_LONGEST * frame["length"].max()
    for name in fits["group"][is_imprecise | is_far_beyond_the_data]:
        warnings.append(f"For {name}, length barely levels off with age, so L∞ and k say little apart.")
    is_far_older = frame["age"] > 4 * max(frame["age"].quantile(0.75), 5)
    if is_far_older.any():
        oldest = frame["age"].max()
        warnings.append(
            f"{is_far_older.sum()} fish are far older than the rest, up to {oldest:g}. Is that a code for no age?"
        )
    is_far_longer = frame["length"] > 2 * fits["l_inf"][0]
    if is_far_longer.any():
        first = table.lines[is_far_longer.idxmax()]
        warnings.append(
            f"{is_far_longer.sum()} fish are over twice L∞, the first on line {first}. They are in the fit."
        )
    return _study("growth", fits, frame, warnings, reader.finish())


def _ages_at_capture(table: Table, usual_month: float | None, warnings: list[str]) -> np.ndarray:
    """Each row's age with the part of the year, as a fit's [growth] counts it; NaN for a fish of no exact age."""
    ages = table["age"]
    in_plus_group = np.isinf(table.upper_edges("age"))
    if in_plus_group.any():
        table.note(f"a fish in a plus group has no exact age ({table.lines_of(in_plus_group)}).")
        ages[in_plus_group] = np.nan
    has_months = "month" in table or usual_month is not None
    has_fraction = ages % 1 > 0
    if has_fraction.sum() > np.count_nonzero(ages >= 0) / 2:
        if has_months:
            table.note("the ages have fractions, and so already hold the part of the year. The month is not added.")
        return ages
    if has_fraction.any():
        table.note(f"most ages are whole. One with a fraction is taken as it is ({table.lines_of(has_fraction)}).")
    if not has_months:
        warnings.append(
            "The ages are whole, and have no month, so t0 is that of fish caught on 1 January. A fit adds the part of "
            "the year to each age, and would count it twice. Give the table a month column, or give --month."
        )
        return ages
    months = table["month"]
    if usual_month is not None:
        months = np.nan_to_num(months, nan=usual_month)
    is_undated = np.isnan(months) & ~np.isnan(ages) & ~has_fraction
    if is_undated.any():
        table.note(f"a fish without a month has no exact age, unless --month is given ({table.lines_of(is_undated)}).")
    return np.where(has_fraction, ages, ages + conventions.part_of_year(months))


def length_at(age: np.ndarray, l_inf: float, k: float, t0: float) -> np.ndarray:
    """The length at these ages on von Bertalanffy's curve."""
    return -l_inf * np.expm1(-k * (age - t0))


def _von_bertalanffy(fish: pd.DataFrame) -> Fitted:
    # Each age's mean, weighted by its count, has the same least squares as the single fish.
    """The least-squares L∞, k and t₀ with their standard errors, and the CV of length about the curve."""
    counts = fish["number"].groupby(fish["age"]).sum()
    mean_length = ((fish["number"] * fish["length"]).groupby(fish["age"]).sum() / counts).to_numpy()
    ages = counts.index.to_numpy()
    if len(ages) < 3 or counts.sum() < 4:
        raise UnfitError("a growth curve needs three ages and four fish")

    def errors(parameters: np.ndarray) -> np.ndarray:
        return np.asarray(np.sqrt(counts.to_numpy()) * (length_at(ages, *parameters) - mean_length))

    # The search starts from slow, middling and fast growth over the range of the ages.
    age_range = np.ptp(ages)
    starts = [[1.1 * mean_length.max(), rate / age_range, ages[0] - 0.1 * age_range] for rate in (0.5, 2, 6)]
    options = {"bounds": ([0, 0, -np.inf], np.inf), "x_scale": "jac", "ftol": 1e-14, "xtol": 1e-14, "jac": "3-point"}
    with np.errstate(all="ignore"):
        results = [least_squares(errors, start, **options) for start in starts]
    best = min(results, key=lambda result: result.cost)
    scaled_jacobian = best.jac / np.maximum(np.linalg.norm(best.jac, axis=0), 1e-300)
    if not best.success or np.linalg.cond(scaled_jacobian) > HIGHEST_CONDITION_NUMBER:
        raise UnfitError("length does not rise to a limit with age, so no growth curve fits")

    expected = length_at(fish["age"].to_numpy(), *best.x)
    residuals = fish["length"].to_numpy() - expected
    degrees_of_freedom = counts.sum() - 3
    variance = fish["number"] @ residuals**2 / degrees_of_freedom
    standard_errors = np.sqrt(variance * np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    fitted: Fitted = {}
    for name, value, error in zip(("l_inf", "k", "t0"), best.x, standard_errors, strict=True):
        fitted[name] = value
        fitted[f"{name}_se"] = error
    fitted["cv"] = np.sqrt(fish["number"] @ (residuals / expected) ** 2 / degrees_of_freedom)
    return fitted


def length_weight(
    fish: Raw, *, by: str | None = None, class_width: float | None = None, columns: Columns = None
) -> Study:
    """Weight = a·length^b, from a table of length and weight. `a` gives the mean, and exp(`log_a`) the median.

    With `class_width`, the lengths are the lower edges of classes. A row stands for `number` fish of its weight each.

    `fish` is that table. `by` names a column, such as sex, each of whose values also gets a fit. `columns` gives your
    own names for any columns, as {"length": "LNGTH"}.
    """
    check_if_given(class_width=(class_width, rules.POSITIVE))
    reader, table = read_fish(fish, columns, by, {"length": LENGTH, "weight": WEIGHT})
    warnings: list[str] = []
    lengths = lengths_for_a_curve(table, class_width, warnings)
    frame = complete_fish(table, {"length": lengths, "weight": table["weight"]})
    fits = pd.DataFrame(by_group(table, frame, _weight_at_length, warnings))

    for row in fits[(fits["b"] - 3).abs() > FARTHEST_B_FROM_3].itertuples():
        warnings.append(f"For {row.group}, b is {row.b:.2f}, where fish have about 3. Check for mixed units.")
    log_condition = np.log(frame["weight"]) - fits["b"][0] * np.log(frame["length"])
    is_far = (log_condition - log_condition.median()).abs() > np.log(5)
    if is_far.any():
        first = table.lines[is_far.idxmax()]
        warnings.append(
            f"{is_far.sum()} fish are over 5 times too heavy or light, the first on line {first}. They are in the fit."
        )
    # If a row's weight is that of all its fish together, it rises in proportion to their number.
    log_count = np.log(frame["number"])
    if log_count.var() > 0 and log_condition.cov(log_count) / log_count.var() > 0.5:
        warnings.append("Rows of more fish weigh more. Each row's weight must be that of one fish, not of all of them.")
    return _study("length_weight", fits, frame, warnings, reader.finish())


def _weight_at_length(fish: pd.DataFrame) -> Fitted:
    """The regression of log weight on log length, with its standard errors."""
    counts = fish["number"].to_numpy()
    if counts.sum() < 3 or fish["length"].nunique() < 2:
        raise UnfitError("weight at length needs three fish and two lengths")
    log_length = np.log(fish["length"].to_numpy())
    log_weight = np.log(fish["weight"].to_numpy())
    (b, log_a), unscaled_covariance = np.polyfit(log_length, log_weight, 1, w=np.sqrt(counts), cov="unscaled")
    variance = counts @ (log_weight - log_a - b * log_length) ** 2 / (counts.sum() - 2)
    b_se, log_a_se = np.sqrt(variance * np.diag(unscaled_covariance))
    return {
        "a": np.exp(log_a + variance / 2),
        "log_a": log_a,
        "log_a_se": log_a_se,
        "b": b,
        "b_se": b_se,
        "log_sd": np.sqrt(variance),
    }


def _study(kind: str, fits: pd.DataFrame, fish: pd.DataFrame, warnings: list[str], notices: list[str]) -> Study:
    """The result: the fits, a sample of the fish for the figure, and the fit of all fish as the summary."""
    shown = fish.sample(min(len(fish), MOST_POINTS), random_state=1).sort_index().reset_index(drop=True)
    summary = {kind: fits.drop(columns="group").iloc[0].to_dict()}
    return Study(kind, {kind: fits, f"{kind}_sample": shown}, summary, warnings, notices)
