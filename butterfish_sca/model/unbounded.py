"""Parameters with bounds, as numbers v without any: for integrating them out, and for sampling them.

    x = lower + (upper − lower) / (1 + exp(−v/stretch))

x is the parameter on its fitted scale. For a selectivity it is on the natural scale, as a log would spread out the
values near zero, which the data can't tell apart.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from butterfish_sca.forms.parameters import LOG, Parameter, Role
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.special import log_sigmoid


class Unbounded(NamedTuple):
    """Each field is [parameters]."""

    is_bounded: Array  # if not, v is the fitted value itself
    is_natural: Array  # x is on the natural scale, and θ holds its log
    lower: Array
    span: Array  # upper − lower
    stretch: Array  # so that a step in v is about as long as one in x

    @classmethod
    def of(cls, parameters: Sequence[Parameter | None]) -> "Unbounded":
        """None stands for a parameter that is left as it is."""
        rows = []
        for parameter in parameters:
            if parameter is None:
                rows.append((False, False, 0.0, 1.0, 1.0))
            elif parameter.role is Role.SELECTIVITY and parameter.link is LOG:
                lower, upper = parameter.bounds
                rows.append((True, True, lower, upper - lower, 1.0))
            else:
                lower, upper = map(parameter.link.to_fitted, parameter.bounds)
                # The logistic curve's steepest slope is a quarter.
                rows.append((True, False, lower, upper - lower, max((upper - lower) / 4, 1)))
        return cls(*np.array(rows, float).reshape(-1, len(cls._fields)).T)

    def fitted(self, v: Array) -> Array:
        """The parameters on θ's scale."""
        x = self.lower + self.span * xp.exp(log_sigmoid(v / self.stretch))
        log_x = xp.log(xp.where(self.is_natural, x, 1.0))
        return xp.where(self.is_natural, log_x, xp.where(self.is_bounded, x, v))

    def log_slope(self, v: Array) -> Array:
        """log dx/dv, which is the log density of v when x is flat."""
        scaled = v / self.stretch
        return self.is_bounded * (xp.log(self.span / self.stretch) + 2 * log_sigmoid(scaled) - scaled)

    def unbounded(self, fitted: np.ndarray, margin: float = 1e-12) -> np.ndarray:
        """The v that gives these values on θ's scale, kept a share `margin` of the range inside their bounds."""
        x = np.where(self.is_natural, np.exp(self.is_natural * fitted), fitted)
        share = np.clip((x - self.lower) / self.span, margin, 1 - margin)
        return np.where(self.is_bounded, self.stretch * np.log(share / (1 - share)), fitted)
