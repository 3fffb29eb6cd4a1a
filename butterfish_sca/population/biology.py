"""What is given about the fish."""

from typing import Annotated, NamedTuple

import numpy as np

from butterfish_sca.data.stock import Stock
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.years import YearAxis, YearsBy
from butterfish_sca.population.mortality import Mortality


class Lateness(NamedTuple):
    """By how much the shares of F and of M before spawning exceed `spawning_time`. Ages are the last axis."""

    f: Array
    m: Array


def spawning_output(fecundity: Array, lateness: Lateness | None, f: Array | float, m: Array) -> Array:
    """What a fish that is alive at `spawning_time` adds to SSB."""
    return fecundity if lateness is None else fecundity * xp.exp(-lateness.f * f - lateness.m * m)


class Biology(NamedTuple):
    """Arrays are [years, ages]."""

    stock_weight: YearsBy
    maturity: YearsBy
    spawning_weight: YearsBy
    fecundity: YearsBy  # their product
    spawning_time: float
    lateness: Annotated[Lateness | None, YearAxis(-2)]

    def output(self, rates: Mortality) -> Array:
        return spawning_output(self.fecundity, self.lateness, rates.f, rates.m1 + rates.m2)

    def usual_lateness(self, years: Array) -> Lateness | None:
        """`years` are weights that sum to 1."""
        return self.lateness and Lateness(years @ self.lateness.f, years @ self.lateness.m)

    @classmethod
    def of(cls, stock: Stock) -> "Biology":
        weight = np.ones_like(stock.maturity) if stock.maturity_is_fecundity else stock.spawning_weight
        time = float(stock.spawning_time)
        lateness = Lateness(*(share - time for share in stock.before_spawning)) if stock.before_spawning else None
        return cls(stock.stock_weight, stock.maturity, weight, stock.fecundity, time, lateness)
