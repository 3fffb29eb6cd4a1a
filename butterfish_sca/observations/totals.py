"""Catches, consumption and indices: log observed ~ Normal(log predicted − b·σ²/2, σ), with b = 1 for bias correction.

Consumption may have an error that all years share, and zeros that only mean less than some limit.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.data.stock import Series, log_sd, usable_sd
from butterfish_sca.forms.parameters import Limits, Parameter, Role, estimated
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.special import HALF_LOG_TWO_PI, log_normal_below
from butterfish_sca.numerics.years import ByYear, YearsBy, YearWeights
from butterfish_sca.observations.base import (
    Component,
    Label,
    Observable,
    OneStep,
    StockObservation,
    masked_from,
    surveys_first,
    with_series_changed,
)
from butterfish_sca.population.context import Context
from butterfish_sca.population.deviations import Deviations
from butterfish_sca.population.predation.base import anywhere_below

NEXT_TO_NOTHING = 1e-60  # added before a log is taken, so that a zero has one
CV_SCALE_BOUNDS = (0.01, 100)  # a judgement


class SharedError(NamedTuple):
    """One lognormal multiplier on the predators' observed consumption, in every year."""

    deviations: Deviations  # a single one, with the largest of the predators' standard deviations
    loadings: Array  # [series, 1]: each series' standard deviation over that largest

    @classmethod
    def declare(cls, context: Context) -> "SharedError | None":
        cvs = [
            context.inputs.scale_cvs.get(series.name, 0.0) if series.kind == "consumption" else 0.0
            for series in context.inputs.observed_series
        ]
        sd = log_sd(np.array(cvs))
        if not sd.any():
            return None
        return cls(Deviations.prior("consumption_scale", sd.max()), sd[:, None] / sd.max())


@dataclass(frozen=True)
class Totals(StockObservation):
    """Each series' yearly total over all ages. `predicted` is its log, [series, years]."""

    log_observed: ByYear  # [series, years]
    given_sd: ByYear  # [series, years], of the log
    lambdas: YearWeights  # [series, years]: each one's weight in the likelihood, which is 0 where it is left out
    constant: ByYear  # [series, years], of the normal density
    floor: Array  # [series, 1], added before a log is taken
    amount_per_fish: YearsBy  # [series, years, ages]: a fish's weight, or 1, or 0 where it is not counted
    bias_correction: float  # 1 or 0
    log_sd_scale: Array  # [series]: an estimated multiplier of `given_sd`
    is_limit: YearWeights | None  # [series, years]: where it is only known to be less than `log_observed`
    shared_error: SharedError | None

    @classmethod
    def declare(cls, context: Context, floor: np.ndarray | None = None) -> Self:
        all_series = context.inputs.observed_series
        if floor is None:
            floor = np.full((len(all_series), 1), NEXT_TO_NOTHING)
        has_total = context.samples.has_total
        observed = np.array([series.data.total for series in all_series])
        in_weight = [series.total_in_weight for series in all_series]
        totals = cls(
            log_observed=np.log(np.where(has_total, observed, 1.0) + floor),
            given_sd=usable_sd(np.array([series.data.cv for series in all_series])),
            lambdas=has_total,
            constant=np.full(has_total.shape, HALF_LOG_TWO_PI),
            floor=floor,
            amount_per_fish=context.amount_per_fish(in_weight) * context.samples.observed,
            bias_correction=float(context.config.bias_correction),
            log_sd_scale=estimated(_sd_scales(context)),
            is_limit=None,
            shared_error=SharedError.declare(context),
        )
        return totals._with_censored_zeros(context)

    def _with_censored_zeros(self, context: Context) -> Self:
        """With the zeros of consumption that only mean less than a predator's detection limit."""
        inputs = context.inputs
        log_observed = np.array(self.log_observed)
        sd = np.array(self.given_sd)
        is_used = np.array(self.lambdas)
        is_limit = np.zeros_like(is_used)
        has_limits = False
        for row, predator in enumerate(inputs.predators, start=len(inputs.stock.fleets)):
            if predator.name not in inputs.detection_limits:
                continue
            limit = inputs.detection_limits[predator.name]
            is_zero = inputs.censored(predator)
            is_used[row] |= is_zero & context.active
            if inputs.predator_settings[predator.name].random:
                log_observed[row, is_zero] = np.log(limit)
                is_limit[row] = is_zero
                has_limits = True
            else:  # a limit alone would send a free m2 to zero, so it stands as an observation somewhere below it
                log_mean, sd_below_limit = anywhere_below(limit)
                sd[row, is_zero] = sd_below_limit
                log_observed[row, is_zero] = log_mean - 0.5 * self.bias_correction * sd_below_limit**2
        return replace(
            self, log_observed=log_observed, given_sd=sd, lambdas=is_used, is_limit=is_limit if has_limits else None
        )

    @property
    def sd(self) -> Array:
        """[series, years], of the log."""
        return self.given_sd * xp.exp(self.log_sd_scale)[:, None]

    def predict(self, truth: Observable) -> Array:
        total = (truth.per_fish * self.amount_per_fish * xp.exp(truth.log_numbers)).sum(-1)
        log_total = xp.log(total + self.floor)
        if self.shared_error:
            log_total = log_total + self.shared_error.loadings * self.shared_error.deviations.values
        return xp.once(log_total + truth.log_q)

    def log_median(self, predicted: Array) -> Array:
        """[series, years], of what would be observed. Under bias correction the prediction is its mean."""
        return predicted - 0.5 * self.bias_correction * self.sd**2

    def residuals(self, predicted: Array) -> Array:
        return (self.log_observed - self.log_median(predicted)) * (1 / self.sd)

    def nll(self, predicted: Array) -> Array:
        residuals = self.residuals(predicted)
        terms = 0.5 * residuals**2 + xp.log(self.sd) + self.constant
        if self.is_limit is not None:
            terms = xp.where(self.is_limit, -log_normal_below(self.is_limit * residuals), terms)
        return (self.lambdas * terms).sum(1)

    def draw(self, predicted: Array, random: np.random.Generator) -> np.ndarray:
        """[series, years]. One that had only a limit is zero again if it falls below that."""
        log_drawn = self.log_median(predicted) + self.sd * random.standard_normal(self.sd.shape)
        if self.is_limit is None:
            return np.exp(log_drawn)
        is_undetected = (self.is_limit > 0) & (log_drawn < self.log_observed)
        return np.where(is_undetected, 0.0, np.exp(log_drawn))

    def put_into(self, inputs: Inputs, drawn: np.ndarray, context: Context) -> Inputs:
        is_drawn = context.samples.has_total
        if self.is_limit is not None:
            is_drawn = is_drawn | (self.is_limit > 0)
        drawn = np.where(is_drawn, drawn, np.nan)
        names = [series.name for series in context.inputs.observed_series]

        def with_drawn_totals(row: int, data: Series) -> Series:
            is_replaced = data.total > 0
            # A censored zero is drawn again, and may come out above its limit.
            if names[row] in inputs.detection_limits:
                is_replaced = is_replaced | ((data.total == 0) & (drawn[row] > 0))
            return replace(data, total=np.where(is_replaced, drawn[row], data.total))

        return with_series_changed(inputs, context, with_drawn_totals)

    def components(self, context: Context) -> list[Component | None]:
        has_data = context.samples.has_total.any(1) | np.any(self.lambdas, axis=1)
        return [
            Component(row, f"{series.name}: total") if has_data[row] else None
            for row, series in enumerate(context.inputs.observed_series)
        ]

    def signals(self, predicted: Array) -> Array:
        return self.residuals(predicted)

    def one_step_groups(self, context: Context, predicted: Array) -> Iterator[tuple[int, list[OneStep]]]:
        """A group is one year's totals."""
        names = [series.name for series in context.inputs.observed_series]
        rows = surveys_first(context)
        n_years = len(context.stock.years)
        for year, calendar_year in enumerate(context.stock.years):
            observed_rows = [row for row in rows if context.samples.has_total[row, year]]
            yield (
                year,
                [OneStep(row * n_years + year, Label(calendar_year, names[row], "total")) for row in observed_rows],
            )

    def before(self, year: int) -> Self:
        return replace(self, lambdas=masked_from(year, self.lambdas))


def _sd_scales(context: Context) -> list[Parameter | None]:
    """By series: a parameter for each survey whose CVs have an estimated multiplier."""
    scales: list[Parameter | None] = []
    for series, has_total in zip(context.inputs.observed_series, context.samples.has_total, strict=True):
        scale = None
        if series.kind == "survey" and context.survey_settings(series.name).estimate_cv_scale:
            scale = Parameter(
                f"cv_scale.{series.name}",
                1.0,
                CV_SCALE_BOUNDS,
                Role.ERROR,
                limits=Limits.LOWER,
                free=any(has_total),
                phase=3,
                vanishes_at=Limits.LOWER,
            )
        scales.append(scale)
    return scales
