"""An m2 about a mean, which two modes share: log m2[y] = log mean + β·x[y − lag] + deviation[y]."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from butterfish_sca.forms.parameters import RATE_BOUNDS, Limits, Parameter, Role, estimated
from butterfish_sca.numerics import Array
from butterfish_sca.population.context import Context
from butterfish_sca.population.covariates import Covariate, Effect, log_multiplier
from butterfish_sca.population.mortality import Rates
from butterfish_sca.population.predation.base import starting_m2
from butterfish_sca.population.random_effects import Field


@dataclass(frozen=True)
class DrivenM2(Rates):
    continues = True

    log_mean: Array
    field: Field | None
    effects: tuple[Effect, ...]

    @classmethod
    def declare(cls, context: Context, position: int) -> Self:
        name = context.inputs.predators[position].name
        own, stem = context.inputs.predator_settings[name], f"m2.{name}"
        is_seen = context.samples.has_total[len(context.stock.fleets) + position].any()
        mean = Parameter(
            f"{stem}.mean",
            own.mean_m2 or np.exp(np.log(starting_m2(context, position)).mean()),
            RATE_BOUNDS,
            Role.RATE,
            limits=Limits.NEITHER if is_seen else Limits.LOWER,
            free=own.mean_m2 is None,
        )
        return cls(
            estimated(mean),
            Field.declare(stem, own.random, range(len(context.stock.years)), 1, sd=0.5) if own.random else None,
            (Effect.declare(context, own.covariate, stem, own.lag),) if own.covariate else (),
        )

    def log_rates(self, covariates: Sequence[Covariate], years: range) -> Array:
        log_m2 = self.log_mean + log_multiplier(self.effects, covariates, years)
        if self.field:
            log_m2 = log_m2 + self.field.over(years)[:, 0]
        return log_m2[None]
