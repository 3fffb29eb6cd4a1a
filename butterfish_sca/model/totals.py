"""The likelihood of catches, consumption and indices: log observed ~ Normal(log predicted − b·σ²/2, σ)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from butterfish_sca.data.stock import usable_sd
from butterfish_sca.forms.parameters import Limits, Parameter, Role, estimated
from butterfish_sca.model.context import Context
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.special import HALF_LOG_TWO_PI


def units(context: Context, in_weight: list[bool]) -> np.ndarray:
    """[series, years, ages]: what one fish adds to an observation: its weight, or 1, or 0 outside the age range."""
    weight = np.array([stream.series.weight for stream in context.inputs.streams])
    return np.where(np.array(in_weight)[:, None, None], weight, 1.0) * context.samples.in_range


@dataclass(frozen=True)
class Totals:
    """Arrays are [series, years]."""

    log_observed: Array
    given_sd: Array
    emphasis: Array  # of each in the likelihood: 1, or 0 where it is left out
    constant: Array
    floor: Array  # [series, 1], added before a log is taken
    units: Array  # [series, years, ages]
    bias_correction: float
    log_sd_scale: Array  # [series]

    @classmethod
    def declare(cls, context: Context, floor: np.ndarray | None = None) -> Self:
        streams, used = context.inputs.streams, context.samples.has_total
        floor = np.full((len(streams), 1), 1e-60) if floor is None else floor
        scales = [
            Parameter(f"cv_scale.{s.name}", 1.0, (0.01, 100), Role.ERROR, limits=Limits.LOWER, free=seen, phase=3)
            if s.kind == "survey" and context.survey_settings(s.name).estimate_cv_scale
            else None
            for s, seen in zip(streams, map(any, used), strict=True)
        ]
        return cls(
            np.log(np.where(used, [s.series.total for s in streams], 1.0) + floor),
            usable_sd(np.array([s.series.cv for s in streams])),
            used,
            np.full(used.shape, HALF_LOG_TWO_PI),
            floor,
            units(context, [s.total_in_weight for s in streams]),
            float(context.config.bias_correction),
            estimated(scales),
        )

    @property
    def sd(self) -> Array:
        return self.given_sd * xp.exp(self.log_sd_scale)[:, None]

    def log_median(self, log_predicted: Array) -> Array:
        """Of the observations."""
        return log_predicted - 0.5 * self.bias_correction * self.sd**2

    def residuals(self, log_predicted: Array) -> Array:
        """Standardised."""
        return (self.log_observed - self.log_median(log_predicted)) * (1 / self.sd)

    def nll(self, log_predicted: Array) -> Array:
        """[series]"""
        return (self.emphasis * (0.5 * self.residuals(log_predicted) ** 2 + xp.log(self.sd) + self.constant)).sum(1)

    def draw(self, log_predicted: Array, random: np.random.Generator) -> np.ndarray:
        return np.exp(self.log_median(log_predicted) + self.sd * random.standard_normal(self.sd.shape))
