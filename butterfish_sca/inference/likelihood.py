"""The marginal likelihood of one data set, called from NumPy. It is what `MakeADFun` gives in TMB.

A `Likelihood` holds the data and the compiled programs of laplace.py. `at` gives the nll with its gradient.
`curvature` gives most of the Hessian, exactly and cheaply: f_θθ − f_θu H⁻¹ f_uθ, that of f with the mode following θ.
"""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache, cached_property, lru_cache, partial
from math import ceil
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
from butterfish_sca.runtime.threads import map_in_order

# All these are judgements.
LOOSE = 1e-9  # the inner search's tolerance, of its Newton decrement, while the outer search is under way
TIGHT = 1e-15  # the same at its end, and for differences of the gradient
CELLS_IN_A_BATCH = 400_000  # bounds the memory of one call
SMALLEST_BATCH = 4  # rows
LARGEST_BATCH = 40
FEW_DIRECTIONS = 10  # the curvature of a banded model is worked out for this many at a time
SMALL_ARRAY = 10_000  # cells. Up to this, an array's copy on the device is kept for other fits


@cache
def _blas() -> threadpoolctl.ThreadpoolController:
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        import scipy.linalg  # noqa: F401  (slow, but its BLAS must be loaded before threadpoolctl looks)
    return threadpoolctl.ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Within this, NumPy's algebra has one thread. Ours is faster so, and gives the same bits on every worker."""
    return _blas().limit(limits=1)


def _on_device(values: Any, device: Any) -> Array:
    """The array on the device. A study's fits share most small ones, and sending takes longer than looking up."""
    values = np.asarray(values)
    if values.size > SMALL_ARRAY:
        return cast(Array, jax.device_put(values, device))
    return _sent_once(values.tobytes(), values.dtype, values.shape, device)


@lru_cache(256)
def _sent_once(content: bytes, dtype: np.dtype[Any], shape: tuple[int, ...], device: Any) -> Array:
    return cast(Array, jax.device_put(np.frombuffer(content, dtype).reshape(shape), device))


def _finite_or_zero(values: Any) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)


class Point(NamedTuple):
    """The marginal likelihood at one θ."""

    theta: np.ndarray  # [θ], with the fixed parameters too
    nll: float  # infinite where the model can't be evaluated
    gradient: np.ndarray  # [θ]
    mode: np.ndarray  # [effects]
    factor: Factor | None  # of H; None without random effects


class Years(NamedTuple):
    """What is known of where in time parameters and random effects act, which lets Hessians take short cuts."""

    of_parameters: np.ndarray  # [θ]: the one year on which each acts directly, or −1
    of_effects: np.ndarray | None  # [effects], if all have one, and meet only those within `reach` of it
    reach: int  # years
    # [θ]: the position of the stock that each is of, or −1 for one of no stock. None if there is only one stock.
    stocks: np.ndarray | None

    def colours(self, free: np.ndarray, period: int) -> np.ndarray:
        """A number from 0 for each free parameter. Only yearly ones share one, a multiple of `period` years apart."""
        year = self.of_parameters[free]
        position = np.arange(len(free))
        is_earlier_in_same_year = (year[:, None] == year) & (position[:, None] > position)  # [free, free]
        rank_in_year = is_earlier_in_same_year.sum(1)
        label = np.where(year >= 0, rank_in_year * period + year % period, len(free) * period + position)
        _, colours = np.unique(label, return_inverse=True)
        return colours


class Likelihood:
    """`name` identifies the model's structure: equal names and shapes share compiled programs.

    `cells` is about how many numbers one evaluation of the model holds; it sizes batches to bound memory. `drawn`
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
        self.laplace = laplace
        self.name = name
        self.host_data = data  # in NumPy
        self.device = device
        self.years = years
        self.drawn = np.arange(laplace.pattern.size) if drawn is None else drawn
        self.is_coloured = years is not None and years.of_effects is not None

        self.batch = int(np.clip(CELLS_IN_A_BATCH // cells, SMALLEST_BATCH, LARGEST_BATCH))  # points in one call
        # A small model's products take less time than the call does, so it takes more at once.
        is_small = self.is_coloured and self.batch >= LARGEST_BATCH
        self.directions_at_once = 2 * self.batch if is_small else self.batch

        self.evaluator = self.program("evaluate", laplace.evaluate_rows)
        self.curvature_program = self.program("curvature", self._curvature_rows)

    @cached_property
    def data(self) -> Any:
        """The data, on the device."""
        return jax.tree.map(partial(_on_device, device=self.device), self.host_data)

    def program(self, purpose: str, function: Callable[..., Any], seldom: bool = False) -> Program:
        """A function of this model, which will be compiled once for all models of the same structure."""
        return Program(f"{purpose} {self.name}", function, self.device, seldom)

    def at_rows(self, rows: np.ndarray, data: Any = None) -> tuple[np.ndarray, Factor | None]:
        """The results at up to `batch` rows. `Laplace.evaluate_rows` says what a row holds."""
        padded = np.zeros((self.batch, rows.shape[1]))
        padded[: len(rows)] = rows
        results, factor = self.evaluator(padded, np.int64(len(rows)), data or self.data)
        return np.asarray(results)[: len(rows)], factor

    def at(self, theta: np.ndarray, start: np.ndarray, tolerance: float = TIGHT, data: Any = None) -> Point:
        """The nll and its gradient at θ. The inner search begins at `start`. Other `data` may stand in for its own."""
        row = np.concatenate([[tolerance], theta, start])
        (result,), factor = self.at_rows(row[None], data)
        nll = float(result[0]) if np.isfinite(result).all() else np.inf
        return Point(theta, nll, gradient=result[1 : 1 + len(theta)], mode=result[1 + len(theta) :], factor=factor)

    def curvature(self, point: Point, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Hessian without its log-determinant's share, [free, free], and dû/dθ, [effects, free]."""
        direct, mixed = self._second_derivatives(point, free)
        if point.factor is None:
            sensitivity = _finite_or_zero(mixed.T)  # which has no rows
        else:
            sensitivity = _finite_or_zero(-banded.solve(banded.in_numpy(point.factor), mixed.T))
        matrix = direct + mixed @ sensitivity
        return (matrix + matrix.T) / 2, sensitivity

    def _second_derivatives(self, point: Point, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """f_θθ, [free, free], and f_θu, [free, effects]."""
        years = self.years
        if years is None or years.of_effects is None or len(free) == 0:
            return self._products_by_colour(point, free, colours=np.arange(len(free)))

        # In a banded model, one product serves all yearly parameters that are out of each other's reach.
        direct, mixed = self._products_by_colour(point, free, years.colours(free, 2 * years.reach + 1))
        # Each one's row then also holds the entries of the others of its colour, which lie out of its reach.
        year = years.of_parameters[free][:, None]  # [free, 1]
        is_yearly = year >= 0
        is_within_reach = is_yearly.T & (np.abs(year - year.T) <= years.reach)
        direct = direct * (~is_yearly | is_within_reach)
        direct = np.where(is_yearly & ~is_yearly.T, direct.T, direct)  # the others' own rows have these entries
        mixed = mixed * (~is_yearly | (np.abs(year - years.of_effects) <= years.reach))
        return direct, mixed

    def _products_by_colour(self, point: Point, free: np.ndarray, colours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each free parameter, the sum of the rows of f_θθ, and of f_θu, over all that have its colour."""
        n_colours = colours.max(initial=0) + 1
        at_once = self.directions_at_once
        directions = np.zeros((ceil(n_colours / at_once) * at_once, len(point.theta)))
        directions[colours, free] = 1

        def one_batch(start: int) -> tuple[np.ndarray, np.ndarray]:
            batch = directions[start : start + at_once]
            count = np.int64(min(n_colours - start, at_once))
            direct, mixed = self.curvature_program(point.theta, point.mode, self.data, batch, count)
            return np.asarray(direct), np.asarray(mixed)

        batches = list(map_in_order("Curvature", one_batch, range(0, n_colours, at_once)))
        direct = _finite_or_zero(np.concatenate([direct for direct, _ in batches])[colours])
        mixed = _finite_or_zero(np.concatenate([mixed for _, mixed in batches])[colours])
        return direct[:, free], mixed

    def _curvature_rows(self, theta: Array, mode: Array, data: Any, directions: Array, count: Array) -> Any:
        size = FEW_DIRECTIONS if self.is_coloured else self.directions_at_once
        return first_rows(partial(self.laplace.curvature, theta, mode, data), (directions,), count, size)

    def blank_point(self, n_parameters: int) -> Point:
        """A point of the right shapes, for compiling a program before there is a real one."""
        zeros = np.zeros(n_parameters)
        n_effects = self.laplace.pattern.size
        return Point(zeros, np.inf, zeros, np.zeros(n_effects), self.laplace.blank_factor() if n_effects else None)

    def prepare_evaluator(self, point: Point) -> None:
        """Compile or load the program of `at` now."""
        rows = np.zeros((self.batch, 1 + len(point.theta) + len(point.mode)))
        self.evaluator.prepare(rows, np.int64(1), self.data)

    def prepare_curvature(self, point: Point) -> None:
        """Compile or load the program of `curvature` now."""
        directions = np.zeros((self.directions_at_once, len(point.theta)))
        self.curvature_program.prepare(point.theta, point.mode, self.data, directions, np.int64(1))
