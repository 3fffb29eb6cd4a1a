"""ASAP3's recruitment: R[y] = BH(SSB[y − 1]) · exp(e[y]), with Σe = 0.

    BH(S) = 4·h·R₀·S / (S₀(1 − h) + (5h − 1)·S),   where S₀/R₀ is the last year's unfished spawners per recruit

The first year takes its own SSB, without the first age. ASAP3 calls whichever of R₀ and S₀ is estimated the scaler.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from butterfish_sca.forms.parameters import IDENTITY, Limits, Parameter, Role, around, estimated
from butterfish_sca.forms.recruitment import StockRecruit
from butterfish_sca.methods.asap3.settings import Asap3Settings
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.years import ByYear, YearWeights
from butterfish_sca.population import survival
from butterfish_sca.population.biology import Biology, spawning_output
from butterfish_sca.population.context import Context
from butterfish_sca.population.covariates import effects_on
from butterfish_sca.population.history import HistoryInputs
from butterfish_sca.population.mortality import Mortality
from butterfish_sca.population.numbers import (
    FutureDeviations,
    Numbers,
    Population,
    first_year_parameter,
    mean_and_variance,
)
from butterfish_sca.population.yearly_step import LifeCycle

STEEPNESS_BOUNDS = (0.20001, 1.0)  # ASAP3's
DEVIATION_BOUNDS = (-15, 15)  # ASAP3's
LAG = 1  # years from spawning to the first age, whatever that age is
STARTING_STEEPNESS = 0.75  # where the file's guesses are ignored; a judgement


@dataclass(frozen=True)
class _SteepnessCurve(StockRecruit):
    """BH(S) = ceiling/(1 + half/S), a form that holds at a steepness of 1 too."""

    log_ceiling: Array  # the most recruits
    half: Array  # the SSB that gives half of them

    @classmethod
    def declare(cls, recruits: float, spawners: float) -> Self:
        raise TypeError("this curve is derived from ASAP3's scaler and steepness")

    def log_recruits(self, spawners: Array) -> Array:
        return self.log_ceiling - xp.log1p(self.half / spawners)

    def equilibrium(self, per_recruit: Array) -> Array:
        return xp.exp(self.log_ceiling) - self.half / per_recruit


@dataclass(frozen=True)
class DeviatingRecruits(Numbers):
    log_first_older: Array  # [ages - 1]: the first year's numbers, but for its recruits
    log_scaler: Array
    steepness: Array
    later_deviations: ByYear  # [years - 1]; the first year's makes them sum to zero
    scaler_is_spawners: float  # 1 for S₀, and 0 for R₀
    is_last_year: YearWeights  # [years]: 1 in the last that counts

    @classmethod
    def declare(cls, context: Context, settings: Asap3Settings) -> Self:
        stock = context.stock
        guess = context.guess.numbers  # [ages]
        first_older = []
        for age, start in list(enumerate(settings.first_numbers.start(guess)))[1:]:
            first_older.append(settings.first_numbers.phased(first_year_parameter(context, age, start)))

        if settings.scaler_is_recruitment:
            name = "recruitment.r0"
            scaler_start = float(settings.scaler.start(guess[0]))
        else:
            name = "recruitment.s0"
            scaler_start = float(settings.scaler.start(2 * guess @ stock.fecundity.mean(0)))  # twice the fished SSB
        scaler = Parameter(name, scaler_start, around(scaler_start), Role.NUMBERS)
        h = max(float(settings.steepness.start(STARTING_STEEPNESS)), STEEPNESS_BOUNDS[0])
        steepness = Parameter("recruitment.steepness", h, STEEPNESS_BOUNDS, Role.RECRUITMENT, IDENTITY, Limits.BOTH)

        deviations: list[Parameter | None] = []
        for year, is_active in zip(stock.years[1:], context.active[1:], strict=True):
            name = f"recruitment_deviation.{year}"
            deviation = Parameter(name, 0.0, DEVIATION_BOUNDS, Role.STEP, IDENTITY, Limits.LOWER)
            deviations.append(settings.recruitment.phased(deviation) if is_active else None)
        return cls(
            effects=effects_on(context, "recruitment"),
            lag=LAG,
            log_first_older=estimated(first_older),
            log_scaler=estimated(settings.scaler.phased(scaler)),
            steepness=estimated(settings.steepness.phased(steepness)),
            later_deviations=estimated(deviations),
            scaler_is_spawners=float(not settings.scaler_is_recruitment),
            is_last_year=stock.years == context.last_year,
        )

    @property
    def deviations(self) -> Array:
        """[years]: e."""
        return xp.concatenate([-self.later_deviations.sum(keepdims=True), self.later_deviations])

    def log_deviations(self, population: Population) -> Array:
        return self.deviations[:, None]

    def _curve(self, biology: Biology, mortality: Mortality) -> _SteepnessCurve:
        m = self.is_last_year @ mortality.m
        extra = biology.mean_extra_before_spawning(self.is_last_year)
        output = spawning_output(self.is_last_year @ biology.fecundity, extra, 0.0, m)
        unfished_per_recruit = survival.spawners_per_recruit(m, output, biology.spawning_time)
        log_r0 = self.log_scaler - self.scaler_is_spawners * xp.log(unfished_per_recruit)
        h = self.steepness
        return _SteepnessCurve(
            log_ceiling=log_r0 + xp.log(4 * h / (5 * h - 1)),
            half=xp.exp(log_r0) * unfished_per_recruit * (1 - h) / (5 * h - 1),
        )

    def cycle(self, biology: Biology, mortality: Mortality) -> LifeCycle:
        return LifeCycle(self._curve(biology, mortality), self.lag, biology.spawning_time)

    def history_inputs(self, biology: Biology, mortality: Mortality, log_effect: Array) -> HistoryInputs:
        curve = self._curve(biology, mortality)
        output = biology.spawning_output(mortality)
        log_departures = self.deviations + log_effect  # [years], of the recruits from the curve
        log_older = self.log_first_older
        first_spawners = survival.spawning_biomass(log_older, mortality.z[0, 1:], output[0, 1:], biology.spawning_time)
        log_first_recruits = curve.log_recruits(first_spawners) + log_departures[0]
        later_deviations = xp.pad(log_departures[1:, None], ((0, 0), (0, len(log_older))))  # survival has none
        return HistoryInputs(
            cycle=LifeCycle(curve, self.lag, biology.spawning_time),
            log_first_numbers=xp.concatenate([log_first_recruits[None], log_older]),
            z=mortality.z,
            fecundity=output,
            known_log_numbers=np.zeros((len(later_deviations), 0)),
            deviations=later_deviations,
        )

    def future(
        self, past: Population, normals: Array, year_weights: Array, log_mean: Array, tends_to_mean: Array
    ) -> FutureDeviations:
        """The future scatters as the estimates did: about their mean, or about the curve."""
        _, variance_about_mean = mean_and_variance(past.log_recruits, year_weights)
        variance = xp.where(tends_to_mean, variance_about_mean, xp.var(self.deviations, ddof=1))
        return FutureDeviations.independent(variance, normals, log_mean)
