"""Reference points beside those that status is judged by, and F%SPR as each year's own conditions would set it.

They are worked out in NumPy from what a fit reports, for many draws at once: the first axis is the draws. A
`multiplier` scales the average pattern of F at age, as in `per_recruit`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from butterfish_sca.management.reference_points.limit_and_target import F01_SLOPE
from butterfish_sca.management.reference_points.per_recruit import (
    Averages,
    Equilibrium,
    RatesByYear,
    averages_over,
    equilibrium,
)
from butterfish_sca.model.stock_model import StockModel
from butterfish_sca.numerics import Array
from butterfish_sca.numerics.draws import by_draw
from butterfish_sca.numerics.roots import rising_root
from butterfish_sca.population.fishing import HIGHEST_F, LOWEST_F
from butterfish_sca.population.mortality import Mortality

SLOPE_GRID = np.geomspace(1e-3, HIGHEST_F, 24)  # of multipliers, each about 1.65 times the last
TOLERANCE = 1e-13  # standard errors are differences, which need every digit
STARTING_MULTIPLIER = 0.3
MANY_ROOTS = 1000  # beyond this many, it pays to solve the first draw alone, as a start for the others


class DrawnLogs(NamedTuple):
    """The logs of one stock's rates and recruits."""

    m1: Array  # [draws, years, ages]
    m2: Array  # [draws, years, ages]
    f: Array  # [draws, years, ages]
    fleet_f: Array  # [draws, fleets, years, ages], of landings and dead discards
    recruits: Array  # [draws, years]


def additional_points(
    stock: StockModel, fitted: Mortality, logs: DrawnLogs, spr_percents: Sequence[float]
) -> dict[str, np.ndarray]:
    """Other F%SPRs, F0.1, Fmax and ⅔M, with their SSB and yield: logs, [draws], by their names in the table.

    They are at mean recruitment, and Fmax is NaN if yield has no peak. `fitted` supplies only the share that is landed.
    """
    mean = _averages(stock, fitted, logs)
    points = {f"spr_{percent:g}": _at_spr(mean, percent / 100) for percent in spr_percents}
    points |= _at_slopes(mean, {"0.1": F01_SLOPE, "max": 0.0})
    two_thirds_m = np.asarray(2 / 3 * mean.reported.plain_mean(mean.m1 + mean.m2))
    multiplier = _root(lambda tried: np.log(mean.reported_f(tried) / two_thirds_m), start=two_thirds_m)
    points["two_thirds_m"] = equilibrium(mean, multiplier, mean.recruits)

    named: dict[str, np.ndarray] = {}
    for name, point in points.items():
        named |= {f"f_{name}": np.log(point.f), f"b_{name}": np.log(point.ssb), f"yield_{name}": np.log(point.catch)}
    return named


def points_at_scaled_m2(
    stock: StockModel, fitted: Mortality, logs: DrawnLogs, scales: Sequence[float]
) -> dict[str, np.ndarray]:
    """F%SPR with its SSB and yield when M2 is multiplied by each of the `scales`: logs, [draws, scales]."""
    mean = _averages(stock, fitted, logs)
    points = [_at_spr(mean._replace(m2=scale * mean.m2), stock.reference.spr_share) for scale in scales]
    log_f, log_ssb, log_yield = np.log(points).transpose(1, 2, 0)
    return {"f_spr": log_f, "b_spr": log_ssb, "yield_spr": log_yield}


def yearly_points(stock: StockModel, fitted: Mortality, logs: DrawnLogs) -> dict[str, np.ndarray]:
    """F%SPR with its SSB and yield under each year's own conditions: logs, [draws, years].

    Recruitment stays that of the reference years.
    """
    # Most of a state-space model's draws move only the numbers, and so share the first draw's points per recruit.
    moves_rates = np.zeros(len(logs.m1), bool)
    for rates in (logs.m1, logs.m2, logs.f, logs.fleet_f):
        moves_rates |= np.asarray(rates != rates[0]).reshape(len(rates), -1).any(1)
    moves_rates[0] = True
    row_of_draw = np.where(moves_rates, np.cumsum(moves_rates) - 1, 0)

    per_recruit = _yearly_averages(stock, fitted, DrawnLogs._make(values[moves_rates] for values in logs))
    log_f, log_ssb, log_yield = np.log(_at_spr(per_recruit, stock.reference.spr_share))[:, row_of_draw]
    log_recruits = np.log(_mean_recruits(stock, logs))[:, None]
    return {"f_spr": log_f, "b_spr": log_ssb + log_recruits, "yield_spr": log_yield + log_recruits}


def _mean_recruits(stock: StockModel, logs: DrawnLogs) -> np.ndarray:
    """[draws]"""
    return np.asarray(np.exp(logs.recruits) @ stock.reference.recruitment_years)


def _rates(fitted: Mortality, logs: DrawnLogs, catch_weight: Array) -> RatesByYear:
    """`catch_weight` is [fleets, years or 1, ages]. The share that is landed is given, and so the same in all draws."""
    landed_share = 1.0 if fitted.discarded is None else fitted.landed / np.maximum(fitted.fleet_f, 1e-300)
    landed_weight = (np.exp(logs.fleet_f) * landed_share * catch_weight).sum(1)
    return RatesByYear(np.exp(logs.m1), np.exp(logs.m2), np.exp(logs.f), landed_weight)


def _averages(stock: StockModel, fitted: Mortality, logs: DrawnLogs) -> Averages:
    """Over the reference years, [draws, ages]. No point here uses a curve, so covariates on it play no part."""
    reference = stock.reference
    rates = _rates(fitted, logs, stock.fishing.usual_weight[:, None])
    no_effect = np.ones(len(stock.years))
    recruits = _mean_recruits(stock, logs)
    return by_draw(averages_over(stock, rates, reference.average_years, reference.pattern_years, recruits, no_effect))


def _yearly_averages(stock: StockModel, fitted: Mortality, logs: DrawnLogs) -> Averages:
    """Each year's own conditions, [draws, years, ages], for one recruit.

    A year without fishing takes the usual pattern of F at age, and one without catch weights the usual weights.
    """
    fishing = stock.fishing
    each_year = np.eye(len(stock.years))
    was_fished = fitted.f.max(1, keepdims=True) > 1e-15
    pattern_years = np.where(was_fished, each_year, stock.reference.pattern_years)
    catch_weight = np.where(fishing.weight.any(-1, keepdims=True), fishing.weight, fishing.usual_weight[:, None])
    rates = _rates(fitted, logs, catch_weight)
    no_effect = np.ones(len(stock.years))
    return by_draw(averages_over(stock, rates, each_year, pattern_years, np.ones(1), no_effect))


def _root(gap: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> np.ndarray:
    """The multiplier at which `gap`, which rises with it, is zero."""
    return rising_root(gap, start, LOWEST_F, HIGHEST_F, TOLERANCE)


def _multiplier_at_spr(mean: Averages, share: float) -> np.ndarray:
    target = share * np.asarray(mean.spawners_per_recruit(0.0))
    start = np.full(target.shape, STARTING_MULTIPLIER)
    if len(target) > 1 and target.size > MANY_ROOTS:
        first_draw = mean._replace(m1=mean.m1[:1], m2=mean.m2[:1], pattern=mean.pattern[:1])
        start[:] = np.nan_to_num(_multiplier_at_spr(first_draw, share), nan=STARTING_MULTIPLIER)
    return _root(lambda tried: np.log(target / mean.spawners_per_recruit(tried)), start)


def _at_spr(mean: Averages, share: float) -> Equilibrium:
    return equilibrium(mean, _multiplier_at_spr(mean, share), mean.recruits)


def _at_slopes(mean: Averages, shares_by_name: dict[str, float]) -> dict[str, Equilibrium]:
    """Where yield per recruit first rises by only these shares of its slope at F = 0."""

    def slope(multiplier: np.ndarray) -> np.ndarray:
        # A tiny step along the imaginary axis gives a derivative to every digit, as nothing is subtracted.
        return np.asarray(mean.yield_per_recruit(multiplier + 1e-30j)).imag / 1e-30

    slope_at_zero = slope(np.zeros(len(mean.m1)))  # [draws]
    shares = np.array(list(shares_by_name.values()))[:, None]  # [points, 1]
    # The slope can rise again at a high F, so a coarse scan finds where it first falls short.
    is_past = slope(SLOPE_GRID[:, None])[:, None] < shares * slope_at_zero  # [grid, points, draws]
    high = np.where(is_past.any(0), SLOPE_GRID[is_past.argmax(0)], np.nan)
    multipliers = rising_root(
        lambda tried: shares - slope(tried) / slope_at_zero, high / 1.3, LOWEST_F, high, TOLERANCE
    )
    return {
        name: equilibrium(mean, multiplier, mean.recruits)
        for name, multiplier in zip(shares_by_name, multipliers, strict=True)
    }
