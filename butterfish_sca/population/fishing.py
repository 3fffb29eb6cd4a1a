"""Fishing mortality at age, and how it is split and reported.

With a share p released, of which m die, landed F is F·(1 − p) and discard F is F·p·m.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from butterfish_sca.forms.parameters import RATE_BOUNDS, Limits, Parameter, Role, estimated
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.years import YearsBy
from butterfish_sca.population.averaging_years import usual_weight
from butterfish_sca.population.context import Context
from butterfish_sca.population.covariates import LatentCovariate
from butterfish_sca.population.mortality import YearlyRates

# The ends of every search for a reported F, per year. An F that lies beyond them counts as one that doesn't exist.
LOWEST_F = 1e-12
HIGHEST_F = 100.0


class FAtAge(ABC):
    """A way to make F at age. The rest of the model asks nothing else of it."""

    @abstractmethod
    def caught(self, selectivity: Array, covariates: Sequence[LatentCovariate], years: range) -> Array:
        """[fleets, years, ages]: the rate at which fish are caught, before any are released.

        `selectivity` is that of the fleets' blocks, in the same shape. A way that makes its own may ignore it.
        """

    @property
    def years_linked(self) -> int:
        """How many years apart two of its random effects can be and still share a term of the likelihood."""
        return 0


@dataclass(frozen=True)
class SeparableF(FAtAge):
    """F[fleet, y, a] = F[fleet, y] · selectivity[fleet, y, a]."""

    rates: YearlyRates

    def caught(self, selectivity: Array, covariates: Sequence[LatentCovariate], years: range) -> Array:
        return xp.exp(self.rates.log_rates(covariates, years))[..., None] * selectivity


def yearly_rate(name: str, start: float, is_seen: bool, is_active: bool, is_closed: bool = False) -> Parameter:
    """One year's F or M2. `is_seen` says that its catch or consumption is known, and `is_active` that it counts."""
    return Parameter(
        name,
        0.0 if is_closed else start,
        RATE_BOUNDS,
        Role.RATE,
        # Zero is a real limit only where no removals are seen; elsewhere it means that the stock's size ran away.
        limits=Limits.NEITHER if is_seen else Limits.LOWER,
        free=bool(is_active and not is_closed),
        may_be_zero=True,
        cut=not is_active,
    )


@dataclass(frozen=True)
class YearlyF(YearlyRates):
    """A parameter for each fleet and year. It is fixed at 0 where the catch is zero and no ages were sampled."""

    log_f: YearsBy  # [years, fleets]

    @classmethod
    def declare(cls, context: Context) -> Self:
        stock = context.stock
        is_active = context.active
        parameters = np.full((len(stock.years), len(stock.fleets)), None)
        for position, fleet in enumerate(stock.fleets):
            is_closed = context.inputs.closed(fleet)
            for year, calendar_year in enumerate(stock.years):
                parameters[year, position] = yearly_rate(
                    name=f"f.{fleet.name}.{calendar_year}",
                    start=context.guess.f[position, year],
                    is_seen=context.samples.has_total[position, year],
                    is_active=is_active[year],
                    is_closed=is_closed[year],
                )
        return cls(estimated(parameters, row=0))

    def log_rates(self, covariates: Sequence[LatentCovariate], years: range) -> Array:
        return self.log_f.T


class Release(NamedTuple):
    share: YearsBy  # [fleets, years, ages], of the fish that are caught
    mortality: Array  # [fleets, 1, 1]: the share of the released fish that die


class ReportedF(NamedTuple):
    """Reported F is the mean over some ages: plain, or weighted by their numbers or biomass on 1 January."""

    ages: Array  # [ages]: 1 for those that count
    weighting: str  # "none", "numbers" or "biomass"

    @property
    def is_plain(self) -> bool:
        return self.weighting == "none"

    def plain_mean(self, at_age: Array) -> Array:
        """[...], from [..., ages], whatever the weighting."""
        return (self.ages * at_age).sum(-1) / self.ages.sum()

    def of(self, f_at_age: Array, numbers: Array, stock_weight: Array) -> Array:
        """[...]: the reported F. The arguments are [..., ages]."""
        weights = self.ages
        if not self.is_plain:
            weights = weights * (numbers * stock_weight if self.weighting == "biomass" else numbers)
        return (weights * f_at_age).sum(-1) / weights.sum(-1)


@dataclass(frozen=True)
class Fishing:
    f_at_age: FAtAge
    release: Release | None  # None unless discards are fitted
    weight: YearsBy  # [fleets, years, ages]: what a landed fish adds to the catch, and so 0 outside the fleet's ages
    usual_weight: Array  # [fleets, ages]: the same in the averaging years, for reference points and projections
    reported: ReportedF

    @classmethod
    def declare(cls, context: Context, f_at_age: FAtAge) -> Self:
        stock = context.stock
        release = None
        if context.inputs.discards:
            release = Release(
                share=np.array([fleet.release for fleet in stock.fleets]),
                mortality=np.array([fleet.release_mortality for fleet in stock.fleets]).reshape(-1, 1, 1),
            )

        weight = context.amount_per_fish(in_weight=True)[: len(stock.fleets)]
        usual = [usual_weight(context, weight[fleet], context.fished[fleet]) for fleet in range(len(weight))]

        ages = np.arange(len(stock.ages))
        youngest, oldest = stock.f_ages
        reported = ReportedF((ages >= youngest) & (ages <= oldest), stock.f_weighting)
        return cls(f_at_age, release, weight, np.array(usual), reported)

    @property
    def n_fleets(self) -> int:
        return len(self.weight)

    def landed_and_discarded(self, caught: Array) -> tuple[Array, Array | None]:
        """The F of landings and of dead discards, from the rate at which fish are caught, [fleets, years, ages]."""
        if self.release is None:
            return caught, None
        return caught * (1 - self.release.share), caught * self.release.share * self.release.mortality
