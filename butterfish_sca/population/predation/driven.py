"""An m2 about a mean, which two modes share: log m2[y] = log mean + β·x[y − lag] + deviation[y]."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from butterfish_sca.forms.parameters import RATE_BOUNDS, Limits, Parameter, Role, estimated
from butterfish_sca.numerics import Array
from butterfish_sca.population.context import Context
from butterfish_sca.population.covariates import CovariateEffect, LatentCovariate, log_multiplier
from butterfish_sca.population.deviations import Deviations
from butterfish_sca.population.mortality import YearlyRates
from butterfish_sca.population.predation.base import starting_m2

STARTING_SD = 0.5  # of the deviations; a judgement


@dataclass(frozen=True)
class DrivenM2(YearlyRates):
    """That of one predator."""

    continues = True

    log_mean: Array
    deviations: Deviations | None
    effects: tuple[CovariateEffect, ...]

    @classmethod
    def declare(cls, context: Context, position: int) -> Self:
        name = context.inputs.predators[position].name
        settings = context.inputs.predator_settings[name]
        stem = f"m2.{name}"
        has_consumption = context.samples.has_total[len(context.stock.fleets) + position].any()
        mean = Parameter(
            f"{stem}.mean",
            settings.mean_m2 or np.exp(np.log(starting_m2(context, position)).mean()),
            RATE_BOUNDS,
            Role.RATE,
            limits=Limits.NEITHER if has_consumption else Limits.LOWER,
            free=settings.mean_m2 is None,
        )

        deviations = None
        if settings.random:
            years = range(len(context.stock.years))
            deviations = Deviations.declare(stem, settings.random, years, n_ages=1, sd=STARTING_SD)
        effects = []
        if settings.covariate:
            effects.append(CovariateEffect.declare(context, settings.covariate, stem, settings.lag))
        return cls(estimated(mean), deviations, tuple(effects))

    def log_rates(self, covariates: Sequence[LatentCovariate], years: range) -> Array:
        log_m2 = self.log_mean + log_multiplier(self.effects, covariates, years)
        if self.deviations:
            log_m2 = log_m2 + self.deviations.over(years)[:, 0]
        return log_m2[None]
