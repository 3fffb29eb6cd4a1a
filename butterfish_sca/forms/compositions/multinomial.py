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
    return log_factorial(sample.size * sample.observed).sum(-1) - log_factorial(sample.size[..., 0])


def draw_counts(sample: Sample, shares: np.ndarray, random: np.random.Generator) -> np.ndarray:
    shares = shares / shares.sum(-1, keepdims=True)
    counts = np.empty(shares.shape)
    for row, size in enumerate(np.asarray(sample.size)[..., 0]):
        if sample.is_single[row]:
            counts[row] = random.multinomial(max(round(size.sum()), 1), shares[row].mean(0))
        else:
            counts[row] = random.multinomial(np.maximum(np.round(size), 1).astype(int), shares[row])
    return counts


def whole_counts(sample: Sample, series: int, year: int, ages: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """Each age, its count, and that of it and all older. Rounding the running total keeps the sum."""
    rest = np.cumsum(np.asarray(sample.observed)[series, year, ::-1])[::-1]
    whole = np.round(np.append(rest, 0) * max(float(sample.size[series, year, 0]), 1)).astype(int)
    return ((age, whole[age] - whole[age + 1], whole[age]) for age in ages if whole[age])


def _binomial(seen: int, remaining: int, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
