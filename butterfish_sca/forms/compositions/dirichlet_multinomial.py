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


def _beta_binomial(seen: int, remaining: int, concentration: float, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from scipy.stats import betabinom  # slow to import

    mass = betabinom.pmf(np.arange(seen + 1)[:, None], remaining, concentration * share, concentration * (1 - share))
    return mass[:-1].sum(0), mass[-1]


@dataclass(frozen=True)
class DirichletMultinomial(Composition):
    name = "dirichlet-multinomial"
    of_counts = True

    log_theta: Array  # [series, 1, 1]

    @classmethod
    def declare(cls, sample: Sample, sources: Sequence[str]) -> Self:
        return cls(
            sample, count_constant(sample), dispersions(sample, sources, 2.0, (5e-6, 5e5), Limits.UPPER, of_counts=True)
        )

    @property
    def concentration(self) -> Array:
        return xp.exp(self.log_theta) * self.sample.size

    def misfit(self, log_predicted: Array) -> Array:
        size, total = self.sample.size, self.concentration
        alpha = total * xp.exp(self.log_shares(log_predicted))
        return self.sample.oldest * log_rising(total, size) - log_rising(alpha, size * self.sample.observed)

    def draw(self, shares: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return draw_counts(self.sample, draw_dirichlet(shares * self.concentration, random), random)

    def variance(self, shares: np.ndarray) -> Array:
        effective_size = (1 + self.concentration) / (1 + xp.exp(self.log_theta))
        return shares * (1 - shares) / effective_size

    def conditionals(self, series: int, year: int, ages: np.ndarray, shares: np.ndarray) -> Iterator[Conditional]:
        total = self.concentration[series, year, 0]
        for age, seen, remaining in whole_counts(self.sample, series, year, ages):
            yield Conditional(age, partial(_beta_binomial, seen, remaining, total * shares[age:].sum()))
