"""The Laplace approximation and its exact gradient, as functions that JAX can compile. The method is TMB's.

Newton's method finds the random effects û that minimise the joint negative log-likelihood f. With H its Hessian there,

    nll(θ) = f(û, θ) + ½ log det H − (n/2) log 2π

That inner search is never differentiated. A small change in H changes log det H by ⟨H⁻¹, dH⟩. So with W = H⁻¹ held
fixed, let g_u and g_θ be the gradients of f + ½⟨W, H⟩. As û moves with θ by −H⁻¹ f_uθ,

    ∇nll = g_θ − f_θu H⁻¹ g_u

H is banded: colouring.py finds it, and banded.py solves with it.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from butterfish_sca.inference import banded
from butterfish_sca.inference.banded import Banded, Factor
from butterfish_sca.inference.colouring import Colouring, Pattern

Density = Callable[[Array, Array, Any], Array]  # (θ, u, data) to a negative log-likelihood

# All these are judgements. The "decrement", f_uᵀ H⁻¹ f_u, is twice what a Newton step is expected to gain.
MAX_NEWTON_STEPS = 100  # counting those that are refused
LONGEST_STEP = 3.0  # in any one effect; far from the mode a Newton step can overflow
BACKTRACK = 0.4  # what is left of a step that was refused
SHORTEST_SHARE = 1e-7  # of a Newton step. If no longer one is accepted, there is no mode
CLOSE_DECREMENT = 1e-5  # below this, rounding in f may outweigh the gain, so the decrement is the better judge
ROUNDING_DECREMENT = 1e-10  # below this, a decrement that no longer falls fourfold has met rounding
MOST_SHIFTS = 14  # tries at making H positive definite
SHIFT_SCALE = 0.01  # its diagonal is raised by this times SHIFT_GROWTH to the power of the tries so far
SHIFT_GROWTH = 8.0
CELLS_AT_ONCE = 12_000  # products are taken in batches, so that their arrays stay in the processor's cache
FEWEST_AT_ONCE = 4  # products in a batch, however large the model


class Term(NamedTuple):
    """A part of f."""

    density: Density
    band: int  # how many rows apart the effects that it couples can be
    cells: int  # about how many numbers its largest arrays hold
    width: int | None = None  # if it depends on only the first effects of each row


class Evaluation(NamedTuple):
    nll: Array  # infinite when no mode was found
    gradient: Array  # [θ]
    mode: Array  # [effects]
    factor: Factor | None  # of H; None without random effects


class _NewtonState(NamedTuple):
    effects: Array  # [effects]: the best so far
    value: Array  # f there
    slope: Array  # [effects]: f_u there
    factor: Factor
    workings: Any  # what `expand` leaves for `trace_gradient`
    step: Array  # [effects]: Newton's, from there
    share_to_try: Array  # of that step
    decrement: Array
    n_tries: Array
    is_mode: Array


@dataclass(frozen=True)
class Laplace:
    """A model as the Laplace approximation needs it."""

    terms: Sequence[Term]  # they sum to f
    pattern: Pattern
    used: np.ndarray  # [effects]: false for the slots of u that are padding, on which no term may depend

    @cached_property
    def _colourings(self) -> list[Colouring]:
        return [Colouring(self.pattern, term.band, term.width) for term in self.terms]

    def joint(self, theta: Array, effects: Array, data: Any) -> Array:
        """f, the joint negative log-likelihood of the data and the random effects."""
        return _summed(term.density(theta, effects, data) for term in self.terms)

    def expand(self, theta: Array, effects: Array, data: Any) -> tuple[Array, Array, Banded, Any]:
        """f to second order in u: its value, f_u and H; and any workings that `trace_gradient` can use."""
        by_term = []
        for term, colouring in zip(self.terms, self._colourings, strict=True):
            value, slope, products = _hessian_products(term, colouring, theta, effects, data)
            # The barrier keeps the compiler from working a product out again for each entry that is picked from it.
            by_term.append((value, slope, colouring.unpack(lax.optimization_barrier(products))))
        value, slope, hessian = _summed(by_term)

        # Padding gets a 1 on the diagonal, which adds nothing to the log-determinant.
        block_size = hessian.diagonal.shape[1]
        is_padding = ~self.used[: self.pattern.size - self.pattern.border]
        of_padding = is_padding.reshape(-1, block_size, 1) * np.eye(block_size)
        return value, slope, hessian._replace(diagonal=hessian.diagonal + of_padding), ()

    def trace_gradient(
        self, theta: Array, effects: Array, data: Any, factor: Factor, workings: Any
    ) -> tuple[Array, Array]:
        """The gradients of ½ log det H, in θ and in u."""
        return self.weighted_gradient(theta, effects, data, banded.selected_inverse(factor))

    def weighted_gradient(self, theta: Array, effects: Array, data: Any, weights: Banded) -> tuple[Array, Array]:
        """The gradients of ½⟨weights, H⟩, in θ and in u."""
        return _summed(
            _weighted_gradient(term, colouring, 0.5 * colouring.pack(weights), theta, effects, data)
            for term, colouring in zip(self.terms, self._colourings, strict=True)
        )

    def find_mode(self, theta: Array, start: Array, data: Any, tolerance: Array) -> _NewtonState:
        """Newton's method with backtracking, until the decrement is below `tolerance` with H positive definite."""

        def try_a_step(last: _NewtonState) -> _NewtonState:
            effects = last.effects + last.share_to_try * last.step
            value, slope, hessian, workings = self.expand(theta, effects, data)
            factor, was_shifted = _definite_factor(hessian, last.factor)
            step = -banded.solve(factor, slope)
            decrement = -slope @ step

            is_closer = (last.decrement < CLOSE_DECREMENT) & (decrement < last.decrement)
            is_better = jnp.isfinite(value + decrement) & ((value <= last.value) | is_closer)
            is_at_rounding = (last.decrement < ROUNDING_DECREMENT) & (decrement > 0.25 * last.decrement)
            is_mode = ~was_shifted & jnp.isfinite(value) & ((is_better & (decrement < tolerance)) | is_at_rounding)
            share_to_try = jnp.minimum(1.0, LONGEST_STEP / jnp.abs(step).max())
            # If f can't be evaluated at the very start, there is no step to shorten.
            n_tries = jnp.where(is_better | jnp.isfinite(last.value), last.n_tries + 1, MAX_NEWTON_STEPS)

            moved = _NewtonState(
                effects, value, slope, factor, workings, step, share_to_try, decrement, n_tries, is_mode
            )
            stayed = last._replace(
                factor=factor, workings=workings, share_to_try=BACKTRACK * last.share_to_try, n_tries=n_tries
            )

            def chosen(if_moved: Array, if_stayed: Array) -> Array:
                return if_moved if if_moved is if_stayed else jnp.where(is_better | is_mode, if_moved, if_stayed)

            return jax.tree.map(chosen, moved, stayed)

        def goes_on(state: _NewtonState) -> Array:
            return ~state.is_mode & (state.n_tries < MAX_NEWTON_STEPS) & (state.share_to_try > SHORTEST_SHARE)

        # The first "step" is of length zero, and evaluates the start.
        zeros = jnp.zeros_like(start)
        unknown = jnp.array(jnp.inf)
        first = _NewtonState(
            effects=start,
            value=unknown,
            slope=zeros,
            factor=self.blank_factor(),
            workings=self.blank_workings(),
            step=zeros,
            share_to_try=jnp.array(1.0),
            decrement=unknown,
            n_tries=jnp.array(0),
            is_mode=jnp.array(False),
        )
        return lax.while_loop(goes_on, try_a_step, first)

    def evaluate(self, theta: Array, start: Array, data: Any, tolerance: Array) -> Evaluation:
        """The marginal nll and its gradient at θ. The inner search begins at `start`, [effects]."""
        if not self.pattern.size:
            value, gradient = jax.value_and_grad(self.joint)(theta, start, data)
            return Evaluation(value, gradient, start, None)
        mode = self.find_mode(theta, start, data, tolerance)
        log_det_in_theta, log_det_in_effects = self.trace_gradient(
            theta, mode.effects, data, mode.factor, mode.workings
        )
        direction = mode.step - banded.solve(mode.factor, log_det_in_effects)  # −H⁻¹ g_u

        def joint_and_its_slope(theta: Array) -> Array:
            """f + f_uᵀ·direction, whose gradient is f_θ − f_θu H⁻¹ g_u."""
            value, slope = jax.jvp(lambda effects: self.joint(theta, effects, data), (mode.effects,), (direction,))
            return value + slope

        nll = mode.value + banded.half_log_determinant(mode.factor) - 0.5 * self.used.sum() * np.log(2 * np.pi)
        # The step not taken still tells how far the value is from that at the exact mode.
        nll += (0.5 * mode.slope + log_det_in_effects) @ mode.step
        gradient = log_det_in_theta + jax.grad(joint_and_its_slope)(theta)
        return Evaluation(jnp.where(mode.is_mode, nll, jnp.inf), gradient, mode.effects + mode.step, mode.factor)

    def evaluate_rows(self, points: Array, count: Array, data: Any) -> tuple[Array, Factor | None]:
        """`evaluate` at the first `count` rows, which spares each the cost of a call.

        A row goes in as (tolerance, θ, start) and comes out as (nll, gradient, mode). The factor is the last row's.
        """

        def next_row(row: Array, so_far: tuple[Array, Factor | None]) -> tuple[Array, Factor | None]:
            results, _ = so_far
            tolerance, theta, start = jnp.split(points[row], [1, points.shape[1] - self.pattern.size])
            nll, gradient, mode, factor = self.evaluate(theta, start, data, tolerance[0])
            return results.at[row].set(jnp.concatenate([nll[None], gradient, mode])), factor

        no_factor = self.blank_factor() if self.pattern.size else None
        return lax.fori_loop(0, count, next_row, (jnp.zeros_like(points), no_factor))

    def curvature(self, theta: Array, mode: Array, data: Any, directions: Array) -> tuple[Array, Array]:
        """For each row v of `directions`: f_θθ v, [directions, θ], and f_uθ v, [directions, effects]."""
        gradients = jax.grad(lambda theta, effects: self.joint(theta, effects, data), (0, 1))

        def change_along(direction: Array) -> tuple[Array, Array]:
            _, changes = jax.jvp(lambda theta: gradients(theta, mode), (theta,), (direction,))
            return changes

        return jax.vmap(change_along)(directions)

    def blank_factor(self) -> Factor:
        """Zeros, in the shapes of H's factor."""
        pattern = self.pattern
        block_size = pattern.band * pattern.width
        blocks = (pattern.steps // pattern.band, block_size, block_size)
        return Factor(
            inverse=np.zeros(blocks),
            below=np.zeros(blocks),
            edge=np.zeros((pattern.size - pattern.border, pattern.border)),
            corner=np.zeros((pattern.border, pattern.border)),
        )

    def blank_workings(self) -> Any:
        """Zeros, in the shapes of the workings of `expand`."""
        return ()


def _summed(parts: Iterable[Any]) -> Any:
    """The sum of arrays, or of like tuples of arrays."""
    return jax.tree.map(lambda first, *others: sum(others, first), *parts)


def _in_batches(term: Term, n_seeds: int) -> np.ndarray:
    """The seeds' numbers, [batches, seeds in a batch]. Some at the end may not exist, and give seeds of zero."""
    most_at_once = max(CELLS_AT_ONCE // term.cells, FEWEST_AT_ONCE)
    n_batches = ceil(n_seeds / most_at_once)
    batch_size = ceil(n_seeds / n_batches)
    return np.arange(n_batches * batch_size).reshape(n_batches, batch_size)


def _hessian_products(
    term: Term, colouring: Colouring, theta: Array, effects: Array, data: Any
) -> tuple[Array, Array, Array]:
    """The term's value, its gradient in u, and its Hessian times each seed, [seeds, effects]."""
    value_and_slope = jax.value_and_grad(lambda effects: term.density(theta, effects, data))

    def with_change_along(seed: Array) -> Any:
        return jax.jvp(value_and_slope, (effects,), (seed,))

    def one_batch(colours: Any) -> tuple[Array, Array, Array]:
        (value, slope), (_, products) = jax.vmap(with_change_along, out_axes=(None, 0))(colouring.seeds(colours))
        return value, slope, products

    batches = _in_batches(term, colouring.n_seeds)
    if len(batches) == 1:
        return one_batch(batches[0])
    values, slopes, products = lax.map(one_batch, batches)
    return values[0], slopes[0], products.reshape(-1, len(effects))[: colouring.n_seeds]


def _weighted_gradient(
    term: Term, colouring: Colouring, weights: Array, theta: Array, effects: Array, data: Any
) -> tuple[Array, Array]:
    """The gradients in θ and u of Σ weightᵀ H seed, for this term's H. `weights` is [seeds, effects]."""

    def second_derivative(theta: Array, effects: Array, seed: Array, weight: Array) -> Array:
        """weightᵀ H seed: the slope along `weight` of the slope along `seed`."""

        def slope_along_seed(effects: Array) -> Array:
            return jax.jvp(lambda effects: term.density(theta, effects, data), (effects,), (seed,))[1]

        return jax.jvp(slope_along_seed, (effects,), (weight,))[1]

    def one_batch(colours: Any, weights: Array) -> tuple[Array, Array]:
        seeds = colouring.seeds(colours)

        def total(theta: Array, effects: Array) -> Array:
            return jax.vmap(second_derivative, (None, None, 0, 0))(theta, effects, seeds, weights).sum()

        return jax.grad(total, (0, 1))(theta, effects)

    def add_batch(so_far: tuple[Array, Array], batch: tuple[Any, Array]) -> tuple[tuple[Array, Array], None]:
        return _summed([so_far, one_batch(*batch)]), None

    batches = _in_batches(term, colouring.n_seeds)
    if len(batches) == 1:
        return one_batch(batches[0], weights)
    weights = jnp.pad(weights, ((0, batches.size - len(weights)), (0, 0))).reshape(*batches.shape, -1)
    zeros = (jnp.zeros_like(theta), jnp.zeros_like(effects))
    gradients, _ = lax.scan(add_batch, zeros, (batches, weights))
    return gradients


def _definite_factor(hessian: Banded, like: Factor) -> tuple[Factor, Array]:
    """The factor of H, with its diagonal raised until it is positive definite; and whether that was needed."""

    def attempt(state: tuple[Factor, Array, Array]) -> tuple[Factor, Array, Array]:
        _, n_tries, _ = state
        shift = jnp.where(n_tries == 0, 0.0, SHIFT_SCALE * SHIFT_GROWTH**n_tries)
        factor = banded.factorise(hessian, shift)
        is_definite = jnp.isfinite(factor.inverse[-1, -1, -1] + factor.corner.sum())  # a NaN spreads to the end
        return factor, n_tries + 1, is_definite

    def goes_on(state: tuple[Factor, Array, Array]) -> Array:
        _, n_tries, is_definite = state
        return ~is_definite & (n_tries < MOST_SHIFTS)

    factor, n_tries, _ = lax.while_loop(goes_on, attempt, (like, jnp.array(0), jnp.array(False)))
    return factor, n_tries > 1
