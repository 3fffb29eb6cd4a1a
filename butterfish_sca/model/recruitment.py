"""Expected recruitment."""

import jax.numpy as jnp
from jax import Array

from butterfish_sca.model.structure import Arrays, Structure
from butterfish_sca.model.survival import spawners_per_recruit


def curve_parameters(structure: Structure, parameters: Arrays, arrays: Arrays, natural: Array) -> tuple[Array, Array]:
    """(a, b) for `log_expected`. `natural` is M1 + M2, [years, ages].

    ASAP3's steepness and scaler become Beverton-Holt's R = exp(a)·S/(b + S), which holds at a steepness of 1.
    """
    first, second = parameters["stock_recruit"]
    if structure.asap3:
        last = arrays["last_year"]
        unfished = spawners_per_recruit(last @ natural, last @ arrays["fecundity"], arrays["spawning_time"])
        log_r0 = first - (1 - arrays["scaler_is_recruitment"]) * jnp.log(unfished)
        spare = 5 * second - 1
        return log_r0 + jnp.log(4 * second / spare), jnp.exp(log_r0) * unfished * (1 - second) / spare
    if structure.recruitment == "beverton-holt":
        return first - second, jnp.exp(-second)
    return first, jnp.exp(second)


def log_expected(form: str, curve: tuple[Array, Array], spawners: Array, log_previous: Array) -> Array:
    a, b = curve
    if form == "beverton-holt":
        return a - jnp.log1p(b / spawners)
    if form == "ricker":
        return a + jnp.log(spawners) - b * spawners
    return log_previous if form == "random-walk" else a + jnp.zeros_like(log_previous)


def equilibrium(form: str, curve: tuple[Array, Array], per_recruit: Array) -> Array:
    """The recruitment that replaces itself with these spawners per recruit; negative when none does."""
    a, b = curve
    return jnp.exp(a) - b / per_recruit if form == "beverton-holt" else (a + jnp.log(per_recruit)) / (b * per_recruit)


def steepness(form: str, curve: tuple[Array, Array], unfished_per_recruit: Array) -> Array:
    """Recruitment at a fifth of the unfished spawning biomass, as a share of unfished recruitment."""
    recruits = equilibrium(form, curve, unfished_per_recruit)
    return jnp.exp(log_expected(form, curve, 0.2 * recruits * unfished_per_recruit, recruits)) / recruits
