"""Mortality at age: residual (M1), by predators (M2) and by fleets (F)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from butterfish_sca.model import covariates, fields
from butterfish_sca.model.selectivity import selectivity
from butterfish_sca.model.structure import Arrays, Structure


class Mortality(NamedTuple):
    base_m1: Array  # [years, ages], before random effects and covariates
    m1: Array  # [years, ages]
    log_rate: Array  # [removers, years]
    selectivity: Array  # [removers + surveys, years, ages]
    kept: Array  # [removers, years, ages]: landed, or eaten
    discarded: Array  # [removers, years, ages]
    m2: Array  # [years, ages]
    f: Array  # [years, ages]
    z: Array  # [years, ages]


def log_m1_change(
    structure: Structure, parameters: Arrays, effects: list[Array], deviations: Array, years: np.ndarray
) -> Array:
    return deviations + covariates.log_multiplier(structure, parameters, effects, "natural_mortality", 1, years).T


def _log_rates(structure: Structure, parameters: Arrays, effects: list[Array], arrays: Arrays) -> Array:
    yearly = parameters["log_rate"]
    if structure.asap3:
        yearly = jnp.where(arrays["rate_in_steps"][:, None], jnp.cumsum(yearly, axis=1), yearly)
    if not structure.n_predators:
        return yearly
    # A free m2 has nothing to go on in a year without consumption, so it takes the mean of the other years.
    typical = (arrays["rate_mean_weights"] * yearly).sum(1, keepdims=True)
    yearly = jnp.where(arrays["rate_is_filled"], typical, yearly) + parameters["log_rate_level"][:, None]
    for number, field in structure.fields_on("predation"):
        yearly += np.eye(structure.n_removers)[field.index][:, None] * effects[number][:, 0]
    years = np.arange(structure.n_years)
    return yearly + covariates.log_multiplier(structure, parameters, effects, "predation", structure.n_removers, years)


def mortality(structure: Structure, parameters: Arrays, effects: list[Array], arrays: Arrays) -> Mortality:
    log_scale = parameters["log_m"] + parameters["log_m_at_age"]
    base_m1 = m1 = arrays["m1"] * jnp.exp(log_scale + parameters["m_weight_exponent"] * arrays["log_stock_weight"])
    random = structure.fields_on("natural_mortality")
    if random or any(effect.target == "natural_mortality" for effect in structure.effects):
        deviations = sum((fields.over_years(structure, n, effects[n]) for n, _ in random), jnp.zeros(()))
        m1 = base_m1 * jnp.exp(log_m1_change(structure, parameters, effects, deviations, np.arange(structure.n_years)))
    log_rate = _log_rates(structure, parameters, effects, arrays)
    selected = selectivity(structure, parameters, effects, arrays)
    kept = jnp.exp(log_rate)[..., None] * selected[: structure.n_removers]
    discarded, dead = jnp.zeros_like(kept), kept
    if structure.discards:
        kept, discarded = (
            kept * (1 - arrays["release"]),
            kept * arrays["release"] * arrays["release_mortality"][:, None, None],
        )
        dead = kept + discarded
    f, m2 = dead[: structure.n_fleets].sum(0), dead[structure.n_fleets :].sum(0)
    return Mortality(base_m1, m1, log_rate, selected, kept, discarded, m2, f, m1 + m2 + f)


def f_weights(numbers: Array, stock_weight: Array, arrays: Arrays) -> Array:
    """Each age's share in reported F, [..., ages]: equal, or by numbers, or by biomass."""
    plain, by_numbers, by_biomass = arrays["f_weighting"]
    weights = arrays["f_ages"] * (plain + numbers * (by_numbers + by_biomass * stock_weight))
    return weights / weights.sum(-1, keepdims=True)
