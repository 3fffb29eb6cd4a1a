"""Change points in the mean of a yearly series.

For each number of changes, the split with the least sum of squares S is found exactly. The number with the least
n·log(S/n) + 3·changes·log n is chosen: a change costs a new mean, and twice that for the freedom of its date.

A split is given by its edges: the position at which each regime starts, and then n.
"""

from itertools import pairwise

import numpy as np
import pandas as pd

from butterfish_sca.data import rules
from butterfish_sca.data.limits import MAX_YEARS
from butterfish_sca.data.tables.cell_types import ANY_NUMBER, POSITIVE, YEAR
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.errors import InputError, bad_input
from butterfish_sca.estimators.options import check_options
from butterfish_sca.estimators.raw import Columns, Raw, Reader, gaps
from butterfish_sca.estimators.uncertainty import Z95
from butterfish_sca.results.fit import Study

MOST_CHANGES = 5  # that are tried, unless more are asked for; a judgement
# Twice the drop in log-likelihood within which a change's date lies with a chance of 95%: −2·log(1 − √0.95).
LIKELY_DATE = 7.35
HIGHEST_AUTOCORRELATION = 0.3  # within regimes, above which it can pass for changes; a judgement


def regimes(
    series: Raw, *, changes: int | None = None, min_years: int = 5, log: bool = False, columns: Columns = None
) -> Study:
    """Regimes in a table of year and value, each of at least `min_years` values. `changes` sets their number.

    Use `log` for a series such as recruitment. The last regime is offered as `recruitment_years`.

    `series` is that table. `columns` gives your own names for any columns, as {"value": "recruitment"}.
    """
    asked_for = changes or 0
    check_options(min_years=(min_years, rules.whole(2, MAX_YEARS)), changes=(asked_for, rules.whole(0, MAX_YEARS)))
    schema = Schema({"year": YEAR, "value": (POSITIVE if log else ANY_NUMBER).optional})
    reader = Reader(columns, [schema])
    table = reader.read(series, "series", schema)
    observed = pd.Series(table["value"], table.years()).dropna().sort_index()
    years = observed.index.to_numpy()
    values = np.log(observed.to_numpy()) if log else observed.to_numpy()
    n = len(values)
    if not 2 * min_years <= n <= MAX_YEARS:
        raise bad_input(table.label, "", f"{n} values, where {2 * min_years} to {MAX_YEARS} are needed")
    most_possible = n // min_years - 1
    if asked_for > most_possible:
        raise InputError(f"changes: {n} values hold at most {most_possible}, with {min_years} in each regime")
    missing_years = gaps(years)
    if missing_years:
        reader.notices.append(f"There is no value for {missing_years}.")

    costs = _sums_of_squares(values, min_years)
    splits = _best_splits(costs, max(asked_for, min(MOST_CHANGES, most_possible)))  # by the number of changes
    floor = 1e-12 * (np.abs(values).max() or 1) ** 2  # on a sum of squares, so that an exact fit has a log
    squares = np.array([_sum_of_squares_of_split(costs, split) for split in splits]) + floor
    scores = n * np.log(squares / n) + 3 * np.arange(len(splits)) * np.log(n)
    n_changes = int(scores.argmin()) if changes is None else changes
    edges = splits[n_changes]
    variance = squares[n_changes] / (n - n_changes - 1)

    warnings = []
    if n_changes:
        residuals = np.concatenate([values[start:end] - values[start:end].mean() for start, end in pairwise(edges)])
        rho = residuals[1:] @ residuals[:-1] / squares[n_changes]
        if rho > HIGHEST_AUTOCORRELATION:
            warnings.append(
                f"Within regimes the years are correlated ({rho:.2f}), which can look like changes that aren't there."
            )
        if _trend_score(years, values, floor) < scores[n_changes]:
            warnings.append("A steady trend describes this series better than these regimes do.")

    choices = pd.DataFrame({"changes": range(len(splits)), "score": scores - scores.min()})
    choices["starts"] = [", ".join(map(str, years[split[1:-1]])) for split in splits]
    tables = {
        "regimes": _table_of_regimes(years, values, edges, costs, variance, log),
        "regime_choices": choices,
        "regime_series": observed.rename_axis("year").reset_index(name="value"),
    }
    summary = {
        "change_years": years[edges[1:-1]].tolist(),
        "recruitment_years": [int(years[edges[-2]]), int(years[-1])],
    }
    return Study("regimes", tables, {"regimes": summary}, warnings, reader.finish())


def _sums_of_squares(values: np.ndarray, min_years: int) -> np.ndarray:
    """The sum of squares about the mean of each values[start:end], as [start, end]; infinite if they are too few."""

    def sums_between(terms: np.ndarray) -> np.ndarray:
        cumulative = np.append(0, np.cumsum(terms))
        return cumulative - cumulative[:, None]

    centred = values - values.mean()
    count = sums_between(np.ones(len(values)))
    about_the_mean = sums_between(centred**2) - sums_between(centred) ** 2 / np.maximum(count, 1)
    return np.where(count >= min_years, np.maximum(about_the_mean, 0), np.inf)


def _sum_of_squares_of_split(costs: np.ndarray, edges: list[int]) -> float:
    return sum(costs[start, end] for start, end in pairwise(edges))


def _best_splits(costs: np.ndarray, most_changes: int) -> list[list[int]]:
    """The edges of the best split for each number of changes from 0 up, by dynamic programming."""
    # For the values up to each end: the least cost with the changes so far, and the edges that give it.
    least_cost = costs[0]
    best_edges = [[0, end] for end in range(len(costs))]
    splits = [best_edges[-1]]
    for _ in range(most_changes):
        with_one_more = least_cost[:, None] + costs  # [start of the last regime, end]
        least_cost = with_one_more.min(0)
        best_edges = [[*best_edges[start], end] for end, start in enumerate(with_one_more.argmin(0))]
        splits.append(best_edges[-1])
    return splits


def _table_of_regimes(
    years: np.ndarray, values: np.ndarray, edges: list[int], costs: np.ndarray, variance: float, is_log: bool
) -> pd.DataFrame:
    """A row for each regime: its years, its mean with a 95% interval, and the years in which it may have started."""
    rows = []
    for regime, (start, end) in enumerate(pairwise(edges)):
        mean = values[start:end].mean()
        se = np.sqrt(variance / (end - start))
        levels = np.array([mean, mean - Z95 * se, mean + Z95 * se])
        level, lower, upper = np.exp(levels) if is_log else levels
        if regime == 0:
            likely_starts = years[:1]
        else:
            cost_by_start = costs[edges[regime - 1]] + costs[:, end]  # of this regime and the one before
            likely_starts = years[np.flatnonzero(cost_by_start - cost_by_start.min() <= LIKELY_DATE * variance)]
        rows.append(
            {
                "first_year": years[start],
                "last_year": years[end - 1],
                "n": end - start,
                "mean": level,
                "lower": lower,
                "upper": upper,
                "earliest_start": likely_starts[0],
                "latest_start": likely_starts[-1],
            }
        )
    return pd.DataFrame(rows)


def _trend_score(years: np.ndarray, values: np.ndarray, floor: float) -> float:
    """The score of a straight line, whose slope costs as much as a new mean."""
    n = len(values)
    line = np.polynomial.Polynomial.fit(years, values, 1)
    residuals = values - line(years)
    return float(n * np.log((residuals @ residuals + floor) / n) + np.log(n))
