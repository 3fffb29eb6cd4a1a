"""Equilibrium per-recruit quantities and reference points. M2 is part of survival, and never of F or yield.

A `multiplier` scales the average pattern of F at age. That pattern's plain mean over the ages of reported F is 1, so
the multiplier is the reported F unless that is weighted by numbers or biomass.
"""

from typing import NamedTuple

import jax
import numpy as np

from butterfish_sca.forms.recruitment import StockRecruit
from butterfish_sca.model.stock_model import StockModel
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.roots import bracketed_root
from butterfish_sca.population import survival
from butterfish_sca.population.biology import ExtraBeforeSpawning, spawning_output
from butterfish_sca.population.fishing import HIGHEST_F, LOWEST_F, ReportedF
from butterfish_sca.population.numbers import Population

MSY_GRID = np.geomspace(1e-3, HIGHEST_F, 48)  # of multipliers, each about 1.3 times the last


class Averages(NamedTuple):
    """Means over the reference years. More axes, such as draws, may come before the ages, and in a `multiplier`."""

    m1: Array  # [ages]
    m2: Array  # [ages]
    pattern: Array  # [ages]: F at a multiplier of 1, of landings and dead discards
    landed_weight: Array  # [ages]: landed F at a multiplier of 1, times each fleet's weight of a fish
    fecundity: Array  # [ages]
    spawning_time: float
    extra_before_spawning: ExtraBeforeSpawning | None
    stock_weight: Array  # [ages]
    reported: ReportedF
    recruits: Array  # their arithmetic mean over the recruitment years
    recruitment_effect: Array  # the covariates' mean factor on a stock-recruit curve

    def f_at_age(self, multiplier: Array | float) -> Array:
        return xp.asarray(multiplier)[..., None] * self.pattern

    def z(self, multiplier: Array | float) -> Array:
        return self.m1 + self.m2 + self.f_at_age(multiplier)

    def numbers_per_recruit(self, multiplier: Array | float) -> Array:
        """[ages], on 1 January."""
        return xp.exp(survival.log_numbers_per_recruit(self.z(multiplier)))

    def spawners_per_recruit(self, multiplier: Array | float) -> Array:
        f = self.f_at_age(multiplier)
        output = spawning_output(self.fecundity, self.extra_before_spawning, f, self.m1 + self.m2)
        return survival.spawners_per_recruit(self.z(multiplier), output, self.spawning_time)

    def reported_f(self, multiplier: Array | float) -> Array:
        """If it is weighted, then by the numbers of this equilibrium."""
        return multiplier * self.reported.of(self.pattern, self.numbers_per_recruit(multiplier), self.stock_weight)

    def yield_per_recruit(self, multiplier: Array | float) -> Array:
        """The landings, in weight."""
        numbers = self.numbers_per_recruit(multiplier)
        return multiplier * survival.baranov(numbers, self.landed_weight, self.z(multiplier)).sum(-1)


class RatesByYear(NamedTuple):
    """What is averaged. Each is [..., years, ages]."""

    m1: Array
    m2: Array
    f: Array
    landed_weight: Array  # landed F times each fleet's weight of a fish, summed over the fleets


def averages(stock: StockModel, population: Population) -> Averages:
    """Over the years that the run file's [reference_points] chooses."""
    reference = stock.reference
    mortality = population.mortality
    landed_weight = (mortality.landed * stock.fishing.usual_weight[:, None]).sum(0)
    return averages_over(
        stock,
        RatesByYear(mortality.m1, mortality.m2, mortality.f, landed_weight),
        reference.average_years,
        reference.pattern_years,
        recruits=reference.recruitment_years @ xp.exp(population.log_recruits),
        recruitment_effect=xp.exp(population.log_recruitment_effect),
    )


def averages_over(
    stock: StockModel,
    rates: RatesByYear,
    average_years: Array,
    pattern_years: Array,
    recruits: Array,
    recruitment_effect: Array,
) -> Averages:
    """Both sets of years are weights that sum to 1: for M and biology, and for F. `recruitment_effect` is [years]."""
    biology = stock.biology
    mean_f = pattern_years @ rates.f
    level = stock.fishing.reported.plain_mean(mean_f)[..., None]
    return Averages(
        m1=average_years @ rates.m1,
        m2=average_years @ rates.m2,
        pattern=mean_f / level,
        landed_weight=pattern_years @ rates.landed_weight / level,
        fecundity=biology.mean_fecundity(average_years),
        spawning_time=biology.spawning_time,
        extra_before_spawning=biology.mean_extra_before_spawning(average_years),
        stock_weight=average_years @ biology.stock_weight,
        reported=stock.fishing.reported,
        recruits=recruits,
        recruitment_effect=average_years @ recruitment_effect,
    )


class Equilibrium(NamedTuple):
    """Where the stock settles under one F. It is NaN if that F doesn't exist."""

    f: Array  # reported F
    ssb: Array
    catch: Array  # the landings


class ReferencePoints(NamedTuple):
    spr: Equilibrium
    msy: Equilibrium | None  # with a stock-recruit curve
    steepness: Array | None
    mean_recruitment: Array

    def by_name(self) -> dict[str, Array]:
        """As reference_points.csv names them."""
        named = {"f_spr": self.spr.f, "b_spr": self.spr.ssb, "yield_spr": self.spr.catch}
        if self.msy and self.steepness is not None:
            named |= {"f_msy": self.msy.f, "b_msy": self.msy.ssb, "msy": self.msy.catch, "steepness": self.steepness}
        return named | {"mean_recruitment": self.mean_recruitment}


def equilibrium(mean: Averages, multiplier: Array, recruits: Array) -> Equilibrium:
    return Equilibrium(
        f=mean.reported_f(multiplier),
        ssb=recruits * mean.spawners_per_recruit(multiplier),
        catch=recruits * mean.yield_per_recruit(multiplier),
    )


def at_spr(mean: Averages, share: Array | float) -> Equilibrium:
    """At the F that leaves this share of the unfished spawners per recruit, with mean recruitment."""
    target = share * mean.spawners_per_recruit(0.0)
    multiplier = bracketed_root(lambda tried: mean.spawners_per_recruit(tried) - target, LOWEST_F, HIGHEST_F)
    return equilibrium(mean, multiplier, mean.recruits)


def equilibrium_recruits(mean: Averages, curve: StockRecruit, multiplier: Array | float) -> Array:
    """Those that the curve sustains under this fishing; below zero if the stock can't replace itself.

    Covariates multiply the curve's recruits, and so also the spawners that each of its own recruits stands for.
    """
    effect = mean.recruitment_effect
    return effect * curve.equilibrium(effect * mean.spawners_per_recruit(multiplier))


def at_msy(mean: Averages, curve: StockRecruit) -> Equilibrium:
    """At the F of the highest equilibrium yield."""

    def sustained_yield(multiplier: Array) -> Array:
        recruits = xp.maximum(equilibrium_recruits(mean, curve, multiplier), 0.0)
        return recruits * mean.yield_per_recruit(multiplier)

    def slope(multiplier: Array) -> Array:
        return jax.jvp(sustained_yield, (multiplier,), (xp.ones_like(multiplier),))[1]

    # Yield can dip and rise again, so a coarse scan picks the highest peak before it is refined.
    grid = jax.numpy.asarray(MSY_GRID)
    peak = jax.vmap(sustained_yield)(grid).argmax()
    low = xp.where(peak > 0, grid[peak - 1], LOWEST_F)
    high = grid[xp.minimum(peak + 1, len(grid) - 1)]
    multiplier = bracketed_root(slope, low, high)
    multiplier = xp.where(equilibrium_recruits(mean, curve, 0.0) > 0, multiplier, np.nan)
    return equilibrium(mean, multiplier, equilibrium_recruits(mean, curve, multiplier))


def reference_points(stock: StockModel, population: Population, mean: Averages) -> ReferencePoints:
    spr = at_spr(mean, stock.reference.spr_share)
    curve = population.cycle.recruitment
    if not isinstance(curve, StockRecruit):
        return ReferencePoints(spr, None, None, mean.recruits)
    steepness = curve.steepness(mean.recruitment_effect * mean.spawners_per_recruit(0.0))
    return ReferencePoints(spr, at_msy(mean, curve), steepness, mean.recruits)
