"""The logistic normal. Over the ages that were seen, with A the oldest of them, independently:

log(p[a]/p[A]) ~ Normal(log(p̂[a]/p̂[A]), τ/√n),   and −log L adds the Jacobian, Σ log p
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from butterfish_sca.forms.compositions.base import Composition, Conditional, Sample, dispersions
from butterfish_sca.forms.parameters import Limits
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.special import HALF_LOG_TWO_PI
from butterfish_sca.numerics.years import YearsBy


@dataclass(frozen=True)
class LogisticNormalMiss0(Composition):
    """A variant with correlated log-ratios gives their `covariance`, and each `given_younger`."""

    name = "logistic-normal-miss0"

    log_ratios: YearsBy  # observed
    log_tau: Array  # [series, 1, 1]

    @classmethod
    def declare(cls, sample: Sample, sources: Sequence[str]) -> Self:
        logs = sample.log_observed
        return cls(
            sample,
            logs.sum(-1) + (sample.cells.sum(-1) - 1) * HALF_LOG_TWO_PI,
            (logs - (logs * sample.oldest).sum(-1, keepdims=True)) * sample.cells,
            dispersions(sample, sources, 0.8 * np.sqrt(sample.mean_size), (0.0125, 1250), Limits.LOWER),
        )

    @property
    def sd(self) -> Array:
        """[series, years, 1]"""
        return xp.exp(self.log_tau) / xp.sqrt(self.sample.size)

    @property
    def has_ratio(self) -> Array:
        return self.sample.cells * (1 - self.sample.oldest)

    def covariance(self, n_ages: int) -> Array:
        """Of the log-ratios, in units of sd²: [series or 1, ages, ages]."""
        return np.eye(n_ages)[None]

    def given_younger(self, errors: Array) -> tuple[Array, Array]:
        """What the younger log-ratios' errors leave unexplained of each, and its deviation."""
        return errors, self.sd

    def _standardised(self, log_predicted: Array) -> tuple[Array, Array]:
        logs = self.log_pooled(log_predicted)
        predicted_ratios = logs - (self.sample.oldest * logs).sum(-1, keepdims=True)
        errors, sd = self.given_younger(self.has_ratio * (self.log_ratios - predicted_ratios))
        return errors * (1 / sd), sd

    def misfit(self, log_predicted: Array) -> Array:
        residuals, sd = self._standardised(log_predicted)
        return 0.5 * residuals**2 + (1 - self.sample.oldest) * xp.log(sd)

    def draw(self, shares: np.ndarray, random: np.random.Generator) -> np.ndarray:
        root = np.linalg.cholesky(self.covariance(shares.shape[-1]))
        errors = random.standard_normal(shares.shape) @ root.transpose(0, 2, 1)
        return shares * np.exp(self.has_ratio * errors * self.sd)

    def errors(self, shares: np.ndarray) -> Array:
        """Centred log-ratios, the scale on which it is normal."""
        cells = self.sample.cells
        errors = cells * (self.sample.log_observed - np.log(np.maximum(shares, 1e-300)))
        return errors - errors.sum(-1, keepdims=True) / cells.sum(-1, keepdims=True)

    def variance(self, shares: np.ndarray) -> Array:
        n_ages, count = shares.shape[-1], self.sample.cells.sum(-1)[..., None, None]
        centring = (np.eye(n_ages) - 1 / count) * self.has_ratio[..., None, :]
        return (centring @ self.covariance(n_ages)[:, None] * centring).sum(-1) * self.sd**2

    def variance_of_mean(self, shares: Array, ages: np.ndarray) -> Array:
        """By the delta method."""
        slopes = shares * (ages - (shares @ ages)[..., None]) * self.has_ratio * self.sd
        return (slopes @ self.covariance(len(ages)) * slopes).sum(-1)

    def signals(self, log_predicted: Array) -> Array:
        return self._standardised(log_predicted)[0]

    def conditionals(self, series: int, year: int, ages: np.ndarray, shares: np.ndarray) -> Iterator[Conditional]:
        return map(Conditional, ages)


@dataclass(frozen=True)
class LogisticNormalPool0(LogisticNormalMiss0):
    name = "logistic-normal-pool0"
    pools_zeros = True
