"""What every composition likelihood provides: its density, sampler, variance and conditional distribution.

One instance serves all the series that share the likelihood. Arrays are [series, years, ages] unless they say
otherwise; for lengths, read length classes for ages. The ages that enter a year's density are its "cells".
`log_predicted` is in any unit; `shares` are the predicted proportions p̂, which are zero outside the cells.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, NamedTuple, Self

import numpy as np

from butterfish_sca.forms.parameters import Limits, Parameter, Role, estimated
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.years import ByYear, YearAxis, YearsBy, YearWeights

LOG_SMALLEST_SHARE = float(np.log(1e-15))  # a floor under predicted proportions; a judgement, near a double's precision


class Sample(NamedTuple):
    """The observed compositions of some series."""

    observed: YearsBy  # proportions
    cells: YearsBy  # 1 for the ages that enter each year's density; a year that doesn't count has harmless ones
    oldest: YearsBy  # 1 for the oldest cell. A term that a year has only once is put there
    size: YearsBy  # [series, years, 1]: the sample size, in fish
    used: YearWeights  # [series, years]: 1 for the years that count
    is_single: Array  # [series]: whether it is one sample, spread over all years
    pool: Annotated[Array | None, YearAxis(1)]  # [series, years, cells, ages]: which ages' predictions each cell takes

    @property
    def log_observed(self) -> Array:
        """The logs of the proportions, and zero where no fish were seen."""
        return xp.log(xp.where(self.observed > 0, self.observed, 1.0))

    @property
    def mean_size(self) -> np.ndarray:
        """The mean sample size of the years that count, [series]. It is 1 if none do."""
        n_years = np.sum(self.used, axis=1)
        total_size = np.sum(self.size[..., 0] * self.used, axis=1)
        return np.where(n_years > 0, total_size / np.maximum(n_years, 1), 1.0)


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
    advice = "Such samples vary no more than multinomial ones, so the multinomial likelihood would do for them."
    starts = np.broadcast_to(start, len(sources))
    cells = []
    for source, value, used in zip(sources, starts, sample.used, strict=True):
        bounds = (value * factors[0], value * factors[1])
        parameter = Parameter(
            f"dispersion.{source}", value, bounds, Role.ERROR, limits=exact_at, free=any(used), phase=3
        )
        parameter = replace(parameter, advice=advice) if of_counts else replace(parameter, vanishes_at=exact_at)
        cells.append([[parameter]])
    return estimated(cells)


@dataclass(frozen=True)
class Composition(ABC):
    """A likelihood, with its data. A subclass adds a field for each parameter, on its fitted scale."""

    name: ClassVar[str]  # as a run file has it
    of_counts: ClassVar[bool] = False  # then an age observed as zero is a cell like any other
    pools_zeros: ClassVar[bool] = False  # if not, the prediction for an age that is no cell is dropped
    estimates_weight: ClassVar[bool] = True  # by a dispersion; if not, the sample sizes alone weigh the data

    sample: Sample
    constant: ByYear  # [series, years]: the part of the negative log density that depends on the data alone

    @classmethod
    @abstractmethod
    def declare(cls, sample: Sample, sources: Sequence[str]) -> Self:
        """The likelihood of this sample, with placeholders for its parameters, which are named for the `sources`."""

    @abstractmethod
    def misfit(self, log_predicted: Array) -> Array:
        """The rest of the negative log density, as a term for each age. Only the cells' terms are counted."""

    @abstractmethod
    def draw(self, shares: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Simulated observations, in any unit."""

    @abstractmethod
    def variance(self, shares: np.ndarray) -> Array:
        """The variance of each of the `errors`."""

    @abstractmethod
    def conditionals(self, series: int, year: int, ages: np.ndarray, shares: np.ndarray) -> Iterator[Conditional]:
        """Gives the distribution of each of these `ages` of one sample, for one-step-ahead residuals.

        Here the predicted `shares` are [ages].
        """

    def errors(self, shares: np.ndarray) -> Array:
        """Observed less predicted, on the scale of the Pearson residuals."""
        return self.sample.observed - shares

    def variance_of_mean(self, shares: Array, ages: np.ndarray) -> Array:
        """The variance of a sample's mean age, [series, years], if the covariance is a multiple of a multinomial's."""
        shares = np.asarray(shares)
        of_one_fishs_age = shares @ ages**2 - (shares @ ages) ** 2
        # The ratio of these two is 1 over the effective sample size.
        of_proportions = (self.variance(shares) * self.sample.cells).sum(-1)
        of_one_fishs_proportions = (shares * (1 - shares)).sum(-1)
        return of_one_fishs_age * of_proportions / of_one_fishs_proportions

    def signals(self, log_predicted: Array) -> Array:
        """The one number through which the population reaches each conditional: here the log-odds against older."""
        log_pooled = self.log_pooled(log_predicted)
        is_older = np.tri(log_pooled.shape[-1], k=-1)  # [ages, ages]: whether the row's age is older than the column's
        all_older = (xp.exp(log_pooled) * self.sample.cells) @ is_older
        return log_pooled - xp.log(xp.maximum(all_older, 1e-100))

    def nll(self, log_predicted: Array) -> Array:
        """The negative log-likelihood of each series, [series]."""
        is_counted = self.sample.cells * self.sample.used[..., None]
        misfit = (is_counted * self.misfit(log_predicted)).sum((1, 2))
        return misfit + (self.sample.used * self.constant).sum(1)

    def log_pooled(self, log_predicted: Array) -> Array:
        """The log of each cell's prediction, with that of any ages pooled into it. They don't yet sum to 1."""
        if self.sample.pool is None:
            return log_predicted
        pooled = (self.sample.pool * xp.exp(log_predicted)[..., None, :]).sum(-1)
        return xp.log(pooled + (1 - self.sample.cells))  # outside the cells, it is the log of 1

    def log_shares(self, log_predicted: Array) -> Array:
        """The logs of the predicted proportions, and zero outside the cells."""
        cells = self.sample.cells
        log_pooled = self.log_pooled(log_predicted)
        total = (xp.exp(log_pooled) * cells).sum(-1, keepdims=True)
        return cells * xp.maximum(log_pooled - xp.log(total), LOG_SMALLEST_SHARE)

    def shares(self, log_predicted: Array) -> Array:
        """The predicted proportions, and zero outside the cells."""
        return xp.exp(self.log_shares(log_predicted)) * self.sample.cells
