"""Recruits against their parents, and spawners and yield against F."""

import numpy as np
import pandas as pd

from butterfish_sca.fitting.solution import StockSolution
from butterfish_sca.management.reference_points import per_recruit

CURVE_POINTS = 61
LEAST_F_SHOWN = 0.05


def curve_tables(stock: StockSolution) -> dict[str, pd.DataFrame]:
    return {"stock_recruit": _stock_recruit(stock), "per_recruit": _per_recruit(stock)}


def _stock_recruit(stock: StockSolution) -> pd.DataFrame:
    """The recruits whose parents the model has."""
    population = stock.population
    calendar_years = stock.inputs.stock.years
    lag = population.cycle.lag
    years = np.arange(max(lag, 1), len(calendar_years))
    return pd.DataFrame(
        {
            "year": calendar_years[years],
            "ssb": population.ssb[years - lag],
            "recruitment": np.exp(population.log_recruits[years]),
            "expected": np.exp(population.log_expected_recruits()[years - 1]),
        }
    )


def _per_recruit(stock: StockSolution) -> pd.DataFrame:
    """From no fishing to about twice the highest of F%SPR, FMSY and the last F."""
    logs = stock.values.log
    averages = per_recruit.averages(stock.model, stock.population)
    log_f_msy = logs.points.msy.f if logs.points.msy else np.nan
    highest_f = np.exp(np.nanmax(np.array([logs.points.spr.f, log_f_msy, logs.f[-1], np.log(LEAST_F_SHOWN)])))

    highest_multiplier = 2 * highest_f
    for _ in range(8):  # a weighted F can be far less than the multiplier of the pattern
        if averages.reported.is_plain or averages.reported_f(highest_multiplier) > 1.2 * highest_f:
            break
        highest_multiplier *= 1.5

    multipliers = np.linspace(0, highest_multiplier, CURVE_POINTS)
    spawners = averages.spawners_per_recruit(multipliers)
    return pd.DataFrame(
        {
            "f": averages.reported_f(multipliers),
            "spawners_per_recruit": spawners,
            "spr_percent": 100 * spawners / spawners[0],
            "yield_per_recruit": averages.yield_per_recruit(multipliers),
        }
    )
