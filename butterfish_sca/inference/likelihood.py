"""The marginal likelihood of one data set, called from NumPy."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache, cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before threadpoolctl looks)
import threadpoolctl

from butterfish_sca.inference.banded import Factor
from butterfish_sca.inference.cache import Program
from butterfish_sca.inference.laplace import Laplace

LOOSE, TIGHT = 1e-9, 1e-15  # the inner Newton decrement, while searching and at the end
STIFF, FLATTEST = 50.0, 8  # see `_directions`


@cache
def _blas() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Matrices this small are slower on several threads, and one thread gives the same bits on every worker."""
    return _blas().limit(limits=1)


class Point(NamedTuple):
    theta: np.ndarray
    nll: float  # infinite where the model can't be evaluated
    gradient: np.ndarray
    mode: np.ndarray
    factor: Factor | None


class Likelihood:
    """`name` identifies the model's structure: equal names and shapes share compiled programs.

    `cells` is about how many numbers one pass over the model holds; it sizes batches to bound memory. `yearly`
    marks the parameters that act directly on one year only, if the Hessian is to take a short cut among them.
    """

    def __init__(
        self, laplace: Laplace, name: str, data: Any, device: Any, cells: int, yearly: np.ndarray | None = None
    ) -> None:
        self.laplace, self.name, self.device = laplace, name, device
        self.host_data = data
        self.yearly = yearly
        self.batch = int(np.clip(400_000 // cells, 4, 40))
        self.evaluator = self.program("evaluate", laplace.evaluate_rows)
        self.curver = self.program("curvature", laplace.curvature)

    @cached_property
    def data(self) -> Any:
        return jax.device_put(self.host_data, self.device)

    def program(self, purpose: str, function: Callable[..., Any], seldom: bool = False) -> Program:
        return Program(f"{purpose} {self.name}", function, self.device, seldom)

    def _evaluate(self, rows: np.ndarray, data: Any = None) -> tuple[np.ndarray, Factor | None]:
        padded = np.zeros((self.batch, rows.shape[1]))
        padded[: len(rows)] = rows
        results, factor = self.evaluator(padded, np.int64(len(rows)), data or self.data)
        return np.asarray(results)[: len(rows)], factor

    def at(self, theta: np.ndarray, start: np.ndarray, tolerance: float = TIGHT, data: Any = None) -> Point:
        (row,), factor = self._evaluate(np.concatenate([[tolerance], theta, start])[None], data)
        nll = float(row[0]) if np.isfinite(row).all() else np.inf
        return Point(theta, nll, row[1 : 1 + len(theta)], row[1 + len(theta) :], factor)

    def curvature(self, point: Point, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Hessian without its log-determinant's share, [free, free], and dû/dθ, [effects, free]."""
        parts = []
        for start in range(0, max(len(free), 1), self.batch):
            own = free[start : start + self.batch]
            directions = np.zeros((self.batch, len(point.theta)))
            directions[np.arange(len(own)), own] = 1
            products = self.curver(point.theta, point.mode, point.factor, self.data, directions)
            parts.append([np.asarray(product)[: len(own)] for product in products])
        direct, mixed, moves = (
            np.nan_to_num(np.concatenate(each), posinf=0, neginf=0) for each in zip(*parts, strict=True)
        )
        matrix = direct[:, free] + mixed @ moves.T
        return (matrix + matrix.T) / 2, moves.T

    def blank_point(self, n_parameters: int) -> Point:
        """Of the right shapes, for compiling a program before there is a real one."""
        theta, size = np.zeros(n_parameters), self.laplace.pattern.size
        return Point(theta, np.inf, theta, np.zeros(size), self.laplace.blank_factor() if size else None)

    def prepare_evaluator(self, point: Point) -> None:
        self.evaluator.prepare(np.zeros((self.batch, 1 + len(point.theta) + len(point.mode))), np.int64(1), self.data)

    def prepare_curvature(self, point: Point) -> None:
        self.curver.prepare(point.theta, point.mode, point.factor, self.data, np.zeros((self.batch, len(point.theta))))

    def hessian(self, point: Point, free: np.ndarray, central: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The whole Hessian, from differences of the exact gradient, and dû/dθ."""
        matrix, sensitivity = self.curvature(point, free)
        if not (len(point.mode) and len(free)):
            return matrix, sensitivity
        step, directions = 1e-4 if central else 1e-6, self._directions(matrix, free)

        def gradients(step: float) -> np.ndarray:
            rows = np.tile(np.concatenate([[TIGHT], point.theta, point.mode]), (len(directions), 1))
            rows[:, 1 + free] += step * directions
            rows[:, 1 + len(point.theta) :] += step * directions @ sensitivity.T
            batches = np.split(rows, range(self.batch, len(rows), self.batch))
            if self.yearly is None:
                return np.concatenate([self._evaluate(each)[0][:, 1 + free] for each in batches])
            # Each of these takes long enough to be worth a thread. Compiled programs release Python's lock.
            with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as threads:
                return np.concatenate([each[0][:, 1 + free] for each in threads.map(self._evaluate, rows[:, None])])

        rows = (gradients(step) - (gradients(-step) if central else point.gradient[free])) / (step * (1 + central))
        if len(directions) < len(free):  # add the log-determinant's share, where either side is among the directions
            along = directions.T @ (rows - directions @ matrix)
            rows = matrix + along + along.T - along @ directions.T @ directions
        return np.nan_to_num((rows + rows.T) / 2, posinf=0, neginf=0), sensitivity

    def _directions(self, curvature: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Orthonormal rows, along which to take differences.

        Among yearly parameters that their own data pin down, the log-determinant's share is next to nothing. It
        matters only where they all move together, along the flattest directions.
        """
        is_stiff = (
            np.zeros(len(free), bool) if self.yearly is None else self.yearly[free] & (curvature.diagonal() > STIFF)
        )
        if is_stiff.sum() <= 2 * FLATTEST:
            return np.eye(len(free))
        together = np.zeros((FLATTEST, len(free)))
        together[:, is_stiff] = np.linalg.qr(np.linalg.eigh(curvature)[1][is_stiff, :FLATTEST])[0].T
        return np.vstack([np.eye(len(free))[~is_stiff], together])
