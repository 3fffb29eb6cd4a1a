"""Decreasing logistic selectivity: s(a) = 1/(1 + exp((a − a50)/slope)), over its maximum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from butterfish_sca.forms.selectivity.base import Coefficient, Selectivity, peak_at_one, position, width
from butterfish_sca.numerics import Array
from butterfish_sca.numerics.special import log_sigmoid


@dataclass(frozen=True)
class DecreasingLogistic(Selectivity):
    name = "decreasing-logistic"

    a50: Array
    slope: Array

    @classmethod
    def coefficients(cls, ages: Sequence[int]) -> list[Coefficient]:
        n_ages = len(ages)
        return [position("a50", 0.6 * n_ages, n_ages), width("slope", 0.15 * n_ages, n_ages)]

    def at(self, ages: np.ndarray) -> Array:
        return peak_at_one(log_sigmoid((self.a50 - ages) / self.slope))
