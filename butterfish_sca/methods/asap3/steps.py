"""F and q as a first value and yearly steps: log F[y] = log F[first] + Σ steps up to y."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from butterfish_sca.forms.parameters import RATE_BOUNDS, Limits, Parameter, Role, estimated
from butterfish_sca.methods.asap3.settings import Asap3Settings
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.years import ByYear
from butterfish_sca.observations.catchability import Surveys
from butterfish_sca.population.context import Context
from butterfish_sca.population.covariates import LatentCovariate
from butterfish_sca.population.mortality import YearlyRates
from butterfish_sca.population.predation.base import starting_m2

STEP_BOUNDS = (math.exp(-15), math.exp(15))  # ASAP3's, as factors
STEP_ADVICE = "F can't change by more than this in a year under ASAP3's objective. Look for a catch at or near zero."


def has_steps(context: Context) -> np.ndarray:
    """[fleets and predators]: true for those whose rate is made of steps.

    That is every fleet, and each predator that is one of the data's fleets, has no process, and eats in every year.
    """
    inputs = context.inputs
    is_stepped = [True] * len(context.stock.fleets)
    for predator, settings in zip(inputs.predators, inputs.predator_settings.values(), strict=True):
        is_stepped.append(bool(settings.fleet) and not settings.random and not inputs.none_eaten(predator).any())
    return np.array(is_stepped)


@dataclass(frozen=True)
class SteppedRates(YearlyRates):
    log_steps: ByYear  # [fleets or predators, years]; the first is the first year's rate

    @classmethod
    def declare(cls, context: Context, settings: Asap3Settings, rows: Sequence[int]) -> Self:
        """For the fleets and predators at these `rows`."""
        inputs = context.inputs
        years = context.stock.years
        first_m2 = [starting_m2(context, predator)[0] for predator in range(len(inputs.predators))]
        starts = settings.first_f.start(np.array([*context.guess.f[:, 0], *first_m2]))

        parameters = []
        for row in rows:
            source = inputs.fleets_and_predators[row]
            rate = "f" if row < len(context.stock.fleets) else "m2"
            first = Parameter(
                f"{rate}.{source.name}.{years[0]}",
                starts[row],
                (STEP_BOUNDS[0], RATE_BOUNDS[1]),
                Role.RATE,
                limits=Limits.NEITHER if source.catch.total[0] > 0 else Limits.LOWER,
            )
            by_year: list[Parameter | None] = [settings.first_f.phased(first)]
            for year, is_active in zip(years[1:], context.active[1:], strict=True):
                name = f"f_step.{source.name}.{year}"
                step = Parameter(name, 1.0, STEP_BOUNDS, Role.STEP, limits=Limits.BOTH, advice=STEP_ADVICE)
                by_year.append(settings.f_steps.phased(step) if is_active else None)
            parameters.append(by_year)
        return cls(estimated(parameters))

    def log_rates(self, covariates: Sequence[LatentCovariate], years: range) -> Array:
        return xp.cumsum(self.log_steps, axis=1)


def q_step_years(context: Context) -> np.ndarray:
    """[surveys, years]: true where q takes a step, which is in each observed year but the first."""
    is_observed = context.samples.has_total[context.inputs.survey_rows]
    return is_observed & (np.cumsum(is_observed, axis=1) > 1)


@dataclass(frozen=True)
class SteppedSurveys(Surveys):
    log_q_steps: ByYear  # [surveys, years]

    @classmethod
    def of(cls, context: Context, settings: Asap3Settings, surveys: Surveys) -> Self:
        """Those `surveys`, with steps in their q."""
        parameters = np.full(surveys.log_availability.shape, None)
        for survey, year in np.argwhere(q_step_years(context)):
            name = f"q_step.{context.stock.surveys[survey].name}.{context.stock.years[year]}"
            parameters[survey, year] = settings.q_steps.phased(Parameter(name, 1.0, STEP_BOUNDS, Role.STEP))
        return cls(**vars(surveys), log_q_steps=estimated(parameters))

    def log_catchability(self, covariates: Sequence[LatentCovariate]) -> Array:
        return super().log_catchability(covariates) + xp.cumsum(self.log_q_steps, axis=1)
