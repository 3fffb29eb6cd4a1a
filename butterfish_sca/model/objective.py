"""The joint negative log-likelihood, in the parts that the Laplace approximation and the tables need."""

from collections.abc import Callable
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from butterfish_sca.inference.laplace import Laplace, Term
from butterfish_sca.model import asap3, compositions, covariates, fields, observations
from butterfish_sca.model.population import Population, population
from butterfish_sca.model.structure import Arrays, Structure


def unpack(structure: Structure, theta: Array, u: Array, arrays: Arrays) -> tuple[Arrays, list[Array], Population]:
    parameters, effects = structure.unpack_parameters(theta), structure.unpack_effects(u)
    return parameters, effects, population(structure, parameters, effects, arrays)


def data_terms(
    structure: Structure, parameters: Arrays, effects: list[Array], arrays: Arrays, state: Population
) -> Arrays:
    """Totals and compositions by series, and the covariates' observations."""
    predicted = observations.predict(structure, parameters, effects, arrays, state)
    return {
        "total": observations.total_nll(parameters, arrays, predicted).sum(1),
        "composition": compositions.nll(structure, parameters, arrays, predicted.log_composition),
        "covariates": covariates.nll(structure, parameters, effects, arrays),
    }


def process_terms(
    structure: Structure, parameters: Arrays, effects: list[Array], arrays: Arrays, state: Population
) -> Arrays:
    """Each field's density, and ASAP3's penalties."""
    terms = asap3.penalties(structure, parameters, arrays, state) if structure.asap3 else {}
    for number, field in enumerate(structure.fields):
        values = state.deviations if field.target == "numbers" else effects[number]
        terms[f"field{number}"] = fields.nll(fields.process(structure, number, parameters, arrays), values)
    return terms


@lru_cache(maxsize=64)
def laplace(structure: Structure) -> Laplace:
    """Data touch one year's effects and processes three, so the costly part needs the fewest products."""

    def term(band: int, *parts: Callable[..., Arrays]) -> Term:
        def density(theta: Array, u: Array, arrays: Arrays) -> Array:
            parameters, effects, state = unpack(structure, theta, u, arrays)
            values = [v for part in parts for v in part(structure, parameters, effects, arrays, state).values()]
            return sum((value.sum() for value in values), jnp.zeros(()))

        return Term(
            jax.jit(density, inline=True),
            band,
            structure.n_years * structure.n_ages * (structure.n_series if data_terms in parts else 1),
        )

    used = np.zeros(structure.pattern.size, bool)
    for positions in structure.effect_positions:
        used[positions] = True
    if not structure.is_banded:
        return Laplace([term(0, data_terms, process_terms)], structure.pattern, used)
    terms = [term(structure.lag_reach, data_terms), term(structure.pattern.band, process_terms)]
    return Laplace(terms, structure.pattern, used)
