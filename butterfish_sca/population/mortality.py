"""Mortality at age: Z = M1 + M2 + F. All rates are per year."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from butterfish_sca.numerics import Array
from butterfish_sca.population.covariates import LatentCovariate


class YearlyRates(ABC):
    """The yearly F of some fleets, or M2 of some predators, which a selectivity then spreads over the ages."""

    continues: ClassVar[bool] = False  # whether the rates are known beyond the model's years

    @abstractmethod
    def log_rates(self, covariates: Sequence[LatentCovariate], years: range) -> Array:
        """[fleets or predators, years]"""


class Mortality(NamedTuple):
    base_m1: Array  # [years, ages], before random effects and covariates
    m1: Array  # [years, ages]
    selectivity: Array  # [sources, years, ages]: the fleets', then the predators', then the surveys'
    landed: Array  # [fleets, years, ages]: the F of the fish that are kept
    discarded: Array | None  # [fleets, years, ages]: the F of the released fish that die
    log_predator_m2: Array  # [predators, years], at full selectivity
    eaten: Array  # [predators, years, ages]: each predator's M2
    m2: Array  # [years, ages]: that of all predators, with those of a joint model
    f: Array  # [years, ages]: that of all fleets
    z: Array  # [years, ages]

    @property
    def m(self) -> Array:
        """[years, ages]: all natural mortality."""
        return self.m1 + self.m2

    @property
    def fleet_f(self) -> Array:
        """[fleets, years, ages]: each fleet's F, of landings and dead discards."""
        return self.landed if self.discarded is None else self.landed + self.discarded

    @property
    def predator_selectivity(self) -> Array:
        """[predators, years, ages]"""
        return self.selectivity[len(self.landed) : len(self.landed) + len(self.eaten)]

    @property
    def survey_selectivity(self) -> Array:
        """[surveys, years, ages]"""
        return self.selectivity[len(self.landed) + len(self.eaten) :]
