"""Double logistic selectivity, over its maximum:

s(a) = 1/(1 + exp(−(a − a50)/slope)) · 1/(1 + exp((a − a50_falling)/slope_falling))
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from butterfish_sca.forms.selectivity.base import Coefficient, Selectivity, peak_at_one, position, width
from butterfish_sca.numerics import Array
from butterfish_sca.numerics.special import log_sigmoid


@dataclass(frozen=True)
class DoubleLogistic(Selectivity):
    name = "double-logistic"

    a50: Array
    slope: Array
    a50_falling: Array
    slope_falling: Array

    @classmethod
    def coefficients(cls, ages: Sequence[int]) -> list[Coefficient]:
        n_ages = len(ages)
        return [
            position("a50", 0.35 * n_ages, n_ages),
            width("slope", 0.1 * n_ages, n_ages),
            position("a50_falling", 0.8 * n_ages, n_ages),
            width("slope_falling", 0.15 * n_ages, n_ages),
        ]

    def at(self, ages: np.ndarray) -> Array:
        rising = log_sigmoid((ages - self.a50) / self.slope)
        falling = log_sigmoid((self.a50_falling - ages) / self.slope_falling)
        return peak_at_one(rising + falling)
