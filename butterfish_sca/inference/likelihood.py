"""The marginal likelihood of one data set, called from NumPy."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache, cached_property, lru_cache, partial
from typing import Any, NamedTuple, cast

import jax
import numpy as np
import threadpoolctl
from jax import Array

from butterfish_sca.inference import banded
from butterfish_sca.inference.banded import Factor
from butterfish_sca.inference.laplace import Laplace
from butterfish_sca.inference.row_batches import first_rows
from butterfish_sca.runtime.compile_cache import Program
from butterfish_sca.runtime.threads import in_turn

LOOSE, TIGHT = 1e-9, 1e-15  # the inner Newton decrement, while searching and at the end
SMALL_MODEL = 40  # one whose batches have this many rows, which is the most
FEW_DIRECTIONS = 10
SMALL_ARRAY = 10_000  # cells


@cache
def _blas() -> threadpoolctl.ThreadpoolController:
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        import scipy.linalg  # noqa: F401  (slow, but its BLAS must be loaded before threadpoolctl looks)
    return threadpoolctl.ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Matrices this small are slower on several threads, and one thread gives the same bits on every worker."""
    return _blas().limit(limits=1)


def _on_device(values: Any, device: Any) -> Array:
    """A study's fits have most of their small arrays in common, and sending one takes longer than looking it up."""
    values = np.asarray(values)
    if values.size > SMALL_ARRAY:
        return cast(Array, jax.device_put(values, device))
    return _sent(values.tobytes(), values.dtype, values.shape, device)


@lru_cache(256)
def _sent(content: bytes, kind: np.dtype[Any], shape: tuple[int, ...], device: Any) -> Array:
    return cast(Array, jax.device_put(np.frombuffer(content, kind).reshape(shape), device))


def _finite(values: Any) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)


class Point(NamedTuple):
    theta: np.ndarray
    nll: float  # infinite where the model can't be evaluated
    gradient: np.ndarray
    mode: np.ndarray
    factor: Factor | None


class Years(NamedTuple):
    """What is known of where in time parameters and random effects act, which lets Hessians take short cuts."""

    of_parameters: np.ndarray  # [θ]: the one year on which each acts directly, or -1
    of_effects: np.ndarray | None  # [u], if all have one, and meet only those within `reach` of it
    reach: int
    are_many: bool  # several stocks' yearly parameters

    def colours(self, free: np.ndarray, period: int) -> np.ndarray:
        """Numbers from 0. Only yearly parameters share one, and those lie a multiple of `period` years apart."""
        year, order = self.of_parameters[free], np.arange(len(free))
        rank = ((year[:, None] == year) & (order[:, None] > order)).sum(1)
        return np.unique(
            np.where(year >= 0, rank * period + year % period, len(free) * period + order), return_inverse=True
        )[1]


class Likelihood:
    """`name` identifies the model's structure: equal names and shapes share compiled programs.

    `cells` is about how many numbers one pass over the model holds; it sizes batches to bound memory. `drawn`
    are the places in u that a random draw moves; nothing depends on the others.
    """

    def __init__(
        self,
        laplace: Laplace,
        name: str,
        data: Any,
        device: Any,
        cells: int,
        years: Years | None = None,
        drawn: np.ndarray | None = None,
    ) -> None:
        self.laplace, self.name, self.device = laplace, name, device
        self.host_data = data
        self.years, self.drawn = years, np.arange(laplace.pattern.size) if drawn is None else drawn
        self.batch = int(np.clip(400_000 // cells, 4, SMALL_MODEL))
        self.is_coloured = years is not None and years.of_effects is not None
        # In one call for the curvature. A small model's products take less time than the call does.
        self.directions = 2 * self.batch if self.is_coloured and self.batch >= SMALL_MODEL else self.batch
        self.evaluator = self.program("evaluate", laplace.evaluate_rows)
        self.curver = self.program("curvature", self._curvature_rows)

    @cached_property
    def data(self) -> Any:
        return jax.tree.map(partial(_on_device, device=self.device), self.host_data)

    def program(self, purpose: str, function: Callable[..., Any], seldom: bool = False) -> Program:
        return Program(f"{purpose} {self.name}", function, self.device, seldom)

    def at_rows(self, rows: np.ndarray, data: Any = None) -> tuple[np.ndarray, Factor | None]:
        """Up to `batch` of them, as `Laplace.evaluate_rows` has them."""
        padded = np.zeros((self.batch, rows.shape[1]))
        padded[: len(rows)] = rows
        results, factor = self.evaluator(padded, np.int64(len(rows)), data or self.data)
        return np.asarray(results)[: len(rows)], factor

    def at(self, theta: np.ndarray, start: np.ndarray, tolerance: float = TIGHT, data: Any = None) -> Point:
        (row,), factor = self.at_rows(np.concatenate([[tolerance], theta, start])[None], data)
        nll = float(row[0]) if np.isfinite(row).all() else np.inf
        return Point(theta, nll, row[1 : 1 + len(theta)], row[1 + len(theta) :], factor)

    def curvature(self, point: Point, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Hessian without its log-determinant's share, [free, free], and dû/dθ, [effects, free]."""
        direct, mixed = self._second_derivatives(point, free)
        moves = mixed.T if point.factor is None else -banded.solve(Factor._make(map(np.asarray, point.factor)), mixed.T)
        moves = _finite(moves)
        matrix = direct + mixed @ moves
        return (matrix + matrix.T) / 2, moves

    def _second_derivatives(self, point: Point, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """f_θθ and f_θu. In a banded model, one product serves all yearly parameters that are out of reach."""
        years = self.years if self.is_coloured and len(free) else None
        colours = years.colours(free, 2 * years.reach + 1) if years else np.arange(len(free))
        count = colours.max(initial=0) + 1
        directions = np.zeros((-(-count // self.directions) * self.directions, len(point.theta)))
        directions[colours, free] = 1

        def products(start: int) -> tuple[np.ndarray, ...]:
            own, left = directions[start : start + self.directions], min(count - start, self.directions)
            return tuple(map(np.asarray, self.curver(point.theta, point.mode, self.data, own, np.int64(left))))

        parts = in_turn("Curvature", products, range(0, count, self.directions))
        direct, mixed = (_finite(np.concatenate(each)[colours]) for each in zip(*parts, strict=True))
        if not years:
            return direct[:, free], mixed
        year = years.of_parameters[free][:, None]
        direct = direct[:, free] * ((year < 0) | ((year.T >= 0) & (np.abs(year - year.T) <= years.reach)))
        direct = np.where((year >= 0) & (year.T < 0), direct.T, direct)
        return direct, mixed * ((year < 0) | (np.abs(year - years.of_effects) <= years.reach))

    def _curvature_rows(self, theta: Array, mode: Array, data: Any, directions: Array, count: Array) -> Any:
        size = FEW_DIRECTIONS if self.is_coloured else self.directions
        return first_rows(partial(self.laplace.curvature, theta, mode, data), (directions,), count, size)

    def blank_point(self, n_parameters: int) -> Point:
        """Of the right shapes, for compiling a program before there is a real one."""
        theta, size = np.zeros(n_parameters), self.laplace.pattern.size
        return Point(theta, np.inf, theta, np.zeros(size), self.laplace.blank_factor() if size else None)

    def prepare_evaluator(self, point: Point) -> None:
        self.evaluator.prepare(np.zeros((self.batch, 1 + len(point.theta) + len(point.mode))), np.int64(1), self.data)

    def prepare_curvature(self, point: Point) -> None:
        directions = np.zeros((self.directions, len(point.theta)))
        self.curver.prepare(point.theta, point.mode, self.data, directions, np.int64(1))
