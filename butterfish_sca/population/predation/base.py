"""What every predation mode provides. M2[y, a] = Σ over predators of m2[y] · selectivity[y, a]."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.config.sources import Blocks
from butterfish_sca.forms.parameters import LOG_OF_ZERO, RATE_BOUNDS
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.years import ByYear, YearsBy
from butterfish_sca.observations.totals import units
from butterfish_sca.population.averaging_years import usual_weight
from butterfish_sca.population.context import Context
from butterfish_sca.population.covariates import Covariate
from butterfish_sca.population.mortality import Rates


class Predators(NamedTuple):
    """Those whose m2 follows one rule."""

    positions: tuple[int, ...]  # among the predators
    rates: Rates


class Mode(ABC):
    name: ClassVar[str]
    keys: ClassVar[set[str]]  # of a predator's table: those that it uses

    @abstractmethod
    def add_predators(self, run: Run, predation: schema.PredationSettings, inputs: Inputs, blocks: Blocks) -> Inputs:
        """The run's data with the predators read and checked."""

    @abstractmethod
    def declare(self, context: Context, positions: list[int], may_integrate: bool) -> list[Predators]:
        """The m2 of these predators."""


def starting_m2(context: Context, position: int) -> np.ndarray:
    """[years]: consumption over the guessed biomass that the predator selects."""
    predator = context.inputs.predators[position]
    biomass = context.guess.numbers * context.selectivity[predator.name] @ predator.filled_weight.mean(0)
    eaten, limit = predator.catch.total, context.inputs.detection_limits.get(predator.name, 0)
    eaten = np.where(eaten == 0, limit / 2, eaten)
    if (eaten > 0).any():
        typical = np.exp(np.log(eaten[eaten > 0]).mean()) / biomass
    else:
        typical = 0.1 * context.stock.natural_mortality.mean()
    return np.clip(np.where(eaten > 0, eaten / biomass, typical), 10 * RATE_BOUNDS[0], 1)


@dataclass(frozen=True)
class Predation:
    groups: tuple[Predators, ...]
    weight: YearsBy  # [predators, years, ages], of an eaten fish
    usual_weight: Array  # [predators, ages]
    none_eaten: ByYear  # [predators, years]

    @classmethod
    def declare(cls, context: Context, mode: Mode, given: Sequence[Predators], may_integrate: bool) -> Self:
        """`given` are predators whose rates the objective has declared itself."""
        inputs, taken = context.inputs, [at for group in given for at in group.positions]
        own = mode.declare(context, [at for at in range(len(inputs.predators)) if at not in taken], may_integrate)
        weight = units(context, [True] * len(inputs.observed_series))[
            len(inputs.stock.fleets) : len(inputs.fleets_and_predators)
        ]
        none_eaten = np.array([inputs.none_eaten(predator) for predator in inputs.predators])
        usual = [usual_weight(context, each, ~idle) for each, idle in zip(weight, none_eaten, strict=True)]
        return cls((*given, *own), weight, np.array(usual), none_eaten)

    def _in_order(self, by_group: list[Array]) -> Array:
        positions = [at for group in self.groups for at in group.positions]
        stacked = xp.concatenate(by_group)
        return stacked if positions == sorted(positions) else stacked[np.argsort(positions)]

    def log_m2(self, covariates: Sequence[Covariate], years: range) -> Array:
        """[predators, years]"""
        log_m2 = self._in_order([group.rates.log_rates(covariates, years) for group in self.groups])
        return xp.where(self.none_eaten, LOG_OF_ZERO, log_m2)

    def future_log_m2(self, covariates: Sequence[Covariate], years: range) -> tuple[Array, Array]:
        """[predators, years], and which predators it holds for: those with a process that held in every year."""
        by_group = [
            rates.log_rates(covariates, years) if rates.continues else np.zeros((len(positions), len(years)))
            for positions, rates in self.groups
        ]
        continues = [np.full(len(positions), rates.continues) for positions, rates in self.groups]
        return self._in_order(by_group), self._in_order(list(continues)) * (self.none_eaten.sum(1) == 0)
