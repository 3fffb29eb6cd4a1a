"""Change points in the mean of a yearly series.

For each number of changes, the split with the least sum of squares S is found exactly. The number with the least
n·log(S/n) + 3·changes·log n is chosen: a change costs a new mean, and twice that for the freedom of its date.
"""

from itertools import pairwise

import numpy as np
import pandas as pd

from butterfish_sca.data import rules
from butterfish_sca.data.limits import MAX_YEARS
from butterfish_sca.data.tables.cell_types import (
    ANY_NUMBER,
    POSITIVE,
    YEAR,
)
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.errors import InputError, bad_input
from butterfish_sca.estimators.options import check_options
from butterfish_sca.estimators.raw import Columns, Raw, Reader, gaps
from butterfish_sca.results.fit import Study

MOST_CHANGES = 5
LIKELY = 7.35  # twice the drop in log-likelihood within which a change's date lies with a chance of 95%


def regimes(
    series: Raw, *, changes: int | None = None, min_years: int = 5, log: bool = False, columns: Columns = None
) -> Study:
    """Regimes in a table of year and value, each of at least `min_years` values. `changes` sets their number.

    Use `log` for a series such as recruitment. The last regime is offered as `recruitment_years`.

    `series` is that table. `columns` gives your own names for any columns, as {"value": "recruitment"}.
    """
    check_options(min_years=(min_years, rules.whole(2, MAX_YEARS)), changes=(changes or 0, rules.whole(0, MAX_YEARS)))
    schema = Schema({"year": YEAR, "value": (POSITIVE if log else ANY_NUMBER).optional})
    reader = Reader(columns, [schema])
    table = reader.read(series, "series", schema)
    given = pd.Series(table["value"], table.years())
    seen = given.dropna().sort_index()
    years, values, n = seen.index.to_numpy(), np.log(seen.to_numpy()) if log else seen.to_numpy(), len(seen)
    if not 2 * min_years <= n <= MAX_YEARS:
        raise bad_input(table.label, "", f"{n} values, where {2 * min_years} to {MAX_YEARS} are needed")
    if (changes or 0) >= n // min_years:
        raise InputError(f"changes: {n} values hold at most {n // min_years - 1}, with {min_years} in each regime")
    if missing := gaps(years):
        reader.notices.append(f"There is no value for {missing}.")
    costs = _costs(values, min_years)
    splits = _best_splits(costs, max(changes or 0, min(MOST_CHANGES, n // min_years - 1)))
    floor = 1e-12 * (np.abs(values).max() or 1) ** 2
    squares = np.array([sum(costs[ends] for ends in pairwise(split)) for split in splits]) + floor
    scores = n * np.log(squares / n) + 3 * np.arange(len(splits)) * np.log(n)
    count = int(scores.argmin()) if changes is None else changes
    edges, variance, rows = splits[count], squares[count] / (n - count - 1), []
    for at, (start, end) in enumerate(pairwise(edges)):
        mean, se = values[start:end].mean(), np.sqrt(variance / (end - start))
        level = np.array([mean, mean - 1.96 * se, mean + 1.96 * se])
        row = {"first_year": years[start], "last_year": years[end - 1], "n": end - start}
        row |= zip(("mean", "lower", "upper"), np.exp(level) if log else level, strict=True)
        moved = costs[edges[at - 1]] + costs[:, end] if at else np.where(np.arange(n + 1), np.inf, 0)
        likely = years[np.flatnonzero(moved - moved.min() <= LIKELY * variance)]
        rows.append(row | {"earliest_start": likely[0], "latest_start": likely[-1]})
    found = pd.DataFrame(rows)
    choices = pd.DataFrame({"changes": range(len(splits)), "score": scores - scores.min()})
    choices["starts"] = [", ".join(map(str, years[split[1:-1]])) for split in splits]
    residuals = values - np.repeat([values[slice(*ends)].mean() for ends in pairwise(edges)], found["n"])
    warnings = []
    if count and (rho := residuals[1:] @ residuals[:-1] / squares[count]) > 0.3:
        warnings.append(
            f"Within regimes the years are correlated ({rho:.2f}), which can look like changes that aren't there."
        )
    if count and _trend_score(years, values, floor) < scores[count]:
        warnings.append("A steady trend describes this series better than these regimes do.")
    summary = {
        "change_years": years[edges[1:-1]].tolist(),
        "recruitment_years": [int(years[edges[-2]]), int(years[-1])],
    }
    tables = {
        "regimes": found,
        "regime_choices": choices,
        "regime_series": seen.rename_axis("year").reset_index(name="value"),
    }
    return Study("regimes", tables, {"regimes": summary}, warnings, reader.finish())


def _costs(values: np.ndarray, least: int) -> np.ndarray:
    """[start, end]: the sum of squares about the mean of values[start:end], or infinity if they are too few."""
    centred = values - values.mean()
    count, total, square = (np.append(0, np.cumsum(centred**power)) for power in (0, 1, 2))
    count, total, square = (each - each[:, None] for each in (count, total, square))
    return np.where(count >= least, np.maximum(square - total**2 / np.maximum(count, 1), 0), np.inf)


def _best_splits(costs: np.ndarray, most: int) -> list[list[int]]:
    """For 0 to `most` changes, the regimes' edges."""
    best, paths = costs[0], [[0, end] for end in range(len(costs))]
    splits = [paths[-1]]
    for _ in range(most):
        totals = best[:, None] + costs
        best, paths = totals.min(0), [[*paths[start], end] for end, start in enumerate(totals.argmin(0))]
        splits.append(paths[-1])
    return splits


def _trend_score(years: np.ndarray, values: np.ndarray, floor: float) -> float:
    residuals = values - np.polynomial.Polynomial.fit(years, values, 1)(years)
    return float(len(values) * np.log((residuals @ residuals + floor) / len(values)) + np.log(len(values)))
