"""The multinomial, of counts n·p that are not rounded:

−log L = −Σ n·p·log p̂ + Σ log Γ(n·p + 1) − log Γ(n + 1)
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from butterfish_sca.forms.compositions.base import Composition, Conditional, Sample
from butterfish_sca.numerics import Array
from butterfish_sca.numerics.special import log_factorial


def count_constant(sample: Sample) -> np.ndarray:
    """The negative log of the multinomial coefficient, [series, years]."""
    return log_factorial(sample.size * sample.observed).sum(-1) - log_factorial(sample.size[..., 0])


def draw_counts(sample: Sample, shares: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Multinomial counts, with each sample size rounded to at least one fish. The `shares` need not sum to 1."""
    shares = shares / shares.sum(-1, keepdims=True)
    counts = np.empty(shares.shape)
    for series, sizes in enumerate(np.asarray(sample.size)[..., 0]):
        if sample.is_single[series]:
            counts[series] = random.multinomial(max(round(sizes.sum()), 1), shares[series].mean(0))
        else:
            counts[series] = random.multinomial(np.maximum(np.round(sizes), 1).astype(int), shares[series])
    return counts


def whole_counts(sample: Sample, series: int, year: int, ages: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """Gives each age, its count, and that of it and all older, until no fish remain.

    It is the running total that is rounded, which keeps the sum.
    """
    proportions = np.asarray(sample.observed)[series, year]
    share_not_younger = np.append(np.cumsum(proportions[::-1])[::-1], 0)  # [ages + 1]
    sample_size = max(float(sample.size[series, year, 0]), 1)
    remaining = np.round(share_not_younger * sample_size).astype(int)
    for age in ages:
        if remaining[age]:
            yield age, remaining[age] - remaining[age + 1], remaining[age]


def _binomial(seen: int, remaining: int, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The probability of fewer than `seen` of the `remaining` fish, and of just that many, for each `share`."""
    from scipy.stats import binom  # slow to import

    return binom.cdf(seen - 1, remaining, share), binom.pmf(seen, remaining, share)


@dataclass(frozen=True)
class Multinomial(Composition):
    name = "multinomial"
    of_counts = True
    estimates_weight = False

    @classmethod
    def declare(cls, sample: Sample, sources: Sequence[str]) -> Self:
        return cls(sample, count_constant(sample))

    def misfit(self, log_predicted: Array) -> Array:
        return -self.sample.size * self.sample.observed * self.log_shares(log_predicted)

    def draw(self, shares: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return draw_counts(self.sample, shares, random)

    def variance(self, shares: np.ndarray) -> Array:
        return shares * (1 - shares) / self.sample.size

    def conditionals(self, series: int, year: int, ages: np.ndarray, shares: np.ndarray) -> Iterator[Conditional]:
        for age, seen, remaining in whole_counts(self.sample, series, year, ages):
            yield Conditional(age, partial(_binomial, seen, remaining))
