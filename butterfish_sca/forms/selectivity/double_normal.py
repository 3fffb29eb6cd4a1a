"""Double-normal selectivity: two half bells that meet at a peak, over the maximum at the whole ages.

s(a) = exp(−(a − peak)²/(2·width²)),   with `width_rising` below the peak and `width_falling` above it
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from butterfish_sca.forms.selectivity.base import Coefficient, Selectivity, peak_at_one, position, width
from butterfish_sca.numerics import Array, xp


@dataclass(frozen=True)
class DoubleNormal(Selectivity):
    name = "double-normal"

    peak: Array
    width_rising: Array
    width_falling: Array

    @classmethod
    def coefficients(cls, ages: Sequence[int]) -> list[Coefficient]:
        n_ages = len(ages)
        bounds = (0.1, 10 * n_ages)  # wide enough for a limb to be flat
        return [
            position("peak", 0.5 * n_ages, n_ages),
            replace(width("width_rising", 0.25 * n_ages, n_ages), bounds=bounds),
            replace(width("width_falling", 0.5 * n_ages, n_ages), bounds=bounds),
        ]

    def at(self, ages: np.ndarray) -> Array:
        distance = ages - self.peak
        limb_width = xp.where(distance < 0, self.width_rising, self.width_falling)
        return peak_at_one(-0.5 * (distance / limb_width) ** 2)
