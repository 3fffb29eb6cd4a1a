"""A prior: x ~ Normal(0, σ), with σ given."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from butterfish_sca.forms.parameters import Limits, estimated
from butterfish_sca.forms.processes.base import Process, Terms, sd_parameter
from butterfish_sca.numerics import Array, xp


@dataclass(frozen=True)
class Prior(Process):
    log_sd: Array

    @classmethod
    def declare(cls, name: str, sd: float) -> Self:
        """The prior, with its σ as a fixed parameter, so that another σ needs no new program."""
        fixed_sd = replace(sd_parameter(f"{name}_sd", sd, free=False), limits=Limits.NEITHER)
        return cls(estimated(fixed_sd))

    def terms(self, width: int) -> Terms:
        sd = xp.full(width, xp.exp(self.log_sd))
        zero = np.zeros(width)
        return Terms(mean=zero, first_sd=sd, step_sd=sd, rho_year=zero, rho_age=zero)
