"""The likelihood of catches, consumption and indices: log observed ~ Normal(log predicted − b·σ²/2, σ).

Consumption may have an error that all years share, and zeros that only mean less than some limit.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from butterfish_sca.data.stock import log_sd, usable_sd
from butterfish_sca.forms.parameters import Limits, Parameter, Role, estimated
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.special import HALF_LOG_TWO_PI, log_normal_below
from butterfish_sca.numerics.years import ByYear, YearsBy, YearWeights
from butterfish_sca.population.context import Context
from butterfish_sca.population.random_effects import Field


def units(context: Context, in_weight: list[bool]) -> np.ndarray:
    """[series, years, ages]: what one fish adds to an observation: its weight, or 1, or 0 outside the age range."""
    weight = np.array([stream.data.weight for stream in context.inputs.observed_series])
    return np.where(np.array(in_weight)[:, None, None], weight, 1.0) * context.samples.in_range


def anywhere_below(limit: float) -> tuple[float, float]:
    """The mean and the deviation of the log of an amount that is equally likely anywhere from 0 to `limit`."""
    return float(np.log(limit)) - 1, 1.0


class SharedError(NamedTuple):
    """One lognormal multiplier on the predators' observed consumption, in every year."""

    field: Field
    loadings: Array  # [series, 1]: each one's deviation over the largest

    @classmethod
    def declare(cls, context: Context) -> "SharedError | None":
        cvs = [
            context.inputs.scale_cvs.get(s.name, 0.0) if s.kind == "consumption" else 0
            for s in context.inputs.observed_series
        ]
        sd = log_sd(np.array(cvs))
        return cls(Field.prior("consumption_scale", sd.max()), sd[:, None] / sd.max()) if sd.any() else None


@dataclass(frozen=True)
class Totals:
    """Arrays are [series, years]."""

    log_observed: ByYear
    given_sd: ByYear
    emphasis: YearWeights  # of each in the likelihood: 1, or 0 where it is left out
    constant: ByYear
    floor: Array  # [series, 1], added before a log is taken
    units: YearsBy  # [series, years, ages]
    bias_correction: float
    log_sd_scale: Array  # [series]
    is_limit: YearWeights | None  # where the observation is only known to be less than `log_observed`
    shared_error: SharedError | None

    @classmethod
    def declare(cls, context: Context, floor: np.ndarray | None = None) -> Self:
        inputs, streams, bias_correction = (
            context.inputs,
            context.inputs.observed_series,
            float(context.config.bias_correction),
        )
        floor = np.full((len(streams), 1), 1e-60) if floor is None else floor
        used, is_limit = context.samples.has_total.copy(), np.zeros_like(context.samples.has_total)
        log_observed = np.log(np.where(used, [s.data.total for s in streams], 1.0) + floor)
        sd = usable_sd(np.array([s.data.cv for s in streams]))
        for row, predator in enumerate(inputs.predators, start=len(inputs.stock.fleets)):
            if predator.name in inputs.detection_limits:
                zeros, limit = inputs.censored(predator), inputs.detection_limits[predator.name]
                used[row] |= zeros & context.active
                if inputs.predator_settings[predator.name].random:
                    log_observed[row, zeros], is_limit[row] = np.log(limit), zeros
                else:  # a limit alone would send a free m2 to zero
                    mean, sd[row, zeros] = anywhere_below(limit)
                    log_observed[row, zeros] = mean - 0.5 * bias_correction * sd[row, zeros] ** 2
        has_limits = any(inputs.predator_settings[name].random for name in inputs.detection_limits)
        return cls(
            log_observed,
            sd,
            used,
            np.full(used.shape, HALF_LOG_TWO_PI),
            floor,
            units(context, [s.total_in_weight for s in streams]) * context.samples.observed,
            bias_correction,
            estimated(_sd_scales(context)),
            is_limit if has_limits else None,
            SharedError.declare(context),
        )

    @property
    def sd(self) -> Array:
        return self.given_sd * xp.exp(self.log_sd_scale)[:, None]

    def log_expected(self, total: Array) -> Array:
        """Of the observations, from the true totals."""
        logs = xp.log(total + self.floor)
        return logs + self.shared_error.loadings * self.shared_error.field.values if self.shared_error else logs

    def log_median(self, log_predicted: Array) -> Array:
        """Of the observations."""
        return log_predicted - 0.5 * self.bias_correction * self.sd**2

    def residuals(self, log_predicted: Array) -> Array:
        """Standardised."""
        return (self.log_observed - self.log_median(log_predicted)) * (1 / self.sd)

    def nll(self, log_predicted: Array) -> Array:
        """[series]"""
        residuals = self.residuals(log_predicted)
        each = 0.5 * residuals**2 + xp.log(self.sd) + self.constant
        if self.is_limit is not None:
            each = xp.where(self.is_limit, -log_normal_below(self.is_limit * residuals), each)
        return (self.emphasis * each).sum(1)

    def draw(self, log_predicted: Array, random: np.random.Generator) -> np.ndarray:
        """One that had only a limit is zero again if it falls below it."""
        logs = self.log_median(log_predicted) + self.sd * random.standard_normal(self.sd.shape)
        return (
            np.exp(logs) if self.is_limit is None else np.exp(logs) * (1 - self.is_limit * (logs < self.log_observed))
        )


def _sd_scales(context: Context) -> list[Parameter | None]:
    return [
        Parameter(
            f"cv_scale.{stream.name}",
            1.0,
            (0.01, 100),
            Role.ERROR,
            limits=Limits.LOWER,
            free=any(seen),
            phase=3,
            vanishes_at=Limits.LOWER,
        )
        if stream.kind == "survey" and context.survey_settings(stream.name).estimate_cv_scale
        else None
        for stream, seen in zip(context.inputs.observed_series, context.samples.has_total, strict=True)
    ]
