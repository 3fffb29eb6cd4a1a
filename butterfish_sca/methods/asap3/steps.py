"""F and q as a first value and yearly steps: log F[y] = log F[first] + Σ steps up to y."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from butterfish_sca.forms.parameters import RATE_BOUNDS, Limits, Parameter, Role, estimated
from butterfish_sca.methods.asap3.settings import Settings
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.years import ByYear
from butterfish_sca.observations.catchability import Surveys
from butterfish_sca.population.context import Context
from butterfish_sca.population.covariates import Covariate
from butterfish_sca.population.mortality import Rates
from butterfish_sca.population.predation.base import starting_m2

STEP_BOUNDS = (math.exp(-15), math.exp(15))
STEP_ADVICE = "F can't change by more than this in a year under ASAP3's objective. Look for a catch at or near zero."


def stepped_removers(context: Context) -> np.ndarray:
    """[removers]: the fleets, and those of the data's fleets that are declared predators and can step every year."""
    inputs = context.inputs
    predators = [
        bool(own.fleet) and not own.random and not inputs.none_eaten(predator).any()
        for predator, own in zip(inputs.predators, inputs.predator_settings.values(), strict=True)
    ]
    return np.array([True] * len(context.stock.fleets) + predators)


@dataclass(frozen=True)
class SteppedRates(Rates):
    log_steps: ByYear  # [removers, years]; the first is the first year's rate

    @classmethod
    def declare(cls, context: Context, settings: Settings, rows: Sequence[int]) -> Self:
        """For these removers."""
        inputs, years, n_fleets = context.inputs, context.stock.years, len(context.stock.fleets)
        from_data = [*context.guess.f[:, 0], *(starting_m2(context, at)[0] for at in range(len(inputs.predators)))]
        starts, cells = settings.first_f.start(np.array(from_data)), []
        for row in rows:
            remover = inputs.fleets_and_predators[row]
            first = Parameter(
                f"{'f' if row < n_fleets else 'm2'}.{remover.name}.{years[0]}",
                starts[row],
                (STEP_BOUNDS[0], RATE_BOUNDS[1]),
                Role.RATE,
                limits=Limits.NEITHER if remover.catch.total[0] > 0 else Limits.LOWER,
            )
            steps = [
                Parameter(
                    f"f_step.{remover.name}.{year}", 1.0, STEP_BOUNDS, Role.STEP, limits=Limits.BOTH, advice=STEP_ADVICE
                )
                for year in years[context.active][1:]
            ]
            masked = [None] * int(np.sum(~context.active))
            cells.append([settings.first_f.phased(first), *map(settings.f_steps.phased, steps), *masked])
        return cls(estimated(cells))

    def log_rates(self, covariates: Sequence[Covariate], years: range) -> Array:
        return xp.cumsum(self.log_steps, axis=1)


def q_step_years(context: Context) -> np.ndarray:
    """[surveys, years]: q steps at each observed year but the first."""
    seen = context.samples.has_total[context.inputs.survey_rows]
    return seen & (np.cumsum(seen, axis=1) > 1)


@dataclass(frozen=True)
class SteppedSurveys(Surveys):
    log_q_steps: ByYear  # [surveys, years]

    @classmethod
    def of(cls, context: Context, settings: Settings, surveys: Surveys) -> Self:
        cells = np.full(surveys.log_availability.shape, None)
        for row, at in np.argwhere(q_step_years(context)):
            name = f"q_step.{context.stock.surveys[row].name}.{context.stock.years[at]}"
            cells[row, at] = settings.q_steps.phased(Parameter(name, 1.0, STEP_BOUNDS, Role.STEP))
        return cls(**vars(surveys), log_q_steps=estimated(cells))

    def log_catchability(self, covariates: Sequence[Covariate]) -> Array:
        return super().log_catchability(covariates) + xp.cumsum(self.log_q_steps, axis=1)
