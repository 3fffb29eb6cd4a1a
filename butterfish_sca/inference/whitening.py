"""A change of variables that makes a posterior of θ and u nearly a standard normal, which is what NUTS likes.

The sampler moves z = (a, b), and the fit's own normal approximation turns that into parameters and random effects:

    θ = θ̂ + R a,    u = û + (dû/dθ)(θ − θ̂) + L⁻ᵀ b

as in delta.py. That alone would leave funnels: as a process's standard deviation σ shrinks, so must its effects. In
Stan or TMB one would write the model in its non-centred form, but that is slow where the data pin the effects down.
So each direction is non-centred only as far as the process, and not the data, decides it. Along an axis of b on which
the process gives a share λ of the precision, a change δ in log σ makes the precision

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

# These three are judgements.
MOST_EFFECTS = 1500  # a funnel's axes are dense, so with more effects they cost more than they give
WIDEST = 3.0  # the largest standard deviation in R, on the fitted scale; the chains' warm-up finds any beyond it
STEP = 0.02  # in log σ, over which a funnel's shape is measured


class Funnel(NamedTuple):
    """How b must change with one process's σ."""

    position: np.ndarray  # of log σ, among the free parameters
    axes: np.ndarray  # [effects, axes]: orthonormal directions of b
    share: np.ndarray  # [axes]: λ
    slope: np.ndarray  # [axes]: of the mean, in δ
    slope_change: np.ndarray  # [axes, free]: how that slope depends on the other parameters

    def apply(self, change: Array, b: Array) -> tuple[Array, Array]:
        """The new b, and the log of the map's determinant. `change` is θ − θ̂, [free]."""
        process_precision = jnp.exp(-2 * change[self.position])  # over that at the mode
        precision = 1 - self.share + self.share * process_precision
        mean = (self.slope + self.slope_change @ change) * (1 - process_precision) / (2 * precision)
        along_axes = mean + (b @ self.axes) / jnp.sqrt(precision)
        return self.axes @ along_axes, -0.5 * jnp.log(precision).sum()


class Whitening(NamedTuple):
    """The map from z to θ and u."""

    theta: np.ndarray  # [θ]: θ̂
    free: np.ndarray  # [free]: positions in θ
    root: np.ndarray  # [free, free]: R
    effects: np.ndarray  # [effects]: û
    sensitivity: np.ndarray  # [effects, free]: dû/dθ, less what the funnels see to
    factor: Factor | None  # L
    funnels: tuple[Funnel, ...]

    @classmethod
    def at(cls, likelihood: Likelihood, optimum: Optimum, log_sds: Sequence[int] = ()) -> Self:
        """The map about the mode of the marginal posterior. `log_sds` are the positions in θ of each log σ."""
        point = optimum.point
        free = optimum.box.free
        matrix = optimum.hessian
        sensitivity = optimum.sensitivity
        if optimum.held.any():  # the sampler moves these too
            matrix, sensitivity = hessian(likelihood, point, free)
        funnels = []
        if 0 < len(point.mode) <= MOST_EFFECTS:
            is_log_sd = np.isin(free, log_sds)
            for position in np.flatnonzero(is_log_sd):
                funnels.append(_funnel(likelihood, optimum, sensitivity, int(position), is_log_sd))
            sensitivity = np.where(is_log_sd, 0.0, sensitivity)
        return cls(point.theta, free, _symmetric_root(matrix), point.mode, sensitivity, point.factor, tuple(funnels))

    @property
    def size(self) -> int:
        """The length of z."""
        return len(self.free) + len(self.effects)

    def apply(self, z: Array) -> tuple[Array, Array, Array]:
        """θ, u, and the log of the map's determinant, but for a constant."""
        change = self.root @ z[: len(self.free)]  # θ − θ̂
        b = z[len(self.free) :]
        log_determinant = jnp.zeros(())
        for funnel in self.funnels:
            b, of_funnel = funnel.apply(change, b)
            log_determinant += of_funnel
        effects = b if self.factor is None else self.effects + self.sensitivity @ change + banded.spread(self.factor, b)
        return jnp.asarray(self.theta).at[self.free].add(change), effects, log_determinant


def _symmetric_root(hessian: np.ndarray) -> np.ndarray:
    """An R with R Rᵀ the covariance. Each axis stays near one parameter, so the warm-up can mend that one's scale."""
    eigenvalues, eigenvectors = np.linalg.eigh(hessian)
    covariance = eigenvectors / np.maximum(np.abs(eigenvalues), WIDEST**-2) @ eigenvectors.T
    sd = np.sqrt(covariance.diagonal())
    eigenvalues, eigenvectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    root_of_correlation = eigenvectors * np.sqrt(np.abs(eigenvalues)) @ eigenvectors.T
    return sd[:, None] * root_of_correlation


def _funnel(
    likelihood: Likelihood, optimum: Optimum, sensitivity: np.ndarray, position: int, is_log_sd: np.ndarray
) -> Funnel:
    """The funnel of the log σ at this `position`, from how the effects' mode and covariance change as it grows."""
    point = optimum.point
    free = optimum.box.free
    theta = point.theta.copy()
    theta[free[position]] += STEP
    wider = likelihood.at(theta, point.mode + STEP * sensitivity[:, position])
    if not np.isfinite(wider.nll):
        wider = point

    # b has unit variance at the mode. With the larger σ, its variance is 1/p along each axis.
    spread = likelihood.program("spread", banded.spread)
    identity = np.eye(len(point.mode))
    effects_to_b = np.linalg.inv(spread(point.factor, identity))
    wider_root = effects_to_b @ np.asarray(spread(wider.factor, identity))
    variances, axes = np.linalg.eigh(wider_root @ wider_root.T)
    share = np.clip((1 / variances - 1) / np.expm1(-2 * STEP), 0, 1)

    _, wider_sensitivity = likelihood.curvature(wider, free)
    slope_change = (wider_sensitivity - sensitivity) / STEP  # [effects, free]
    slope_change[:, is_log_sd] = 0
    effects_to_axes = axes.T @ effects_to_b
    slope = effects_to_axes @ sensitivity[:, position]
    return Funnel(np.array(position), axes, share, slope, effects_to_axes @ slope_change)
