"""Selectivity at age. In θ an a50 stands as it is, and every other parameter as its log."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import log_sigmoid

from butterfish_sca.model import fields
from butterfish_sca.model.structure import Arrays, Structure


def _ramp(values: Array, position: int, n_ages: int) -> Array:
    return (jnp.arange(1, n_ages + 1) - values[..., position, None]) / values[..., position + 1, None]


def _peak_at_one(log_curve: Array) -> Array:
    return jnp.exp(log_curve - log_curve.max(-1, keepdims=True))


# Each takes [..., parameters] on their natural scale, and gives [..., ages].
CURVES: dict[str, Callable[[Array, int], Array]] = {
    "by-age": lambda values, n: values[..., :n],
    "logistic": lambda values, n: _peak_at_one(log_sigmoid(_ramp(values, 0, n))),
    "decreasing-logistic": lambda values, n: _peak_at_one(log_sigmoid(-_ramp(values, 0, n))),
    "double-logistic": lambda values, n: _peak_at_one(
        log_sigmoid(_ramp(values, 0, n)) + log_sigmoid(-_ramp(values, 2, n))
    ),
}


def is_logged(form: str, width: int) -> np.ndarray:
    return np.ones(width, bool) if form == "by-age" else np.arange(width) % 2 == 1


def natural_parameters(structure: Structure, parameters: Arrays) -> Array:
    """[blocks, parameters]"""
    raw = parameters["selectivity"]
    logged = np.array([is_logged(form, raw.shape[1]) for form in structure.forms])
    return jnp.where(logged, jnp.exp(raw), raw)


def selectivity(structure: Structure, parameters: Arrays, effects: list[Array], arrays: Arrays) -> Array:
    """[removers + surveys, years, ages]"""
    values, n_ages, forms = (natural_parameters(structure, parameters), structure.n_ages, np.array(structure.forms))
    curves = jnp.zeros((len(forms), n_ages))
    for form in dict.fromkeys(structure.forms):
        own = (forms == form)[:, None]
        # Other forms' parameters are replaced, as they could overflow this one's derivatives.
        curves = jnp.where(own, CURVES[form](jnp.where(own, values, 1.0), n_ages), curves)
    membership = arrays["block_membership"]  # [removers + surveys, years, blocks], one-hot
    random = structure.fields_on("selectivity")
    steady = np.isin(np.arange(len(forms)), [field.index for _, field in random], invert=True)
    result = membership @ (curves * steady[:, None])
    for number, field in random:
        form = structure.forms[field.index]
        moves = np.eye(values.shape[1])[list(field.columns)]
        odds = jnp.exp(
            fields.over_years(structure, number, effects[number]) @ (moves if field.width > 1 else moves.sum(0)[None])
        )
        # A shift of the logit within (0, bound), written so that it holds on the bound too.
        value, bound = values[field.index], 1.0 if form == "by-age" else n_ages
        result += membership[..., field.index, None] * CURVES[form](
            value * odds / (1 + value / bound * (odds - 1)), n_ages
        )
    return result
