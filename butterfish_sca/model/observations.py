"""Predicted catches, consumption and surveys, and the likelihood of their totals."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from butterfish_sca.model import covariates, fields
from butterfish_sca.model.population import Population
from butterfish_sca.model.structure import Arrays, Structure
from butterfish_sca.model.survival import mean_share_alive


class Prediction(NamedTuple):
    log_q: Array  # [surveys, years]
    log_total: Array  # [series, years]
    log_composition: Array  # [series, years, ages], in the composition's units and not yet rescaled


def log_catchability(structure: Structure, parameters: Arrays, effects: list[Array], arrays: Arrays) -> Array:
    log_q = parameters["log_q"][:, None] + arrays["log_availability"]
    if structure.q_steps:
        log_q += jnp.cumsum(parameters["log_q_steps"], axis=1)
    for number, field in structure.fields_on("q") + structure.fields_on("q_prior"):
        log_q += (
            np.eye(structure.n_surveys)[field.index][:, None] * fields.over_years(structure, number, effects[number]).T
        )
    years = np.arange(structure.n_years)
    return log_q + covariates.log_multiplier(structure, parameters, effects, "q", structure.n_surveys, years)


def predict(
    structure: Structure, parameters: Arrays, effects: list[Array], arrays: Arrays, state: Population
) -> Prediction:
    rates = state.mortality
    alive = mean_share_alive(rates.z)
    timing = arrays["survey_time"][:, None, None]
    present = jnp.where(arrays["survey_is_mean"][:, None, None], alive, jnp.exp(-rates.z * timing))
    taken = [rates.kept * alive, *[rates.discarded[: structure.n_fleets] * alive] * structure.discards]
    per_fish = jnp.concatenate([*taken, rates.selectivity[structure.n_removers :] * present])
    numbers = jnp.exp(state.log_numbers)
    log_q = log_catchability(structure, parameters, effects, arrays)
    log_total = jnp.log((per_fish * arrays["total_weight"] * numbers).sum(-1) + arrays["total_floor"][:, None])
    log_total += jnp.pad(log_q, ((structure.n_series - structure.n_surveys, 0), (0, 0)))
    # As a sum of logs it is linear in log N, which spares the derivatives most of their work.
    log_composition = jnp.log(per_fish * arrays["composition_weight"] + 1e-60) + state.log_numbers
    return Prediction(log_q, log_total, log_composition)


def total_sd(parameters: Arrays, arrays: Arrays) -> Array:
    return arrays["total_sd"] * jnp.exp(parameters["log_cv_scale"])[:, None]


def total_residuals(parameters: Arrays, arrays: Arrays, predicted: Prediction) -> Array:
    """Standardised, [series, years]."""
    sd = total_sd(parameters, arrays)
    return (arrays["log_total"] + 0.5 * arrays["bias_correction"] * sd**2 - predicted.log_total) * (1 / sd)


def total_nll(parameters: Arrays, arrays: Arrays, predicted: Prediction) -> Array:
    """[series, years]. `total_use` is 1, or 0, or ASAP3's lambda."""
    each = 0.5 * total_residuals(parameters, arrays, predicted) ** 2
    return arrays["total_use"] * (each + jnp.log(total_sd(parameters, arrays)) + arrays["total_constant"])
