"""ASAP3's recruitment: R[y] = BH(SSB[y − 1]) · exp(e[y]), with Σe = 0.

    BH(S) = 4·h·R₀·S / (S₀(1 − h) + (5h − 1)·S),   where S₀/R₀ is the last year's unfished spawners per recruit

The first year takes its own SSB, without the first age.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from butterfish_sca.forms.parameters import IDENTITY, Limits, Parameter, Role, around, estimated
from butterfish_sca.forms.recruitment import StockRecruit
from butterfish_sca.methods.asap3.settings import Settings
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.years import ByYear, YearWeights
from butterfish_sca.population import survival
from butterfish_sca.population.biology import Biology, spawning_output
from butterfish_sca.population.context import Context
from butterfish_sca.population.covariates import effects_on
from butterfish_sca.population.mortality import Mortality
from butterfish_sca.population.numbers import Future, Numbers, Population, first_numbers, scatter
from butterfish_sca.population.yearly_step import LifeCycle, Path

STEEPNESS_BOUNDS = (0.20001, 1.0)


@dataclass(frozen=True)
class _SteepnessCurve(StockRecruit):
    """BH(S) = ceiling/(1 + half/S), which holds at a steepness of 1."""

    log_ceiling: Array
    half: Array

    @classmethod
    def declare(cls, recruits: float, spawners: float) -> Self:
        raise TypeError("this curve is derived from ASAP3's scaler and steepness")

    def log_recruits(self, spawners: Array) -> Array:
        return self.log_ceiling - xp.log1p(self.half / spawners)

    def equilibrium(self, per_recruit: Array) -> Array:
        return xp.exp(self.log_ceiling) - self.half / per_recruit


@dataclass(frozen=True)
class DeviatingRecruits(Numbers):
    log_first_older: Array  # [ages - 1]
    log_scaler: Array  # R₀ or S₀
    steepness: Array
    later_deviations: ByYear  # [years - 1]; the first year's makes them sum to zero
    scaler_is_spawners: float
    last_year: YearWeights  # [years], one-hot

    @classmethod
    def declare(cls, context: Context, settings: Settings) -> Self:
        stock, numbers = context.stock, context.guess.numbers
        first = [first_numbers(context, *each) for each in enumerate(settings.first_numbers.start(numbers))]
        if settings.scaler_is_recruitment:
            name, start = "recruitment.r0", float(settings.scaler.start(numbers[0]))
        else:
            name, start = "recruitment.s0", float(settings.scaler.start(2 * numbers @ stock.fecundity.mean(0)))
        h = max(float(settings.steepness.start(0.75)), STEEPNESS_BOUNDS[0])
        steepness = Parameter("recruitment.steepness", h, STEEPNESS_BOUNDS, Role.RECRUITMENT, IDENTITY, Limits.BOTH)
        deviations = [
            Parameter(f"recruitment_deviation.{year}", 0.0, (-15, 15), Role.STEP, IDENTITY, Limits.LOWER)
            for year in stock.years[context.active][1:]
        ]
        return cls(
            effects_on(context, "recruitment"),
            1,
            estimated(list(map(settings.first_numbers.phased, first[1:]))),
            estimated(settings.scaler.phased(Parameter(name, start, around(start), Role.NUMBERS))),
            estimated(settings.steepness.phased(steepness)),
            estimated([*map(settings.recruitment.phased, deviations), *[None] * int(np.sum(~context.active))]),
            float(not settings.scaler_is_recruitment),
            stock.years == context.last_year,
        )

    def _curve(self, biology: Biology, rates: Mortality) -> _SteepnessCurve:
        natural, fecundity = self.last_year @ (rates.m1 + rates.m2), self.last_year @ biology.fecundity
        fecundity = spawning_output(fecundity, biology.usual_lateness(self.last_year), 0.0, natural)
        unfished = survival.spawners_per_recruit(natural, fecundity, biology.spawning_time)
        log_r0, h = self.log_scaler - self.scaler_is_spawners * xp.log(unfished), self.steepness
        return _SteepnessCurve(log_r0 + xp.log(4 * h / (5 * h - 1)), xp.exp(log_r0) * unfished * (1 - h) / (5 * h - 1))

    def log_deviations(self, population: Population) -> Array:
        return self.deviations[:, None]

    @property
    def deviations(self) -> Array:
        """[years]"""
        return xp.concatenate([-self.later_deviations.sum(keepdims=True), self.later_deviations])

    def cycle(self, biology: Biology, rates: Mortality) -> LifeCycle:
        return LifeCycle(self._curve(biology, rates), self.lag, biology.spawning_time)

    def path(self, biology: Biology, rates: Mortality, log_effect: Array) -> Path:
        curve, older, shifts = self._curve(biology, rates), self.log_first_older, self.deviations + log_effect
        spawners = survival.spawning_biomass(older, rates.z[0, 1:], biology.output(rates)[0, 1:], biology.spawning_time)
        first = xp.concatenate([(curve.log_recruits(spawners) + shifts[0])[None], older])
        later = xp.pad(shifts[1:, None], ((0, 0), (0, len(older))))
        cycle = LifeCycle(curve, self.lag, biology.spawning_time)
        return Path(cycle, first, rates.z, biology.output(rates), np.zeros((len(later), 0)), later)

    def future(self, past: Population, normals: Array, years: Array, log_mean: Array, to_mean: Array) -> Future:
        """The future scatters as the estimates did: about the curve, or about their mean."""
        variance = xp.where(to_mean, scatter(past.log_recruits, years)[1], xp.var(self.deviations, ddof=1))
        return Future.of_recruits(variance, normals, log_mean)
