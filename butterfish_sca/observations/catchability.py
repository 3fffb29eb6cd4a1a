"""Catchability: log q[survey, y] = log q + log availability[y] + deviations[y] + Σ β·x[y − lag]."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from butterfish_sca.data.stock import log_sd
from butterfish_sca.forms.parameters import Parameter, Role, around, estimated
from butterfish_sca.numerics import Array
from butterfish_sca.numerics.years import ByYear
from butterfish_sca.population.context import Context
from butterfish_sca.population.covariates import Covariate, Effect, effects_on, log_multiplier
from butterfish_sca.population.random_effects import Field


class Variation(NamedTuple):
    """What moves one survey's q."""

    survey: int
    fields: tuple[Field, ...]
    effects: tuple[Effect, ...]


def catchabilities(context: Context, starts: np.ndarray) -> list[Parameter]:
    parameters = []
    for survey, start, seen in zip(context.stock.surveys, starts, _is_seen(context), strict=True):
        q = context.survey_settings(survey.name).q
        value = q.value or start / np.exp(np.log(context.inputs.availability.get(survey.name, 1.0)).mean())
        free = seen and not (q.fixed or q.prior_cv)
        parameters.append(Parameter(f"q.{survey.name}", value, around(value), Role.RATE, free=free, cut=not seen))
    return parameters


def _is_seen(context: Context) -> list[bool]:
    return [any(years) for years in context.samples.has_total[context.inputs.survey_rows]]


@dataclass(frozen=True)
class Surveys:
    month: Array  # [surveys]
    log_q: Array  # [surveys]
    log_availability: ByYear  # [surveys, years]
    variations: tuple[Variation, ...]

    @classmethod
    def declare(cls, context: Context, q: list[Parameter]) -> Self:
        surveys, years, variations = context.stock.surveys, range(len(context.stock.years)), []
        for row, (survey, seen) in enumerate(zip(surveys, _is_seen(context), strict=True)):
            own, stem, fields = context.survey_settings(survey.name).q, f"q.{survey.name}", []
            if own.random:
                fields.append(Field.declare(stem, own.random, years, 1, free=seen))
            if own.prior_cv:
                fields.append(Field.prior(f"{stem}.prior", float(log_sd(own.prior_cv))))
            effects = effects_on(context, "q", survey.name, seen)
            if fields or effects:
                variations.append(Variation(row, tuple(fields), effects))
        availability = [context.inputs.availability.get(survey.name, np.ones(len(years))) for survey in surveys]
        months = np.array([survey.month for survey in surveys])
        return cls(months, estimated(q), np.log(availability).reshape(-1, len(years)), tuple(variations))

    def log_catchability(self, covariates: Sequence[Covariate]) -> Array:
        """[surveys, years]"""
        n_surveys, n_years = self.log_availability.shape
        log_q = self.log_q[:, None] + self.log_availability
        for survey, fields, effects in self.variations:
            change = log_multiplier(effects, covariates, range(n_years))
            for field in fields:
                change = change + field.over(range(n_years))[:, 0]
            log_q = log_q + np.eye(n_surveys)[survey][:, None] * change
        return log_q
