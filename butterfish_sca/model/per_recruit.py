"""Equilibrium per-recruit quantities and reference points. M2 is part of survival, and never of F or yield."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from butterfish_sca.model import recruitment, survival
from butterfish_sca.model.mortality import f_weights
from butterfish_sca.model.population import Population
from butterfish_sca.model.structure import Arrays, Structure

HIGHEST_F = 100.0  # the top of every bracket, in units of reported F


class Averages(NamedTuple):
    """Means over the reference years. Fishing patterns are scaled to a reported F of 1."""

    m1: Array  # [ages]
    m2: Array  # [ages]
    pattern: Array  # [ages]: all deaths by fishing
    landed_weight: Array  # [ages]: landed F times the fleets' weights
    fecundity: Array  # [ages]
    spawning_time: Array
    reported_weights: Array  # [ages]: each age's share in reported F
    recruits: Array  # arithmetic mean over the recruitment years
    curve: tuple[Array, Array]


def averages(structure: Structure, arrays: Arrays, state: Population) -> Averages:
    years, rates, numbers = arrays["average_years"], state.mortality, jnp.exp(state.log_numbers)
    reported = years @ f_weights(numbers, arrays["stock_weight"], arrays)
    f = years @ rates.f
    landed = (years @ rates.kept * (years @ arrays["removal_weight"]))[: structure.n_fleets].sum(0)
    a, b = state.curve
    return Averages(
        m1=years @ rates.m1,
        m2=years @ rates.m2 * arrays["m2_scale"],
        pattern=f / (reported @ f),
        landed_weight=landed / (reported @ f),
        fecundity=(years @ arrays["maturity"]) * (years @ arrays["spawning_weight"]),
        spawning_time=arrays["spawning_time"],
        reported_weights=reported,
        recruits=arrays["recruitment_years"] @ numbers[:, 0],
        curve=(a + jnp.log(years @ jnp.exp(state.log_recruitment_effect)), b),
    )


def spawners_per_recruit(mean: Averages, f: Array | float) -> Array:
    return survival.spawners_per_recruit(mean.m1 + mean.m2 + f * mean.pattern, mean.fecundity, mean.spawning_time)


def yield_per_recruit(mean: Averages, f: Array) -> Array:
    z = mean.m1 + mean.m2 + f * mean.pattern
    return f * (jnp.exp(survival.log_numbers_per_recruit(z)) * survival.mean_share_alive(z) * mean.landed_weight).sum()


def bracketed_root(too_low: Callable[[Array], Array]) -> Array:
    """The F at which `too_low` turns false, by bisection on its log; NaN if it is still true at HIGHEST_F."""

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = jnp.sqrt(low * high)
        rise = too_low(middle)
        return jnp.where(rise, middle, low), jnp.where(rise, high, middle)

    _, high = lax.fori_loop(0, 56, halve, (jnp.array(1e-12), jnp.array(HIGHEST_F)))
    return jnp.where(high < HIGHEST_F, high, jnp.nan)


def f_at_spr(mean: Averages, share: Array) -> Array:
    target = share * spawners_per_recruit(mean, 0.0)
    return bracketed_root(lambda f: spawners_per_recruit(mean, f) > target)


def has_msy(structure: Structure) -> bool:
    return structure.recruitment in ("beverton-holt", "ricker")


def reference_points(structure: Structure, arrays: Arrays, mean: Averages) -> Arrays:
    f_spr = f_at_spr(mean, arrays["spr_share"])
    points = {
        "f_spr": f_spr,
        "b_spr": mean.recruits * spawners_per_recruit(mean, f_spr),
        "yield_spr": mean.recruits * yield_per_recruit(mean, f_spr),
    }
    if not has_msy(structure):
        return points

    def recruits(f: Array | float) -> Array:
        return recruitment.equilibrium(structure.recruitment, mean.curve, spawners_per_recruit(mean, f))

    def sustained(f: Array) -> Array:
        return jnp.maximum(recruits(f), 0.0) * yield_per_recruit(mean, f)

    # Yield can dip and rise again, so a coarse scan picks the highest peak before it is refined.
    grid = jnp.geomspace(1e-3, HIGHEST_F, 48)
    peak = jax.vmap(sustained)(grid).argmax()
    low, high = jnp.where(peak > 0, grid[peak - 1], 0.0), grid[jnp.minimum(peak + 1, len(grid) - 1)]
    f_msy = bracketed_root(lambda f: (f < low) | ((f < high) & (jax.jvp(sustained, (f,), (jnp.ones(()),))[1] > 0)))
    f_msy = jnp.where(recruits(0.0) > 0, f_msy, jnp.nan)
    return points | {
        "f_msy": f_msy,
        "b_msy": recruits(f_msy) * spawners_per_recruit(mean, f_msy),
        "msy": sustained(f_msy),
        "steepness": recruitment.steepness(structure.recruitment, mean.curve, spawners_per_recruit(mean, 0.0)),
    }
