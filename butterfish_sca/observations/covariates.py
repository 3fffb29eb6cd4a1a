"""A covariate's observations: observed ~ Normal(its true value, σ), with σ given for each year."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.data.yearly import on_years
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.special import HALF_LOG_TWO_PI
from butterfish_sca.numerics.years import ByYear, YearWeights
from butterfish_sca.observations.base import Component, Label, Observable, OneStep, StockObservation, masked_from
from butterfish_sca.population.context import Context
from butterfish_sca.population.covariates import LatentCovariate

YEARS_IN_GROUP = 16  # of one-step-ahead residuals; it changes only their speed


@dataclass(frozen=True)
class CovariateObservations(StockObservation):
    """Its years are the covariate's own, and its values are in the model's unit. `predicted` is [years]."""

    comes_first = True

    covariate: int  # its position among the stock's
    first_year: int
    unit: float  # the model's unit, in the data's
    observed: ByYear  # [years]
    sd: ByYear  # [years]
    used: YearWeights  # [years]

    @classmethod
    def declare(cls, context: Context, position: int, covariate: LatentCovariate) -> Self:
        data = list(context.inputs.covariates.values())[position]
        calendar_years = context.stock.first_year + np.array(covariate.years)
        observed = on_years(calendar_years, data.years, data.value) / covariate.unit
        sd = on_years(calendar_years, data.years, data.sd) / covariate.unit
        # The whole fit uses observations after its last year too. A peel uses none after its own.
        is_counted = (calendar_years <= context.last_year) | context.active.all()
        return cls(
            covariate=position,
            first_year=covariate.first_year,
            unit=covariate.unit,
            observed=np.nan_to_num(observed),
            sd=np.nan_to_num(sd, nan=1.0),
            used=~np.isnan(observed) & is_counted,
        )

    @property
    def years(self) -> range:
        return range(self.first_year, self.first_year + len(self.observed))

    def predict(self, truth: Observable) -> Array:
        return truth.covariates[self.covariate].values(self.years)

    def residuals(self, predicted: Array) -> Array:
        return (self.observed - predicted) / self.sd

    def nll(self, predicted: Array) -> Array:
        """[1], as a density in the data's unit."""
        terms = 0.5 * self.residuals(predicted) ** 2 + xp.log(self.sd * self.unit) + HALF_LOG_TWO_PI
        return (self.used @ terms)[None]

    def draw(self, predicted: Array, random: np.random.Generator) -> np.ndarray:
        """[the years that are observed], in the data's unit."""
        is_used = np.asarray(self.used) > 0
        return random.normal(predicted[is_used] * self.unit, self.sd[is_used] * self.unit)

    def put_into(self, inputs: Inputs, drawn: np.ndarray, context: Context) -> Inputs:
        name = list(context.inputs.covariates)[self.covariate]
        if name not in inputs.covariates:
            return inputs
        data = inputs.covariates[name]
        drawn_years = context.stock.first_year + np.array(self.years)[np.asarray(self.used) > 0]
        simulated = replace(data, value=on_years(data.years, drawn_years, drawn))
        return replace(inputs, covariates={**inputs.covariates, name: simulated})

    def components(self, context: Context) -> list[Component | None]:
        after_all_series = len(context.samples.has_total)
        return [Component(after_all_series, "covariates: observations")]

    def signals(self, predicted: Array) -> Array:
        return self.residuals(predicted)

    def one_step_groups(self, context: Context, predicted: Array) -> Iterator[tuple[int, list[OneStep]]]:
        name = list(context.inputs.covariates)[self.covariate]
        calendar_years = context.stock.first_year + np.array(self.years)
        observed_years = np.flatnonzero(self.used).tolist()
        for start in range(0, len(observed_years), YEARS_IN_GROUP):
            years = observed_years[start : start + YEARS_IN_GROUP]
            yield years[0], [OneStep(year, Label(calendar_years[year], name, "covariate")) for year in years]

    def before(self, year: int) -> Self:
        return replace(self, used=masked_from(year, self.used))
