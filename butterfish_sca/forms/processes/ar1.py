"""A stationary, separable AR(1) field about zero.

    correlation = ρ_year^(years apart) · ρ_age^(ages apart),   marginal sd = σ/√((1 − ρ_year²)(1 − ρ_age²))

With neither correlation estimated, its values are independent.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np

from butterfish_sca.forms.parameters import estimated
from butterfish_sca.forms.processes.base import SeriesProcess, Terms, rho_parameter, sd_parameter
from butterfish_sca.numerics import Array, xp


def stationary(sd: Array, rho_year: Array, rho_age: Array, chained: np.ndarray) -> Terms:
    """The terms of such a field. All are [width], and `chained` marks the columns tied to the one before."""
    step_sd = sd / xp.sqrt(1 - rho_age**2)
    first_sd = step_sd / xp.sqrt(1 - rho_year**2)
    return Terms(np.zeros(len(chained)), first_sd, step_sd, rho_year, rho_age * chained)


@dataclass(frozen=True)
class Ar1(SeriesProcess):
    name = "ar1"
    level_name = "mean"

    log_sd: Array
    atanh_rho_year: Array
    atanh_rho_age: Array

    @classmethod
    def declare(cls, stem: str, sd: float, along: Collection[str], free: bool = True, scale: float = 1.0) -> Self:
        """The field, with its parameters named from `stem`. `along` has those of "year" and "age" with a ρ."""
        return cls(
            estimated(sd_parameter(f"{stem}.sd", sd, free, scale)),
            estimated(rho_parameter(f"{stem}.rho_year", free) if "year" in along else None),
            estimated(rho_parameter(f"{stem}.rho_age", free) if "age" in along else None),
        )

    @classmethod
    def of_series(cls, stem: str, sd: float, scale: float) -> Self:
        return cls.declare(stem, sd, ["year"], scale=scale)

    @staticmethod
    def level(observed: np.ndarray) -> float:
        return float(observed.mean())

    def terms(self, width: int) -> Terms:
        return stationary(
            sd=xp.full(width, xp.exp(self.log_sd)),
            rho_year=xp.full(width, xp.tanh(self.atanh_rho_year)),
            rho_age=xp.full(width, xp.tanh(self.atanh_rho_age)),
            chained=np.arange(width) > 0,
        )
