"""Latent covariates, observed with known normal error, and their effects: a factor of exp(β·x[y − lag]).

Inside the model a covariate is in units of its observed spread.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.data.yearly import on_years
from butterfish_sca.forms import processes
from butterfish_sca.forms.parameters import IDENTITY, Parameter, estimated, random_effects
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.special import HALF_LOG_TWO_PI
from butterfish_sca.numerics.years import ByYear, YearWeights
from butterfish_sca.population.context import Context
from butterfish_sca.population.random_effects import Field, rows_over


@dataclass(frozen=True)
class Covariate:
    level: Array
    field: Field
    first: int  # the model year in which it starts, counted from 0; it may be negative
    reach: int  # how far apart its lags are
    spread: float
    observed: ByYear  # [its own years]
    sd: ByYear
    used: YearWeights

    @classmethod
    def declare(cls, context: Context, name: str, first_predicted_recruits: int) -> Self:
        data, stock = context.inputs.covariates[name], context.stock
        form, spread, stem = processes.FORMS[data.process], float(data.value.std()), f"covariate.{name}"
        # Each use of it: the first model year that it acts on, and its lag.
        uses = [
            (first_predicted_recruits if effect.on == "recruitment" else 0, effect.lag)
            for effect in (context.config.covariates[name].effects if name in context.config.covariates else ())
        ]
        uses += [(0, own.lag) for own in context.inputs.predator_settings.values() if own.covariate == name]
        needed = [year - lag for start, lag in uses for year in (start, len(stock.years) - 1)]
        needed += (data.years - stock.first_year).tolist()
        first, lags = min(needed), [lag for _, lag in uses] or [0]
        years = stock.first_year + np.arange(first, max(needed) + 1)
        observed, sd = (on_years(years, data.years, each) / spread for each in (data.value, data.sd))
        level, start = form.level(data.value) / spread, first + form.years_at_level
        bounds = (level - 100, level + 100)
        # It is kept with the first year that it acts on, so that one lag widens no band.
        values = random_effects(stem, np.zeros((len(years) - form.years_at_level, 1)), start + min(lags))
        return cls(
            estimated(Parameter(f"{stem}.{form.level_name}", level, bounds, link=IDENTITY, scale=spread)),
            Field(form.of_series(stem, 0.7, spread), values, np.ones(values.shape[0]), start),
            first,
            max(lags) - min(lags),
            spread,
            np.nan_to_num(observed),
            np.nan_to_num(sd, nan=1.0),
            ~np.isnan(observed) & ((years <= context.last_year) | context.active.all()),
        )

    @property
    def years(self) -> range:
        """Model years, counted from 0."""
        return range(self.first, self.first + len(self.observed))

    def latent(self, years: range | None = None) -> Array:
        return self.level + rows_over(self.field.values[:, 0], self.field.first or 0, years or self.years)

    def residuals(self) -> Array:
        """Standardised."""
        return (self.observed - self.latent()) / self.sd

    def nll(self) -> Array:
        return self.used @ (0.5 * self.residuals() ** 2 + xp.log(self.sd * self.spread) + HALF_LOG_TWO_PI)


@dataclass(frozen=True)
class Effect:
    covariate: int
    lag: int
    beta: Array

    @classmethod
    def declare(cls, context: Context, covariate: str, label: str, lag: int, free: bool = True) -> Self:
        scale = 1 / context.inputs.covariates[covariate].value.std()
        beta = Parameter(f"beta.{covariate}.{label}", 0.0, (-20, 20), link=IDENTITY, free=free, phase=2, scale=scale)
        return cls(list(context.inputs.covariates).index(covariate), lag, estimated(beta))


def effects_on(context: Context, on: schema.Target, survey: str | None = None, free: bool = True) -> tuple[Effect, ...]:
    """Those that the run file's [covariates] put on this."""
    found = []
    for name, settings in context.config.covariates.items():
        for effect in settings.effects:
            if (effect.on, effect.survey) == (on, survey):
                label = ".".join(filter(None, [on, survey, f"lag{effect.lag}" if effect.lag else None]))
                found.append(Effect.declare(context, name, label, effect.lag, free))
    return tuple(found)


def log_multiplier(effects: Sequence[Effect], covariates: Sequence[Covariate], years: range) -> Array:
    """[years]: Σ β·x[y − lag]"""
    total: Array = np.zeros(len(years))
    for effect in effects:
        lagged = range(years.start - effect.lag, years.stop - effect.lag)
        total = total + effect.beta * covariates[effect.covariate].latent(lagged)
    return total
