"""A stationary, separable AR(1) field about zero.

    correlation = ρ_year^(years apart) · ρ_age^(ages apart),   marginal deviation = σ/√((1 − ρ_year²)(1 − ρ_age²))

With neither correlation estimated, its values are independent.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np

from butterfish_sca.forms.parameters import estimated
from butterfish_sca.forms.processes.base import SeriesProcess, Terms, correlation, deviation
from butterfish_sca.numerics import Array, xp


def stationary(sd: Array, rho_year: Array, rho_age: Array, chained: np.ndarray) -> Terms:
    """`chained` marks the columns that are tied to the one before."""
    step_sd = sd / xp.sqrt(1 - rho_age**2)
    return Terms(np.zeros(len(chained)), step_sd / xp.sqrt(1 - rho_year**2), step_sd, rho_year, rho_age * chained)


@dataclass(frozen=True)
class Ar1(SeriesProcess):
    name = "ar1"
    level_name = "mean"

    log_sd: Array
    atanh_rho_year: Array
    atanh_rho_age: Array

    @classmethod
    def declare(cls, stem: str, sd: float, along: Collection[str], free: bool = True, scale: float = 1.0) -> Self:
        """`along` has the axes, of year and age, that are correlated."""
        return cls(
            estimated(deviation(f"{stem}.sd", sd, free, scale)),
            estimated(correlation(f"{stem}.rho_year", free) if "year" in along else None),
            estimated(correlation(f"{stem}.rho_age", free) if "age" in along else None),
        )

    @classmethod
    def of_series(cls, stem: str, sd: float, scale: float) -> Self:
        return cls.declare(stem, sd, ["year"], scale=scale)

    @staticmethod
    def level(observed: np.ndarray) -> float:
        return float(observed.mean())

    def terms(self, width: int) -> Terms:
        return stationary(
            xp.full(width, xp.exp(self.log_sd)),
            xp.full(width, xp.tanh(self.atanh_rho_year)),
            xp.full(width, xp.tanh(self.atanh_rho_age)),
            np.arange(width) > 0,
        )
