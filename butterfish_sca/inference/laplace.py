"""The Laplace approximation and its exact gradient, as traceable functions.

    nll(θ) = f(û, θ) + ½ log det H − (n/2) log 2π

The inner solver is never differentiated. With W = H⁻¹ held fixed, one reverse pass over f + ½⟨W, H⟩ gives
g_u and g_θ, and ∇nll = g_θ − f_θu H⁻¹ g_u.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from butterfish_sca.inference import banded
from butterfish_sca.inference.banded import Banded, Factor
from butterfish_sca.inference.colouring import Colouring, Pattern

Density = Callable[[Array, Array, Any], Array]  # (θ, u, data) to a negative log-likelihood
MAX_NEWTON_STEPS = 100
CELLS_AT_ONCE = 12_000  # products are taken a few at a time, so that their arrays stay in the processor's cache
LONGEST_STEP = 3.0  # in any one effect; far from the mode a Newton step can overflow


class Term(NamedTuple):
    """A part of f, and how many rows apart the effects that it couples can be."""

    density: Density
    band: int
    cells: int  # about how many numbers its largest arrays hold
    width: int | None = None  # if it depends on only the first effects of each row


class Evaluation(NamedTuple):
    nll: Array  # infinite when no mode was found
    gradient: Array
    mode: Array
    factor: Factor | None


class _Search(NamedTuple):
    effects: Array  # the best so far
    value: Array
    slope: Array
    factor: Factor
    workings: Any  # what `expand` leaves for `trace_gradient`
    step: Array
    length: Array  # the share of `step` to try next
    decrement: Array
    tries: Array
    found: Array


@dataclass(frozen=True)
class Laplace:
    """`terms` sum to f. Slots of u where `used` is false are padding, on which no term may depend."""

    terms: Sequence[Term]
    pattern: Pattern
    used: np.ndarray

    @cached_property
    def _colourings(self) -> list[Colouring]:
        return [Colouring(self.pattern, term.band, term.width) for term in self.terms]

    def joint(self, theta: Array, effects: Array, data: Any) -> Array:
        return _summed(term.density(theta, effects, data) for term in self.terms)

    def expand(self, theta: Array, effects: Array, data: Any) -> tuple[Array, Array, Banded, Any]:
        """f, f_u, H, and any workings."""
        parts = []
        for term, colouring in zip(self.terms, self._colourings, strict=True):
            value, slope, products = _products(term, colouring, theta, effects, data)
            parts.append((value, slope, colouring.unpack(lax.optimization_barrier(products))))
        value, slope, hessian = _summed(parts)
        size = hessian.diagonal.shape[1]
        padding = ~self.used[: self.pattern.size - self.pattern.border].reshape(-1, size, 1) * np.eye(size)
        return value, slope, hessian._replace(diagonal=hessian.diagonal + padding), ()

    def blank_workings(self) -> Any:
        return ()

    def trace_gradient(
        self, theta: Array, effects: Array, data: Any, factor: Factor, workings: Any
    ) -> tuple[Array, Array]:
        """Of ½ log det H, in θ and in u."""
        return self.weighted_gradient(theta, effects, data, banded.selected_inverse(factor))

    def weighted_gradient(self, theta: Array, effects: Array, data: Any, weights: Banded) -> tuple[Array, Array]:
        """Of ½⟨weights, H⟩."""
        return _summed(
            _trace_gradient(term, colouring, 0.5 * colouring.pack(weights), theta, effects, data)
            for term, colouring in zip(self.terms, self._colourings, strict=True)
        )

    def find_mode(self, theta: Array, start: Array, data: Any, tolerance: Array) -> _Search:
        """Newton's method with step halving, until the decrement is below `tolerance` with H positive definite."""

        def iterate(last: _Search) -> _Search:
            effects = last.effects + last.length * last.step
            value, slope, hessian, workings = self.expand(theta, effects, data)
            factor, shifted = _definite_factor(hessian, last.factor)
            step = -banded.solve(factor, slope)
            decrement = -slope @ step
            # Close to the mode, rounding in f outweighs the gain, so the decrement is the better judge.
            close = (last.decrement < 1e-5) & (decrement < last.decrement)
            better = jnp.isfinite(value + decrement) & ((value <= last.value) | close)
            at_rounding = (last.decrement < 1e-10) & (decrement > 0.25 * last.decrement)
            found = ~shifted & jnp.isfinite(value) & ((better & (decrement < tolerance)) | at_rounding)
            length = jnp.minimum(1.0, LONGEST_STEP / jnp.abs(step).max())
            count = jnp.where(better | jnp.isfinite(last.value), last.tries + 1, MAX_NEWTON_STEPS)
            moved = _Search(effects, value, slope, factor, workings, step, length, decrement, count, found)
            stayed = last._replace(factor=factor, workings=workings, length=0.4 * last.length, tries=count)
            return jax.tree.map(lambda a, b: a if a is b else jnp.where(better | found, a, b), moved, stayed)

        zeros, unknown = jnp.zeros_like(start), jnp.array(jnp.inf)
        blanks = self.blank_factor(), self.blank_workings()
        first = _Search(start, unknown, zeros, *blanks, zeros, jnp.array(1.0), unknown, jnp.array(0), jnp.array(False))
        return lax.while_loop(lambda s: ~s.found & (s.tries < MAX_NEWTON_STEPS) & (s.length > 1e-7), iterate, first)

    def evaluate(self, theta: Array, start: Array, data: Any, tolerance: Array) -> Evaluation:
        if not self.pattern.size:
            value, gradient = jax.value_and_grad(self.joint)(theta, start, data)
            return Evaluation(value, gradient, start, None)
        mode = self.find_mode(theta, start, data, tolerance)
        trace_theta, trace_effects = self.trace_gradient(theta, mode.effects, data, mode.factor, mode.workings)
        back = mode.step - banded.solve(mode.factor, trace_effects)

        def carried_back(theta: Array) -> Array:
            value, change = jax.jvp(lambda u: self.joint(theta, u, data), (mode.effects,), (back,))
            return value + change

        value = mode.value + banded.half_log_determinant(mode.factor) - 0.5 * self.used.sum() * np.log(2 * np.pi)
        # The step not taken still tells how far the value is from that at the exact mode.
        value += (0.5 * mode.slope + trace_effects) @ mode.step
        gradient = trace_theta + jax.grad(carried_back)(theta)
        return Evaluation(jnp.where(mode.found, value, jnp.inf), gradient, mode.effects + mode.step, mode.factor)

    def evaluate_rows(self, points: Array, count: Array, data: Any) -> tuple[Array, Factor | None]:
        """`evaluate` at the first `count` rows, which spares each the cost of a call.

        A row goes in as (tolerance, θ, start) and comes out as (nll, gradient, mode). The factor is the last row's.
        """

        def one(row: Array, state: tuple[Array, Factor | None]) -> tuple[Array, Factor | None]:
            tolerance, theta, start = jnp.split(points[row], [1, points.shape[1] - self.pattern.size])
            nll, gradient, mode, factor = self.evaluate(theta, start, data, tolerance[0])
            return state[0].at[row].set(jnp.concatenate([nll[None], gradient, mode])), factor

        return lax.fori_loop(
            0, count, one, (jnp.zeros_like(points), self.blank_factor() if self.pattern.size else None)
        )

    def curvature(self, theta: Array, mode: Array, data: Any, directions: Array) -> tuple[Array, Array]:
        """For each row v of `directions`: f_θθ v and f_uθ v."""
        slopes = jax.grad(lambda theta, u: self.joint(theta, u, data), (0, 1))
        return jax.vmap(lambda v: jax.jvp(lambda theta: slopes(theta, mode), (theta,), (v,))[1])(directions)

    def blank_factor(self) -> Factor:
        size, n_border = self.pattern.band * self.pattern.width, self.pattern.border
        blocks = (self.pattern.steps // self.pattern.band, size, size)
        shapes = (blocks, blocks, (self.pattern.size - n_border, n_border), (n_border, n_border))
        return Factor._make(np.zeros(shape) for shape in shapes)


def _summed(parts: Iterable[Any]) -> Any:
    return jax.tree.map(lambda *each: sum(each[1:], each[0]), *parts)


def _in_passes(term: Term, count: int) -> np.ndarray:
    """The colours, [passes, colours in a pass]. Some at the end may not exist."""
    passes = -(-count // max(CELLS_AT_ONCE // term.cells, 4))
    return np.arange(passes * -(-count // passes)).reshape(passes, -1)


def _products(term: Term, colouring: Colouring, theta: Array, effects: Array, data: Any) -> tuple[Array, Array, Array]:
    """The term's value, its gradient in u, and its Hessian times each seed."""
    first = jax.value_and_grad(lambda u: term.density(theta, u, data))

    def one_pass(colours: Any) -> tuple[Array, Array, Array]:
        along = jax.vmap(lambda seed: jax.jvp(first, (effects,), (seed,)), out_axes=(None, 0))
        (value, slope), (_, products) = along(colouring.seeds(colours))
        return value, slope, products

    passes = _in_passes(term, colouring.n_seeds)
    if len(passes) == 1:
        return one_pass(passes[0])
    values, slopes, products = lax.map(one_pass, passes)
    return values[0], slopes[0], products.reshape(-1, len(effects))[: colouring.n_seeds]


def _trace_gradient(
    term: Term, colouring: Colouring, weights: Array, theta: Array, effects: Array, data: Any
) -> tuple[Array, Array]:
    """The gradient in θ and u of Σ weightᵀ H seed."""

    def bend(theta: Array, effects: Array, seed: Array, weight: Array) -> Array:
        def along(u: Array) -> Array:
            return jax.jvp(lambda v: term.density(theta, v, data), (u,), (seed,))[1]

        return jax.jvp(along, (effects,), (weight,))[1]

    def one_pass(colours: Any, weights: Array) -> tuple[Array, Array]:
        rows = colouring.seeds(colours), weights
        return jax.grad(lambda t, u: jax.vmap(bend, (None, None, 0, 0))(t, u, *rows).sum(), (0, 1))(theta, effects)

    passes = _in_passes(term, colouring.n_seeds)
    if len(passes) == 1:
        return one_pass(passes[0], weights)
    weights = jnp.pad(weights, ((0, passes.size - len(weights)), (0, 0))).reshape(*passes.shape, -1)
    zeros = jnp.zeros_like(theta), jnp.zeros_like(effects)
    return lax.scan(lambda total, rows: (_summed([total, one_pass(*rows)]), None), zeros, (passes, weights))[0]


def _definite_factor(hessian: Banded, like: Factor) -> tuple[Factor, Array]:
    """Factor H, raising its diagonal until it is positive definite. Also says whether it had to."""

    def attempt(state: tuple[Factor, Array, Array]) -> tuple[Factor, Array, Array]:
        _, tries, _ = state
        factor = banded.factorise(hessian, jnp.where(tries == 0, 0.0, 0.01 * 8.0**tries))
        # A failure spreads to every later block.
        return factor, tries + 1, jnp.isfinite(factor.inverse[-1, -1, -1] + factor.corner.sum())

    start = (like, jnp.array(0), jnp.array(False))
    factor, tries, _ = lax.while_loop(lambda state: ~state[2] & (state[1] < 14), attempt, start)
    return factor, tries > 1
