"""A quasi-Newton trust region with bounds.

The model Hessian starts as the Schur complement, which is exact but for the log-determinant, and BFGS updates
learn the rest. Without random effects it is exact and is recomputed, which makes this Newton's method.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from butterfish_sca.inference.likelihood import LOOSE, TIGHT, Likelihood, Point
from butterfish_sca.numerics.cholesky import solver

LONGEST_MOVE = 2.0  # of any one parameter in a step; most are logs
REFRESH_GAIN, REFRESH_AGE = 30.0, 40  # updates mend small changes in curvature; after more, it is recomputed
REFRESH_GAIN_WITH_SHARE = 3.0  # sooner, as the updates then have nothing else to learn
# Where the random effects' Hessian turns singular, its log-determinant draws the search into a bottomless funnel.
FUNNEL_GRADIENT, FUNNEL_STEP = 300.0, 1e-4
Watcher = Callable[[Point], None]


class Box(NamedTuple):
    """The free parameters' positions in θ, and their bounds."""

    free: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def subset(self, keep: np.ndarray) -> "Box":
        return Box(*(part[keep] for part in self))

    def pressed(self, point: Point) -> np.ndarray:
        """Which lie on a bound that the gradient doesn't pull them off."""
        value, slope = point.theta[self.free], point.gradient[self.free]
        return ((value <= self.lower) & (slope >= 0)) | ((value >= self.upper) & (slope <= 0))

    def largest_gradient(self, point: Point) -> float:
        return float(np.abs(point.gradient[self.free] * ~self.pressed(point)).max(initial=0))

    def moved(self, theta: np.ndarray, step: np.ndarray) -> np.ndarray:
        theta = theta.copy()
        value = theta[self.free] + step
        theta[self.free] = np.where(
            value < self.lower + 1e-12, self.lower, np.where(value > self.upper - 1e-12, self.upper, value)
        )
        return theta


class Quadratic(NamedTuple):
    hessian: np.ndarray  # [free, free]
    sensitivity: np.ndarray  # dû/dθ, [effects, free]
    share: np.ndarray | None = None  # the log-determinant's, [free, free], if a nearby fit has shown it

    def anew(self, likelihood: Likelihood, point: Point, free: np.ndarray) -> "Quadratic":
        curvature, sensitivity = likelihood.curvature(point, free)
        return Quadratic(curvature if self.share is None else curvature + self.share, sensitivity, self.share)


def in_funnel(point: Point, box: Box) -> bool:
    """For a point at which a search has stalled: is it still steeper than any smooth likelihood would leave it?"""
    return len(point.mode) > 0 and box.largest_gradient(point) > FUNNEL_GRADIENT


def positive_definite(matrix: np.ndarray, floor: float = 1e-6) -> np.ndarray:
    if not len(matrix) or solver(matrix - floor * np.eye(len(matrix))):
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(np.abs(values), max(floor, 1e-14 * values[-1]))) @ vectors.T


def _ball_step(hessian: np.ndarray, slope: np.ndarray, radius: float) -> np.ndarray:
    """Minimise the quadratic within about `radius` (Moré and Sorensen's iteration on the shift)."""
    shift, step = 0.0, -slope
    for _ in range(25):
        solve = solver(hessian + shift * np.eye(len(slope)) if shift else hessian)
        if solve is None:
            shift = max(10 * shift, 1e-8 * hessian.diagonal().max(), 1e-12)
            continue
        step = -solve(slope)
        length = np.sqrt(step @ step)
        if length <= 1.1 * radius:
            return step
        shift += (length**2 / (step @ solve(step))) * (length - radius) / radius
    return step * radius / np.sqrt(step @ step)


def _box_step(hessian: np.ndarray, slope: np.ndarray, low: np.ndarray, high: np.ndarray, radius: float) -> np.ndarray:
    """Walk toward the best step; at each bound met, pin that parameter and aim again with the others."""
    step = np.zeros(len(slope))
    open_ = ~(((low >= 0) & (slope >= 0)) | ((high <= 0) & (slope <= 0)))
    while open_.any():
        aim = step.copy()
        pull = slope[open_] + hessian[open_] @ (step * ~open_)
        aim[open_] = _ball_step(hessian if open_.all() else hessian[open_][:, open_], pull, radius)
        crossed = (aim < low) | (aim > high)
        if not crossed.any():
            return aim
        edge = np.clip(aim, low, high)
        share = np.where(crossed, (edge - step) / np.where(crossed, aim - step, 1), np.inf)
        hit = share <= share.min() + 1e-12
        step = np.where(hit, edge, np.clip(step + share.min() * (aim - step), low, high))
        open_ &= ~hit
    return step


def _bfgs(hessian: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """With Powell's damping, which keeps it positive definite."""
    expected = hessian @ step
    modelled, seen = step @ expected, step @ change
    if not modelled > 0:
        return hessian
    if seen < 0.2 * modelled:
        mix = 0.8 * modelled / (modelled - seen)
        change, seen = mix * change + (1 - mix) * expected, 0.2 * modelled
    return hessian + np.column_stack([change, expected]) @ np.array([change / seen, -expected / modelled])


def minimise(
    likelihood: Likelihood,
    point: Point,
    box: Box,
    gain: float,
    quadratic: Quadratic | None = None,
    limit: int = 400,
    watch: Watcher | None = None,
    floor: float = 1e-6,
) -> tuple[Point, Quadratic]:
    """Descend from `point` until a step is expected to gain less than `gain`. No curvature counts as below `floor`."""
    free, exact = box.free, not len(point.mode)
    quadratic = quadratic or Quadratic(*likelihood.curvature(point, free))
    hessian, sensitivity, share = quadratic
    refresh_gain = REFRESH_GAIN if share is None else REFRESH_GAIN_WITH_SHARE
    hessian = positive_definite(hessian, floor)
    radius, age, travelled = 3.0, 0, 0.0
    for _ in range(limit):
        value, slope = point.theta[free], point.gradient[free]
        low, high = np.maximum(box.lower - value, -LONGEST_MOVE), np.minimum(box.upper - value, LONGEST_MOVE)
        step = _box_step(hessian, slope, low, high, radius)
        expected = -(slope + 0.5 * hessian @ step) @ step
        if not expected > gain or radius < 1e-9:
            break
        tolerance = TIGHT if expected < 1e-4 else LOOSE * min(max(expected * 1e2, 1), 1e3)
        trial = likelihood.at(box.moved(point.theta, step), point.mode + sensitivity @ step, tolerance)
        gained, length = point.nll - trial.nll, float(np.sqrt(step @ step))
        # At the very end the gain is lost in rounding, and the gradient is the better judge.
        if expected < 1e-8 and gained > -1e-8 and box.largest_gradient(trial) < box.largest_gradient(point):
            gained = expected
        if gained < 0.1 * expected:
            radius = 0.35 * min(length, radius)
        elif gained > 0.6 * expected:
            radius = max(radius, 2 * length)
        if gained > -(expected + 1) and not exact:
            hessian = _bfgs(hessian, step, trial.gradient[free] - slope)
            sensitivity = sensitivity + np.outer(trial.mode - point.mode - sensitivity @ step, step / length**2)
        if gained > 0:
            point, age, travelled = trial, age + 1, travelled + gained
            if exact or travelled > refresh_gain or age >= REFRESH_AGE:
                hessian, sensitivity, _ = quadratic.anew(likelihood, point, free)
                hessian, age, travelled = positive_definite(hessian, floor), 0, 0.0
            if watch:
                watch(point)
            if radius < FUNNEL_STEP and in_funnel(point, box):
                break
    return point, Quadratic(hessian, sensitivity, share)
