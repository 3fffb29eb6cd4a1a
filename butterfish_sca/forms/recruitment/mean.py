"""Recruitment about a mean: R = mean, whatever the spawners."""

from dataclasses import dataclass
from typing import Self

from butterfish_sca.forms.parameters import Parameter, Role, around, estimated
from butterfish_sca.forms.recruitment.base import Recruitment
from butterfish_sca.numerics import Array, xp


@dataclass(frozen=True)
class Mean(Recruitment):
    name = "mean"

    log_mean: Array

    @classmethod
    def declare(cls, recruits: float, spawners: float) -> Self:
        return cls(estimated(Parameter("recruitment.mean", recruits, around(recruits), Role.NUMBERS)))

    def log_expected(self, spawners: Array, log_previous: Array) -> Array:
        return xp.broadcast_to(self.log_mean, log_previous.shape)
