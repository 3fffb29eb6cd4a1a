"""The deviations of log numbers from their expectation: an AR(1) field in which the first age has its own σ.

    marginal sd s[a] = σ[a]/√((1 − ρ_year²)(1 − ρ_age²)),   mean = −b·s[a]²/2

b is 1 with bias correction. Decoupled, the first age is an independent series with its own ρ_year.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np

from butterfish_sca.forms.parameters import estimated
from butterfish_sca.forms.processes.ar1 import stationary
from butterfish_sca.forms.processes.base import Process, Terms, rho_parameter, sd_parameter
from butterfish_sca.numerics import Array, xp

# Starting values of σ; both are judgements.
START_SD_RECRUITMENT = 0.5
START_SD_SURVIVAL = 0.3


@dataclass(frozen=True)
class Cohorts(Process):
    log_sd_recruitment: Array
    log_sd_survival: Array
    atanh_rho_recruitment: Array
    atanh_rho_year: Array
    atanh_rho_age: Array
    bias_correction: float  # b
    decoupled: bool

    @classmethod
    def declare(cls, width: int, along: Collection[str], decoupled: bool, bias_correction: bool) -> Self:
        """The field over `width` ages, with its parameters. `along` has those of "year" and "age" with a ρ."""
        return cls(
            estimated(sd_parameter("numbers.sd_recruitment", START_SD_RECRUITMENT)),
            estimated(sd_parameter("numbers.sd_survival", START_SD_SURVIVAL) if width > 1 else None),
            estimated(rho_parameter("numbers.rho_recruitment") if decoupled and "year" in along else None),
            estimated(rho_parameter("numbers.rho_year") if "year" in along else None),
            estimated(rho_parameter("numbers.rho_age") if "age" in along else None),
            float(bias_correction),
            decoupled,
        )

    def terms(self, width: int) -> Terms:
        age = np.arange(width)
        sd = xp.exp(xp.where(age == 0, self.log_sd_recruitment, self.log_sd_survival))
        rho_year = xp.full(width, xp.tanh(self.atanh_rho_year))
        rho_age = xp.full(width, xp.tanh(self.atanh_rho_age))
        if self.decoupled:
            rho_year = xp.where(age == 0, xp.tanh(self.atanh_rho_recruitment), rho_year)
            terms = stationary(sd, rho_year, rho_age * (age > 0), chained=age > 1)
        else:
            terms = stationary(sd, rho_year, rho_age, chained=age > 0)
        return terms._replace(mean=-0.5 * self.bias_correction * terms.first_sd**2)
