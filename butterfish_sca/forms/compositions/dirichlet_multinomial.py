"""The Dirichlet-multinomial, of counts n·p with α = θ·n·p̂:

−log L = log Γ(θn + n) − log Γ(θn) − Σ [log Γ(α + n·p) − log Γ(α)] + Σ log Γ(n·p + 1) − log Γ(n + 1)
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from butterfish_sca.forms.compositions.base import Composition, Conditional, Sample, dispersions
from butterfish_sca.forms.compositions.dirichlet import draw_dirichlet
from butterfish_sca.forms.compositions.multinomial import count_constant, draw_counts, whole_counts
from butterfish_sca.forms.parameters import Limits
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.special import log_rising

# Both are judgements.
START_THETA = 2.0  # about θ/(1 + θ) of a large sample's size is effective
THETA_RANGE = (5e-6, 5e5)  # its bounds, as multiples of that start


def _beta_binomial(seen: int, remaining: int, concentration: float, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The probability of fewer than `seen` of the `remaining` fish, and of just that many, for each `share`."""
    from scipy.stats import betabinom  # slow to import

    counts = np.arange(seen + 1)[:, None]
    mass = betabinom.pmf(counts, remaining, concentration * share, concentration * (1 - share))  # [counts, shares]
    return mass[:-1].sum(0), mass[-1]


@dataclass(frozen=True)
class DirichletMultinomial(Composition):
    name = "dirichlet-multinomial"
    of_counts = True

    log_theta: Array  # [series, 1, 1]

    @classmethod
    def declare(cls, sample: Sample, sources: Sequence[str]) -> Self:
        log_theta = dispersions(sample, sources, START_THETA, THETA_RANGE, Limits.UPPER, of_counts=True)
        return cls(sample, count_constant(sample), log_theta)

    @property
    def concentration(self) -> Array:
        """θ·n, the sum of α, [series, years, 1]."""
        return xp.exp(self.log_theta) * self.sample.size

    def misfit(self, log_predicted: Array) -> Array:
        size = self.sample.size
        concentration = self.concentration
        alpha = concentration * xp.exp(self.log_shares(log_predicted))
        return self.sample.oldest * log_rising(concentration, size) - log_rising(alpha, size * self.sample.observed)

    def draw(self, shares: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return draw_counts(self.sample, draw_dirichlet(shares * self.concentration, random), random)

    def variance(self, shares: np.ndarray) -> Array:
        effective_size = (1 + self.concentration) / (1 + xp.exp(self.log_theta))
        return shares * (1 - shares) / effective_size

    def conditionals(self, series: int, year: int, ages: np.ndarray, shares: np.ndarray) -> Iterator[Conditional]:
        concentration = self.concentration[series, year, 0]
        for age, seen, remaining in whole_counts(self.sample, series, year, ages):
            yield Conditional(age, partial(_beta_binomial, seen, remaining, concentration * shares[age:].sum()))
