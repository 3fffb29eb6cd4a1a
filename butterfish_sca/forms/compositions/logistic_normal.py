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

# Both are judgements.
START_SD = 0.8  # of a log-ratio, in a year with the mean sample size
TAU_RANGE = (0.0125, 1250)  # the bounds of τ, as multiples of its start


@dataclass(frozen=True)
class LogisticNormalMiss0(Composition):
    """An age that was not seen is treated as missing.

    A subclass with correlated log-ratios gives their `covariance`, and each `given_younger`.
    """

    name = "logistic-normal-miss0"

    log_ratios: YearsBy  # observed: log(p[a]/p[A])
    log_tau: Array  # [series, 1, 1]

    @classmethod
    def declare(cls, sample: Sample, sources: Sequence[str]) -> Self:
        log_observed = sample.log_observed
        log_oldest = (log_observed * sample.oldest).sum(-1, keepdims=True)
        n_ratios = sample.cells.sum(-1) - 1
        return cls(
            sample,
            constant=log_observed.sum(-1) + n_ratios * HALF_LOG_TWO_PI,
            log_ratios=(log_observed - log_oldest) * sample.cells,
            log_tau=dispersions(sample, sources, START_SD * np.sqrt(sample.mean_size), TAU_RANGE, Limits.LOWER),
        )

    @property
    def sd(self) -> Array:
        """τ/√n, [series, years, 1]."""
        return xp.exp(self.log_tau) / xp.sqrt(self.sample.size)

    @property
    def has_ratio(self) -> Array:
        """1 for every cell but the oldest."""
        return self.sample.cells * (1 - self.sample.oldest)

    def covariance(self, n_ages: int) -> Array:
        """The covariance of the log-ratios, in units of sd²: [series or 1, ages, ages]."""
        return np.eye(n_ages)[None]

    def given_younger(self, errors: Array) -> tuple[Array, Array]:
        """What the younger log-ratios' errors leave unexplained of each, and the standard deviation of that."""
        return errors, self.sd

    def _standardised(self, log_predicted: Array) -> tuple[Array, Array]:
        """The log-ratios' errors as independent standard normals, and the standard deviation that each had."""
        log_pooled = self.log_pooled(log_predicted)
        predicted_ratios = log_pooled - (self.sample.oldest * log_pooled).sum(-1, keepdims=True)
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
        """Observed less predicted centred log-ratios, which is the scale on which they are normal."""
        cells = self.sample.cells
        errors = cells * (self.sample.log_observed - np.log(np.maximum(shares, 1e-300)))
        return errors - errors.sum(-1, keepdims=True) / cells.sum(-1, keepdims=True)

    def variance(self, shares: np.ndarray) -> Array:
        n_ages = shares.shape[-1]
        n_cells = self.sample.cells.sum(-1)[..., None, None]
        # [series, years, ages, ages]: from the log-ratios against the oldest to the centred ones.
        centring = (np.eye(n_ages) - 1 / n_cells) * self.has_ratio[..., None, :]
        return (centring @ self.covariance(n_ages)[:, None] * centring).sum(-1) * self.sd**2

    def variance_of_mean(self, shares: Array, ages: np.ndarray) -> Array:
        """The variance of a sample's mean age, [series, years], by the delta method."""
        mean_age = (shares @ ages)[..., None]
        slopes = shares * (ages - mean_age) * self.has_ratio * self.sd  # of the mean age, in each standardised error
        return (slopes @ self.covariance(len(ages)) * slopes).sum(-1)

    def signals(self, log_predicted: Array) -> Array:
        residuals, _ = self._standardised(log_predicted)
        return residuals

    def conditionals(self, series: int, year: int, ages: np.ndarray, shares: np.ndarray) -> Iterator[Conditional]:
        return map(Conditional, ages)


@dataclass(frozen=True)
class LogisticNormalPool0(LogisticNormalMiss0):
    """An age that was not seen is pooled with a neighbour."""

    name = "logistic-normal-pool0"
    pools_zeros = True
