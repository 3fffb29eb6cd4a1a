"""The joint density of a model's data and random effects, as the terms that the Laplace approximation takes.

A term's Hessian costs one product for each year of its band. Observations reach few years and cost much; processes
reach more and cost little. So they are separate terms.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from butterfish_sca.inference.laplace import Laplace, Term
from butterfish_sca.inference.states import ThroughStates
from butterfish_sca.model.stock_model import Model
from butterfish_sca.model.structure import Data, Structure
from butterfish_sca.numerics import Array, xp
from butterfish_sca.population import survival
from butterfish_sca.population.history import HistoryInputs
from butterfish_sca.population.numbers import Population

# These two were set by timing fits, and change no result.
WORTH_STATES = 6  # going through the states pays once u is this many times as long as one of their rows
MOST_CELLS_IF_DENSE = 750  # stepping through the years is slow unless each step takes many products at once


def _term(density: Callable[..., Any], band: int, cells: int) -> Term:
    return Term(jax.jit(density, inline=True), band, cells)


@lru_cache(maxsize=64)
def laplace(structure: Structure) -> Laplace:
    """The Laplace approximation for all models of this structure."""

    def data_nll(theta: Array, effects: Array, data: Data) -> Array:
        model = structure.bind(theta, effects, data)
        return model.data_nll(model.populations())

    def process_nll(theta: Array, effects: Array, data: Data) -> Array:
        model = structure.bind(theta, effects, data)
        return model.process_nll(model.populations()) + structure.prior_nll(theta, effects, data)

    def whole_nll(theta: Array, effects: Array, data: Data) -> Array:
        model = structure.bind(theta, effects, data)
        populations = model.populations()
        return model.data_nll(populations) + model.process_nll(populations) + structure.prior_nll(theta, effects, data)

    if structure.process_band is not None:
        terms = [
            _term(data_nll, structure.data_band, structure.n_observed_cells),
            _term(process_nll, structure.process_band, structure.n_cells),
        ]
        return Laplace(terms, structure.pattern, structure.used)

    term = _term(whole_nll, 0, min(structure.n_observed_cells, MOST_CELLS_IF_DENSE))
    dense = Laplace([term], structure.pattern, structure.used)
    wide = structure.with_states()
    if wide and structure.pattern.size > WORTH_STATES * wide.pattern.width + 2 * wide.pattern.border:
        return through_states(dense, structure, wide)
    return dense


def through_states(dense: Laplace, structure: Structure, wide: Structure) -> ThroughStates:
    """The same approximation for exact survival, with a banded Hessian; inference/states.py has the method.

    The states are the log numbers of the older fish. The `wide` structure's vector holds the random effects, those
    states, and a Lagrange multiplier for each, which ties it to last year's survivors.
    """
    states_block = len(structure.effect_slots)  # the multipliers' block comes next
    positions = list(wide.effect_positions)
    state_positions = positions.pop(states_block)
    multiplier_positions = positions.pop(states_block)
    effect_places = np.concatenate([block.ravel() for block in positions])  # of u, in the wide vector

    def with_states_given(theta: Array, vector: Array, data: Data) -> tuple[Model, list[Population]]:
        model = wide.bind(theta, vector, data)
        states = wide.split_effects(vector)[states_block]

        def all_known(inputs: HistoryInputs) -> HistoryInputs:
            return inputs._replace(known_log_numbers=xp.concatenate([inputs.known_log_numbers, states], axis=1))

        return model, model.populations(all_known)

    def data_nll(theta: Array, vector: Array, data: Data) -> Array:
        model, populations = with_states_given(theta, vector, data)
        return model.data_nll(populations)

    def process_nll_and_ties(theta: Array, vector: Array, data: Data) -> Array:
        model, populations = with_states_given(theta, vector, data)
        log_numbers = populations[0].log_numbers
        gaps = log_numbers[1:, 1:] - survival.log_survivors(log_numbers[:-1], populations[0].mortality.z[:-1])
        multipliers = wide.split_effects(vector)[states_block + 1]
        nll = model.process_nll(populations) + structure.prior_nll(theta, vector[effect_places], data)
        return nll + (multipliers * gaps).sum()

    def wide_vector(theta: Array, effects: Array, data: Data) -> Any:
        """The states that follow from u, and the multipliers: minus the nll's slope in each state's gap."""
        model = structure.bind(theta, effects, data)

        def nll_and_states(gaps: Array) -> tuple[Array, Array]:
            deviations = xp.pad(gaps, ((0, 0), (1, 0)))  # none for the recruits
            populations = model.populations(lambda inputs: inputs._replace(deviations=deviations))
            return model.data_nll(populations) + model.process_nll(populations), populations[0].log_numbers[1:, 1:]

        slope, states = jax.grad(nll_and_states, has_aux=True)(np.zeros(state_positions.shape))
        vector = jax.numpy.zeros(wide.pattern.size).at[effect_places].set(effects)
        return vector.at[state_positions].set(states).at[multiplier_positions].set(-slope)

    n_state_ages = state_positions.shape[1]
    data_term = _term(data_nll, wide.data_band, wide.n_observed_cells)
    terms = [
        data_term._replace(width=wide.pattern.width - n_state_ages),  # no observation depends on the multipliers
        _term(process_nll_and_ties, wide.pattern.band, wide.n_cells),
    ]
    lagrangian = Laplace(terms, wide.pattern, wide.used)
    return ThroughStates(dense.terms, dense.pattern, dense.used, lagrangian, n_state_ages, effect_places, wide_vector)
