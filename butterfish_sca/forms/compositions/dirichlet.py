"""The Dirichlet, over the ages that were seen, with α = φ·p̂:

−log L = Σ log Γ(α) − log Γ(φ) − Σ (α − 1)·log p
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import scipy  # it imports `special`, which is slow, at its first use

from butterfish_sca.forms.compositions.base import Composition, Conditional, Sample, dispersions
from butterfish_sca.forms.parameters import Limits
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.special import log_gamma

# Both are judgements.
START_PHI = 20.0  # φ + 1 is the effective sample size
PHI_RANGE = (5e-5, 5e4)  # its bounds, as multiples of that start


def draw_dirichlet(alpha: Array, random: np.random.Generator) -> np.ndarray:
    """A Dirichlet draw, before it is scaled to sum to 1. It is zero only where α is."""
    gammas = random.gamma(np.maximum(alpha, 1e-300))
    return np.maximum(gammas, 1e-100) * (np.asarray(alpha) > 0)


def _beta(seen: float, concentration: float, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The probability below the `seen` proportion and the density at it, for each predicted `share`."""
    a = concentration * share
    b = concentration * (1 - share)
    log_density = (a - 1) * np.log(seen) + (b - 1) * np.log1p(-seen) - scipy.special.betaln(a, b)
    return scipy.special.betainc(a, b, seen), np.exp(log_density)


@dataclass(frozen=True)
class DirichletMiss0(Composition):
    """An age that was not seen is treated as missing."""

    name = "dirichlet-miss0"

    log_phi: Array  # [series, 1, 1]

    @classmethod
    def declare(cls, sample: Sample, sources: Sequence[str]) -> Self:
        log_phi = dispersions(sample, sources, START_PHI, PHI_RANGE, Limits.UPPER)
        return cls(sample, constant=sample.log_observed.sum(-1), log_phi=log_phi)

    def misfit(self, log_predicted: Array) -> Array:
        phi = xp.exp(self.log_phi)
        alpha = phi * xp.exp(self.log_shares(log_predicted))
        return log_gamma(alpha) - alpha * self.sample.log_observed - self.sample.oldest * log_gamma(phi)

    def draw(self, shares: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return draw_dirichlet(shares * xp.exp(self.log_phi), random)

    def variance(self, shares: np.ndarray) -> Array:
        return shares * (1 - shares) / (1 + xp.exp(self.log_phi))

    def conditionals(self, series: int, year: int, ages: np.ndarray, shares: np.ndarray) -> Iterator[Conditional]:
        observed = self.sample.observed[series, year]
        phi = np.exp(self.log_phi[series, 0, 0])
        for age in ages:
            seen = min(float(observed[age] / observed[age:].sum()), 1 - 1e-15)  # among those not younger
            yield Conditional(age, partial(_beta, seen, phi * shares[age:].sum()))


@dataclass(frozen=True)
class DirichletPool0(DirichletMiss0):
    """An age that was not seen is pooled with a neighbour."""

    name = "dirichlet-pool0"
    pools_zeros = True
