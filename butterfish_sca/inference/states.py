"""The Laplace approximation of a model whose Hessian is dense only because states carry the effects on.

When survival is exact, a recruitment deviation reaches every later year through the numbers at age. H is then dense,
and would take one product for each effect. But each year still depends only on the last year's numbers, the "states".

Let the states s follow from the effects by equations c(u, s) = 0, each of which ties a row to the one before. Treat
them as unknowns too, with Lagrange multipliers λ and z = (u, s, λ). The Hessian K of f + λᵀc in z is banded, and
takes few products. Then

    H = Zᵀ K Z,   Z = dz/du,   and   d log det H = ⟨Z H⁻¹ Zᵀ, dK⟩

which is exact, and needs only those entries of Z H⁻¹ Zᵀ that lie within the band. The result is the one that TMB gets.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from butterfish_sca.inference import banded
from butterfish_sca.inference.banded import Banded, Factor
from butterfish_sca.inference.laplace import Laplace


@dataclass(frozen=True)
class ThroughStates(Laplace):
    """Its own pattern is one dense block. Its workings are Z, [z, effects]."""

    lagrangian: Laplace  # f + λᵀc, of z. Each row ends with its states, and then as many multipliers
    n_states: int  # in a row
    places: np.ndarray  # [effects]: where each lies in z
    extended: Callable[[Array, Array, Any], Array]  # (θ, u, data) to the z at which f + λᵀc is level in s and λ

    @cached_property
    def _state_and_multiplier_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of a block of K that are states, and those that are multipliers."""
        pattern = self.lagrangian.pattern
        rows = np.arange(pattern.band * pattern.width).reshape(pattern.band, pattern.width)
        return rows[:, -2 * self.n_states : -self.n_states].ravel(), rows[:, -self.n_states :].ravel()

    def _state_equations(self, k: Banded) -> Factor:
        """dc/ds, which K holds where multipliers meet states. It is lower triangular, and so has a factor's form."""
        states, multipliers = self._state_and_multiplier_rows
        within_block = k.diagonal[:, multipliers][:, :, states]  # [blocks, states, states]
        from_last_block = k.below[:, multipliers][:, :, states]
        inverse = jnp.broadcast_to(jnp.eye(len(states)), within_block.shape)
        for _ in range(1, self.lagrangian.pattern.band):  # the diagonal is 1, and the rest lies below it
            inverse = jnp.eye(len(states)) - jnp.tril(within_block, -1) @ inverse
        return Factor(inverse, from_last_block, np.zeros((len(k.diagonal) * len(states), 0)), np.zeros((0, 0)))

    def _dz_du(self, k: Banded) -> Array:
        """Z, [z, effects]: the states' rows by running the equations forward, the multipliers' by running them back."""
        states, multipliers = self._state_and_multiplier_rows
        n_blocks, block_size, _ = k.diagonal.shape
        equations = self._state_equations(k)

        def with_rows(dz_du: Array, wanted: np.ndarray, zero_rows: np.ndarray, solve: Callable[..., Array]) -> Array:
            """Z with the `wanted` rows of each block filled in, so that the `zero_rows` of K·Z are zero."""
            imbalance = banded.times(k, dz_du, zero_rows).reshape(-1, len(self.places))
            positions = (block_size * np.arange(n_blocks)[:, None] + wanted).ravel()
            return dz_du.at[positions].set(-solve(equations, imbalance))

        dz_du = (jnp.arange(self.lagrangian.pattern.size)[:, None] == self.places).astype(float)
        dz_du = with_rows(dz_du, states, multipliers, banded.whiten)
        return with_rows(dz_du, multipliers, states, banded.spread)

    def expand(self, theta: Array, effects: Array, data: Any) -> tuple[Array, Array, Banded, Any]:
        value, slope, k, _ = self.lagrangian.expand(theta, self.extended(theta, effects, data), data)
        dz_du = self._dz_du(k)
        block_size = k.diagonal.shape[1]
        n_banded = len(dz_du) - self.lagrangian.pattern.border

        # K·Z is zero in the rows of states and multipliers, so Zᵀ K Z is just its rows for the effects.
        effect_rows = np.setdiff1d(np.arange(block_size), np.concatenate(self._state_and_multiplier_rows))
        banded_products = banded.times(k, dz_du, effect_rows).reshape(-1, len(effects))
        products = jnp.concatenate([banded_products, k.border.T @ dz_du])
        banded_places = (np.arange(0, n_banded, block_size)[:, None] + effect_rows).ravel()
        places_of_products = np.append(banded_places, range(n_banded, len(dz_du)))
        hessian = products[np.searchsorted(places_of_products, self.places)][None]  # [1, effects, effects]
        return value, slope[self.places], Banded(hessian, 0 * hessian, np.zeros((len(effects), 0))), dz_du

    def blank_workings(self) -> Any:
        return np.zeros((self.lagrangian.pattern.size, len(self.places)))

    def trace_gradient(
        self, theta: Array, effects: Array, data: Any, factor: Factor, workings: Any
    ) -> tuple[Array, Array]:
        weights = banded.outer_square(workings @ factor.inverse[0].T, self.lagrangian.blank_factor())  # Z H⁻¹ Zᵀ
        z, chain_rule = jax.vjp(lambda theta, effects: self.extended(theta, effects, data), theta, effects)
        directly_in_theta, in_z = self.lagrangian.weighted_gradient(theta, z, data, weights)
        through_z_in_theta, in_effects = chain_rule(in_z)
        return directly_in_theta + through_z_in_theta, in_effects
