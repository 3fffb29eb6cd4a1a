"""MCMC by NumPyro's No-U-Turn Sampler, which is the algorithm of Stan and `tmbstan`.

It samples θ and u together, so no Laplace approximation is made. Each draw follows the gradient of the joint density
along a path, until that path turns back. It works in the coordinates z of whitening.py, where paths are short.
A chain advances a segment of draws at a time, so that it can be watched, saved and taken up again.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from butterfish_sca.inference.likelihood import Likelihood
from butterfish_sca.inference.whitening import Whitening

# All these are judgements.
SEGMENT_DRAWS = 100  # draws in a segment
WARM_UP = 300  # draws that tune the step size and the scales. Stan takes 1,000, but starts without our whitening
DEEPEST = 9  # a draw takes at most 2⁹ steps; in Stan, 2¹⁰
FIRST_STEP_SIZE = 0.1
START_SHARES = (1.0, 0.3, 0.1, 0.0)  # of a start's distance from the mode, tried in turn

State = list[np.ndarray]  # all that a chain needs to go on


class ChainSegment(NamedTuple):
    """Some draws of a chain. Each array has a row for each draw."""

    theta: np.ndarray  # [draws, θ]
    effects: np.ndarray  # [draws, effects]
    nll: np.ndarray  # the joint negative log density
    diverging: np.ndarray  # whether the path left the density, as it does where that is too sharply curved
    energy: np.ndarray
    n_steps: np.ndarray  # of the path


class Nuts:
    """Samples the joint density of a likelihood's θ and u. `acceptance` is the rate that the step size is tuned to."""

    def __init__(self, likelihood: Likelihood, whitening: Whitening, acceptance: float) -> None:
        self.laplace = likelihood.laplace
        self.size = whitening.size  # of z
        # These are the programs' arguments, so that other data and another mode need no new program.
        self.inputs = jax.device_put((whitening, likelihood.host_data, np.float64(acceptance)), likelihood.device)
        self._start = likelihood.program("chain's start", self._traced_start, seldom=True)
        self._advance = likelihood.program("chain", self._traced_advance)

    def potential(self, z: Array, whitening: Whitening, data: Any) -> Array:
        """The negative log density of z."""
        theta, effects, log_determinant = whitening.apply(z)
        padding = ~self.laplace.used * effects  # nothing depends on these, so they are given a standard normal
        return self.laplace.joint(theta, effects, data) + 0.5 * padding @ padding - log_determinant

    def _kernel(self, z: Array, key: Array, inputs: Any) -> tuple[Any, Callable[[Any], Any]]:
        """NumPyro's state of a chain that starts at z, and its function from one state to the next."""
        from numpyro.infer.hmc import hmc  # slow to import, and a compiled program doesn't need it

        whitening, data, acceptance = inputs
        first_state, next_state = hmc(lambda z: self.potential(z, whitening, data))
        options = {"step_size": FIRST_STEP_SIZE, "target_accept_prob": acceptance, "max_tree_depth": DEEPEST}
        return first_state(z, WARM_UP, rng_key=key, trajectory_length=None, **options), next_state

    def _traced_start(self, z: Array, key: Array, inputs: Any) -> list[Array]:
        state, _ = self._kernel(z, key, inputs)
        return jax.tree.leaves(state)

    def _traced_advance(self, arrays: State, inputs: Any) -> tuple[list[Array], ChainSegment]:
        whitening, _, _ = inputs
        blank_state, next_state = self._kernel(jax.numpy.zeros(self.size), jax.random.PRNGKey(0), inputs)

        def draw(state: Any, _: None) -> tuple[Any, ChainSegment]:
            state = next_state(state)
            theta, effects, log_determinant = whitening.apply(state.z)
            nll = state.potential_energy + log_determinant
            return state, ChainSegment(theta, effects, nll, state.diverging, state.energy, state.num_steps)

        state = jax.tree.unflatten(jax.tree.structure(blank_state), arrays)
        state, segment = jax.lax.scan(draw, state, length=SEGMENT_DRAWS)
        return jax.tree.leaves(state), segment

    def start(self, random: np.random.Generator) -> State:
        """A new chain, at a draw of the normal approximation; or nearer the mode, if the density fails there."""
        z = random.standard_normal(self.size)
        key = random.integers(2**32, size=2, dtype=np.uint32)
        for share in START_SHARES:
            state = list(map(np.asarray, self._start(share * z, key, self.inputs)))
            if all(np.isfinite(array).all() for array in state):
                break
        return state

    def advance(self, state: State) -> tuple[State, ChainSegment]:
        """The chain's state after `SEGMENT_DRAWS` more draws, and those draws."""
        return jax.tree.map(np.asarray, self._advance(state, self.inputs))
