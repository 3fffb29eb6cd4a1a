"""The Laplace approximation of a Markov model, whose Hessian is dense only because states carry the effects on.

Let the states s follow from the effects by equations c(u, s) = 0, each of which ties a row to the one before. With
multipliers λ and z = (u, s, λ), the Hessian K of f + λᵀc is banded, and takes few products. Then

    H = Zᵀ K Z,   Z = dz/du,   and   d log det H = ⟨Z H⁻¹ Zᵀ, dK⟩

which is exact, and needs only those entries of Z H⁻¹ Zᵀ that lie within the band.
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
    lagrangian: Laplace  # of z. Each row ends with its states, and then as many multipliers
    n_states: int  # in a row
    places: np.ndarray  # [u]: where each effect lies in z
    extended: Callable[[Array, Array, Any], Array]  # (θ, u, data) to the z at which f + λᵀc is level in s and λ

    @cached_property
    def _rows(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the states within a block, and those of the multipliers."""
        pattern = self.lagrangian.pattern
        rows = np.arange(pattern.band * pattern.width).reshape(pattern.band, -1)
        return rows[:, -2 * self.n_states : -self.n_states].ravel(), rows[:, -self.n_states :].ravel()

    def _slopes(self, matrix: Banded) -> Array:
        """Z: the states' rows by running the equations forward, and the multipliers' by running them back."""
        (states, multipliers), (count, size, _) = self._rows, matrix.diagonal.shape
        within, across = (each[:, multipliers][:, :, states] for each in matrix[:2])
        inverse = jnp.broadcast_to(jnp.eye(len(states)), within.shape)
        for _ in range(1, self.lagrangian.pattern.band):  # the diagonal is 1, and the rest lies below it
            inverse = jnp.eye(len(states)) - jnp.tril(within, -1) @ inverse
        equations = Factor(inverse, across, np.zeros((count * len(states), 0)), np.zeros((0, 0)))
        slopes = (jnp.arange(self.lagrangian.pattern.size)[:, None] == self.places).astype(float)
        for solve, known, wanted in ((banded.whiten, multipliers, states), (banded.spread, states, multipliers)):
            pull = banded.times(matrix, slopes, known).reshape(-1, len(self.places))
            slopes = slopes.at[(size * np.arange(count)[:, None] + wanted).ravel()].set(-solve(equations, pull))
        return slopes

    def expand(self, theta: Array, effects: Array, data: Any) -> tuple[Array, Array, Banded, Any]:
        value, slope, matrix, _ = self.lagrangian.expand(theta, self.extended(theta, effects, data), data)
        slopes, size = self._slopes(matrix), matrix.diagonal.shape[1]
        rows = np.setdiff1d(np.arange(size), np.concatenate(self._rows))
        n_banded = len(slopes) - self.lagrangian.pattern.border
        products = jnp.concatenate(
            [banded.times(matrix, slopes, rows).reshape(-1, len(effects)), matrix.border.T @ slopes]
        )
        of_products = np.append((np.arange(0, n_banded, size)[:, None] + rows).ravel(), range(n_banded, len(slopes)))
        hessian = products[np.searchsorted(of_products, self.places)][None]
        return value, slope[self.places], Banded(hessian, 0 * hessian, np.zeros((len(effects), 0))), slopes

    def blank_workings(self) -> Any:
        return np.zeros((self.lagrangian.pattern.size, len(self.places)))

    def trace_gradient(
        self, theta: Array, effects: Array, data: Any, factor: Factor, workings: Any
    ) -> tuple[Array, Array]:
        weights = banded.outer_square(workings @ factor.inverse[0].T, self.lagrangian.blank_factor())
        z, pull_back = jax.vjp(lambda theta, u: self.extended(theta, u, data), theta, effects)
        direct, along_z = self.lagrangian.weighted_gradient(theta, z, data, weights)
        of_theta, of_effects = pull_back(along_z)
        return direct + of_theta, of_effects
