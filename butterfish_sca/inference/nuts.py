"""NumPyro's NUTS, a block of draws at a time, so that chains can be watched, saved and taken up again."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from butterfish_sca.inference.likelihood import Likelihood
from butterfish_sca.inference.whitening import Whitening

BLOCK, WARM_UP = 100, 300
DEEPEST = 9  # at most 2⁹ steps for a draw
State = list[np.ndarray]  # all that a chain needs to go on


class Block(NamedTuple):
    """Each has a row for each draw."""

    theta: np.ndarray
    effects: np.ndarray
    nll: np.ndarray
    diverging: np.ndarray
    energy: np.ndarray
    n_steps: np.ndarray


class Nuts:
    """Samples the joint density of a likelihood's θ and u. `acceptance` is the rate that the step size is tuned to."""

    def __init__(self, likelihood: Likelihood, whitening: Whitening, acceptance: float) -> None:
        self.laplace, self.size = likelihood.laplace, whitening.size
        self.given = jax.device_put((whitening, likelihood.host_data, np.float64(acceptance)), likelihood.device)
        self._start = likelihood.program("chain's start", self._traced_start, seldom=True)
        self._advance = likelihood.program("chain", self._traced_advance)

    def potential(self, z: Array, whitening: Whitening, data: Any) -> Array:
        theta, effects, log_determinant = whitening.apply(z)
        padding = ~self.laplace.used * effects  # nothing depends on these, so they are given a standard normal
        return self.laplace.joint(theta, effects, data) + 0.5 * padding @ padding - log_determinant

    def _kernel(self, z: Array, key: Array, given: Any) -> tuple[Any, Callable[[Any], Any]]:
        from numpyro.infer.hmc import hmc  # slow to import, and a compiled program doesn't need it

        whitening, data, acceptance = given
        start, step = hmc(lambda z: self.potential(z, whitening, data))
        options = {"step_size": 0.1, "target_accept_prob": acceptance, "max_tree_depth": DEEPEST}
        return start(z, WARM_UP, rng_key=key, trajectory_length=None, **options), step

    def _traced_start(self, z: Array, key: Array, given: Any) -> list[Array]:
        return jax.tree.leaves(self._kernel(z, key, given)[0])

    def _traced_advance(self, leaves: State, given: Any) -> tuple[list[Array], Block]:
        blank, step = self._kernel(jax.numpy.zeros(self.size), jax.random.PRNGKey(0), given)

        def one(state: Any, _: None) -> tuple[Any, Block]:
            state = step(state)
            theta, effects, log_determinant = given[0].apply(state.z)
            nll = state.potential_energy + log_determinant
            return state, Block(theta, effects, nll, state.diverging, state.energy, state.num_steps)

        state, block = jax.lax.scan(one, jax.tree.unflatten(jax.tree.structure(blank), leaves), length=BLOCK)
        return jax.tree.leaves(state), block

    def start(self, random: np.random.Generator) -> State:
        """From a draw of the normal approximation; nearer the mode if the density can't be evaluated there."""
        z, key = random.standard_normal(self.size), random.integers(2**32, size=2, dtype=np.uint32)
        for share in (1.0, 0.3, 0.1, 0.0):
            state = list(map(np.asarray, self._start(share * z, key, self.given)))
            if all(np.isfinite(leaf).all() for leaf in state):
                break
        return state

    def advance(self, state: State) -> tuple[State, Block]:
        return jax.tree.map(np.asarray, self._advance(state, self.given))
