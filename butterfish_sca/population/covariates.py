"""Covariates, whose true values are random effects, and what they act on: a factor of exp(β·x[y − lag]).

Inside the model a covariate is in units of the standard deviation of its observed values, so that any unit fits
equally well. observations/covariates.py has the likelihood of those observations.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.forms import processes
from butterfish_sca.forms.parameters import IDENTITY, Parameter, estimated, random_effects
from butterfish_sca.numerics import Array
from butterfish_sca.population.context import Context
from butterfish_sca.population.deviations import Deviations, rows_over

# These are judgements, in the model's unit of the covariate.
STARTING_SD = 0.7
LEVEL_RANGE = 100  # on each side of its start; this only stops a runaway
BETA_BOUNDS = (-20, 20)


@dataclass(frozen=True)
class LatentCovariate:
    """A covariate's true value: x[y] = level + deviation[y]."""

    level: Array
    deviations: Deviations
    first_year: int  # it is negative if the covariate starts before the model does
    years_linked: int  # how far apart its lags are, and so the values that act on one year
    unit: float  # the model's unit, in the data's

    @classmethod
    def declare(cls, context: Context, name: str, first_predicted_recruits: int) -> Self:
        """Over all the years in which it is observed or needed.

        `first_predicted_recruits` is the first year in which it could act on recruitment.
        """
        data = context.inputs.covariates[name]
        form = processes.FORMS[data.process]
        unit = float(data.value.std())
        stem = f"covariate.{name}"

        uses = _uses(context, name, first_predicted_recruits)
        needed_years = (data.years - context.stock.first_year).tolist()
        for first_year_of_use, lag in uses:
            needed_years += [first_year_of_use - lag, len(context.stock.years) - 1 - lag]
        first_year = min(needed_years)
        lags = [lag for _, lag in uses] or [0]

        first_random_year = first_year + form.years_at_level
        n_random_years = max(needed_years) + 1 - first_random_year
        # In the Hessian each value is kept with the first year that it acts on, so that one lag widens no band.
        values = random_effects(stem, np.zeros((n_random_years, 1)), row=first_random_year + min(lags))
        process = form.of_series(stem, STARTING_SD, unit)

        start = form.level(data.value) / unit
        bounds = (start - LEVEL_RANGE, start + LEVEL_RANGE)
        level = Parameter(f"{stem}.{form.level_name}", start, bounds, link=IDENTITY, scale=unit)
        return cls(
            level=estimated(level),
            deviations=Deviations(process, values, np.ones(n_random_years), first_random_year),
            first_year=first_year,
            years_linked=max(lags) - min(lags),
            unit=unit,
        )

    @property
    def years(self) -> range:
        return range(self.first_year, (self.deviations.first_year or 0) + self.deviations.values.shape[0])

    def values(self, years: range | None = None) -> Array:
        """[years], by default its own. Outside those it is at its level."""
        deviations = self.deviations
        return self.level + rows_over(deviations.values[:, 0], deviations.first_year or 0, years or self.years)


def _uses(context: Context, name: str, first_predicted_recruits: int) -> list[tuple[int, int]]:
    """For each thing that this covariate acts on: the first year in which it does, and its lag."""
    uses = []
    if name in context.config.covariates:
        for effect in context.config.covariates[name].effects:
            first_year = first_predicted_recruits if effect.on == "recruitment" else 0
            uses.append((first_year, effect.lag))
    for predator in context.inputs.predator_settings.values():
        if predator.covariate == name:
            uses.append((0, predator.lag))
    return uses


@dataclass(frozen=True)
class CovariateEffect:
    covariate: int  # its position among the stock's
    lag: int  # years
    beta: Array

    @classmethod
    def declare(cls, context: Context, covariate: str, label: str, lag: int, free: bool = True) -> Self:
        """`label` says in β's name what it acts on. Users see β per unit of the data."""
        scale = 1 / context.inputs.covariates[covariate].value.std()
        beta = Parameter(f"beta.{covariate}.{label}", 0.0, BETA_BOUNDS, link=IDENTITY, free=free, phase=2, scale=scale)
        return cls(list(context.inputs.covariates).index(covariate), lag, estimated(beta))


def effects_on(
    context: Context, target: schema.Target, survey: str | None = None, free: bool = True
) -> tuple[CovariateEffect, ...]:
    """The effects that the run file's [covariates] put on recruitment, on M, or on one `survey`'s q."""
    effects = []
    for name, settings in context.config.covariates.items():
        for effect in settings.effects:
            if effect.on != target or effect.survey != survey:
                continue
            label = f"{target}.{survey}" if survey else str(target)
            if effect.lag:
                label += f".lag{effect.lag}"
            effects.append(CovariateEffect.declare(context, name, label, effect.lag, free))
    return tuple(effects)


def log_multiplier(effects: Sequence[CovariateEffect], covariates: Sequence[LatentCovariate], years: range) -> Array:
    """[years]: Σ β·x[y − lag], over these effects."""
    total: Array = np.zeros(len(years))
    for effect in effects:
        lagged_years = range(years.start - effect.lag, years.stop - effect.lag)
        total = total + effect.beta * covariates[effect.covariate].values(lagged_years)
    return total
