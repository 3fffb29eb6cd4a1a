"""The limit F and the target SSB that status is judged by: the council's choice among the reference points.

Each `multiplier` scales the average pattern of F at age, as in `per_recruit`.
"""

from typing import NamedTuple

import jax
import numpy as np

from butterfish_sca.forms.recruitment import StockRecruit
from butterfish_sca.management.reference_points.per_recruit import (
    Averages,
    ReferencePoints,
    equilibrium,
    equilibrium_recruits,
)
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.roots import bracketed_root
from butterfish_sca.population.averaging_years import ReferenceSettings
from butterfish_sca.population.fishing import HIGHEST_F, LOWEST_F
from butterfish_sca.population.numbers import Population

F01_SLOPE = 0.1  # of yield per recruit at F0.1, over its slope at F = 0 (Gulland and Boerema 1973)


class LimitAndTarget(NamedTuple):
    """NaN where no F reaches the limit."""

    f_limit: Array  # reported F, per year
    b_target: Array  # SSB. A long-run target is the per-recruit one here; see `Problem.target_factors`
    unfished_ssb: Array  # on the target's footing, for rules such as 40:10


def limit_and_target(
    reference: ReferenceSettings, population: Population, averages: Averages, points: ReferencePoints
) -> LimitAndTarget:
    """As `reference` chooses them. `averages` are those of the reference years, and `points` are by SPR and MSY."""
    f_limit = _f_limit(reference, averages, points)
    unfished_per_recruit = averages.spawners_per_recruit(0.0)
    unfished_ssb = averages.recruits * unfished_per_recruit

    # A number is an array here, and so can't be compared with a name.
    kind = reference.b_target if isinstance(reference.b_target, str) else "adopted"
    if kind in ("spr", "system"):  # fitting/system.py later puts the system's in its place
        return LimitAndTarget(f_limit, reference.spr_share * unfished_ssb, unfished_ssb)
    if kind == "msy":
        curve = population.cycle.recruitment
        assert isinstance(curve, StockRecruit) and points.msy
        unfished_recruits = equilibrium_recruits(averages, curve, 0.0)
        return LimitAndTarget(f_limit, points.msy.ssb, unfished_recruits * unfished_per_recruit)

    at_limit = equilibrium(averages, _multiplier_of(averages, f_limit), averages.recruits)
    if kind == "adopted":
        # Its unfished SSB is that of the recruits which would give the adopted SSB at the limit.
        adopted = xp.asarray(reference.b_target)
        return LimitAndTarget(f_limit, adopted, unfished_ssb * adopted / at_limit.ssb)
    return LimitAndTarget(f_limit, at_limit.ssb, unfished_ssb)  # per-recruit, or long-run


def _f_limit(reference: ReferenceSettings, averages: Averages, points: ReferencePoints) -> Array:
    if not isinstance(reference.f_limit, str):
        return xp.asarray(reference.f_limit)
    if reference.f_limit in ("spr", "system"):
        return points.spr.f
    if reference.f_limit == "f0.1":
        return averages.reported_f(_multiplier_at_f01(averages))
    if reference.f_limit == "two-thirds-m":
        return 2 / 3 * averages.reported.plain_mean(averages.m1 + averages.m2)
    assert points.msy
    return points.msy.f


def _multiplier_of(averages: Averages, reported_f: Array) -> Array:
    """The multiplier that gives this reported F. They differ only if reported F is weighted by numbers or biomass."""
    if averages.reported.is_plain:
        return reported_f
    multiplier = bracketed_root(lambda tried: reported_f - averages.reported_f(tried), LOWEST_F, HIGHEST_F)
    return xp.where(xp.isnan(reported_f), np.nan, multiplier)


def _multiplier_at_f01(averages: Averages) -> Array:
    """Where yield per recruit first rises by only a tenth of its slope at F = 0."""

    def slope(multiplier: Array) -> Array:
        return jax.jvp(averages.yield_per_recruit, (multiplier,), (xp.ones_like(multiplier),))[1]

    wanted_slope = F01_SLOPE * slope(jax.numpy.zeros(()))
    # The slope can rise again at a high F, so a coarse scan finds where it first falls short.
    grid = jax.numpy.asarray(np.geomspace(1e-3, HIGHEST_F, 24))
    is_past = jax.vmap(slope)(grid) < wanted_slope
    highest = xp.where(is_past.any(), grid[is_past.argmax()], HIGHEST_F)
    return bracketed_root(lambda multiplier: slope(multiplier) - wanted_slope, LOWEST_F, highest)
