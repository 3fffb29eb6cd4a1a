"""Uncertainty of anything computed from θ and u, by the generalised delta method, as in TMB's `sdreport`.

With V the covariance of the parameters, a quantity g has the variance g_u H⁻¹ g_uᵀ + G V Gᵀ, where G is its slope in θ
with û following. Neither matrix is formed. Instead θ and u are written in independent standard normals a and b:

    θ = θ̂ + R a,    u = û + (dû/dθ) R a + L⁻ᵀ b,    where R Rᵀ = V and L Lᵀ = H

The variance is then the sum of the quantity's squared slopes along each normal. A slope is the change from a "nudge",
a tiny step along one normal, so a quantity may come from a root search. Random a and b give draws instead.
Values that the fit holds fixed may have errors too. held_errors.py says how they then move with the normals.
"""

from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jax import Array

from butterfish_sca.inference import banded
from butterfish_sca.inference.held_errors import HeldErrors
from butterfish_sca.inference.likelihood import Likelihood, Point
from butterfish_sca.inference.optimum import Optimum
from butterfish_sca.inference.row_batches import first_rows
from butterfish_sca.runtime.threads import map_in_order

# These three are judgements.
STEP = 1e-6  # of a nudge, in standard deviations
FEW_BATCHES = 4  # up to this many, NumPy works through them faster as one
FEW_ROWS = 16  # a program takes these at a time, so that one point doesn't cost as much as a batch

Values = TypeVar("Values")  # any nest of tuples of arrays. In a batch, each array's first axis is the points


def from_nudged(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A quantity and its standard error, from its values at the rows of `Propagator.nudged`."""
    with np.errstate(invalid="ignore"):
        changes = rows[1:] - rows[0]
        return rows[0], np.sqrt((changes**2).sum(0)) / STEP


def _sum_of_squared_changes(rows: np.ndarray) -> np.ndarray:
    changes = rows[1:] - rows[0]
    return np.asarray(np.einsum("i...,i...->...", changes, changes))


def _rows_of(batch: Values, rows: int | slice) -> Values:
    return jax.tree.map(lambda values: values[rows], batch)


def _joined(batches: list[Values]) -> Values:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *batches)


def _unchanged(values: Any) -> Any:
    return values


def _of_a_batch(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` as it is compiled: for the first `count` of a batch of points, whose u it moves by L⁻ᵀ b."""

    def of_a_batch(
        theta: Array, effects: Array, b: Array, extra: Array, count: Array, factor: Any, data: Any, settings: Any
    ) -> Any:
        def at_one_point(theta: Array, effects: Array, extra: Array) -> Any:
            return function(theta, effects, data, extra, settings)

        def at_a_few_points(theta: Array, effects: Array, b: Array, extra: Array) -> Any:
            if factor is not None:
                effects = effects + banded.spread(factor, b.T).T
            return jax.vmap(at_one_point)(theta, effects, extra)

        return first_rows(at_a_few_points, (theta, effects, b, extra), count, FEW_ROWS)

    return of_a_batch


class Propagator(Generic[Values]):
    """Evaluates `function(θ, u, data, extra, settings)` at many points. `extra` are further standard normals.

    `then` is applied to each batch of values, in NumPy. `n_idle` zeros follow the `n_extra` normals, so that one
    program serves any number of them.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        name: str,
        function: Callable[..., Values],
        n_extra: int = 0,
        then: Callable[[Values], Values] | None = None,
        n_idle: int = 0,
        held_errors: HeldErrors | None = None,
    ) -> None:
        self.held_errors = held_errors
        self.likelihood = likelihood
        self.n_extra = n_extra
        self.n_idle = n_idle
        self.then = then or _unchanged
        self.batch = 2 * likelihood.batch  # points in one call
        self.program = likelihood.program(name, _of_a_batch(function))

    def prepare(self, point: Point, settings: Any = ()) -> None:
        """Compile or load the program now. Only the shapes of the `point` matter."""
        theta = np.zeros((self.batch, len(point.theta)))
        effects = np.zeros((self.batch, len(point.mode)))
        extra = self._with_idle(np.zeros((self.batch, self.n_extra)))
        self.program.prepare(theta, effects, effects, extra, np.int64(1), point.factor, self.likelihood.data, settings)

    def n_normals(self, optimum: Optimum) -> int:
        """How many standard normals make one point: those of a, of b, of any held values, and the extra ones."""
        n_of_held = self.held_errors.n_independent if self.held_errors else 0
        return len(optimum.interior) + len(self.likelihood.drawn) + n_of_held + self.n_extra

    def _with_idle(self, extra: np.ndarray) -> np.ndarray:
        return np.pad(extra, ((0, 0), (0, self.n_idle))) if self.n_idle else extra

    def at(self, optimum: Optimum, normals: np.ndarray, settings: Any) -> Values:
        """The values at up to `batch` points. `normals` is [points, `n_normals`], in that order."""
        point = optimum.point
        drawn = self.likelihood.drawn
        n_points = len(normals)
        n_interior = len(optimum.root)

        padded = np.zeros((self.batch, normals.shape[1]))
        padded[:n_points] = normals
        of_fit, extra = np.split(padded, [normals.shape[1] - self.n_extra], axis=1)
        a, b_of_drawn, _ = np.split(of_fit, [n_interior, n_interior + len(drawn)], axis=1)
        b = np.zeros((self.batch, len(point.mode)))
        b[:, drawn] = b_of_drawn

        theta_moves = a @ optimum.root.T  # [batch, interior]
        theta = np.tile(point.theta, (self.batch, 1))
        theta[:, optimum.interior] += theta_moves
        mode_moves = theta_moves @ optimum.sensitivity.T if theta_moves.any() else 0 * b  # [batch, effects]
        modes = point.mode + mode_moves
        if self.held_errors:
            held_moves = of_fit @ self.held_errors.loadings  # [batch, held values]
            theta += held_moves @ self.held_errors.theta_change
            modes += held_moves @ self.held_errors.mode_change

        extra = self._with_idle(extra)
        batch = self.program(theta, modes, b, extra, np.int64(n_points), point.factor, self.likelihood.data, settings)
        return self.then(jax.tree.map(lambda values: np.asarray(values)[:n_points], batch))

    def at_points(
        self,
        theta: np.ndarray,
        effects: np.ndarray,
        settings: Any,
        extra: np.ndarray | None = None,
        keep: Callable[[Values], Any] = _unchanged,
    ) -> Any:
        """The values at any number of rows of θ and u, such as a posterior's draws. `keep` picks from each batch."""
        n_points = len(theta)
        if extra is None:
            extra = np.zeros((n_points, self.n_extra))
        b = 0 * effects
        factor = self.likelihood.blank_point(0).factor
        batches = []
        for start in range(0, n_points, self.batch):
            rows = np.minimum(np.arange(start, start + self.batch), n_points - 1)  # the last point fills a short batch
            points = (theta[rows], effects[rows], b[rows], self._with_idle(extra[rows]))
            batch = self.program(*points, np.int64(self.batch), factor, self.likelihood.data, settings)
            batches.append(keep(self.then(jax.tree.map(np.asarray, batch))))
        return _rows_of(_joined(batches), slice(n_points))

    def point(self, optimum: Optimum, settings: Any = ()) -> Values:
        """The values at the optimum itself."""
        no_move = np.zeros((1, self.n_normals(optimum)))
        return _rows_of(self.at(optimum, no_move, settings), 0)

    def _batch_starts(self, optimum: Optimum) -> range:
        """The first normal of each batch of nudges. One row of each batch is the optimum itself."""
        return range(0, max(self.n_normals(optimum), 1), self.batch - 1)

    def _batch_of_nudges(self, optimum: Optimum, settings: Any, start: int) -> Values:
        n_normals = self.n_normals(optimum)
        n_nudges = min(self.batch - 1, n_normals - start)
        nudges = STEP * np.eye(n_nudges, n_normals, start)
        return self.at(optimum, np.concatenate([np.zeros((1, n_normals)), nudges]), settings)

    def _joined_nudges(self, optimum: Optimum, settings: Any, starts: range) -> Values:
        """These batches as one, with the optimum only in its first row."""
        first, *later = [self._batch_of_nudges(optimum, settings, start) for start in starts]
        if not later:
            return first
        return _joined([first, *(_rows_of(batch, slice(1, None)) for batch in later)])

    def nudges(self, optimum: Optimum, settings: Any = ()) -> Iterator[Values]:
        """Gives batches, each of the values at the optimum and then at some nudges. θ's flattest direction is first."""
        for start in self._batch_starts(optimum):
            yield self._batch_of_nudges(optimum, settings, start)

    def nudged(self, optimum: Optimum, settings: Any = ()) -> Values:
        """The values at the optimum and then at every nudge, as one batch, for working on in NumPy."""
        return self._joined_nudges(optimum, settings, self._batch_starts(optimum))

    def slopes(self, optimum: Optimum, settings: Any = ()) -> Iterator[tuple[Values, Values]]:
        """Gives the values with their slopes along the normals, a batch of slopes at a time."""
        for batch in self.nudges(optimum, settings):
            with np.errstate(invalid="ignore"):  # the log of a zero has no slope
                slopes = jax.tree.map(lambda rows: (rows[1:] - rows[0]) / STEP, batch)
            yield _rows_of(batch, 0), slopes

    def estimate(self, optimum: Optimum, derive: Callable[[Values], Any] = _unchanged) -> tuple[Any, Any]:
        """The values and their standard errors; or those of what `derive` makes of a batch of values, in NumPy."""

        def values_and_squares(starts: range) -> tuple[Any, Any]:
            with np.errstate(all="ignore"):  # the log of a zero has no slope
                batch = derive(self._joined_nudges(optimum, (), starts))
                return _rows_of(batch, 0), jax.tree.map(_sum_of_squared_changes, batch)

        starts = self._batch_starts(optimum)
        groups = [starts] if len(starts) <= FEW_BATCHES else [range(start, start + 1) for start in starts]
        values = None
        total: Any = None
        for group_values, squares in map_in_order("Standard errors", values_and_squares, groups):
            values = group_values
            total = squares if total is None else jax.tree.map(np.add, total, squares)
        return values, jax.tree.map(lambda squares: np.sqrt(squares) / STEP, total)
