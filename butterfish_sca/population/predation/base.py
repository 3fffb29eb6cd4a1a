"""What every predation mode provides. M2[y, a] = Σ over predators of m2[y] · selectivity[y, a]."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.config.sources import SelectivityBlocks
from butterfish_sca.forms.parameters import LOG_OF_ZERO, RATE_BOUNDS
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.years import ByYear, YearsBy
from butterfish_sca.population.averaging_years import usual_weight
from butterfish_sca.population.context import Context
from butterfish_sca.population.covariates import LatentCovariate
from butterfish_sca.population.mortality import YearlyRates

STARTING_SHARE_OF_M = 0.1  # of a predator with no consumption; a judgement
STARTING_M2_RANGE = (10 * RATE_BOUNDS[0], 1)


class PredatorGroup(NamedTuple):
    """Predators whose m2 follows one rule."""

    positions: tuple[int, ...]  # among all the predators
    rates: YearlyRates


class Mode(ABC):
    """A choice of `predation.mode`."""

    name: ClassVar[str]
    keys: ClassVar[set[str]]  # those of a predator's table that it uses

    @abstractmethod
    def add_predators(
        self, run: Run, predation: schema.PredationSettings, inputs: Inputs, blocks: SelectivityBlocks
    ) -> Inputs:
        """The run's data with the predators read and checked."""

    @abstractmethod
    def declare(self, context: Context, positions: list[int], may_integrate: bool) -> list[PredatorGroup]:
        """The m2 of the predators at these `positions`. With `may_integrate`, a free m2 may be integrated out."""


def anywhere_below(limit: float) -> tuple[float, float]:
    """The mean and the standard deviation of the log of an amount that is equally likely anywhere from 0 to `limit`."""
    return float(np.log(limit)) - 1, 1.0


def starting_m2(context: Context, position: int) -> np.ndarray:
    """[years]: this predator's consumption over the guessed biomass that it selects."""
    predator = context.inputs.predators[position]
    selected_numbers = context.guess.numbers * context.rough_selectivity[predator.name]
    biomass = selected_numbers @ predator.filled_weight.mean(0)
    detection_limit = context.inputs.detection_limits.get(predator.name, 0)
    eaten = np.where(predator.catch.total == 0, detection_limit / 2, predator.catch.total)

    is_known = eaten > 0
    if is_known.any():
        typical_m2 = np.exp(np.log(eaten[is_known]).mean()) / biomass
    else:
        typical_m2 = STARTING_SHARE_OF_M * context.stock.natural_mortality.mean()
    return np.clip(np.where(is_known, eaten / biomass, typical_m2), *STARTING_M2_RANGE)


@dataclass(frozen=True)
class Predation:
    """The predators that a stock's own run file declares."""

    groups: tuple[PredatorGroup, ...]
    weight: YearsBy  # [predators, years, ages], of an eaten fish
    usual_weight: Array  # [predators, ages]: the same in the averaging years
    none_eaten: ByYear  # [predators, years]: true where m2 is known to be 0

    @classmethod
    def declare(cls, context: Context, mode: Mode, given: Sequence[PredatorGroup], may_integrate: bool) -> Self:
        """`given` are the predators whose rates the objective has declared itself. The `mode` declares the others."""
        inputs = context.inputs
        remaining = list(range(len(inputs.predators)))
        for group in given:
            remaining = [position for position in remaining if position not in group.positions]
        groups = (*given, *mode.declare(context, remaining, may_integrate))

        rows = slice(len(inputs.stock.fleets), len(inputs.fleets_and_predators))
        weight = context.amount_per_fish(in_weight=True)[rows]
        none_eaten = np.array([inputs.none_eaten(predator) for predator in inputs.predators])
        usual = [usual_weight(context, weight[predator], ~none_eaten[predator]) for predator in range(len(weight))]
        return cls(groups, weight, np.array(usual), none_eaten)

    def log_m2(self, covariates: Sequence[LatentCovariate], years: range) -> Array:
        """[predators, years], at full selectivity."""
        log_m2 = self._by_predator([group.rates.log_rates(covariates, years) for group in self.groups])
        return xp.where(self.none_eaten, LOG_OF_ZERO, log_m2)

    def future_log_m2(self, covariates: Sequence[LatentCovariate], years: range) -> tuple[Array, Array]:
        """Log m2 in projected years, [predators, years]; and whether it holds for each, [predators].

        It holds for a predator that has a process to continue, and that ate in every year.
        """
        log_m2: list[Array] = []
        continues: list[Array] = []
        for positions, rates in self.groups:
            unknown = np.zeros((len(positions), len(years)))
            log_m2.append(rates.log_rates(covariates, years) if rates.continues else unknown)
            continues.append(np.full(len(positions), rates.continues))
        always_ate = self.none_eaten.sum(1) == 0
        return self._by_predator(log_m2), self._by_predator(continues) * always_ate

    def _by_predator(self, by_group: list[Array]) -> Array:
        """The groups' rows as one array, in the predators' order."""
        positions = np.concatenate([group.positions for group in self.groups])
        stacked = xp.concatenate(by_group)
        is_in_order = (np.diff(positions) > 0).all()
        return stacked if is_in_order else stacked[np.argsort(positions)]
