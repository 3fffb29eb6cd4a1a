"""One stock's draws under a user's assumptions, ready to be fished year by year. Projected years count from 0."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from butterfish_sca.config.projection_settings import Assumptions, in_year
from butterfish_sca.forms.recruitment import StockRecruit
from butterfish_sca.management.projections.forecast import Forecast
from butterfish_sca.management.projections.inputs import FishingPattern, InputsOfAllStocks
from butterfish_sca.management.projections.projected_year import Conditions, FishingTargets, FleetRates, ProjectedYear
from butterfish_sca.management.projections.recruits import FutureRecruits
from butterfish_sca.numerics import Array
from butterfish_sca.population.food_web.feeding import most_eaten_age
from butterfish_sca.population.yearly_step import StockState, state_after


class YearStart(NamedTuple):
    """The stock as a projected year begins."""

    year: int
    last_state: StockState  # that of the year before
    last_status: np.ndarray  # [draws]: the year before's SSB over its target


class ProjectionDraws:
    """`key` names the settings in errors.

    If `stochastic`, the rows of the inputs are random draws of the assessment and of the future. If not, the first is
    the estimate without shocks, and any others are the delta method's small steps from it.
    """

    def __init__(
        self, forecast: Forecast, key: str, of_all_stocks: InputsOfAllStocks, assumed: Assumptions, stochastic: bool
    ) -> None:
        self.forecast = forecast
        self.stock = forecast.stock
        self.key = key
        self.of_all_stocks = of_all_stocks
        self.inputs = of_all_stocks.stocks[forecast.position]
        self.assumed = assumed
        self.stochastic = stochastic
        self.recruits = FutureRecruits(forecast, key, self.inputs, assumed, stochastic)
        # By year, [draws, ages]: the M2 that other stocks cause. predation.py fills this in.
        self.m2_from_stocks: dict[int, np.ndarray] = {}
        self.weight_factors: dict[int, np.ndarray] = {}  # the same, for weight at age over the usual
        self._last_conditions: tuple[int, Conditions] | None = None

    @property
    def tolerance(self) -> float:
        """That of what is solved for. The delta method's slopes are differences, which need every digit."""
        return 1e-7 if self.stochastic else 1e-13

    @cached_property
    def start(self) -> YearStart:
        """That of the first projected year, after any adjustment for the retrospective pattern."""
        inputs = self.inputs
        biology = self.stock.biology
        adjustment = np.ones(len(self.stock.ages))
        if self.assumed.retro_adjusted:
            kind = "ssb" if self.assumed.retro_adjusted is True else self.assumed.retro_adjusted
            adjustment = 1 / (1 + self.forecast.rho[kind])

        survival_to_spawning = np.exp(-biology.spawning_time * inputs.last_z)
        ssb_at_age = inputs.last_numbers * survival_to_spawning * biology.fecundity[-1]  # [draws, ages]
        ssb_adjustment = ssb_at_age @ adjustment / ssb_at_age.sum(-1)
        ssb = inputs.past_ssb * ssb_adjustment[:, None]
        log_numbers = np.log(inputs.last_numbers * adjustment)
        state = state_after(self.stock.cycle.lag, log_numbers, inputs.last_z, ssb)
        return YearStart(0, state, np.asarray(ssb[:, -1] / inputs.points.b_target))

    def fished(self, start: YearStart, targets: FishingTargets) -> ProjectedYear:
        return ProjectedYear(start.last_state, self.conditions(start.year), targets, self.tolerance)

    @property
    def weight_elasticity(self) -> float:
        given = self.assumed.weight_elasticity
        return given if isinstance(given, float) else 0.0

    def usual_conditions(self, year: int) -> Conditions:
        """Without what other stocks do to it. A year is often fished many times over, so the last one's are kept."""
        if self._last_conditions is None or self._last_conditions[0] != year:
            self._last_conditions = year, self._own_conditions(year)
        return self._last_conditions[1]

    def conditions(self, year: int) -> Conditions:
        conditions = self.usual_conditions(year)
        if self.weight_elasticity and year in self.weight_factors:
            conditions = conditions.with_weights_times(self.weight_factors[year])
        if year not in self.m2_from_stocks:
            return conditions
        m2 = self.m2_from_stocks[year]
        return conditions._replace(m=conditions.m + m2, eaten_weight=m2 * conditions.stock_weight)

    @property
    def reported_m2(self) -> np.ndarray:
        """[draws, years], as the fit reports it."""
        if self.m2_from_stocks:
            age = most_eaten_age(self.stock.m2)
            return np.column_stack([m2 @ age for m2 in self.m2_from_stocks.values()])
        return (self.assumed.m2_scale or 0.0) * np.asarray(self.inputs.reported_m2).sum(-1)

    def _own_conditions(self, year: int) -> Conditions:
        """Without any M2 from other stocks."""
        inputs = self.inputs
        assumed = self.assumed
        stock = self.stock
        biology = stock.biology

        maturity = _given_or(assumed.maturity, year, stock.average_years @ biology.maturity)
        spawning_weight = _given_or(assumed.spawning_weight, year, stock.average_years @ biology.spawning_weight)
        m1 = _given_or(assumed.natural_mortality, year, inputs.m1[:, year])
        m2 = (assumed.m2_scale or 0.0) * inputs.m2[:, year]  # [draws, predators, ages]

        recruitment = self.recruits.in_year(year)
        recruits_follow_ssb = isinstance(recruitment.fitted, StockRecruit) or recruitment.few_below > 0
        return Conditions(
            cycle=stock.cycle._replace(recruitment=recruitment),
            recruits_follow_f=stock.cycle.lag == 0 and recruits_follow_ssb,
            m=m1 + m2.sum(1),
            eaten_weight=(m2 * stock.prey_weight).sum(1),
            deviations=self._deviations(year),
            fecundity=maturity * spawning_weight,
            extra_before_spawning=biology.mean_extra_before_spawning(stock.average_years),
            stock_weight=_given_or(assumed.stock_weight, year, stock.average_years @ biology.stock_weight),
            average=self._fleet_rates(inputs.average, year),
            last=self._fleet_rates(inputs.last, year),
            reported=stock.reported,
            counts_discards=assumed.catch_counts == "dead",
        )

    def _deviations(self, year: int) -> np.ndarray:
        """[draws, ages], of the log numbers."""
        future = self.inputs.numbers
        random_ages = slice(self.stock.n_random_ages)
        deviations = np.zeros_like(self.inputs.last_numbers)
        deviations[:, random_ages] = future.deviations[:, year]
        # Lognormal shocks, of recruits and of survival alike, raise the mean numbers. Where the future is to agree
        # with the reference points, centring lowers their logs by about σ²/2. It is on unless it is set to false.
        if self.stochastic and self.assumed.recruitment != "continue" and self.assumed.centred is not False:
            deviations[:, random_ages] += future.centring[:, year]
        if self.assumed.recruitment in ("resample", "two-stage"):  # past recruits bring their own scatter
            deviations[:, 0] = 0
        return deviations

    def _fleet_rates(self, pattern: FishingPattern, year: int) -> FleetRates:
        """A given selectivity takes the place of a fleet's own, which keeps its F and its share that is landed."""
        stock = self.stock
        dead = np.array(pattern.dead)  # [draws, fleets, ages]
        landed = np.array(pattern.landed)
        weight = np.array(stock.catch_weight)  # [fleets, ages]
        for fleet, name in enumerate(stock.fleets):
            given_weight = _of_fleet(self.assumed.catch_weight, name)
            weight[fleet] = _given_or(given_weight, year, weight[fleet]) * stock.counted_ages[fleet]

            given_selectivity = _of_fleet(self.assumed.selectivity, name)
            if given_selectivity is not None:
                selectivity = _given_or(given_selectivity, year, np.ones(()))
                landed_share = np.nan_to_num(landed[:, fleet] / dead[:, fleet], nan=1.0)
                level = stock.reported.plain_mean(dead[:, fleet]) / stock.reported.plain_mean(selectivity)
                dead[:, fleet] = level[:, None] * selectivity
                landed[:, fleet] = dead[:, fleet] * landed_share
        return FleetRates(dead, landed * weight, (dead - landed) * stock.discard_weight)


def draws_of_all(
    forecasts: Sequence[Forecast], key: str, assumed: Sequence[Assumptions], stochastic: bool = True
) -> list[ProjectionDraws]:
    """Each stock's draws, under its own assumptions. Row by row, they are of the same draw of the assessment."""
    choices = [forecast.stock.draw_choices(its) for forecast, its in zip(forecasts, assumed, strict=True)]
    inputs = forecasts[0].source.inputs(choices, stochastic)
    return [
        ProjectionDraws(forecast, key, inputs, its, stochastic)
        for forecast, its in zip(forecasts, assumed, strict=True)
    ]


def _of_fleet(setting: Any, name: str) -> Any:
    """From a setting for all fleets, or a table of them by name."""
    return setting.get(name) if isinstance(setting, dict) else setting


def _given_or(setting: list[Any] | None, year: int, default: Array) -> Array:
    """A user's values at age, which are for all years or for each; or else the `default`."""
    if setting is None:
        return default
    return np.array(in_year(setting, year) if isinstance(setting[0], list) else setting, float)
