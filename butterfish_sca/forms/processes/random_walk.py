"""A random walk from an estimated start: x[y] = x[y − 1] + Normal(0, σ)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from butterfish_sca.forms.parameters import estimated
from butterfish_sca.forms.processes.base import SeriesProcess, Terms, sd_parameter
from butterfish_sca.numerics import Array, xp


@dataclass(frozen=True)
class RandomWalk(SeriesProcess):
    name = "random-walk"
    level_name = "start"
    years_at_level = 1

    log_sd: Array

    @classmethod
    def of_series(cls, stem: str, sd: float, scale: float) -> Self:
        return cls(estimated(sd_parameter(f"{stem}.sd", sd, scale=scale)))

    @staticmethod
    def level(observed: np.ndarray) -> float:
        return float(observed[0])

    def terms(self, width: int) -> Terms:
        sd = xp.full(width, xp.exp(self.log_sd))
        zero = np.zeros(width)
        return Terms(mean=zero, first_sd=sd, step_sd=sd, rho_year=np.ones(width), rho_age=zero)
