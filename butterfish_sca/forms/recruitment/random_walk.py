"""Recruitment as a random walk: R[y] = R[y − 1]."""

from dataclasses import dataclass
from typing import Self

from butterfish_sca.forms.recruitment.base import Recruitment
from butterfish_sca.numerics import Array


@dataclass(frozen=True)
class RandomWalkRecruitment(Recruitment):
    name = "random-walk"

    @classmethod
    def declare(cls, recruits: float, spawners: float) -> Self:
        return cls()

    def log_expected(self, spawners: Array, log_previous: Array) -> Array:
        return log_previous
