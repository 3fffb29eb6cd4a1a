"""Equilibrium per-recruit quantities and reference points. M2 is part of survival, and never of F or yield."""

from typing import NamedTuple

import jax
import numpy as np

from butterfish_sca.forms.recruitment import StockRecruit
from butterfish_sca.model import survival
from butterfish_sca.model.mortality.fishing import ReportedF
from butterfish_sca.model.numbers import Population
from butterfish_sca.model.stock_model import StockModel
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.roots import bracketed_root

LOWEST_F, HIGHEST_F = 1e-12, 100.0  # the ends of every bracket, in units of reported F


class Averages(NamedTuple):
    """Means over the reference years. Each `f` below multiplies the pattern, whose plain mean over F's ages is 1."""

    m1: Array  # [ages]
    m2: Array  # [ages]
    pattern: Array  # [ages]: all deaths by fishing
    landed_weight: Array  # [ages]: landed F times the fleets' weights
    fecundity: Array  # [ages]
    spawning_time: float
    stock_weight: Array  # [ages]
    reported: ReportedF
    recruits: Array  # arithmetic mean over the recruitment years
    recruitment_effect: Array  # the covariates' factor

    def z(self, f: Array | float) -> Array:
        return self.m1 + self.m2 + f * self.pattern

    def spawners_per_recruit(self, f: Array | float) -> Array:
        return survival.spawners_per_recruit(self.z(f), self.fecundity, self.spawning_time)

    def reported_f(self, f: Array | float) -> Array:
        """If it is weighted, then by the numbers of this equilibrium."""
        return self.reported.of(
            f * self.pattern, xp.exp(survival.log_numbers_per_recruit(self.z(f))), self.stock_weight
        )

    def yield_per_recruit(self, f: Array | float) -> Array:
        numbers = xp.exp(survival.log_numbers_per_recruit(self.z(f)))
        return survival.baranov(numbers, f * self.landed_weight, self.z(f)).sum(-1)


def averages(stock: StockModel, population: Population, m2_scale: Array | float = 1.0) -> Averages:
    years, biology, fishing = stock.reference.average_years, stock.biology, stock.fishing
    rates, numbers = population.mortality, xp.exp(population.log_numbers)
    f = stock.reference.pattern_years @ rates.f
    landed = ((stock.reference.pattern_years @ rates.kept[: fishing.n_fleets]) * fishing.usual_weight).sum(0)
    level = fishing.reported.ages @ f / fishing.reported.ages.sum()
    return Averages(
        m1=years @ rates.m1,
        m2=years @ rates.m2 * m2_scale,
        pattern=f / level,
        landed_weight=landed / level,
        fecundity=(years @ biology.maturity) * (years @ biology.spawning_weight),
        spawning_time=biology.spawning_time,
        stock_weight=years @ biology.stock_weight,
        reported=fishing.reported,
        recruits=stock.reference.recruitment_years @ numbers[:, 0],
        recruitment_effect=years @ xp.exp(population.log_effect),
    )


class Equilibrium(NamedTuple):
    """Where the stock settles under one F. It is NaN if that F doesn't exist."""

    f: Array
    ssb: Array
    catch: Array


class ReferencePoints(NamedTuple):
    spr: Equilibrium
    msy: Equilibrium | None  # with a stock-recruit curve
    steepness: Array | None
    mean_recruitment: Array


def _equilibrium(mean: Averages, f: Array, recruits: Array) -> Equilibrium:
    return Equilibrium(
        mean.reported_f(f), recruits * mean.spawners_per_recruit(f), recruits * mean.yield_per_recruit(f)
    )


def at_spr(mean: Averages, share: Array | float) -> Equilibrium:
    target = share * mean.spawners_per_recruit(0.0)
    f = bracketed_root(lambda f: mean.spawners_per_recruit(f) - target, LOWEST_F, HIGHEST_F)
    return _equilibrium(mean, f, mean.recruits)


def at_msy(mean: Averages, curve: StockRecruit) -> Equilibrium:
    def recruits(f: Array | float) -> Array:
        return mean.recruitment_effect * curve.equilibrium(mean.recruitment_effect * mean.spawners_per_recruit(f))

    def sustained(f: Array) -> Array:
        return xp.maximum(recruits(f), 0.0) * mean.yield_per_recruit(f)

    # Yield can dip and rise again, so a coarse scan picks the highest peak before it is refined.
    grid = jax.numpy.asarray(np.geomspace(1e-3, HIGHEST_F, 48))
    peak = jax.vmap(sustained)(grid).argmax()
    low, high = xp.where(peak > 0, grid[peak - 1], LOWEST_F), grid[xp.minimum(peak + 1, len(grid) - 1)]
    f = bracketed_root(lambda f: jax.jvp(sustained, (f,), (xp.ones_like(f),))[1], low, high)
    f = xp.where(recruits(0.0) > 0, f, np.nan)
    return _equilibrium(mean, f, recruits(f))


def reference_points(stock: StockModel, population: Population, mean: Averages) -> ReferencePoints:
    spr, curve = at_spr(mean, stock.reference.spr_share), population.cycle.recruitment
    if not isinstance(curve, StockRecruit):
        return ReferencePoints(spr, None, None, mean.recruits)
    steepness = curve.steepness(mean.recruitment_effect * mean.spawners_per_recruit(0.0))
    return ReferencePoints(spr, at_msy(mean, curve), steepness, mean.recruits)
