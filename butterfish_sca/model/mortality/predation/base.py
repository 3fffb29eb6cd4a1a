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
from butterfish_sca.model.context import Context
from butterfish_sca.model.covariates import Covariate
from butterfish_sca.model.mortality.rates import Rates
from butterfish_sca.numerics import Array, xp


class Predators(NamedTuple):
    """Those whose m2 follows one rule."""

    positions: tuple[int, ...]  # among the predators
    rates: Rates


class Mode(ABC):
    name: ClassVar[str]
    keys: ClassVar[set[str]]  # of a predator's table: those that it uses

    @abstractmethod
    def add_predators(self, run: Run, predation: schema.Predation, inputs: Inputs, blocks: Blocks) -> Inputs:
        """The run's data with the predators read and checked."""

    @abstractmethod
    def declare(self, context: Context, positions: list[int]) -> list[Predators]:
        """The m2 of these predators."""


def starting_m2(context: Context, position: int) -> np.ndarray:
    """[years]: consumption over the guessed biomass that the predator selects."""
    predator = context.inputs.predators[position]
    selected = context.samples.blocks[predator.blocks[0]].value.mean()
    biomass = context.guess.numbers * selected @ predator.catch.weight.mean(0)
    eaten = predator.catch.total
    if (eaten > 0).any():
        typical = np.exp(np.log(eaten[eaten > 0]).mean()) / biomass
    else:
        typical = 0.1 * context.stock.natural_mortality.mean()
    return np.clip(np.where(eaten > 0, eaten / biomass, typical), 1e-5, 1)


@dataclass(frozen=True)
class Predation:
    groups: tuple[Predators, ...]
    weight: Array  # [predators, years, ages], of an eaten fish

    @classmethod
    def declare(cls, context: Context, mode: Mode, given: Sequence[Predators] = ()) -> Self:
        """`given` are predators whose rates the objective has declared itself."""
        predators, taken = context.inputs.predators, [at for group in given for at in group.positions]
        own = mode.declare(context, [at for at in range(len(predators)) if at not in taken])
        return cls((*given, *own), np.array([predator.catch.weight for predator in predators]))

    def _in_order(self, by_group: list[Array]) -> Array:
        positions = [at for group in self.groups for at in group.positions]
        stacked = xp.concatenate(by_group)
        return stacked if positions == sorted(positions) else stacked[np.argsort(positions)]

    def log_m2(self, covariates: Sequence[Covariate], years: range) -> Array:
        """[predators, years]"""
        return self._in_order([group.rates.log_rates(covariates, years) for group in self.groups])

    def future_log_m2(self, covariates: Sequence[Covariate], years: range) -> tuple[Array, np.ndarray]:
        """[predators, years], and which predators it holds for: the others have no process to continue."""
        by_group = [
            rates.log_rates(covariates, years) if rates.continues else np.zeros((len(positions), len(years)))
            for positions, rates in self.groups
        ]
        continues = [np.full(len(positions), rates.continues) for positions, rates in self.groups]
        return self._in_order(by_group), np.asarray(self._in_order(list(continues)))
