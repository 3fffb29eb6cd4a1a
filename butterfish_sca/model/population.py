"""Numbers at age through the years, for both objectives."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from butterfish_sca.model import covariates, recruitment, survival
from butterfish_sca.model.mortality import Mortality, mortality
from butterfish_sca.model.structure import Arrays, Structure


class Population(NamedTuple):
    mortality: Mortality
    log_numbers: Array  # [years, ages], on 1 January
    ssb: Array  # [years]
    curve: tuple[Array, Array]  # of the stock-recruit function
    log_recruitment_effect: Array  # [years], from covariates
    log_expected_recruits: Array  # [years]; only ASAP3 predicts the first
    deviations: Array  # [years - 1, 1 or ages]: log N less its expectation


def next_log_numbers(
    structure: Structure,
    arrays: Arrays,
    curve: tuple[Array, Array],
    last: tuple[Array, Array, Array],
    now: tuple[Array, Array],
    deviations: Array,
    form: str | None = None,
) -> Array:
    """One year on from `last` (log N, Z, fecundity), given `now` (Z, fecundity) and log deviations at age."""
    older = survival.log_survivors(last[0], last[1]) + deviations[..., 1:]
    if structure.same_year_spawners:
        spawners = survival.spawning_biomass(older, now[0][..., 1:], now[1][..., 1:], arrays["spawning_time"])
    else:
        spawners = survival.spawning_biomass(*last, arrays["spawning_time"])
    recruits = recruitment.log_expected(form or structure.recruitment, curve, spawners, last[0][..., 0])
    return jnp.concatenate([(recruits + deviations[..., 0])[..., None], older], axis=-1)


def propagate(
    structure: Structure,
    arrays: Arrays,
    curve: tuple[Array, Array],
    first: Array,
    z: Array,
    deviations: Array,
    form: str | None = None,
) -> Array:
    """Log numbers in every year, from the `first` year's and the later years' `deviations`."""

    def step(log_numbers: Array, parts: tuple[Array, ...]) -> tuple[Array, Array]:
        last_z, last_fecundity, z, fecundity, deviation = parts
        last = (log_numbers, last_z, last_fecundity)
        log_numbers = next_log_numbers(structure, arrays, curve, last, (z, fecundity), deviation, form)
        return log_numbers, log_numbers

    fecundity = arrays["fecundity"]
    padded = jnp.pad(deviations, ((0, 0), (0, structure.n_ages - deviations.shape[1])))
    later = lax.scan(step, first, (z[:-1], fecundity[:-1], z[1:], fecundity[1:], padded))[1]
    return jnp.concatenate([first[None], later])


def first_log_numbers(structure: Structure, parameters: Arrays, rates: Mortality) -> Array:
    if not structure.equilibrium:
        return parameters["log_first_numbers"]
    f = jnp.exp(parameters["log_first_f"]) * rates.f[0] / rates.f[0].max()
    return parameters["log_first_numbers"][0] + survival.log_numbers_per_recruit(rates.m1[0] + rates.m2[0] + f)


def population(structure: Structure, parameters: Arrays, effects: list[Array], arrays: Arrays) -> Population:
    rates = mortality(structure, parameters, effects, arrays)
    z, fecundity, timing = rates.z, arrays["fecundity"], arrays["spawning_time"]
    curve = recruitment.curve_parameters(structure, parameters, arrays, rates.m1 + rates.m2)
    effect = covariates.log_multiplier(structure, parameters, effects, "recruitment", 1, np.arange(structure.n_years))[
        0
    ]
    first = first_log_numbers(structure, parameters, rates)
    first_expected = first[0]
    if structure.asap3:
        # The first year's deviation makes them sum to zero.
        later = parameters["recruitment"][1:]
        spawners = survival.spawning_biomass(first[1:], z[0, 1:], fecundity[0, 1:], timing)
        first_expected = recruitment.log_expected("beverton-holt", curve, spawners, first[0]) + effect[0]
        first = jnp.concatenate([(first_expected - later.sum())[None], first[1:]])
        log_numbers = propagate(structure, arrays, curve, first, z, (later + effect[1:])[:, None])
    elif structure.numbers == "all":
        log_numbers = jnp.concatenate([first[None], effects[0]])
    else:
        log_recruits = effects[0] if structure.numbers == "recruitment" else parameters["recruitment"][1:, None]
        log_numbers = propagate(structure, arrays, (jnp.zeros(()), jnp.zeros(())), first, z, log_recruits, "mean")
    ssb = survival.spawning_biomass(log_numbers, z, fecundity, timing)
    spawners = ssb[1:] if structure.same_year_spawners else ssb[:-1]
    expected = recruitment.log_expected(structure.recruitment, curve, spawners, log_numbers[:-1, 0]) + effect[1:]
    deviations = log_numbers[1:, :1] - expected[:, None]
    if structure.numbers == "all":
        deviations = jnp.concatenate(
            [deviations, log_numbers[1:, 1:] - survival.log_survivors(log_numbers[:-1], z[:-1])], axis=1
        )
    return Population(
        rates, log_numbers, ssb, curve, effect, jnp.concatenate([first_expected[None], expected]), deviations
    )
