"""Parameters with bounds, as free numbers v: for integrating them out, and for sampling them.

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
    """All are [parameters]."""

    is_bounded: Array  # if not, v is the fitted value itself
    is_natural: Array
    lower: Array
    span: Array
    stretch: Array  # so that a step in v is about as long as one in x

    @classmethod
    def of(cls, parameters: Sequence[Parameter | None]) -> "Unbounded":
        """None stands for one that is left as it is."""
        rows = []
        for p in parameters:
            is_natural = p is not None and p.role is Role.SELECTIVITY and p.link is LOG
            lower, upper = (0, 1) if p is None else p.bounds if is_natural else map(p.link.to_fitted, p.bounds)
            rows.append(
                (p is not None, is_natural, lower, upper - lower, 1 if is_natural else max((upper - lower) / 4, 1))
            )
        return cls(*np.array(rows, float).reshape(-1, 5).T)

    def fitted(self, v: Array) -> Array:
        x = self.lower + self.span * xp.exp(log_sigmoid(v / self.stretch))
        return xp.where(self.is_natural, xp.log(xp.where(self.is_natural, x, 1.0)), xp.where(self.is_bounded, x, v))

    def log_slope(self, v: Array) -> Array:
        """log dx/dv, which is the log density of v when x is flat."""
        scaled = v / self.stretch
        return self.is_bounded * (xp.log(self.span / self.stretch) + 2 * log_sigmoid(scaled) - scaled)

    def free(self, fitted: np.ndarray, margin: float = 1e-12) -> np.ndarray:
        """The v that gives these values, kept a share `margin` of the range inside their bounds."""
        x = np.where(self.is_natural, np.exp(self.is_natural * fitted), fitted)
        share = np.clip((x - self.lower) / self.span, margin, 1 - margin)
        return np.where(self.is_bounded, self.stretch * np.log(share / (1 - share)), fitted)
