"""A check that the Hessian of the random effects lies within the band that the model declares.

TMB finds which entries of that Hessian can be non-zero from its tape. Here the model says so, and a band that is too
narrow gives a wrong likelihood, with no other sign of it. With the banded Hessian as L·Lᵀ and the true one as H,
L⁻¹·H·L⁻ᵀ is the identity. So one true product, in a random direction, shows any entry that was lost.
"""

from typing import Any

import jax
import numpy as np
from jax import Array

from butterfish_sca.inference import banded
from butterfish_sca.inference.likelihood import Likelihood, Point
from butterfish_sca.inference.states import ThroughStates
from butterfish_sca.runtime.compile_cache import has_passed, record_as_passed

# In standard deviations of the effects. A judgement: it is well above what rounding and the inner search leave.
LARGEST_GAP = 1e-3


class BandError(RuntimeError):
    """A fault in the model's code, and not in its input."""


def check_band(likelihood: Likelihood, point: Point) -> None:
    """Raises BandError if the band is too narrow. It looks once for each kind of model.

    `point` should be an optimum: at the start, correlations of 0 hide entries.
    """
    check = f"band {likelihood.name}"
    is_dense = likelihood.laplace.pattern.steps <= 1 and not isinstance(likelihood.laplace, ThroughStates)
    if is_dense or point.factor is None or has_passed(check):
        return
    gap = band_gap(likelihood, point)
    if gap > LARGEST_GAP:
        raise BandError(
            f"This model's banded Hessian differs from its true one, by {gap:.2g}, so its likelihood would be wrong. "
            "That is a fault in butterfish-sca, and not in your files. Please report it, with the run file."
        )
    if np.isfinite(gap):
        record_as_passed(check)


def band_gap(likelihood: Likelihood, point: Point) -> float:
    """The largest entry of L⁻¹·H·L⁻ᵀ·z − z, for standard normal z. NaN where the model can't be evaluated."""
    laplace = likelihood.laplace
    point = likelihood.at(point.theta, point.mode)
    if point.factor is None or not np.isfinite(point.nll):
        return np.nan
    factor = banded.in_numpy(point.factor)
    normal = np.random.default_rng(1).standard_normal(laplace.pattern.size) * laplace.used  # [effects]
    direction = banded.spread(factor, normal)

    def true_product(theta: Array, mode: Array, data: Any, along: Array) -> Any:
        gradient = jax.grad(lambda effects: laplace.joint(theta, effects, data))
        _, product = jax.jvp(gradient, (mode,), (along,))
        return product

    program = likelihood.program("true Hessian product", true_product, seldom=True)
    product = np.asarray(program(point.theta, point.mode, likelihood.data, direction))
    return float(np.abs(banded.whiten(factor, product) - normal).max())
