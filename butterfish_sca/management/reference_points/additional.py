"""Reference points beside those that status is judged by, and the target as each year's own conditions would set it.

They are worked out in NumPy from what a fit reports, for many draws at once: the first axis is the draws.
"""

from collections.abc import Callable, Sequence

import numpy as np

from butterfish_sca.fitting.derived_quantities import DerivedQuantities
from butterfish_sca.management.reference_points.per_recruit import (
    HIGHEST_F,
    LOWEST_F,
    Averages,
    Equilibrium,
    averaged,
    equilibrium,
)
from butterfish_sca.model.stock_model import StockModel
from butterfish_sca.numerics import tree
from butterfish_sca.numerics.draws import by_draw
from butterfish_sca.numerics.roots import rising_root
from butterfish_sca.population.numbers import Population

_GRID = np.geomspace(1e-3, HIGHEST_F, 24)
_TOLERANCE = 1e-13
_MANY = 1000  # roots at once


def _mean_recruits(stock: StockModel, logs: DerivedQuantities) -> np.ndarray:
    return np.asarray(np.exp(logs.recruitment) @ stock.reference.recruitment_years)


def _averages(stock: StockModel, fitted: Population, logs: DerivedQuantities, by_year: bool) -> Averages:
    """Those by year are for one recruit."""
    reference, fishing, rates = stock.reference, stock.fishing, fitted.mortality
    kept = rates.kept[: fishing.n_fleets]
    landed_share = 1.0 if rates.discarded is None else kept / np.maximum(kept + rates.discarded, 1e-300)
    years, pattern_years, weight = reference.average_years, reference.pattern_years, fishing.usual_weight[:, None]
    if by_year:  # a year without fishing, or without weights, takes the usual ones
        years = np.eye(len(years))
        pattern_years = np.where(rates.f.max(1, keepdims=True) > 1e-15, years, pattern_years)
        weight = np.where(fishing.weight.any(-1, keepdims=True), fishing.weight, weight)
    landed = (np.exp(logs.rate_at_age[:, : fishing.n_fleets]) * landed_share * weight).sum(1)
    m1, m2, f = np.exp([logs.m1_at_age, logs.m2_at_age, logs.f_at_age])
    recruits = np.ones(1) if by_year else _mean_recruits(stock, logs)
    mean = averaged(stock, years, pattern_years, m1, m2, f, landed, recruits, np.ones(len(f[0])))
    return by_draw(mean)


def _root(gap: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> np.ndarray:
    return rising_root(gap, start, LOWEST_F, HIGHEST_F, _TOLERANCE)


def _f_at_spr(mean: Averages, share: float) -> np.ndarray:
    target = share * np.asarray(mean.spawners_per_recruit(0.0))
    start = np.full(target.shape, 0.3)
    if len(target) > 1 and target.size > _MANY:  # the other draws lie near the first
        first = mean._replace(m1=mean.m1[:1], m2=mean.m2[:1], pattern=mean.pattern[:1])
        start[:] = np.nan_to_num(_f_at_spr(first, share), nan=0.3)
    return _root(lambda f: np.log(target / mean.spawners_per_recruit(f)), start)


def _at_spr(mean: Averages, share: float) -> Equilibrium:
    return equilibrium(mean, _f_at_spr(mean, share), mean.recruits)


def _at_slopes(mean: Averages, shares: dict[str, float]) -> dict[str, Equilibrium]:
    """Where yield per recruit first rises by only these shares of its slope at the origin."""

    def slope(f: np.ndarray) -> np.ndarray:  # a step along the imaginary axis gives it to every digit
        return np.asarray(mean.yield_per_recruit(f + 1e-30j)).imag / 1e-30

    first, share = slope(np.zeros(len(mean.m1))), np.array([*shares.values()])[:, None]
    is_past = slope(_GRID[:, None])[:, None] < share * first
    high = np.where(is_past.any(0), _GRID[is_past.argmax(0)], np.nan)
    found = rising_root(lambda f: share - slope(f) / first, high / 1.3, LOWEST_F, high, _TOLERANCE)
    return {name: equilibrium(mean, f, mean.recruits) for name, f in zip(shares, found, strict=True)}


def other_points(
    stock: StockModel, fitted: Population, logs: DerivedQuantities, percents: Sequence[float]
) -> dict[str, np.ndarray]:
    """As logs, by their names in reference_points.csv."""
    mean = _averages(stock, fitted, logs, by_year=False)
    two_thirds_m = np.asarray(2 / 3 * mean.reported.plain(mean.m1 + mean.m2))
    f_two_thirds = _root(lambda f: np.log(mean.reported_f(f) / two_thirds_m), two_thirds_m)
    points = {f"spr_{percent:g}": _at_spr(mean, percent / 100) for percent in percents} | {
        **_at_slopes(mean, {"0.1": 0.1, "max": 0.0}),
        "two_thirds_m": equilibrium(mean, f_two_thirds, mean.recruits),
    }
    return {
        f"{prefix}_{name}": np.log(value)
        for name, point in points.items()
        for prefix, value in zip(("f", "b", "yield"), point, strict=True)
    }


def points_at_scaled_m2(
    stock: StockModel, fitted: Population, logs: DerivedQuantities, scales: Sequence[float]
) -> dict[str, np.ndarray]:
    """As logs, [draws, scales], with all else as fitted."""
    mean = _averages(stock, fitted, logs, by_year=False)
    points = [_at_spr(mean._replace(m2=scale * mean.m2), stock.reference.spr_share) for scale in scales]
    return dict(zip(("f_spr", "b_spr", "yield_spr"), np.log(points).transpose(1, 2, 0), strict=True))


def yearly_points(stock: StockModel, fitted: Population, logs: DerivedQuantities) -> dict[str, np.ndarray]:
    """As logs, [draws, years]. Recruitment stays that of the reference years."""
    # Most of a state-space model's draws move only the numbers, and so share the first's points per recruit.
    rates = logs.m1_at_age, logs.m2_at_age, logs.f_at_age, logs.rate_at_age
    has_own = np.any([(each != each[0]).reshape(len(each), -1).any(1) for each in rates], axis=0)
    has_own[0] = True
    mean = _averages(stock, fitted, tree.mapped(lambda each: each[has_own], logs), by_year=True)
    row_of_draw = np.where(has_own, np.cumsum(has_own) - 1, 0)
    f, ssb, catch = np.log(_at_spr(mean, stock.reference.spr_share))[:, row_of_draw]
    recruits = np.log(_mean_recruits(stock, logs))[:, None]
    ssb, catch = ssb + recruits, catch + recruits
    status = {"f_over_f_spr": np.asarray(logs.f - f), "ssb_over_b_spr": np.asarray(logs.ssb - ssb)}
    return {"f_spr": f, "b_spr": ssb, "yield_spr": catch} | status
