"""From a rough minimum to a finished one. With TMB, this is the Newton steps after `nlminb`, and the look at `pdHess`.

After the trust region has done its work:

1. A parameter that the data hardly determine may be creeping toward a bound. Long steps are tried, to get it there.
2. Parameters on bounds are held, and the whole Hessian of the others is taken.
3. Newton steps with that Hessian polish the estimates. At a saddle, they first go down its falling side.

That is repeated until nothing moves. The Hessian's eigenvalues are the curvatures along its principal directions.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from butterfish_sca.inference.hessian import hessian
from butterfish_sca.inference.likelihood import Likelihood, Point
from butterfish_sca.inference.trust_region import Box, Quadratic, Watcher, in_funnel, minimise

# All these are judgements. A search ends once a step is expected to gain less nll than:
ROUGH_GAIN = 1e-5  # before the Hessian is taken
CLOSE_GAIN = 1e-10  # at the end of a fit without standard errors
FINAL_GAIN = 1e-14  # at the end of one with them
MAX_GRADIENT = 1e-3  # of a converged fit

# Curvatures, on the fitted scale. A standard error is 1/√curvature.
WEAK = 0.02  # one this small may be of a parameter that is running off toward a bound
VERY_WEAK = WEAK / 10  # one this small needs central differences
FLAT = 1e-4  # curvatures are raised to this, so an undetermined direction gets a standard error of 100
NOISE = 10 * FLAT  # within this of zero, a direction counts as flat; further below it, as falling
UNKNOWN_CURVATURE = 10  # of a parameter that the nearby fit did not estimate

PROBE_DISTANCES = (0.5, 1, 2, 4, 8, 16, 64)  # on the fitted scale
PROBE_SLACK = 1e-7  # a probe goes on while the nll rises by less than this
PROBE_GAIN = 1e-9  # and counts if it ends lower by this
FUNNEL_JUMPS = (0.03, 0.15)  # distances that are tried beyond a funnel
REAL_PULL = 1e-5  # the gradient that frees a parameter from its bound
MOST_ROUNDS = 6  # of the three steps above
POLISHING_STEPS = 20  # in a round
SETTLING_STEPS = 8  # after those, in a flat valley
SETTLED_GAIN = 2e-4  # if polishing gains less nll, the Hessian from before it still holds


@dataclass(frozen=True)
class Optimum:
    """Where a search ended, with the Hessian there. The free parameters that are not held are the `interior` ones."""

    point: Point
    box: Box
    held: np.ndarray  # [free]: whether each stays on a bound
    hessian: np.ndarray  # [interior, interior]
    sensitivity: np.ndarray  # [effects, interior]: dû/dθ
    share: np.ndarray | None = None  # [interior, interior]: the log-determinant's in that Hessian, where it is known

    @classmethod
    def failed(cls, point: Point, box: Box) -> "Optimum":
        """A stand-in, at a point where the likelihood can't be computed."""
        n_free = len(box.free)
        return cls(point, box, np.zeros(n_free, bool), np.eye(n_free), np.zeros((len(point.mode), n_free)))

    @property
    def interior(self) -> np.ndarray:
        """The positions in θ of the free parameters that are not held on a bound."""
        return self.box.free[~self.held]

    @property
    def max_gradient(self) -> float:
        return self.box.largest_gradient(self.point)

    @cached_property
    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The Hessian's eigenvalues, rising, and its eigenvectors as columns."""
        eigenvalues, eigenvectors = np.linalg.eigh(self.hessian)
        return eigenvalues, eigenvectors

    @property
    def least_curvature(self) -> float:
        """The smallest eigenvalue, or 1 if that is smaller."""
        eigenvalues, _ = self.spectrum
        return float(eigenvalues.min(initial=1))

    @property
    def is_saddle(self) -> bool:
        return self.least_curvature < -NOISE

    @property
    def is_minimum(self) -> bool:
        return bool(np.isfinite(self.point.nll)) and self.max_gradient < MAX_GRADIENT and not self.is_saddle

    @cached_property
    def root(self) -> np.ndarray:
        """R with R Rᵀ the interior parameters' covariance. Its columns run from the flattest direction."""
        eigenvalues, eigenvectors = self.spectrum
        return eigenvectors / np.sqrt(np.maximum(np.abs(eigenvalues), FLAT))

    @property
    def n_flat(self) -> int:
        """How many directions the data leave undetermined."""
        eigenvalues, _ = self.spectrum
        return int((eigenvalues < NOISE).sum())

    def quadratic(self, free: np.ndarray) -> Quadratic:
        """A first model of the likelihood for a nearby fit, which has these `free` parameters."""
        _, theirs, ours = np.intersect1d(free, self.interior, return_indices=True)  # the places of those in common
        matrix = UNKNOWN_CURVATURE * np.eye(len(free))
        matrix[np.ix_(theirs, theirs)] = self.hessian[np.ix_(ours, ours)]
        sensitivity = np.zeros((len(self.point.mode), len(free)))
        sensitivity[:, theirs] = self.sensitivity[:, ours]
        if self.share is None:
            return Quadratic(matrix, sensitivity)
        share = np.zeros(matrix.shape)
        share[np.ix_(theirs, theirs)] = self.share[np.ix_(ours, ours)]
        return Quadratic(matrix, sensitivity, share)


def minimise_past_funnels(
    likelihood: Likelihood,
    point: Point,
    box: Box,
    gain: float,
    quadratic: Quadratic | None = None,
    watch: Watcher | None = None,
) -> tuple[Point, Quadratic]:
    """What `minimise` gives, unless that ends in a funnel.

    A funnel lies where the random effects' mode is about to vanish, so the search goes on beyond it, at the next mode.
    """
    point, quadratic = minimise(likelihood, point, box, gain, quadratic, watch=watch)
    for distance in FUNNEL_JUMPS:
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
    point, quadratic = minimise_past_funnels(likelihood, point, box, ROUGH_GAIN, quadratic, watch)
    central = False
    for rounds_done in range(MOST_ROUNDS):
        if in_funnel(point, box):
            curvature, sensitivity = likelihood.curvature(point, box.free)
            return Optimum(point, box, np.zeros(len(box.free), bool), curvature, sensitivity)

        probed = _probe_weak_parameters(likelihood, point, box, is_weak=quadratic.hessian.diagonal() < WEAK)
        if probed is not point:
            probed, quadratic = minimise(likelihood, probed, box, ROUGH_GAIN, quadratic, watch=watch)
        is_repeat = rounds_done > 0
        rough = _with_hessian(likelihood, probed, box, quadratic, for_errors or is_repeat, central)
        point = _polished(likelihood, rough, FINAL_GAIN if for_errors else CLOSE_GAIN, watch)
        optimum = Optimum(point, box, rough.held, rough.hessian, rough.sensitivity)

        is_settled = rough.point.nll - point.nll < SETTLED_GAIN and np.array_equal(rough.held, _is_held(box, point))
        # A nearly singular Hessian is worth taking again, at the polished point and more exactly.
        least = rough.least_curvature
        is_trusted = least > WEAK or (is_repeat and (central or least > VERY_WEAK))
        if is_settled and is_trusted and optimum.max_gradient < MAX_GRADIENT:
            break
        quadratic = rough.quadratic(box.free)
        central = least < VERY_WEAK
    return optimum


def _with_hessian(
    likelihood: Likelihood, point: Point, box: Box, quadratic: Quadratic, must_be_exact: bool, central: bool
) -> Optimum:
    """The point with its held parameters and its Hessian. That is the `quadratic`'s, if that will do."""
    if must_be_exact:
        at_exact_mode = likelihood.at(point.theta, point.mode)  # the search may have left the inner one loose
        if np.isfinite(at_exact_mode.nll):
            point = at_exact_mode
    held = _is_held(box, point)
    modelled = Optimum(point, box, held, quadratic.hessian[np.ix_(~held, ~held)], quadratic.sensitivity[:, ~held])
    if must_be_exact or modelled.least_curvature < WEAK:
        matrix, sensitivity = hessian(likelihood, point, box.free[~held], central)
        return Optimum(point, box, held, matrix, sensitivity)
    return modelled


def _polished(likelihood: Likelihood, rough: Optimum, gain: float, watch: Watcher | None) -> Point:
    """The point that steps with the optimum's Hessian lead to. The held parameters stay."""
    box = rough.box.subset(~rough.held)
    point = rough.point
    if rough.is_saddle:
        _, eigenvectors = rough.spectrum
        point = _probe(likelihood, point, box, eigenvectors[:, 0])
    quadratic = Quadratic(rough.hessian, rough.sensitivity)
    point, quadratic = minimise(likelihood, point, box, gain, quadratic, POLISHING_STEPS, watch)
    if rough.n_flat:  # stop creeping along a flat valley, and settle onto its floor
        point, _ = minimise(likelihood, point, box, FINAL_GAIN, quadratic, SETTLING_STEPS, watch, floor=WEAK)
    return point


def _probe(likelihood: Likelihood, point: Point, box: Box, direction: np.ndarray) -> Point:
    """The best point at doubling distances downhill along `direction`, [free]. A flat tail is followed to its bound."""
    if direction @ point.gradient[box.free] > 0:
        direction = -direction
    best = point
    for distance in PROBE_DISTANCES:
        theta = box.moved(point.theta, distance * direction)
        if np.array_equal(theta, best.theta):
            break
        trial = likelihood.at(theta, best.mode)
        if not trial.nll < best.nll + PROBE_SLACK:
            break
        best = trial
    return best if best.nll < point.nll - PROBE_GAIN else point


def _probe_weak_parameters(likelihood: Likelihood, point: Point, box: Box, is_weak: np.ndarray) -> Point:
    """The point after a probe along each weak parameter, and along each that its gradient pulls off a bound."""
    is_probed = (is_weak | box.on_bound(point)) & ~box.pressed(point)
    for position in np.flatnonzero(is_probed):
        direction = np.zeros(len(box.free))
        direction[position] = 1
        point = _probe(likelihood, point, box, direction)
    return point


def _is_held(box: Box, point: Point) -> np.ndarray:
    """[free]: whether each stays on a bound. There, a log's gradient is tiny whatever its sign, so that is no pull."""
    has_no_real_pull = abs(point.gradient[box.free]) < REAL_PULL
    return box.pressed(point) | (box.on_bound(point) & has_no_real_pull)
