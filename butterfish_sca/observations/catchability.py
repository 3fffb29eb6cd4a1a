"""The surveys' catchability: log q[survey, y] = log q + log availability[y] + deviation[y] + Σ β·x[y − lag]."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from butterfish_sca.data.stock import log_sd
from butterfish_sca.forms.parameters import Parameter, Role, around, estimated
from butterfish_sca.numerics import Array
from butterfish_sca.numerics.years import ByYear
from butterfish_sca.population.context import Context
from butterfish_sca.population.covariates import CovariateEffect, LatentCovariate, effects_on, log_multiplier
from butterfish_sca.population.deviations import Deviations


class Variation(NamedTuple):
    """What moves one survey's q."""

    survey: int  # its position
    deviations: tuple[Deviations, ...]  # yearly ones, and the one that stands for a prior
    effects: tuple[CovariateEffect, ...]


def q_parameters(context: Context, starts: np.ndarray) -> list[Parameter]:
    """Each survey's q. `starts` is [surveys], with availability in them. A q with a prior stays at its median."""
    parameters = []
    for survey, start, has_index in zip(context.stock.surveys, starts, _has_index(context), strict=True):
        settings = context.survey_settings(survey.name).q
        mean_availability = np.exp(np.log(context.inputs.availability.get(survey.name, 1.0)).mean())
        value = settings.value or start / mean_availability
        is_free = has_index and not (settings.fixed or settings.prior_cv)
        parameters.append(
            Parameter(f"q.{survey.name}", value, around(value), Role.RATE, free=is_free, cut=not has_index)
        )
    return parameters


def _has_index(context: Context) -> list[bool]:
    """By survey: whether any of its years counts."""
    return [any(years) for years in context.samples.has_total[context.inputs.survey_rows]]


@dataclass(frozen=True)
class Surveys:
    month: Array  # [surveys], from 1; -1 stands for the whole year
    log_q: Array  # [surveys]
    log_availability: ByYear  # [surveys, years]
    variations: tuple[Variation, ...]

    @classmethod
    def declare(cls, context: Context, q: list[Parameter]) -> Self:
        surveys = context.stock.surveys
        years = range(len(context.stock.years))
        variations = []
        for position, has_index in enumerate(_has_index(context)):
            name = surveys[position].name
            settings = context.survey_settings(name).q
            deviations = []
            if settings.random:
                deviations.append(Deviations.declare(f"q.{name}", settings.random, years, n_ages=1, free=has_index))
            if settings.prior_cv:
                deviations.append(Deviations.prior(f"q.{name}.prior", float(log_sd(settings.prior_cv))))
            effects = effects_on(context, "q", name, free=has_index)
            if deviations or effects:
                variations.append(Variation(position, tuple(deviations), effects))

        availability = [context.inputs.availability.get(survey.name, np.ones(len(years))) for survey in surveys]
        return cls(
            month=np.array([survey.month for survey in surveys]),
            log_q=estimated(q),
            log_availability=np.log(availability).reshape(-1, len(years)),
            variations=tuple(variations),
        )

    def log_catchability(self, covariates: Sequence[LatentCovariate]) -> Array:
        """[surveys, years]"""
        n_surveys, n_years = self.log_availability.shape
        years = range(n_years)
        log_q = self.log_q[:, None] + self.log_availability
        for variation in self.variations:
            log_change = log_multiplier(variation.effects, covariates, years)
            for deviations in variation.deviations:
                log_change = log_change + deviations.over(years)[:, 0]
            is_its_row = np.eye(n_surveys)[variation.survey]
            log_q = log_q + is_its_row[:, None] * log_change
        return log_q
