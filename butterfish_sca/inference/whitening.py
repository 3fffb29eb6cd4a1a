"""A change of variables that makes a posterior of θ and u nearly a standard normal, which is what NUTS likes.

    θ = θ̂ + R a,    u = û + (dû/dθ)(θ − θ̂) + L⁻ᵀ b

as in delta.py. That alone would leave funnels: as a process's deviation σ shrinks, so must its effects. Along an
axis of b on which the process gives a share λ of the precision, a change δ in log σ makes the precision

    p = 1 − λ + λ·exp(−2δ),   and moves the mean by  slope · (1 − exp(−2δ))/(2p)

b is rescaled and moved to match. For a linear normal model with one σ, no funnel is left. The sampler is exact
whatever the map; a poor one only makes it slow.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from butterfish_sca.inference import banded
from butterfish_sca.inference.banded import Factor
from butterfish_sca.inference.hessian import hessian
from butterfish_sca.inference.likelihood import Likelihood
from butterfish_sca.inference.optimum import Optimum

MOST_EFFECTS = 1500  # a funnel's axes are dense, so with more effects they cost more than they give
WIDEST = 3.0  # standard deviations; the chains' warm-up finds any scale beyond this
STEP = 0.02


class Funnel(NamedTuple):
    position: np.ndarray  # of log σ, among the free parameters
    axes: np.ndarray  # [effects, effects]
    share: np.ndarray  # λ
    slope: np.ndarray  # of the mean in δ,
    slope_change: np.ndarray  # and how that depends on the other parameters, [effects, free]

    def apply(self, change: Array, b: Array) -> tuple[Array, Array]:
        """The new b, and the log of the map's determinant."""
        growth = jnp.exp(-2 * change[self.position])
        precision = 1 - self.share + self.share * growth
        mean = (self.slope + self.slope_change @ change) * (1 - growth) / (2 * precision)
        return self.axes @ (mean + (b @ self.axes) / jnp.sqrt(precision)), -0.5 * jnp.log(precision).sum()


class Whitening(NamedTuple):
    theta: np.ndarray
    free: np.ndarray  # positions in θ
    root: np.ndarray
    effects: np.ndarray
    sensitivity: np.ndarray
    factor: Factor | None
    funnels: tuple[Funnel, ...]

    @classmethod
    def at(cls, likelihood: Likelihood, optimum: Optimum, log_deviations: Sequence[int] = ()) -> Self:
        """From the mode of the marginal posterior. `log_deviations` are positions in θ."""
        point, free = optimum.point, optimum.box.free
        matrix, sensitivity = optimum.hessian, optimum.sensitivity
        if optimum.held.any():
            matrix, sensitivity = hessian(likelihood, point, free)
        funnels: tuple[Funnel, ...] = ()
        if 0 < len(point.mode) <= MOST_EFFECTS:
            columns = np.flatnonzero(np.isin(free, log_deviations))
            funnels = tuple(_funnel(likelihood, optimum, sensitivity, int(column), columns) for column in columns)
            sensitivity = np.where(np.isin(free, log_deviations), 0.0, sensitivity)
        return cls(point.theta, free, _symmetric_root(matrix), point.mode, sensitivity, point.factor, funnels)

    @property
    def size(self) -> int:
        return len(self.free) + len(self.effects)

    def apply(self, z: Array) -> tuple[Array, Array, Array]:
        """θ, u, and the log of the map's determinant, but for a constant."""
        change, b, log_determinant = self.root @ z[: len(self.free)], z[len(self.free) :], jnp.zeros(())
        for funnel in self.funnels:
            b, own = funnel.apply(change, b)
            log_determinant += own
        effects = b if self.factor is None else self.effects + self.sensitivity @ change + banded.spread(self.factor, b)
        return jnp.asarray(self.theta).at[self.free].add(change), effects, log_determinant


def _symmetric_root(hessian: np.ndarray) -> np.ndarray:
    """Of the covariance. Each axis stays near one parameter, so the warm-up can correct a skewed one's scale."""
    values, vectors = np.linalg.eigh(hessian)
    covariance = vectors / np.maximum(np.abs(values), WIDEST**-2) @ vectors.T
    sd = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    return sd[:, None] * (vectors * np.sqrt(np.abs(values)) @ vectors.T)


def _funnel(
    likelihood: Likelihood, optimum: Optimum, sensitivity: np.ndarray, column: int, all_columns: np.ndarray
) -> Funnel:
    """From how the effects' mode and covariance change with a slightly larger σ."""
    point, free, identity = optimum.point, optimum.box.free, np.eye(len(optimum.point.mode))
    theta = point.theta.copy()
    theta[free[column]] += STEP
    wider = likelihood.at(theta, point.mode + STEP * sensitivity[:, column])
    wider = wider if np.isfinite(wider.nll) else point
    spread = likelihood.program("spread", banded.spread)
    to_b = np.linalg.inv(spread(point.factor, identity))
    ratio = to_b @ np.asarray(spread(wider.factor, identity))
    variances, axes = np.linalg.eigh(ratio @ ratio.T)
    share = np.clip((1 / variances - 1) / np.expm1(-2 * STEP), 0, 1)
    slope_change = (likelihood.curvature(wider, free)[1] - sensitivity) / STEP
    slope_change[:, all_columns] = 0
    to_axes = axes.T @ to_b
    return Funnel(np.array(column), axes, share, to_axes @ sensitivity[:, column], to_axes @ slope_change)
