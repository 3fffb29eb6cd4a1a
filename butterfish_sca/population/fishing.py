"""Fishing mortality: F[fleet, y, a] = F[fleet, y] · selectivity[fleet, y, a].

With a share p released, of which m die, landed F is F·(1 − p) and discard F is F·p·m.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from butterfish_sca.forms.parameters import RATE_BOUNDS, Limits, Parameter, Role, estimated
from butterfish_sca.numerics import Array
from butterfish_sca.numerics.years import YearsBy
from butterfish_sca.observations.totals import units
from butterfish_sca.population.averaging_years import usual_weight
from butterfish_sca.population.context import Context
from butterfish_sca.population.covariates import Covariate
from butterfish_sca.population.mortality import Rates


def yearly_rate(name: str, start: float, is_seen: bool, is_active: bool, is_closed: bool = False) -> Parameter:
    # Zero is a real limit only where no removals are seen; elsewhere it means that the stock's size ran away.
    return Parameter(
        name,
        0.0 if is_closed else start,
        RATE_BOUNDS,
        Role.RATE,
        limits=Limits.NEITHER if is_seen else Limits.LOWER,
        free=bool(is_active and not is_closed),
        may_be_zero=True,
        cut=not is_active,
    )


@dataclass(frozen=True)
class YearlyF(Rates):
    """A parameter for each fleet and year. It is fixed at 0 where the catch is zero and no ages were sampled."""

    log_f: YearsBy  # [years, fleets]

    @classmethod
    def declare(cls, context: Context) -> Self:
        cells = []
        for row, fleet in enumerate(context.stock.fleets):
            names = [f"f.{fleet.name}.{year}" for year in context.stock.years]
            starts, seen = context.guess.f[row], context.samples.has_total[row]
            cells.append(list(map(yearly_rate, names, starts, seen, context.active, context.inputs.closed(fleet))))
        return cls(estimated(np.transpose(np.array(cells)), row=0))

    def log_rates(self, covariates: Sequence[Covariate], years: range) -> Array:
        return self.log_f.T


class Release(NamedTuple):
    share: YearsBy  # [fleets, years, ages]
    mortality: Array  # [fleets, 1, 1]


class ReportedF(NamedTuple):
    """Reported F is the mean over some ages: plain, or weighted by their numbers or biomass on 1 January."""

    ages: Array
    weighting: str

    @property
    def is_plain(self) -> bool:
        return self.weighting == "none"

    def plain(self, at_age: Array) -> Array:
        return (self.ages * at_age).sum(-1) / self.ages.sum()

    def of(self, f: Array, numbers: Array, stock_weight: Array) -> Array:
        """From [..., ages]."""
        weights = self.ages
        if not self.is_plain:
            weights = weights * (numbers * stock_weight if self.weighting == "biomass" else numbers)
        return (weights * f).sum(-1) / weights.sum(-1)


@dataclass(frozen=True)
class Fishing:
    rates: Rates
    release: Release | None
    weight: YearsBy  # [fleets, years, ages]: what a landed fish adds to the catch, and so 0 outside the fleet's ages
    usual_weight: Array  # [fleets, ages]: the same, for reference points and projections
    reported: ReportedF

    @classmethod
    def declare(cls, context: Context, rates: Rates) -> Self:
        stock, ages = context.stock, np.arange(len(context.stock.ages))
        release = Release(
            np.array([fleet.release for fleet in stock.fleets]),
            np.array([[[fleet.release_mortality]] for fleet in stock.fleets]),
        )
        weight = units(context, [True] * len(context.inputs.observed_series))[: len(stock.fleets)]
        return cls(
            rates,
            release if context.inputs.discards else None,
            weight,
            np.array([usual_weight(context, *each) for each in zip(weight, context.fished, strict=True)]),
            ReportedF((ages >= stock.f_ages[0]) & (ages <= stock.f_ages[1]), stock.f_weighting),
        )

    @property
    def n_fleets(self) -> int:
        return len(self.weight)

    def landed_and_discarded(self, caught: Array) -> tuple[Array, Array | None]:
        """From the rate at which fish are caught, [fleets, years, ages]."""
        if self.release is None:
            return caught, None
        return caught * (1 - self.release.share), caught * self.release.share * self.release.mortality
