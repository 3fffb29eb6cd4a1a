"""Whole fits on the device, many side by side, with no trips to Python. The optimiser is optax's L-BFGS.

L-BFGS is the quasi-Newton method of R's `optim(method = "L-BFGS-B")`: it learns the curvature from its last steps.
This one knows no bounds, so each parameter is folded back at its bounds through a small parabola, which turns an
optimum on a bound into an ordinary one. It searches in coordinates in which the Hessian at the start is the identity.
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

SUFFICIENT_DECREASE = 1e-4  # of the gain that the slope promises: Armijo's condition, with its customary value
# The others are judgements.
FOLD = 0.1  # the parabola's width, on the fitted scale
NEXT_TO_BOUND = 1e-5  # a parameter that ends this near a bound is put on it
MEMORY = 30  # steps that the curvature is learnt from
MAX_STEPS = 400  # counting those that are refused
LONGEST_MOVE = 1.5  # of any one parameter in a step
BACKTRACK = 0.3  # what is left of a step that was refused
SHORTEST_SHARE = 1e-8  # of a step. If no longer one is accepted, the search ends
LEAST_GAIN = 1e-9  # in nll. The search ends once its slope promises less
INNER_TOLERANCE = 1e-11  # of the Newton decrement
LEAST_CURVATURE = 0.3  # that the coordinates are scaled by, so that a flat direction is not stretched without end
MOST_RESTARTS = 8
WORTH_A_RESTART = 1e-3  # the gain in nll of the last search


class Search(NamedTuple):
    """One fit's inputs."""

    theta: np.ndarray  # [θ]: the start
    effects: np.ndarray  # [effects]: the start of the first inner search
    lower: np.ndarray  # [θ]
    upper: np.ndarray  # [θ]
    scale: np.ndarray  # [θ, θ]: from the search's coordinates to the unfolded parameters. A fixed one's row is zero
    data: Any


class _LbfgsState(NamedTuple):
    position: Array  # [θ]: the best so far, in the search's coordinates
    theta: Array
    effects: Array
    nll: Array
    slope: Array  # [θ], in the search's coordinates
    step: Array  # [θ], likewise
    share_to_try: Array  # of that step
    memory: Any  # optax's record of the last steps
    n_tries: Array


def _fold(unfolded: Array, lower: Array, upper: Array) -> Array:
    """Any values, reflected at the bounds so that they lie within them."""

    def smooth_absolute(distance: Array) -> Array:
        return jnp.where(jnp.abs(distance) < FOLD, distance**2 / (2 * FOLD), jnp.abs(distance) - FOLD / 2)

    above_lower = lower + smooth_absolute(unfolded - lower + FOLD / 2)
    below_upper = upper - smooth_absolute(upper + FOLD / 2 - unfolded)
    folded = jnp.where(unfolded < (lower + upper) / 2, above_lower, below_upper)
    return jnp.clip(folded, lower - 1e-9, upper + 1e-9)


def _descend(laplace: Laplace, search: Any) -> tuple[Array, Array]:
    """The θ and the effects at which one `Search` ends."""
    import optax  # slow to import, and needed only to trace

    lbfgs = optax.scale_by_lbfgs(memory_size=MEMORY, scale_init_precond=False)
    is_free = jnp.any(search.scale != 0, axis=1)

    def theta_at(position: Array) -> Array:
        unfolded = search.theta + search.scale @ position
        return jnp.where(is_free, _fold(unfolded, search.lower, search.upper), search.theta)

    def try_a_step(last: _LbfgsState) -> _LbfgsState:
        position = last.position + last.share_to_try * last.step
        theta, chain_rule = jax.vjp(theta_at, position)
        nll, gradient, effects, _ = laplace.evaluate(theta, last.effects, search.data, jnp.array(INNER_TOLERANCE))
        (slope,) = chain_rule(gradient)
        highest_accepted = last.nll + SUFFICIENT_DECREASE * last.share_to_try * last.slope @ last.step
        is_better = jnp.isfinite(nll + slope.sum()) & (nll <= highest_accepted)

        # Without a Wolfe search the curvature along a step can be negative; L-BFGS then starts afresh.
        is_convex = (slope - last.slope) @ last.step > 0
        memory = jax.tree.map(partial(jnp.where, is_convex), last.memory, lbfgs.init(position))
        uphill, memory = lbfgs.update(slope, memory, position)
        share_to_try = jnp.minimum(1.0, LONGEST_MOVE / jnp.abs(search.scale @ uphill).max())

        moved = _LbfgsState(position, theta, effects, nll, slope, -uphill, share_to_try, memory, last.n_tries + 1)
        stayed = last._replace(share_to_try=BACKTRACK * last.share_to_try, n_tries=last.n_tries + 1)
        return jax.tree.map(partial(jnp.where, is_better), moved, stayed)

    def goes_on(state: _LbfgsState) -> Array:
        is_promising = (state.n_tries == 0) | (-state.slope @ state.step > LEAST_GAIN)
        return is_promising & (state.n_tries < MAX_STEPS) & (state.share_to_try > SHORTEST_SHARE)

    # The first "step" is of length zero, and evaluates the start.
    zeros = jnp.zeros_like(search.theta)
    first = _LbfgsState(
        position=zeros,
        theta=search.theta,
        effects=search.effects,
        nll=jnp.array(jnp.inf),
        slope=zeros,
        step=zeros,
        share_to_try=jnp.array(1.0),
        memory=lbfgs.init(zeros),
        n_tries=jnp.array(0),
    )
    end = lax.while_loop(goes_on, try_a_step, first)
    return end.theta, end.effects


def prepare_search(
    likelihood: Likelihood, theta: np.ndarray, effects: np.ndarray, box: Box, hessian: np.ndarray
) -> Search:
    """The inputs of a search from `theta`, in coordinates that suit this `hessian`, [free, free]."""
    lower = theta - 1  # any bounds will do for a fixed parameter
    lower[box.free] = box.lower
    upper = theta + 1
    upper[box.free] = box.upper
    eigenvalues, eigenvectors = np.linalg.eigh(positive_definite(hessian))
    scale = np.zeros((len(theta), len(theta)))
    scale[np.ix_(box.free, box.free)] = eigenvectors / np.sqrt(np.maximum(eigenvalues, LEAST_CURVATURE))
    return Search(theta, effects, lower, upper, scale, likelihood.host_data)


def descend_together(likelihood: Likelihood, searches: Sequence[Search]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each search's final θ and effects. All must share `likelihood`'s structure."""
    program = likelihood.program("lbfgs", jax.vmap(partial(_descend, likelihood.laplace)))
    stacked = jax.tree.map(lambda *arrays: np.stack(arrays), *searches)
    thetas, effects = map(np.asarray, program(stacked))
    return list(zip(thetas, effects, strict=True))


def snapped(theta: np.ndarray, box: Box) -> np.ndarray:
    """θ with the parameters that are next to a bound put on it, as the fold only approaches one."""
    values = theta[box.free]
    push = np.zeros(len(values))  # `moved` stops them at the bound
    push[values > box.upper - NEXT_TO_BOUND] = 1.0
    push[values < box.lower + NEXT_TO_BOUND] = -1.0
    return box.moved(theta, push)


def minimise_lbfgs(likelihood: Likelihood, point: Point, box: Box) -> Point:
    """The best point found from `point`. The search restarts in fresh coordinates while that gains anything."""
    for _ in range(MOST_RESTARTS):
        curvature, _ = likelihood.curvature(point, box.free)
        search = prepare_search(likelihood, point.theta, point.mode, box, curvature)
        theta, effects = descend_together(likelihood, [search])[0]
        reached = likelihood.at(snapped(theta, box), effects)
        gain = point.nll - reached.nll
        if gain > 0:
            point = reached
        if not gain > WORTH_A_RESTART:  # which is so for NaN too
            break
    return point
