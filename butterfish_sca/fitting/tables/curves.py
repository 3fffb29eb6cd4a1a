"""Recruits against their parents, and spawners and yield against F."""

import numpy as np
import pandas as pd

from butterfish_sca.fitting.solution import Solution
from butterfish_sca.management.reference_points import per_recruit

CURVE_POINTS = 61


def curve_tables(solution: Solution) -> dict[str, pd.DataFrame]:
    return {"stock_recruit": _stock_recruit(solution), "per_recruit": _per_recruit(solution)}


def _stock_recruit(solution: Solution) -> pd.DataFrame:
    """Of the recruits whose parents the model has."""
    population, years = solution.population, solution.problem.inputs.stock.years
    later = np.arange(max(population.cycle.lag, 1), len(years))
    return pd.DataFrame(
        {
            "year": years[later],
            "ssb": population.ssb[later - population.cycle.lag],
            "recruitment": np.exp(population.log_recruits[later]),
            "expected": np.exp(population.log_expected_recruits()[later - 1]),
        }
    )


def _per_recruit(solution: Solution) -> pd.DataFrame:
    logs, mean = solution.values.log, per_recruit.averages(solution.stock, solution.population)
    marks = [logs.points.spr.f, logs.points.msy.f if logs.points.msy else np.nan, logs.f[-1], np.log(0.05)]
    highest = 2 * np.exp(np.nanmax(np.array(marks)))
    for _ in range(8):  # a weighted F can be far less than the pattern's multiplier
        if mean.reported.is_plain or mean.reported_f(highest) > 1.2 * np.exp(np.nanmax(np.array(marks))):
            break
        highest *= 1.5
    f = np.linspace(0, highest, CURVE_POINTS)
    spawners = mean.spawners_per_recruit(f)
    return pd.DataFrame(
        {
            "f": mean.reported_f(f),
            "spawners_per_recruit": spawners,
            "spr_percent": 100 * spawners / spawners[0],
            "yield_per_recruit": mean.yield_per_recruit(f),
        }
    )
