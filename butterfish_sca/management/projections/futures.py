"""A fit's possible futures: its draws, under a user's assumptions, ready to be fished year by year."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from butterfish_sca.config.projection_settings import Assumptions, in_year
from butterfish_sca.fitting.derived_quantities import most_eaten
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.forms.recruitment import StockRecruit
from butterfish_sca.management.projections.inputs import Outlook, Pattern
from butterfish_sca.management.projections.projected_year import Conditions, FleetRates, FutureYear, Orders
from butterfish_sca.management.projections.recruits import FutureRecruits
from butterfish_sca.numerics import Array
from butterfish_sca.population import yearly_step
from butterfish_sca.population.averaging_years import usual_weight
from butterfish_sca.population.yearly_step import State

if TYPE_CHECKING:
    from butterfish_sca.management.projections.source import Source


class Now(NamedTuple):
    """Between two years."""

    year: int  # the next, counted from 0
    state: State
    status: np.ndarray  # [draws]: last year's SSB over its target


class Futures:
    def __init__(
        self, source: "Source", key: str, outlook: Outlook, assumed: Assumptions, weights: np.ndarray, stochastic: bool
    ) -> None:
        """`key` names the settings in errors. `weights`, [model years], sum to 1 over the years that recruits follow.

        If `stochastic`, the outlook's rows are random draws of the fit and of the future. If not, the first is the
        estimate without shocks, and any others are small steps from it.
        """
        self.source = source
        self.key = key
        self.outlook = outlook
        self.assumed = assumed
        self.stochastic = stochastic
        self.solution: Solution = source.solution
        self.fleets = [fleet.name for fleet in self.solution.problem.inputs.stock.fleets]
        self.recruits = FutureRecruits(self.solution, key, outlook, assumed, weights, stochastic)
        self.joint_m2: dict[int, np.ndarray] = {}  # by year, [draws, ages]: `JointSource` fills this in
        self._last_conditions: tuple[int, Conditions] | None = None

    @property
    def tolerance(self) -> float:
        """Of what is solved for. The slopes of the path without shocks are differences, which need every digit."""
        return 1e-7 if self.stochastic else 1e-13

    @cached_property
    def start(self) -> Now:
        """The end of the model's last year, after any adjustment for the retrospective pattern."""
        outlook = self.outlook
        stock = self.solution.stock
        adjustment = np.ones(stock.n_ages)
        if self.assumed.retro_adjusted:
            kind = "ssb" if self.assumed.retro_adjusted is True else self.assumed.retro_adjusted
            adjustment = 1 / (1 + self.source.rho[kind])

        survival_to_spawning = np.exp(-stock.biology.spawning_time * outlook.last_z)
        ssb_at_age = outlook.last_numbers * survival_to_spawning * stock.biology.fecundity[-1]  # [draws, ages]
        ssb_adjustment = ssb_at_age @ adjustment / ssb_at_age.sum(-1)
        ssb = outlook.past_ssb * ssb_adjustment[:, None]
        log_numbers = np.log(outlook.last_numbers * adjustment)
        state = yearly_step.state_after(self.solution.population.cycle.lag, log_numbers, outlook.last_z, ssb)
        return Now(0, state, np.asarray(ssb[:, -1] / outlook.points.b_target))

    def fished(self, now: Now, orders: Orders) -> FutureYear:
        return FutureYear(now.state, self.conditions(now.year), orders, self.tolerance)

    def conditions(self, year: int) -> Conditions:
        if self._last_conditions is None or self._last_conditions[0] != year:
            self._last_conditions = year, self._conditions(year)
        conditions = self._last_conditions[1]
        if year not in self.joint_m2:
            return conditions
        m2 = self.joint_m2[year]
        return conditions._replace(natural=conditions.natural + m2, eaten_weight=m2 * conditions.stock_weight)

    @property
    def reported_m2(self) -> np.ndarray:
        """[draws, years]"""
        if self.joint_m2:
            age = most_eaten(self.solution.population.mortality.m2)
            return np.column_stack([m2 @ age for m2 in self.joint_m2.values()])
        return (self.assumed.m2_scale or 0.0) * np.asarray(self.outlook.reported_m2).sum(-1)

    def _conditions(self, year: int) -> Conditions:
        outlook = self.outlook
        assumed = self.assumed
        stock = self.solution.stock
        biology = stock.biology
        average_years = stock.reference.average_years

        maturity = _given(assumed.maturity, year, average_years @ biology.maturity)
        spawning_weight = _given(assumed.spawning_weight, year, average_years @ biology.spawning_weight)
        m1 = _given(assumed.natural_mortality, year, outlook.m1[:, year])
        m2 = (assumed.m2_scale or 0.0) * outlook.m2[:, year]  # [draws, predators, ages]
        prey_weight = stock.predation.usual_weight if stock.predation else 0.0  # [predators, ages]

        recruitment = self.recruits.in_year(year)
        cycle = self.solution.population.cycle._replace(recruitment=recruitment)
        recruits_follow_ssb = isinstance(recruitment.fitted, StockRecruit) or recruitment.few_below > 0
        return Conditions(
            cycle=cycle,
            recruits_follow_f=cycle.lag == 0 and recruits_follow_ssb,
            natural=m1 + m2.sum(1),
            eaten_weight=(m2 * prey_weight).sum(1),
            deviations=self._deviations(year),
            fecundity=maturity * spawning_weight,
            lateness=biology.usual_lateness(average_years),
            stock_weight=_given(assumed.stock_weight, year, average_years @ biology.stock_weight),
            average=self._rates(outlook.average, year),
            last=self._rates(outlook.last, year),
            reported=stock.fishing.reported,
            counts_discards=assumed.catch_counts == "dead",
        )

    def _deviations(self, year: int) -> np.ndarray:
        """[draws, ages], of the log numbers."""
        future = self.outlook.numbers
        n_random_ages = self.solution.stock.numbers.width
        deviations = np.zeros_like(self.outlook.last_numbers)
        deviations[:, :n_random_ages] = future.deviations[:, year]
        # Lognormal shocks, of recruits and of survival alike, raise the mean numbers. Where the future is to agree
        # with the reference points, centring lowers their logs by about σ²/2. It is on unless it is set to false.
        if self.stochastic and self.assumed.recruitment != "continue" and self.assumed.centred is not False:
            deviations[:, :n_random_ages] += future.centring[:, year]
        if self.assumed.recruitment in ("resample", "two-stage"):  # past recruits bring their own scatter
            deviations[:, 0] = 0
        return deviations

    def _rates(self, pattern: Pattern, year: int) -> FleetRates:
        """A given selectivity takes the place of a fleet's own, which keeps its F and its share that is landed."""
        fishing = self.solution.stock.fishing
        dead = np.array(pattern.dead)  # [draws, fleets, ages]
        landed = np.array(pattern.landed)
        weight = np.array(fishing.usual_weight)  # [fleets, ages]
        for fleet, name in enumerate(self.fleets):
            counted_ages = self.solution.problem.samples.in_range[fleet].any(0)
            weight[fleet] = _given(_of_fleet(self.assumed.catch_weight, name), year, weight[fleet]) * counted_ages

            given_selectivity = _of_fleet(self.assumed.selectivity, name)
            if given_selectivity is not None:
                selectivity = _given(given_selectivity, year, np.ones(()))
                landed_share = np.nan_to_num(landed[:, fleet] / dead[:, fleet], nan=1.0)
                level = fishing.reported.plain(dead[:, fleet]) / fishing.reported.plain(selectivity)
                dead[:, fleet] = level[:, None] * selectivity
                landed[:, fleet] = dead[:, fleet] * landed_share
        return FleetRates(dead, landed * weight, (dead - landed) * self._discard_weight)

    @cached_property
    def _discard_weight(self) -> np.ndarray:
        """[fleets, ages]"""
        problem = self.solution.problem
        fleets = zip(problem.inputs.stock.fleets, problem.context.fished, strict=True)
        return np.nan_to_num([usual_weight(problem.context, fleet.discards.weight, fished) for fleet, fished in fleets])


def _given(values: Any, year: int, otherwise: Array) -> Array:
    """[ages], from a setting that has one row for all years, or a row for each."""
    if values is None:
        return otherwise
    return np.array(in_year(values, year) if isinstance(values[0], list) else values, float)


def _of_fleet(setting: Any, name: str) -> Any:
    """From a setting for all fleets, or one by name."""
    return setting.get(name) if isinstance(setting, dict) else setting
