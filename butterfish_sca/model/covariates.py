"""Latent covariates and their effects. Inside the model a covariate is in units of its observed spread."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from butterfish_sca.model.fields import HALF_LOG_TWO_PI
from butterfish_sca.model.structure import Arrays, Structure


def latent(structure: Structure, number: int, parameters: Arrays, effects: list[Array]) -> Array:
    """The covariate of field `number`. A walk's series starts a year before its field, at the estimated start."""
    deviations = effects[number][:, 0]
    if structure.fields[number].walk:
        deviations = jnp.pad(deviations, (1, 0))
    return parameters["field_mean"][number] + deviations


def log_multiplier(
    structure: Structure, parameters: Arrays, effects: list[Array], target: str, count: int, years: np.ndarray
) -> Array:
    """Σ β·x[y − lag] on each of `count` targets of one kind, [count, years]."""
    total = jnp.zeros((count, len(years)))
    fields = structure.fields_on("covariate")
    for position, effect in enumerate(structure.effects):
        if effect.target == target:
            number, field = fields[effect.covariate]
            series = latent(structure, number, parameters, effects)
            start = int(years[0]) - effect.lag - (field.first - field.walk)
            # Only recruitment's first year, which is not predicted, can come before the series.
            lagged = jnp.pad(series, (max(-start, 0), 0))[max(start, 0) :][: len(years)]
            total += np.eye(count)[effect.index][:, None] * parameters["beta"][position] * lagged
    return total


def residuals(structure: Structure, parameters: Arrays, effects: list[Array], arrays: Arrays) -> list[Array]:
    """Standardised, for each covariate over its own years."""
    return [
        (arrays[f"covariate{field.index}"] - latent(structure, number, parameters, effects))
        / arrays[f"covariate{field.index}_sd"]
        for number, field in structure.fields_on("covariate")
    ]


def nll(structure: Structure, parameters: Arrays, effects: list[Array], arrays: Arrays) -> Array:
    total = jnp.zeros(())
    for index, residual in enumerate(residuals(structure, parameters, effects, arrays)):
        log_sd = jnp.log(arrays[f"covariate{index}_sd"] * arrays["covariate_scale"][index])
        total += arrays[f"covariate{index}_use"] @ (0.5 * residual**2 + log_sd + HALF_LOG_TWO_PI)
    return total
