"""From a rough minimum to a finished one: parameters on bounds, the Hessian, and what it leaves undetermined."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from butterfish_sca.inference.hessian import hessian
from butterfish_sca.inference.likelihood import Likelihood, Point
from butterfish_sca.inference.trust_region import Box, Quadratic, Watcher, in_funnel, minimise

ROUGH_GAIN, CLOSE_GAIN, FINAL_GAIN = 1e-5, 1e-10, 1e-14
WEAK = 0.02  # a curvature this small may be a parameter running off toward a bound
FLAT = 1e-4  # curvatures are raised to this, so an undetermined direction gets a standard error of 100
MAX_GRADIENT = 1e-3


@dataclass(frozen=True)
class Optimum:
    point: Point
    box: Box
    held: np.ndarray  # which of the box's parameters stay on a bound
    hessian: np.ndarray  # of the others
    sensitivity: np.ndarray  # dû/dθ of the others
    share: np.ndarray | None = None  # the log-determinant's in that Hessian, where it is known

    @classmethod
    def failed(cls, point: Point, box: Box) -> "Optimum":
        """At a point where the likelihood can't be computed."""
        return cls(point, box, box.free < 0, np.eye(len(box.free)), np.zeros((len(point.mode), len(box.free))))

    @property
    def interior(self) -> np.ndarray:
        return self.box.free[~self.held]

    @property
    def max_gradient(self) -> float:
        return self.box.largest_gradient(self.point)

    @cached_property
    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        values, vectors = np.linalg.eigh(self.hessian)
        return values, vectors

    @property
    def is_saddle(self) -> bool:
        return bool(self.spectrum[0].min(initial=0) < -10 * FLAT)

    @property
    def is_minimum(self) -> bool:
        return bool(np.isfinite(self.point.nll)) and self.max_gradient < MAX_GRADIENT and not self.is_saddle

    @cached_property
    def root(self) -> np.ndarray:
        """R with R Rᵀ the interior parameters' covariance. Its columns run from the flattest direction."""
        values, vectors = self.spectrum
        return vectors / np.sqrt(np.maximum(np.abs(values), FLAT))

    @property
    def n_flat(self) -> int:
        return int((self.spectrum[0] < 10 * FLAT).sum())

    def quadratic(self, free: np.ndarray) -> Quadratic:
        """A first model for a nearby fit, with its own free parameters."""
        matrix, sensitivity = 10 * np.eye(len(free)), np.zeros((len(self.point.mode), len(free)))
        _, theirs, ours = np.intersect1d(free, self.interior, return_indices=True)
        matrix[np.ix_(theirs, theirs)] = self.hessian[np.ix_(ours, ours)]
        sensitivity[:, theirs] = self.sensitivity[:, ours]
        if self.share is None:
            return Quadratic(matrix, sensitivity)
        share = np.zeros(matrix.shape)
        share[np.ix_(theirs, theirs)] = self.share[np.ix_(ours, ours)]
        return Quadratic(matrix, sensitivity, share)


def _probe(likelihood: Likelihood, point: Point, box: Box, direction: np.ndarray) -> Point:
    """The best point at doubling distances downhill. A flat tail is followed to its bound."""
    direction = direction * (-1 if direction @ point.gradient[box.free] > 0 else 1)
    best = point
    for distance in (0.5, 1, 2, 4, 8, 16, 64):
        theta = box.moved(point.theta, distance * direction)
        if np.array_equal(theta, best.theta):
            break
        trial = likelihood.at(theta, best.mode)
        if not trial.nll < best.nll + 1e-7:
            break
        best = trial
    return best if best.nll < point.nll - 1e-9 else point


def _probe_weak(likelihood: Likelihood, point: Point, box: Box, weak: np.ndarray) -> Point:
    value = point.theta[box.free]
    for position in np.flatnonzero((weak | (value <= box.lower) | (value >= box.upper)) & ~box.pressed(point)):
        point = _probe(likelihood, point, box, np.eye(1, len(box.free), int(position))[0])
    return point


def _on_bound(box: Box, point: Point) -> np.ndarray:
    """On a bound of a log scale the gradient is tiny whatever its sign, so only a real pull frees it."""
    value = point.theta[box.free]
    return box.pressed(point) | (((value <= box.lower) | (value >= box.upper)) & (abs(point.gradient[box.free]) < 1e-5))


def roughly(
    likelihood: Likelihood,
    point: Point,
    box: Box,
    gain: float,
    quadratic: Quadratic | None = None,
    watch: Watcher | None = None,
) -> tuple[Point, Quadratic]:
    """Minimise. A funnel lies where the random effects' mode is about to vanish, so try beyond it, at the next mode."""
    point, quadratic = minimise(likelihood, point, box, gain, quadratic, watch=watch)
    for distance in (0.03, 0.15):
        if not in_funnel(point, box):
            break
        slope = point.gradient[box.free]
        beyond = likelihood.at(box.moved(point.theta, -distance * slope / np.linalg.norm(slope)), point.mode)
        if np.isfinite(beyond.nll):
            point, quadratic = minimise(likelihood, beyond, box, gain, watch=watch)
    return point, quadratic


def finish(
    likelihood: Likelihood,
    point: Point,
    box: Box,
    quadratic: Quadratic | None = None,
    watch: Watcher | None = None,
    for_errors: bool = True,
) -> Optimum:
    """Minimise from `point`, then take the Hessian and polish with it, until nothing moves.

    If it is not `for_errors`, the search's own model of the Hessian will do, unless that is nearly singular.
    """
    point, quadratic = roughly(likelihood, point, box, ROUGH_GAIN, quadratic, watch)
    curvature, central = quadratic.hessian.diagonal(), False
    for again in range(6):
        if in_funnel(point, box):
            return Optimum(point, box, box.free < 0, *likelihood.curvature(point, box.free))
        probed = _probe_weak(likelihood, point, box, curvature < WEAK)
        if probed is not point:
            probed, quadratic = minimise(likelihood, probed, box, ROUGH_GAIN, quadratic, watch=watch)
        rough = likelihood.at(probed.theta, probed.mode) if for_errors or again else probed
        rough = rough if np.isfinite(rough.nll) else probed
        held = _on_bound(box, rough)
        optimum = Optimum(rough, box, held, quadratic.hessian[np.ix_(~held, ~held)], quadratic.sensitivity[:, ~held])
        if for_errors or again or optimum.spectrum[0].min(initial=1) < WEAK:
            optimum = Optimum(rough, box, held, *hessian(likelihood, rough, box.free[~held], central))
        inside = box.subset(~held)
        if optimum.is_saddle:
            rough = _probe(likelihood, rough, inside, optimum.spectrum[1][:, 0])
        model = Quadratic(optimum.hessian, optimum.sensitivity)
        point, model = minimise(likelihood, rough, inside, FINAL_GAIN if for_errors else CLOSE_GAIN, model, 20, watch)
        if optimum.n_flat:  # stop creeping along a flat valley, and settle onto its floor
            point, _ = minimise(likelihood, point, inside, FINAL_GAIN, model, 8, watch, floor=WEAK)
        quadratic = optimum.quadratic(box.free)
        curvature = quadratic.hessian.diagonal()
        settled = optimum.point.nll - point.nll < 2e-4 and np.array_equal(held, _on_bound(box, point))
        # A nearly singular Hessian is worth taking again, at the polished point and more exactly.
        flattest = optimum.spectrum[0].min(initial=1)
        trusted = flattest > WEAK or (again and (central or flattest > WEAK / 10))
        optimum = Optimum(point, box, held, optimum.hessian, optimum.sensitivity)
        if settled and trusted and optimum.max_gradient < MAX_GRADIENT:
            break
        central = flattest < WEAK / 10
    return optimum
