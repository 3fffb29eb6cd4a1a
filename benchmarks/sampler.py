"""Effective draws a second: our sampler, NumPyro's default adaptation on the same density, and the marginal density.

usage: python benchmarks/sampler.py RUN.toml

Each runs one chain of 1,000 draws. Seconds are of one core, with the warm-up and without compiling. The effective
size is the smallest of any parameter.
"""

import sys
import time
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import HMCState, hmc

import butterfish_sca as bsca
from butterfish_sca.inference.likelihood import LOOSE, one_thread
from butterfish_sca.inference.mixing import mixing
from butterfish_sca.inference.nuts import WARM_UP, Nuts
from butterfish_sca.inference.whitening import Whitening
from butterfish_sca.methods.base_run import base_run
from butterfish_sca.methods.catch_at_age.assessment import solution_of
from butterfish_sca.studies.posterior.chains import Chains
from butterfish_sca.studies.posterior.density import Density

DRAWS, DEFAULT_WARM_UP = 1000, 1000


def show(name: str, parameters: np.ndarray, steps: np.ndarray, seconds: float) -> None:
    size = np.nanmin(mixing(parameters[None]).ess_bulk)
    print(f"{name}: {seconds:.1f} s, {steps.mean():.0f} steps a draw, size {size:.0f}, {size / seconds:.2f} a second")


def by_numpyro(name: str, potential: Callable, start: np.ndarray, warm_up: int, n_parameters: int) -> None:
    def chain(start: jax.Array) -> tuple[jax.Array, jax.Array]:
        first, step = hmc(potential)

        def one(state: HMCState, _: None) -> tuple[HMCState, tuple[jax.Array, jax.Array]]:
            state = step(state)
            return state, (state.z[:n_parameters], state.num_steps)

        state = first(start, warm_up, trajectory_length=None, rng_key=jax.random.PRNGKey(1))
        return jax.lax.scan(one, state, length=warm_up + DRAWS)[1]

    compiled, started = jax.jit(chain).lower(start).compile(), time.process_time()
    draws, steps = map(np.asarray, compiled(start))
    show(name, draws[warm_up:], steps[warm_up:], time.process_time() - started)


def marginal(density: Density, whitening: Whitening, sensitivity: np.ndarray) -> Callable:
    """Laplace's approximation, with the parameters whitened as in our sampler."""
    likelihood = density.likelihood

    @jax.custom_jvp
    def potential(z: jax.Array) -> jax.Array:
        return with_slope((z,), (z,))[0]

    @potential.defjvp
    def with_slope(at: tuple[jax.Array], along: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
        change = whitening.root @ at[0]
        theta = jnp.asarray(whitening.theta).at[whitening.free].add(change)
        found = likelihood.laplace.evaluate(theta, whitening.effects + sensitivity @ change, likelihood.data, LOOSE)
        return found.nll, found.gradient[whitening.free] @ whitening.root @ along[0]

    return potential


def main(run: str) -> None:
    density = Density(solution_of(base_run(bsca.fit(run, studies=False)).assessment))
    likelihood = density.likelihood
    for _ in range(2):  # the first compiles
        started = time.process_time()
        mode = density.mode()
        whitening = density.whitening(mode)
        block = Chains(Nuts(likelihood, whitening, 0.85), 1, 1, "", bsca.Compute(1)).extend(DRAWS)
    show("ours", block.theta[0][:, whitening.free], block.n_steps, time.process_time() - started)
    count = len(whitening.free)

    def joint(x: jax.Array) -> jax.Array:
        theta, effects = jnp.asarray(whitening.theta).at[whitening.free].set(x[:count]), x[count:]
        padding = ~likelihood.laplace.used * effects
        return likelihood.laplace.joint(theta, effects, likelihood.data) + 0.5 * padding @ padding

    start = np.concatenate([whitening.theta[whitening.free], whitening.effects])
    by_numpyro("NumPyro's default adaptation", joint, start, DEFAULT_WARM_UP, count)
    if len(whitening.effects):
        by_numpyro(
            "the marginal density", marginal(density, whitening, mode.sensitivity), np.zeros(count), WARM_UP, count
        )


if __name__ == "__main__":
    with one_thread(), np.errstate(all="ignore"):
        main(sys.argv[1])
