"""One number for each observation, through which alone the random effects reach it."""

import jax
import jax.numpy as jnp
from jax import Array

from butterfish_sca.inference import banded
from butterfish_sca.model import compositions, covariates, objective, observations
from butterfish_sca.model.structure import Arrays, Structure


def predictors(structure: Structure, theta: Array, u: Array, arrays: Arrays) -> Array:
    """Totals [series, years], compositions [series, years, ages], then covariates, flattened in turn.

    For a normal observation it is the standardised residual. For a count or a Dirichlet share it is the log-odds
    of the age against all older ones.
    """
    parameters, effects, state = objective.unpack(structure, theta, u, arrays)
    predicted = observations.predict(structure, parameters, effects, arrays, state)
    at_age = jnp.zeros_like(predicted.log_composition)
    for name, own, sample in compositions.samples(structure, parameters, arrays, predicted.log_composition):
        if name.startswith("logistic"):
            values = compositions.log_ratio_residuals(sample)[0]
        else:
            older = (jnp.exp(sample.log_predicted) * sample.cells) @ jnp.tri(structure.n_ages, k=-1)
            values = sample.log_predicted - jnp.log(jnp.maximum(older, 1e-100))
        at_age = at_age.at[own].set(values)
    totals = observations.total_residuals(parameters, arrays, predicted)
    return jnp.concatenate(
        [totals.ravel(), at_age.ravel(), *covariates.residuals(structure, parameters, effects, arrays)]
    )


def predictive(
    structure: Structure, theta: Array, u: Array, factor: banded.Factor | None, arrays: Arrays, rows: Array
) -> tuple[Array, Array]:
    """The predictors in `rows`, and their covariance when u is normal with this factor of its precision."""
    values, pull_back = jax.vjp(lambda u: predictors(structure, theta, u, arrays), u)
    if factor is None:
        return values[rows], jnp.zeros((len(rows), len(rows)))
    (slopes,) = jax.vmap(pull_back)(jax.nn.one_hot(rows, len(values)))
    whitened = banded.whiten(factor, slopes.T)
    return values[rows], whitened.T @ whitened
