"""Equilibrium per-recruit quantities and reference points. M2 is part of survival, and never of F or yield."""

from typing import NamedTuple

import jax
import numpy as np

from butterfish_sca.forms.recruitment import StockRecruit
from butterfish_sca.model.stock_model import StockModel
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.roots import bracketed_root
from butterfish_sca.population import survival
from butterfish_sca.population.biology import Lateness, spawning_output
from butterfish_sca.population.fishing import ReportedF
from butterfish_sca.population.numbers import Population

LOWEST_F, HIGHEST_F = 1e-12, 100.0  # the ends of every bracket, in units of reported F


class Averages(NamedTuple):
    """Means over the reference years. Each `f` below multiplies the pattern, whose plain mean over F's ages is 1.

    There may be more axes before the ages, such as draws, and `f` may have them too.
    """

    m1: Array  # [ages]
    m2: Array  # [ages]
    pattern: Array  # [ages]: all deaths by fishing
    landed_weight: Array  # [ages]: landed F times the fleets' weights
    fecundity: Array  # [ages]
    spawning_time: float
    lateness: Lateness | None
    stock_weight: Array  # [ages]
    reported: ReportedF
    recruits: Array  # arithmetic mean over the recruitment years
    recruitment_effect: Array  # the covariates' factor

    def z(self, f: Array | float) -> Array:
        return self.m1 + self.m2 + xp.asarray(f)[..., None] * self.pattern

    def spawners_per_recruit(self, f: Array | float) -> Array:
        fished = xp.asarray(f)[..., None] * self.pattern
        output = spawning_output(self.fecundity, self.lateness, fished, self.m1 + self.m2)
        return survival.spawners_per_recruit(self.z(f), output, self.spawning_time)

    def reported_f(self, f: Array | float) -> Array:
        """If it is weighted, then by the numbers of this equilibrium."""
        numbers = xp.exp(survival.log_numbers_per_recruit(self.z(f)))
        return f * self.reported.of(self.pattern, numbers, self.stock_weight)

    def yield_per_recruit(self, f: Array | float) -> Array:
        numbers = xp.exp(survival.log_numbers_per_recruit(self.z(f)))
        return f * survival.baranov(numbers, self.landed_weight, self.z(f)).sum(-1)


def averages(stock: StockModel, population: Population) -> Averages:
    reference, fishing, rates = stock.reference, stock.fishing, population.mortality
    landed = (rates.kept[: fishing.n_fleets] * fishing.usual_weight[:, None]).sum(0)
    recruits, effect = reference.recruitment_years @ xp.exp(population.log_recruits), xp.exp(population.log_effect)
    years = reference.average_years, reference.pattern_years
    return averaged(stock, *years, rates.m1, rates.m2, rates.f, landed, recruits, effect)


def averaged(
    stock: StockModel,
    years: Array,
    pattern_years: Array,
    m1: Array,
    m2: Array,
    f: Array,
    landed: Array,
    recruits: Array,
    effect: Array,
) -> Averages:
    """Of rates that are [..., years, ages], with the years' weights."""
    biology, fishing, f, landed = stock.biology, stock.fishing, pattern_years @ f, pattern_years @ landed
    level = fishing.reported.plain(f)[..., None]
    return Averages(
        m1=years @ m1,
        m2=years @ m2,
        pattern=f / level,
        landed_weight=landed / level,
        fecundity=(years @ biology.maturity) * (years @ biology.spawning_weight),
        spawning_time=biology.spawning_time,
        lateness=biology.usual_lateness(years),
        stock_weight=years @ biology.stock_weight,
        reported=fishing.reported,
        recruits=recruits,
        recruitment_effect=years @ effect,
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


def equilibrium(mean: Averages, f: Array, recruits: Array) -> Equilibrium:
    return Equilibrium(
        mean.reported_f(f), recruits * mean.spawners_per_recruit(f), recruits * mean.yield_per_recruit(f)
    )


def at_spr(mean: Averages, share: Array | float) -> Equilibrium:
    target = share * mean.spawners_per_recruit(0.0)
    f = bracketed_root(lambda f: mean.spawners_per_recruit(f) - target, LOWEST_F, HIGHEST_F)
    return equilibrium(mean, f, mean.recruits)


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
    return equilibrium(mean, f, recruits(f))


def reference_points(stock: StockModel, population: Population, mean: Averages) -> ReferencePoints:
    spr, curve = at_spr(mean, stock.reference.spr_share), population.cycle.recruitment
    if not isinstance(curve, StockRecruit):
        return ReferencePoints(spr, None, None, mean.recruits)
    steepness = curve.steepness(mean.recruitment_effect * mean.spawners_per_recruit(0.0))
    return ReferencePoints(spr, at_msy(mean, curve), steepness, mean.recruits)
