"""The joint density of a laid-out model, as terms whose Hessians take the fewest products."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from butterfish_sca.inference.laplace import Laplace, Term
from butterfish_sca.inference.states import ThroughStates
from butterfish_sca.model.layout import Data, Structure
from butterfish_sca.model.stock_model import Model
from butterfish_sca.numerics import Array, xp
from butterfish_sca.population import survival
from butterfish_sca.population.numbers import Population
from butterfish_sca.population.yearly_step import Path

WORTH_STATES = 6  # effects for each product that going through the states takes in a row


def _of_data(model: Model, populations: list[Population]) -> Array:
    parts = (stock.data_nll(own) for stock, own in zip(model.stocks, populations, strict=True))
    return sum(parts, xp.asarray(model.interaction_nll(populations)))


def _of_processes(model: Model, populations: list[Population]) -> Array:
    return sum((stock.process_nll(own) for stock, own in zip(model.stocks, populations, strict=True)), xp.zeros(()))


def _term(density: Callable[..., Any], band: int, cells: int) -> Term:
    return Term(jax.jit(density, inline=True), band, cells)


@lru_cache(maxsize=64)
def laplace(structure: Structure) -> Laplace:
    """Data touch one year's effects and processes three, so the costly part needs the fewest products."""

    def of_data(theta: Array, effects: Array, data: Data) -> Array:
        model = structure.bind(theta, effects, data)
        return _of_data(model, model.populations())

    def of_processes(theta: Array, effects: Array, data: Data) -> Array:
        model = structure.bind(theta, effects, data)
        return _of_processes(model, model.populations()) + structure.prior_nll(theta, effects, data)

    def of_both(theta: Array, effects: Array, data: Data) -> Array:
        model = structure.bind(theta, effects, data)
        found = model.populations()
        return _of_data(model, found) + _of_processes(model, found) + structure.prior_nll(theta, effects, data)

    if structure.process_band is not None:
        terms = [
            _term(of_data, structure.data_band, structure.n_observed_cells),
            _term(of_processes, structure.process_band, structure.n_cells),
        ]
        return Laplace(terms, structure.pattern, structure.used)
    # The years are stepped through one at a time, which is slow unless each step takes many products.
    plain = Laplace([_term(of_both, 0, min(structure.n_observed_cells, 750))], structure.pattern, structure.used)
    wide = structure.with_states()
    if wide and structure.pattern.size > WORTH_STATES * wide.pattern.width + 2 * wide.pattern.border:
        return through_states(plain, structure, wide)
    return plain


def through_states(plain: Laplace, structure: Structure, wide: Structure) -> ThroughStates:
    """With exact survival, the states are the log numbers of the older fish."""
    positions, at = list(wide.effect_positions), len(structure.effect_positions) - len(structure.integrated)
    of_states, of_multipliers = positions.pop(at), positions.pop(at)
    places = np.concatenate([each.ravel() for each in positions])

    def bound(theta: Array, z: Array, data: Data) -> tuple[Model, list[Population], Array]:
        model, (states, multipliers) = wide.bind(theta, z, data), wide.split_effects(z)[at : at + 2]

        def given(path: Path) -> Path:
            return path._replace(known=xp.concatenate([path.known, states], axis=1))

        return model, model.populations(given), multipliers

    def of_data(theta: Array, z: Array, data: Data) -> Array:
        return _of_data(*bound(theta, z, data)[:2])

    def of_processes(theta: Array, z: Array, data: Data) -> Array:
        model, populations, multipliers = bound(theta, z, data)
        logs, deaths = populations[0].log_numbers, populations[0].mortality.z
        gaps = logs[1:, 1:] - survival.log_survivors(logs[:-1], deaths[:-1])
        nll = _of_processes(model, populations) + structure.prior_nll(theta, z[places], data)
        return nll + (multipliers * gaps).sum()

    def extended(theta: Array, effects: Array, data: Data) -> Any:
        model = structure.bind(theta, effects, data)

        def with_gaps(gaps: Array) -> tuple[Array, Array]:
            found = model.populations(lambda path: path._replace(deviations=xp.pad(gaps, ((0, 0), (1, 0)))))
            return _of_data(model, found) + _of_processes(model, found), found[0].log_numbers[1:, 1:]

        slope, states = jax.grad(with_gaps, has_aux=True)(np.zeros(of_states.shape))
        z = jax.numpy.zeros(wide.pattern.size).at[places].set(effects)
        return z.at[of_states].set(states).at[of_multipliers].set(-slope)

    terms = [
        _term(of_data, wide.data_band, wide.n_observed_cells)._replace(width=wide.pattern.width - of_states.shape[1]),
        _term(of_processes, wide.pattern.band, wide.n_cells),
    ]
    lagrangian = Laplace(terms, wide.pattern, wide.used)
    return ThroughStates(plain.terms, plain.pattern, plain.used, lagrangian, of_states.shape[1], places, extended)
