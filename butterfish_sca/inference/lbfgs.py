"""Whole fits on the device: optax's L-BFGS under `jit` and `vmap`, with no trips to the host.

L-BFGS knows no bounds, so each parameter is folded back at its bounds through a small parabola, which turns an
optimum on a bound into an ordinary one. A Hessian from the start preconditions the search.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from butterfish_sca.inference.laplace import Laplace
from butterfish_sca.inference.likelihood import Likelihood, Point
from butterfish_sca.inference.trust_region import Box, positive_definite

FOLD = 0.1  # the parabola's width
MAX_STEPS = 400


class Search(NamedTuple):
    """One fit's inputs, all of θ's length. A fixed parameter has no row in `scale`."""

    theta: np.ndarray
    effects: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    scale: np.ndarray  # [θ, θ]: from the search's coordinates to the unfolded parameters
    data: Any


class _State(NamedTuple):
    position: Array
    theta: Array
    effects: Array
    value: Array
    slope: Array
    direction: Array
    length: Array
    memory: Any
    tries: Array


def _fold(x: Array, lower: Array, upper: Array) -> Array:
    def soft_distance(t: Array) -> Array:
        return jnp.where(jnp.abs(t) < FOLD, t**2 / (2 * FOLD), jnp.abs(t) - FOLD / 2)

    above, below = lower + soft_distance(x - lower + FOLD / 2), upper - soft_distance(upper + FOLD / 2 - x)
    return jnp.clip(jnp.where(x < (lower + upper) / 2, above, below), lower - 1e-9, upper + 1e-9)


def _descend(laplace: Laplace, search: Any) -> tuple[Array, Array]:
    import optax  # slow to import, and needed only to trace

    method = optax.scale_by_lbfgs(memory_size=30, scale_init_precond=False)
    free = jnp.any(search.scale != 0, axis=1)

    def parameters(position: Array) -> Array:
        return jnp.where(free, _fold(search.theta + search.scale @ position, search.lower, search.upper), search.theta)

    def iterate(last: _State) -> _State:
        position = last.position + last.length * last.direction
        theta, pull_back = jax.vjp(parameters, position)
        value, gradient, effects, _ = laplace.evaluate(theta, last.effects, search.data, jnp.array(1e-11))
        (slope,) = pull_back(gradient)
        better = jnp.isfinite(value + slope.sum()) & (
            value <= last.value + 1e-4 * last.length * last.slope @ last.direction
        )
        # Without a Wolfe search the curvature along a step can be negative; L-BFGS then starts afresh.
        convex = (slope - last.slope) @ last.direction > 0
        memory = jax.tree.map(partial(jnp.where, convex), last.memory, method.init(position))
        uphill, memory = method.update(slope, memory, position)
        length = jnp.minimum(1.0, 1.5 / jnp.abs(search.scale @ uphill).max())
        moved = _State(position, theta, effects, value, slope, -uphill, length, memory, last.tries + 1)
        return jax.tree.map(
            partial(jnp.where, better), moved, last._replace(length=0.3 * last.length, tries=last.tries + 1)
        )

    def going(state: _State) -> Array:
        promising = (state.tries == 0) | (-state.slope @ state.direction > 1e-9)
        return promising & (state.tries < MAX_STEPS) & (state.length > 1e-8)

    zeros = jnp.zeros_like(search.theta)
    first = _State(
        zeros,
        search.theta,
        search.effects,
        jnp.array(jnp.inf),
        zeros,
        zeros,
        jnp.array(1.0),
        method.init(zeros),
        jnp.array(0),
    )
    end = lax.while_loop(going, iterate, first)
    return end.theta, end.effects


def prepare_search(
    likelihood: Likelihood, theta: np.ndarray, effects: np.ndarray, box: Box, hessian: np.ndarray
) -> Search:
    lower, upper, scale = theta - 1, theta + 1, np.zeros((len(theta), len(theta)))
    lower[box.free], upper[box.free] = box.lower, box.upper
    values, vectors = np.linalg.eigh(positive_definite(hessian))
    scale[np.ix_(box.free, box.free)] = vectors / np.sqrt(np.maximum(values, 0.3))
    return Search(theta, effects, lower, upper, scale, likelihood.host_data)


def descend_together(likelihood: Likelihood, searches: Sequence[Search]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each search's final θ and effects. All must share `likelihood`'s structure."""
    program = likelihood.program("lbfgs", jax.vmap(partial(_descend, likelihood.laplace)))
    thetas, effects = map(np.asarray, program(jax.tree.map(lambda *each: np.stack(each), *searches)))
    return list(zip(thetas, effects, strict=True))


def snapped(theta: np.ndarray, box: Box) -> np.ndarray:
    """The fold only approaches a bound; put what is next to one on it."""
    value = theta[box.free]
    return box.moved(theta, np.where(value < box.lower + 1e-5, -1.0, np.where(value > box.upper - 1e-5, 1.0, 0.0)))


def minimise_lbfgs(likelihood: Likelihood, point: Point, box: Box) -> Point:
    """Restarts with a fresh preconditioner for as long as that gains anything."""
    for _ in range(8):
        search = prepare_search(likelihood, point.theta, point.mode, box, likelihood.curvature(point, box.free)[0])
        ((theta, effects),) = descend_together(likelihood, [search])
        reached = likelihood.at(snapped(theta, box), effects)
        gained = point.nll - reached.nll
        point = reached if gained > 0 else point
        if not gained > 1e-3:
            break
    return point
