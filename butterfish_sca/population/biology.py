"""What is given about the fish: their weights, their maturity and when they spawn."""

from typing import Annotated, NamedTuple

import numpy as np

from butterfish_sca.data.stock import Stock
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.years import YearAxis, YearsBy
from butterfish_sca.population.mortality import Mortality


class ExtraBeforeSpawning(NamedTuple):
    """The shares of the year's F and M that come before spawning, less `spawning_time`. Each is [..., ages].

    Lowestoft files give those shares by year and age. Other data have one `spawning_time`, and so no extra.
    """

    f: Array
    m: Array


def spawning_output(fecundity: Array, extra: ExtraBeforeSpawning | None, f: Array | float, m: Array) -> Array:
    """[..., ages]: what a fish that is alive at `spawning_time` adds to SSB, under these rates at age."""
    if extra is None:
        return fecundity
    return fecundity * xp.exp(-extra.f * f - extra.m * m)


class Biology(NamedTuple):
    stock_weight: YearsBy  # [years, ages], on 1 January
    maturity: YearsBy  # [years, ages]
    spawning_weight: YearsBy  # [years, ages]
    fecundity: YearsBy  # [years, ages]: maturity times spawning weight
    spawning_time: float  # a share of the year
    extra_before_spawning: Annotated[ExtraBeforeSpawning | None, YearAxis(-2)]  # [years, ages]

    @classmethod
    def of(cls, stock: Stock) -> "Biology":
        spawning_weight = np.ones_like(stock.maturity) if stock.maturity_is_fecundity else stock.spawning_weight
        spawning_time = float(stock.spawning_time)
        extra = None
        if stock.before_spawning:
            share_of_f, share_of_m = stock.before_spawning
            extra = ExtraBeforeSpawning(share_of_f - spawning_time, share_of_m - spawning_time)
        return cls(stock.stock_weight, stock.maturity, spawning_weight, stock.fecundity, spawning_time, extra)

    def spawning_output(self, mortality: Mortality) -> Array:
        """[years, ages]: what a fish that is alive at `spawning_time` adds to SSB."""
        return spawning_output(self.fecundity, self.extra_before_spawning, mortality.f, mortality.m)

    def mean_fecundity(self, year_weights: Array) -> Array:
        """[ages]: mean maturity times mean spawning weight. `year_weights` sum to 1."""
        return (year_weights @ self.maturity) * (year_weights @ self.spawning_weight)

    def mean_extra_before_spawning(self, year_weights: Array) -> ExtraBeforeSpawning | None:
        """Each is [ages]. `year_weights` sum to 1."""
        extra = self.extra_before_spawning
        if extra is None:
            return None
        return ExtraBeforeSpawning(year_weights @ extra.f, year_weights @ extra.m)
