"""Removers are the fleets, then the predators. Each has a yearly rate, which its selectivity spreads over the ages."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from butterfish_sca.numerics import Array
from butterfish_sca.population.covariates import Covariate


class Rates(ABC):
    """The yearly rates of one or more removers."""

    continues: ClassVar[bool] = False  # whether they are known beyond the model's years

    @abstractmethod
    def log_rates(self, covariates: Sequence[Covariate], years: range) -> Array:
        """[removers, years]"""


class Mortality(NamedTuple):
    base_m1: Array  # [years, ages], before random effects and covariates
    m1: Array  # [years, ages]
    log_rate: Array  # [removers, years]
    selectivity: Array  # [removers + surveys, years, ages]
    kept: Array  # [removers, years, ages]: landed, or eaten
    discarded: Array | None  # [fleets, years, ages]: the released fish that die
    m2: Array  # [years, ages]
    f: Array  # [years, ages]
    z: Array  # [years, ages]
