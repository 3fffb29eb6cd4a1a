"""Residual natural mortality: M1[y, a] = given[y, a] · scale · scale[a] · weight[y, a]^b · exp(deviation + Σ β·x)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from butterfish_sca.forms.parameters import IDENTITY, Limits, Parameter, around, estimated
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.years import YearsBy
from butterfish_sca.population.context import Context
from butterfish_sca.population.covariates import CovariateEffect, LatentCovariate, effects_on, log_multiplier
from butterfish_sca.population.deviations import Deviations

LORENZEN_EXPONENT = -0.305  # of weight, for fish in the sea (Lorenzen 1996)
M_BOUNDS = (1e-4, 20.0)  # per year; a judgement
EXPONENT_BOUNDS = (-3, 3)  # a judgement


def _estimated_m(name: str, start: float) -> Parameter:
    return Parameter(name, start, M_BOUNDS, limits=Limits.LOWER, phase=3)


@dataclass(frozen=True)
class NaturalMortality:
    """Whichever factor is estimated, the program is the same: the others are 1."""

    given: YearsBy  # [years, ages]: the data's M, or 1 if M is estimated
    log_weight: YearsBy  # [years, ages]
    log_scale: Array
    log_scale_at_age: Array  # [ages]
    weight_exponent: Array
    deviations: Deviations | None
    effects: tuple[CovariateEffect, ...]

    @classmethod
    def declare(cls, context: Context) -> Self:
        stock = context.stock
        settings = context.config.natural_mortality
        mean_m = stock.natural_mortality.mean(0)  # [ages]

        scale = None
        scale_at_age: Sequence[Parameter | None] = [None] * len(stock.ages)
        exponent = None
        log_weight = np.zeros_like(stock.natural_mortality)
        if settings.estimate == "by-age":
            names = [f"natural_mortality.age{age}" for age in stock.ages]
            scale_at_age = list(map(_estimated_m, names, mean_m))
        elif settings.estimate == "weight":
            m_at_unit_weight = mean_m.mean() / (stock.stock_weight**LORENZEN_EXPONENT).mean()
            scale = Parameter("natural_mortality", m_at_unit_weight, around(m_at_unit_weight, 1e6), phase=3)
            exponent = Parameter(
                "natural_mortality.weight_exponent", LORENZEN_EXPONENT, EXPONENT_BOUNDS, link=IDENTITY, phase=3
            )
            log_weight = np.log(stock.stock_weight)
        elif settings.estimate:
            scale = _estimated_m("natural_mortality", mean_m.mean())

        deviations = None
        if settings.random:
            years = range(len(stock.years))
            deviations = Deviations.declare("natural_mortality", settings.random, years, len(stock.ages))
        return cls(
            given=np.ones_like(stock.natural_mortality) if settings.estimate else stock.natural_mortality,
            log_weight=log_weight,
            log_scale=estimated(scale),
            log_scale_at_age=estimated(scale_at_age),
            weight_exponent=estimated(exponent),
            deviations=deviations,
            effects=effects_on(context, "natural_mortality"),
        )

    def base(self) -> Array:
        """[years, ages]: M1 before random deviations and covariates."""
        return self.given * xp.exp(self.log_scale + self.log_scale_at_age + self.weight_exponent * self.log_weight)

    def varied(self, base: Array, covariates: Sequence[LatentCovariate], years: range) -> Array:
        """[years, ages]: that `base`, with the random deviations and covariates of these years."""
        log_change = log_multiplier(self.effects, covariates, years)[:, None]
        if self.deviations:
            log_change = log_change + self.deviations.over(years)
        return base * xp.exp(log_change)
