"""Residual natural mortality: M1[y, a] = given[y, a] · scale[a] · weight[y, a]^b · exp(deviation[y, a] + Σ β·x)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from butterfish_sca.forms.parameters import IDENTITY, Limits, Parameter, around, estimated
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.years import YearsBy
from butterfish_sca.population.context import Context
from butterfish_sca.population.covariates import Covariate, Effect, effects_on, log_multiplier
from butterfish_sca.population.random_effects import Field

LORENZEN_EXPONENT = -0.305  # for fish in the sea; a start


def _level(name: str, value: float) -> Parameter:
    return Parameter(name, value, (1e-4, 20.0), limits=Limits.LOWER, phase=3)


@dataclass(frozen=True)
class NaturalMortality:
    """Whichever part is estimated, the program is the same: the others are 1."""

    given: YearsBy  # [years, ages]
    log_weight: YearsBy  # [years, ages]
    log_scale: Array
    log_scale_at_age: Array  # [ages]
    weight_exponent: Array
    field: Field | None
    effects: tuple[Effect, ...]

    @classmethod
    def declare(cls, context: Context) -> Self:
        stock, settings = context.stock, context.config.natural_mortality
        given, mean = stock.natural_mortality, stock.natural_mortality.mean(0)
        scale, exponent, log_weight = None, None, np.zeros_like(given)
        at_age: Sequence[Parameter | None] = [None] * len(stock.ages)
        if settings.estimate == "by-age":
            at_age = [_level(f"natural_mortality.age{age}", m) for age, m in zip(stock.ages, mean, strict=True)]
        elif settings.estimate == "weight":
            level = mean.mean() / (stock.stock_weight**LORENZEN_EXPONENT).mean()
            scale = Parameter("natural_mortality", level, around(level, 1e6), phase=3)
            exponent = Parameter(
                "natural_mortality.weight_exponent", LORENZEN_EXPONENT, (-3, 3), link=IDENTITY, phase=3
            )
            log_weight = np.log(stock.stock_weight)
        elif settings.estimate:
            scale = _level("natural_mortality", mean.mean())
        years = range(len(stock.years))
        return cls(
            np.ones_like(given) if settings.estimate else given,
            log_weight,
            estimated(scale),
            estimated(at_age),
            estimated(exponent),
            Field.declare("natural_mortality", settings.random, years, len(stock.ages)) if settings.random else None,
            effects_on(context, "natural_mortality"),
        )

    def base(self) -> Array:
        """[years, ages], before random effects and covariates."""
        return self.given * xp.exp(self.log_scale + self.log_scale_at_age + self.weight_exponent * self.log_weight)

    def varied(self, base: Array, covariates: Sequence[Covariate], years: range) -> Array:
        """[years, ages]"""
        log_change = log_multiplier(self.effects, covariates, years)[:, None]
        if self.field:
            log_change = log_change + self.field.over(years)
        return base * xp.exp(log_change)
