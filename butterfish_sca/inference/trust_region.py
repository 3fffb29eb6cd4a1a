"""The outer optimiser: a quasi-Newton trust region with bounds, of the same family as `nlminb`.

It keeps a quadratic model of the nll, and steps to that model's minimum within the bounds and within a `radius`. If
the nll falls about as the model expected, the radius grows; if not, it shrinks.

`nlminb` has to learn the model's Hessian from nothing. Here it starts as the curvature, which is exact but for the
log-determinant's share, and BFGS updates learn the rest. Without random effects the curvature is the whole Hessian
and is recomputed at each step, which makes this Newton's method.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from butterfish_sca.inference.likelihood import LOOSE, TIGHT, Likelihood, Point
from butterfish_sca.numerics.cholesky import solver

POWELL_SHARE = 0.2  # of the modelled curvature along a step, below which an update is damped; Powell's own value

# The others are judgements. Distances are on the fitted scale, where most parameters are logs, and gains are in nll.
LONGEST_MOVE = 2.0  # of any one parameter in a step
FIRST_RADIUS = 3.0
SMALLEST_RADIUS = 1e-9
POOR_STEP = 0.1  # the share of its expected gain below which a step shrinks the radius
GOOD_STEP = 0.6  # and above which it may let it grow
SHRINKAGE = 0.35  # the new radius, over a poor step's length
GROWTH = 2  # the same for a good step
NEAR_THE_END = 1e-4  # an expected gain below which the inner search must be tight
LOST_IN_ROUNDING = 1e-8  # a gain too small to be seen in the nll
ON_THE_BOUND = 1e-12  # a value this near a bound is put on it

# Updates mend small changes in the Hessian. It is recomputed after:
REFRESH_AGE = 40  # so many steps
REFRESH_GAIN = 30.0  # or so much gain
REFRESH_GAIN_WITH_SHARE = 3.0  # or this, if the share is known, as the updates then have nothing else to learn

# Where the random effects' Hessian turns singular, its log-determinant draws the search into a bottomless funnel.
FUNNEL_GRADIENT = 300.0  # it is in one if the gradient is still above this
FUNNEL_STEP = 1e-4  # when the radius has fallen to this

Watcher = Callable[[Point], None]  # is shown each point that a search moves to


class Box(NamedTuple):
    """The free parameters, and their bounds on the fitted scale. All are [free]."""

    free: np.ndarray  # positions in θ
    lower: np.ndarray
    upper: np.ndarray

    def subset(self, keep: np.ndarray) -> "Box":
        """The box of only those free parameters that `keep` marks."""
        return Box(self.free[keep], self.lower[keep], self.upper[keep])

    def on_bound(self, point: Point) -> np.ndarray:
        """Whether each lies on one of its bounds."""
        values = point.theta[self.free]
        return (values <= self.lower) | (values >= self.upper)

    def pressed(self, point: Point) -> np.ndarray:
        """Whether each lies on a bound that the gradient doesn't pull it off."""
        values = point.theta[self.free]
        slope = point.gradient[self.free]
        return ((values <= self.lower) & (slope >= 0)) | ((values >= self.upper) & (slope <= 0))

    def largest_gradient(self, point: Point) -> float:
        """The largest absolute gradient, leaving out the parameters that are pressed against a bound."""
        return float(np.abs(point.gradient[self.free] * ~self.pressed(point)).max(initial=0))

    def moved(self, theta: np.ndarray, step: np.ndarray) -> np.ndarray:
        """θ after a `step` in the free parameters, each of which stops at its bounds."""
        values = theta[self.free] + step
        not_above = np.where(values > self.upper - ON_THE_BOUND, self.upper, values)
        theta = theta.copy()
        theta[self.free] = np.where(values < self.lower + ON_THE_BOUND, self.lower, not_above)
        return theta


class Quadratic(NamedTuple):
    """A model of how the nll and the mode change near a point."""

    hessian: np.ndarray  # [free, free]
    sensitivity: np.ndarray  # [effects, free]: dû/dθ, which gives each inner search its start
    share: np.ndarray | None = None  # [free, free]: the log-determinant's, if a nearby fit has shown it

    def recomputed(self, likelihood: Likelihood, point: Point, free: np.ndarray) -> "Quadratic":
        """The model from the curvature at this point, with the same share."""
        curvature, sensitivity = likelihood.curvature(point, free)
        return Quadratic(curvature if self.share is None else curvature + self.share, sensitivity, self.share)


def in_funnel(point: Point, box: Box) -> bool:
    """Whether a point at which a search has stalled is still steeper than any smooth likelihood would leave it."""
    return len(point.mode) > 0 and box.largest_gradient(point) > FUNNEL_GRADIENT


def positive_definite(matrix: np.ndarray, floor: float = 1e-6) -> np.ndarray:
    """The matrix, with any negative eigenvalues made positive, and any below `floor` raised to it."""
    if len(matrix) == 0 or solver(matrix - floor * np.eye(len(matrix))) is not None:
        return matrix
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    least = max(floor, 1e-14 * eigenvalues[-1])  # a smaller one would be lost in rounding beside the largest
    return (eigenvectors * np.maximum(np.abs(eigenvalues), least)) @ eigenvectors.T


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
    """Descend from `point` until a step is expected to gain less than `gain`, or `limit` steps have been tried.

    Gives the last point, and the model there. `quadratic` is a first model. No curvature counts as below `floor`.
    """
    free = box.free
    has_effects = len(point.mode) > 0
    quadratic = quadratic or Quadratic(*likelihood.curvature(point, free))
    hessian = positive_definite(quadratic.hessian, floor)
    sensitivity = quadratic.sensitivity
    refresh_gain = REFRESH_GAIN if quadratic.share is None else REFRESH_GAIN_WITH_SHARE
    radius = FIRST_RADIUS
    steps_since_refresh = 0
    gain_since_refresh = 0.0

    for _ in range(limit):
        slope = point.gradient[free]
        lowest_step = np.maximum(box.lower - point.theta[free], -LONGEST_MOVE)
        highest_step = np.minimum(box.upper - point.theta[free], LONGEST_MOVE)
        step = _step_within_bounds(hessian, slope, lowest_step, highest_step, radius)
        expected_gain = -(slope + 0.5 * hessian @ step) @ step
        if not expected_gain > gain or radius < SMALLEST_RADIUS:
            break

        expected_mode = point.mode + sensitivity @ step
        trial = likelihood.at(box.moved(point.theta, step), expected_mode, _inner_tolerance(expected_gain))
        actual_gain = _actual_gain(point, trial, box, expected_gain)
        length = float(np.sqrt(step @ step))
        if actual_gain < POOR_STEP * expected_gain:
            radius = SHRINKAGE * min(length, radius)
        elif actual_gain > GOOD_STEP * expected_gain:
            radius = max(radius, GROWTH * length)

        # Even a step that is refused tells of the curvature, unless it went far wrong.
        if has_effects and actual_gain > -(expected_gain + 1):
            hessian = _bfgs(hessian, step, trial.gradient[free] - slope)
            sensitivity = sensitivity + np.outer(trial.mode - point.mode - sensitivity @ step, step / length**2)
        if not actual_gain > 0:
            continue

        point = trial
        steps_since_refresh += 1
        gain_since_refresh += actual_gain
        if not has_effects or gain_since_refresh > refresh_gain or steps_since_refresh >= REFRESH_AGE:
            refreshed = quadratic.recomputed(likelihood, point, free)
            hessian = positive_definite(refreshed.hessian, floor)
            sensitivity = refreshed.sensitivity
            steps_since_refresh = 0
            gain_since_refresh = 0.0
        if watch:
            watch(point)
        if radius < FUNNEL_STEP and in_funnel(point, box):
            break
    return point, Quadratic(hessian, sensitivity, quadratic.share)


def _inner_tolerance(expected_gain: float) -> float:
    """How exact the mode must be. The more that a step should gain, the looser, up to a thousand times `LOOSE`."""
    if expected_gain < NEAR_THE_END:
        return TIGHT
    return LOOSE * min(max(expected_gain * 1e2, 1), 1e3)


def _actual_gain(point: Point, trial: Point, box: Box, expected_gain: float) -> float:
    """The fall in nll. At the very end that is lost in rounding, and a smaller gradient counts as the expected gain."""
    gain = point.nll - trial.nll
    is_lost = expected_gain < LOST_IN_ROUNDING and gain > -LOST_IN_ROUNDING
    if is_lost and box.largest_gradient(trial) < box.largest_gradient(point):
        return expected_gain
    return gain


def _step_within_radius(hessian: np.ndarray, slope: np.ndarray, radius: float) -> np.ndarray:
    """The step that minimises the quadratic within about `radius`, by Moré and Sorensen's iteration.

    It is a Newton step with the Hessian's diagonal raised by a `shift`, which is sought until the step is short enough.
    """
    shift = 0.0
    step = -slope
    for _ in range(25):
        solve = solver(hessian + shift * np.eye(len(slope)) if shift else hessian)
        if solve is None:  # not positive definite, through rounding
            shift = max(10 * shift, 1e-8 * hessian.diagonal().max(), 1e-12)
            continue
        step = -solve(slope)
        length = np.sqrt(step @ step)
        if length <= 1.1 * radius:
            return step
        shift += (length**2 / (step @ solve(step))) * (length - radius) / radius
    return step * radius / np.sqrt(step @ step)


def _step_within_bounds(
    hessian: np.ndarray, slope: np.ndarray, lowest: np.ndarray, highest: np.ndarray, radius: float
) -> np.ndarray:
    """A good step, [free], between `lowest` and `highest`.

    It walks toward the best step. At each bound that it meets, it pins that parameter and aims again with the others.
    """
    step = np.zeros(len(slope))
    is_pinned = ((lowest >= 0) & (slope >= 0)) | ((highest <= 0) & (slope <= 0))
    while not is_pinned.all():
        is_loose = ~is_pinned
        loose_hessian = hessian[is_loose][:, is_loose] if is_pinned.any() else hessian
        loose_slope = slope[is_loose] + hessian[is_loose] @ (step * is_pinned)
        aim = step.copy()
        aim[is_loose] = _step_within_radius(loose_hessian, loose_slope, radius)
        is_beyond = (aim < lowest) | (aim > highest)
        if not is_beyond.any():
            return aim

        # How much of the way to the aim each can go before it meets its bound.
        bound = np.clip(aim, lowest, highest)
        share = np.where(is_beyond, (bound - step) / np.where(is_beyond, aim - step, 1), np.inf)
        is_met_first = share <= share.min() + 1e-12
        walked = np.clip(step + share.min() * (aim - step), lowest, highest)
        step = np.where(is_met_first, bound, walked)
        is_pinned |= is_met_first
    return step


def _bfgs(hessian: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The Hessian, updated to agree with the gradient's `change` over a `step`. Powell's damping keeps it definite."""
    expected_change = hessian @ step
    modelled_curvature = step @ expected_change
    seen_curvature = step @ change
    if not modelled_curvature > 0:
        return hessian
    if seen_curvature < POWELL_SHARE * modelled_curvature:
        weight = (1 - POWELL_SHARE) * modelled_curvature / (modelled_curvature - seen_curvature)
        change = weight * change + (1 - weight) * expected_change
        seen_curvature = POWELL_SHARE * modelled_curvature
    columns = np.column_stack([change, expected_change])  # [free, 2]
    rows = np.array([change / seen_curvature, -expected_change / modelled_curvature])  # [2, free]
    return hessian + columns @ rows
