"""Uncertainty of anything computed from θ and u, by the generalised delta method.

Together θ and u are normal, with θ = θ̂ + R a and u = û + (dû/dθ) R a + L⁻ᵀ b for standard normal a and b,
where R Rᵀ = V and L Lᵀ = H. A quantity's variance, g_u H⁻¹ g_uᵀ + G V Gᵀ, is then the sum of its squared slopes
along a and b. Slopes are differences, so a quantity may come from a root search.
"""

from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jax import Array

from butterfish_sca.inference import banded
from butterfish_sca.inference.likelihood import Likelihood, Point
from butterfish_sca.inference.optimum import Optimum
from butterfish_sca.inference.row_batches import first_rows
from butterfish_sca.runtime.threads import in_turn

STEP = 1e-6  # in standard deviations
FEW_BATCHES = 4  # which NumPy works through faster as one
FEW_ROWS = 16  # a program takes these at a time, so that one point doesn't cost as much as a batch
Values = TypeVar("Values")  # any nest of tuples of arrays


def from_nudged(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A quantity and its standard error, from its values at the rows of `Propagator.nudged`."""
    with np.errstate(invalid="ignore"):
        return rows[0], np.sqrt(((rows[1:] - rows[0]) ** 2).sum(0)) / STEP


def _sum_of_squares(rows: np.ndarray) -> np.ndarray:
    changes = rows[1:] - rows[0]
    return np.asarray(np.einsum("i...,i...->...", changes, changes))


def _joined(batches: list[Values]) -> Values:
    return jax.tree.map(lambda *each: np.concatenate(each), *batches)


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
    ) -> None:
        def many(
            theta: Array,
            effects: Array,
            normals: Array,
            extra: Array,
            count: Array,
            factor: Any,
            data: Any,
            settings: Any,
        ) -> Any:
            def few(theta: Array, effects: Array, normals: Array, extra: Array) -> Any:
                if factor is not None:
                    effects = effects + banded.spread(factor, normals.T).T
                return jax.vmap(lambda t, u, own: function(t, u, data, own, settings))(theta, effects, extra)

            return first_rows(few, (theta, effects, normals, extra), count, FEW_ROWS)

        self.likelihood, self.n_extra, self.then = likelihood, n_extra, then or (lambda values: values)
        self.n_idle = n_idle
        self.batch = 2 * likelihood.batch
        self.program = likelihood.program(name, many)

    def prepare(self, point: Point, settings: Any = ()) -> None:
        theta, effects, extra = (np.zeros((self.batch, n)) for n in (len(point.theta), len(point.mode), self.n_extra))
        extra = self._with_idle(extra)
        self.program.prepare(theta, effects, effects, extra, np.int64(1), point.factor, self.likelihood.data, settings)

    def n_normals(self, optimum: Optimum) -> int:
        return len(optimum.interior) + len(self.likelihood.drawn) + self.n_extra

    def _with_idle(self, extra: np.ndarray) -> np.ndarray:
        return np.pad(extra, ((0, 0), (0, self.n_idle))) if self.n_idle else extra

    def at(self, optimum: Optimum, normals: np.ndarray, settings: Any) -> Values:
        """At up to `batch` rows of (a, b, extra)."""
        point, root = optimum.point, optimum.root
        padded = np.zeros((self.batch, normals.shape[1]))
        padded[: len(normals)] = normals
        of_theta, of_drawn, extra = np.split(padded, [len(root), len(root) + len(self.likelihood.drawn)], axis=1)
        of_effects = np.zeros((self.batch, len(point.mode)))
        of_effects[:, self.likelihood.drawn] = of_drawn
        moves = of_theta @ root.T
        theta = np.tile(point.theta, (self.batch, 1))
        theta[:, optimum.interior] += moves
        effects = point.mode + (moves @ optimum.sensitivity.T if moves.any() else 0 * of_effects)
        count = np.int64(len(normals))
        extra = self._with_idle(extra)
        values = self.program(theta, effects, of_effects, extra, count, point.factor, self.likelihood.data, settings)
        return self.then(jax.tree.map(lambda value: np.asarray(value)[: len(normals)], values))

    def at_points(
        self,
        theta: np.ndarray,
        effects: np.ndarray,
        settings: Any,
        extra: np.ndarray | None = None,
        keep: Callable[[Values], Any] = lambda values: values,
    ) -> Any:
        """At any number of rows of θ and u, such as a posterior's draws. `keep` picks from each batch's values."""
        given = (theta, effects, 0 * effects, np.zeros((len(theta), self.n_extra)) if extra is None else extra)
        factor, batches = self.likelihood.blank_point(0).factor, []
        for start in range(0, len(theta), self.batch):
            rows = np.minimum(np.arange(start, start + self.batch), len(theta) - 1)
            *at_rows, extra_rows = (each[rows] for each in given)
            values = self.program(
                *at_rows, self._with_idle(extra_rows), np.int64(self.batch), factor, self.likelihood.data, settings
            )
            batches.append(keep(self.then(jax.tree.map(np.asarray, values))))
        return jax.tree.map(lambda each: each[: len(theta)], _joined(batches))

    def point(self, optimum: Optimum, settings: Any = ()) -> Values:
        return jax.tree.map(lambda v: v[0], self.at(optimum, np.zeros((1, self.n_normals(optimum))), settings))

    def _starts(self, optimum: Optimum) -> range:
        return range(0, max(self.n_normals(optimum), 1), self.batch - 1)

    def _nudge(self, optimum: Optimum, settings: Any, start: int) -> Values:
        count = self.n_normals(optimum)
        rows = STEP * np.eye(min(self.batch - 1, count - start), count, start)
        return self.at(optimum, np.concatenate([np.zeros((1, count)), rows]), settings)

    def nudges(self, optimum: Optimum, settings: Any = ()) -> Iterator[Values]:
        """Batches of the values and then a small step along each normal, starting with θ's flattest direction."""
        return (self._nudge(optimum, settings, start) for start in self._starts(optimum))

    def nudged(self, optimum: Optimum, settings: Any = ()) -> Values:
        """The same as one batch, for working on in NumPy."""
        return self._as_one(optimum, settings, self._starts(optimum))

    def _as_one(self, optimum: Optimum, settings: Any, starts: range) -> Values:
        first, *later = (self._nudge(optimum, settings, start) for start in starts)
        return _joined([first, *(jax.tree.map(lambda value: value[1:], each) for each in later)]) if later else first

    def slopes(self, optimum: Optimum, settings: Any = ()) -> Iterator[tuple[Values, Values]]:
        """The values, and their slopes a batch at a time."""
        for values in self.nudges(optimum, settings):
            with np.errstate(invalid="ignore"):  # the log of a zero has no slope
                slopes = jax.tree.map(lambda value: (value[1:] - value[0]) / STEP, values)
            yield jax.tree.map(lambda value: value[0], values), slopes

    def estimate(self, optimum: Optimum, derive: Callable[[Values], Any] = lambda values: values) -> tuple[Any, Any]:
        """The values and their standard errors; or those of what `derive` makes of a batch of values, in NumPy."""

        def squared(starts: range) -> tuple[Any, Any]:
            with np.errstate(all="ignore"):  # the log of a zero has no slope
                batch = derive(self._as_one(optimum, (), starts))
                return batch, jax.tree.map(_sum_of_squares, batch)

        total: Any = None
        starts = self._starts(optimum)
        groups = [starts] if len(starts) <= FEW_BATCHES else [starts[at : at + 1] for at in range(len(starts))]
        for batch, squares in in_turn("Standard errors", squared, groups):
            values = jax.tree.map(lambda rows: rows[0], batch)
            total = squares if total is None else jax.tree.map(np.add, total, squares)
        return values, jax.tree.map(lambda each: np.sqrt(each) / STEP, total)
