"""What every composition likelihood provides: its density, sampler, variance and conditional distribution.

One instance serves all the series that share the likelihood. Arrays are [series, years, ages] unless they say
otherwise. `log_predicted` is in any unit; `shares` are the predicted proportions, zero outside the cells.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, NamedTuple, Self

import numpy as np

from butterfish_sca.forms.parameters import Limits, Parameter, Role, estimated
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.years import ByYear, YearAxis, YearsBy, YearWeights

LOG_SMALLEST_SHARE = float(np.log(1e-15))  # a floor under predicted proportions


class Sample(NamedTuple):
    observed: YearsBy  # proportions
    cells: YearsBy  # the ages that enter each year's density; a year that doesn't count has harmless ones
    oldest: YearsBy  # one-hot: the oldest cell
    size: YearsBy  # [series, years, 1]
    used: YearWeights  # [series, years]
    is_single: Array  # [series]: one sample, spread over all years
    pool: Annotated[Array | None, YearAxis(1)]  # [series, years, cells, ages]: which ages' predictions each cell takes

    @property
    def log_observed(self) -> Array:
        """Zero where none were seen."""
        return xp.log(xp.where(self.observed > 0, self.observed, 1.0))

    @property
    def mean_size(self) -> np.ndarray:
        """[series]"""
        count = np.sum(self.used, axis=1)
        return np.where(count > 0, np.sum(self.size[..., 0] * self.used, axis=1) / np.maximum(count, 1), 1.0)


class Conditional(NamedTuple):
    """The distribution of one age's observation, given the younger ones."""

    age: int
    # From values of the age's share among those not younger, to the probability below the observation and the
    # probability or density at it. None if the signal is itself a standard normal residual.
    probabilities: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None


def dispersions(
    sample: Sample,
    sources: Sequence[str],
    start: np.ndarray | float,
    factors: tuple[float, float],
    exact_at: Limits,
    of_counts: bool = False,
) -> Array:
    """A log dispersion for each series, [series, 1, 1], bounded by `factors` of its start.

    `exact_at` is the bound toward which the observations lose their own error. Counts always keep that of sampling.
    """
    cells = []
    for source, value, used in zip(sources, np.broadcast_to(start, len(sources)), sample.used, strict=True):
        bounds = (value * factors[0], value * factors[1])
        parameter = Parameter(
            f"dispersion.{source}", value, bounds, Role.ERROR, limits=exact_at, free=any(used), phase=3
        )
        advice = "Such samples vary no more than multinomial ones, so the multinomial likelihood would do for them."
        cells.append([[replace(parameter, advice=advice) if of_counts else replace(parameter, vanishes_at=exact_at)]])
    return estimated(cells)


@dataclass(frozen=True)
class Composition(ABC):
    name: ClassVar[str]
    of_counts: ClassVar[bool] = False  # then an age observed as zero is a cell like any other
    pools_zeros: ClassVar[bool] = False  # if not, the prediction for an age that is no cell is dropped
    estimates_weight: ClassVar[bool] = True

    sample: Sample
    constant: ByYear  # [series, years]: the part of the negative log density that depends on the data alone

    @classmethod
    @abstractmethod
    def declare(cls, sample: Sample, sources: Sequence[str]) -> Self:
        """With its parameters, named for the `sources`."""

    @abstractmethod
    def misfit(self, log_predicted: Array) -> Array:
        """The rest of the negative log density, as a term for each age. Only the cells' terms are counted."""

    @abstractmethod
    def draw(self, shares: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Simulated observations, in any unit."""

    @abstractmethod
    def variance(self, shares: np.ndarray) -> Array:
        """Of `errors`."""

    @abstractmethod
    def conditionals(self, series: int, year: int, ages: np.ndarray, shares: np.ndarray) -> Iterator[Conditional]:
        """For one-step-ahead residuals of these `ages` of one sample, whose predicted `shares` are [ages]."""

    def errors(self, shares: np.ndarray) -> Array:
        """Observed less predicted, on the scale of the Pearson residuals."""
        return self.sample.observed - shares

    def variance_of_mean(self, shares: Array, ages: np.ndarray) -> Array:
        """[series, years]: of the sample's mean age, if the covariance is a multiple of a multinomial's."""
        shares = np.asarray(shares)
        spread = shares @ ages**2 - (shares @ ages) ** 2
        return spread * (self.variance(shares) * self.sample.cells).sum(-1) / (shares * (1 - shares)).sum(-1)

    def signals(self, log_predicted: Array) -> Array:
        """The one number through which the population reaches each conditional: here the log-odds against older."""
        log_pooled = self.log_pooled(log_predicted)
        older = (xp.exp(log_pooled) * self.sample.cells) @ np.tri(log_pooled.shape[-1], k=-1)
        return log_pooled - xp.log(xp.maximum(older, 1e-100))

    def nll(self, log_predicted: Array) -> Array:
        """[series]"""
        counted = self.sample.cells * self.sample.used[..., None]
        return (counted * self.misfit(log_predicted)).sum((1, 2)) + (self.sample.used * self.constant).sum(1)

    def log_pooled(self, log_predicted: Array) -> Array:
        """Not rescaled."""
        pool, cells = self.sample.pool, self.sample.cells
        if pool is None:
            return log_predicted
        return xp.log((pool * xp.exp(log_predicted)[..., None, :]).sum(-1) + (1 - cells))

    def log_shares(self, log_predicted: Array) -> Array:
        """Zero outside the cells."""
        log_pooled, cells = self.log_pooled(log_predicted), self.sample.cells
        total = (xp.exp(log_pooled) * cells).sum(-1, keepdims=True)
        return cells * xp.maximum(log_pooled - xp.log(total), LOG_SMALLEST_SHARE)

    def shares(self, log_predicted: Array) -> Array:
        return xp.exp(self.log_shares(log_predicted)) * self.sample.cells
