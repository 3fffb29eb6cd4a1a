"""One projected year of many draws at once, fished to meet targets of F or catch. This runs in NumPy.

Fishing keeps a pattern of F at age, and a `multiplier`, [draws], scales it until its target is met.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from butterfish_sca.forms.recruitment import Recruitment
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.draws import by_draw
from butterfish_sca.numerics.roots import rising_root
from butterfish_sca.population import survival, yearly_step
from butterfish_sca.population.biology import ExtraBeforeSpawning, spawning_output
from butterfish_sca.population.fishing import HIGHEST_F, LOWEST_F, ReportedF
from butterfish_sca.population.yearly_step import LifeCycle, StockState, YearInputs

# Groups of fleets are solved for in turn, until fewer than this share of the draws still move. These are judgements.
FEW_DRAWS = 1e-3
MOST_ITERATIONS = 60


class FishingTarget(NamedTuple):
    """A reported F, a catch, or a multiple of the last year's F at age."""

    kind: Literal["f", "catch", "last"]
    value: Array | float  # [draws], or one for all


class FishingTargets(NamedTuple):
    total: FishingTarget | None  # of all fleets together; those that are not held make it up
    held: Mapping[int, FishingTarget]  # by the fleet's position


class FleetRates(NamedTuple):
    """At a multiplier of 1. Each is [draws, fleets, ages], or [draws, ages] for a group of fleets."""

    dead: Array  # F, of landings and dead discards
    landed_weight: Array  # landed F times the weight of a fish
    discarded_weight: Array


@dataclass(frozen=True)
class FutureRecruitment(Recruitment):
    """The fitted function with its covariates; or else a level, which is another when the spawners are few."""

    fitted: Recruitment | None
    log_effect: Array  # [draws], on the fitted function
    log_level: Array  # [draws]
    log_level_of_few: Array  # [draws]
    few_below: float = 0.0  # an SSB
    spawner_factor: Array | float = 1.0  # stretches a stock-recruit curve along SSB

    @classmethod
    def declare(cls, recruits: float, spawners: float) -> Self:
        raise TypeError("this has no parameters of its own")

    def log_expected(self, spawners: Array, log_previous: Array) -> Array:
        if self.fitted:
            return self.fitted.log_expected(self.spawner_factor * spawners, log_previous) + self.log_effect
        return xp.where(spawners < self.few_below, self.log_level_of_few, self.log_level)


class Conditions(NamedTuple):
    """All of a projected year but how hard it is fished."""

    cycle: LifeCycle
    recruits_follow_f: bool  # they come from this year's spawners, and so depend on its fishing
    m: Array  # [draws, ages]: M1 + M2
    eaten_weight: Array  # [draws, ages]: M2 times the weight of a fish
    deviations: Array  # [draws, ages], of the log numbers
    fecundity: Array  # [ages]
    extra_before_spawning: ExtraBeforeSpawning | None
    stock_weight: Array  # [ages]
    average: FleetRates  # the pattern of the averaging years
    last: FleetRates  # that of the model's last year
    reported: ReportedF
    counts_discards: bool  # a catch is landings and dead discards, and not landings alone

    def spawning_output(self, f_at_age: Array | float) -> Array:
        return spawning_output(self.fecundity, self.extra_before_spawning, f_at_age, self.m)

    def with_weights_times(self, factor: np.ndarray) -> "Conditions":
        """With every weight at age multiplied by a `factor`, [draws, ages]."""

        def heavier(rates: FleetRates) -> FleetRates:
            by_fleet = factor[:, None]
            return FleetRates(rates.dead, rates.landed_weight * by_fleet, rates.discarded_weight * by_fleet)

        return self._replace(
            fecundity=self.fecundity * factor,
            stock_weight=self.stock_weight * factor,
            average=heavier(self.average),
            last=heavier(self.last),
        )

    def catch_weight(self, rates: FleetRates) -> Array:
        """F times the weight of a fish, for the deaths that count as catch."""
        return rates.landed_weight + rates.discarded_weight if self.counts_discards else rates.landed_weight


class YearOutcome(NamedTuple):
    """Each is [draws]."""

    ssb: np.ndarray
    f: np.ndarray  # reported F
    catch: np.ndarray  # see `Conditions.counts_discards`
    recruitment: np.ndarray
    landings: np.ndarray
    discards: np.ndarray
    consumption: np.ndarray
    is_short: np.ndarray  # a target is out of reach, so the highest F stands in
    is_exceeded: np.ndarray  # the held fleets alone take more than the total


class FleetOutcome(NamedTuple):
    """Each is [draws, fleets]."""

    f: np.ndarray
    catch: np.ndarray
    discards: np.ndarray


@dataclass
class _FleetGroup:
    """Fleets that one multiplier scales: one that is held, or all the others."""

    fleets: list[int]
    target: FishingTarget
    is_total: bool  # its target is for all fleets together, with those that are held
    by_fleet: FleetRates  # of every fleet, in this group's pattern
    rates: FleetRates  # the sum of its own fleets'
    multiplier: np.ndarray


class ProjectedYear:
    """The year after the `last` state, fished to its `targets`. Each multiplier is solved to this `tolerance`."""

    def __init__(self, last: StockState, conditions: Conditions, targets: FishingTargets, tolerance: float) -> None:
        self._last = last
        self._conditions = conditions
        self._tolerance = tolerance
        self._n_draws = len(last.z)
        self._groups = self._fleet_groups(targets)
        self._is_short = np.zeros(self._n_draws, bool)
        self._is_exceeded = np.zeros(self._n_draws, bool)
        self._solve_multipliers()

        self.f_at_age = self._total(self._groups, lambda rates: rates.dead)  # [draws, ages]
        self.state = self._step(self.f_at_age)
        self.numbers = np.exp(self.state.log_numbers)  # [draws, ages], on 1 January

    def _fleet_groups(self, targets: FishingTargets) -> list[_FleetGroup]:
        def group(fleets: list[int], target: FishingTarget, is_total: bool) -> _FleetGroup:
            by_fleet = self._conditions.last if target.kind == "last" else self._conditions.average
            summed = FleetRates._make(rates[:, fleets].sum(1) for rates in by_fleet)
            return _FleetGroup(fleets, target, is_total, by_fleet, by_draw(summed), np.zeros(self._n_draws))

        groups = [group([fleet], target, is_total=False) for fleet, target in targets.held.items()]
        if targets.total:
            n_fleets = self._conditions.average.dead.shape[1]
            free_fleets = [fleet for fleet in range(n_fleets) if fleet not in targets.held]
            groups.append(group(free_fleets, targets.total, is_total=True))
        return groups

    def _total(self, groups: Sequence[_FleetGroup], pick: Callable[[FleetRates], Array]) -> np.ndarray:
        """[draws, ages]: the sum over these groups of one of their rates, at their multipliers."""
        total = np.zeros_like(self._last.z)
        for group in groups:
            total = total + group.multiplier[:, None] * pick(group.rates)
        return np.asarray(total)

    def _step(self, f_at_age: Array | float) -> StockState:
        conditions = self._conditions
        none_known = np.zeros(0)
        given = YearInputs(
            conditions.m + f_at_age, conditions.spawning_output(f_at_age), none_known, conditions.deviations
        )
        return yearly_step.step([conditions.cycle], [self._last], [given])[0]

    def _is_linear(self, group: _FleetGroup) -> bool:
        """Whether what its target measures is a straight line in its multiplier, whatever the numbers are."""
        kind = group.target.kind
        return kind == "last" or (kind == "f" and self._conditions.reported.is_plain)

    def _solve_multipliers(self) -> None:
        """Each group's catch depends on the others' F, so they are solved for in turn until none moves."""
        all_are_linear = all(self._is_linear(group) for group in self._groups)
        numbers = None  # on 1 January, if they are needed and fishing can't change them
        if not (all_are_linear or self._conditions.recruits_follow_f):
            numbers = np.exp(self._step(0.0).log_numbers)

        for _ in range(1 if all_are_linear or len(self._groups) == 1 else MOST_ITERATIONS):
            self._is_short = np.zeros(self._n_draws, bool)
            has_moved = np.zeros(self._n_draws, bool)
            for group in self._groups:
                previous = group.multiplier
                group.multiplier = self._multiplier(group, numbers)
                has_moved |= np.abs(group.multiplier - previous) > 10 * self._tolerance * previous
            if has_moved.mean() < FEW_DRAWS:
                break

    def _multiplier(self, group: _FleetGroup, numbers: np.ndarray | None) -> np.ndarray:
        """The one that meets this group's target, with the other groups' as they stand."""
        others = [other for other in self._groups if other is not group]
        target = np.broadcast_to(group.target.value, self._n_draws).astype(float)
        if group.is_total:
            self._is_exceeded = (target == 0) & (np.sum([other.multiplier for other in others], axis=0) > 0)
        if group.target.kind == "last" or not target.any():
            return target

        measure = self._measure(group, others, numbers)
        no_fishing = np.zeros(self._n_draws)
        of_held_fleets = measure(no_fishing) if group.is_total and others else no_fishing
        highest = self._highest_multiplier(group)
        if self._is_linear(group):
            f_per_unit = self._conditions.reported.plain_mean(group.rates.dead)
            solved = np.where(f_per_unit > 1e-20, (target - of_held_fleets) / f_per_unit, np.nan)
        else:
            start = np.where(group.multiplier > 0, group.multiplier, highest / 300)
            solved = rising_root(
                lambda tried: np.log(measure(tried) / target), start, LOWEST_F, highest, self._tolerance
            )

        is_closed = target <= of_held_fleets
        self._is_short |= np.isnan(solved) & ~is_closed
        if group.is_total:
            self._is_exceeded = of_held_fleets > target
        return np.where(is_closed, 0.0, np.where(np.isnan(solved), highest, solved))

    def _measure(
        self, group: _FleetGroup, others: Sequence[_FleetGroup], known_numbers: np.ndarray | None
    ) -> Callable[[np.ndarray], np.ndarray]:
        """The catch or the reported F that this group's target is of, as a function of its multiplier."""
        conditions = self._conditions
        is_catch = group.target.kind == "catch"

        def counted(rates: FleetRates) -> Array:
            return conditions.catch_weight(rates) if is_catch else rates.dead

        others_f = self._total(others, lambda rates: rates.dead)
        others_counted = self._total(others if group.is_total else [], counted)
        own_counted = counted(group.rates)

        def measure(multiplier: np.ndarray) -> np.ndarray:
            rate = others_counted + multiplier[:, None] * own_counted
            if self._is_linear(group):
                return np.asarray(conditions.reported.plain_mean(rate))
            f_at_age = others_f + multiplier[:, None] * group.rates.dead
            numbers = np.exp(self._step(f_at_age).log_numbers) if known_numbers is None else known_numbers
            if is_catch:
                return np.asarray(survival.baranov(numbers, rate, conditions.m + f_at_age).sum(-1))
            return np.asarray(conditions.reported.of(rate, numbers, conditions.stock_weight))

        return measure

    def _highest_multiplier(self, group: _FleetGroup) -> np.ndarray:
        """That at which the group's fullest F is what all fleets' would be together, at the highest reported F."""
        all_fleets = self._conditions.average.dead.sum(1)  # [draws, ages]
        highest_full_f = HIGHEST_F * all_fleets.max(1) / self._conditions.reported.plain_mean(all_fleets)
        return np.asarray(highest_full_f / np.maximum(group.rates.dead.max(1), 1e-20))

    @cached_property
    def mean_numbers(self) -> np.ndarray:
        """[draws, ages], over the year. Times a rate, they are the fish that it removes."""
        return np.asarray(self.numbers * survival.mean_share_alive(self.state.z))

    def _removed_weight(self, rate_times_weight: Array) -> np.ndarray:
        """[draws]"""
        return np.asarray((self.mean_numbers * rate_times_weight).sum(-1))

    @cached_property
    def outcome(self) -> YearOutcome:
        conditions = self._conditions
        landings = self._removed_weight(self._total(self._groups, lambda rates: rates.landed_weight))
        discards = self._removed_weight(self._total(self._groups, lambda rates: rates.discarded_weight))
        output = conditions.spawning_output(self.f_at_age)
        ssb = survival.spawning_biomass(self.state.log_numbers, self.state.z, output, conditions.cycle.spawning_time)
        return YearOutcome(
            ssb=np.asarray(ssb),
            f=np.asarray(conditions.reported.of(self.f_at_age, self.numbers, conditions.stock_weight)),
            catch=landings + discards if conditions.counts_discards else landings,
            recruitment=self.numbers[:, 0],
            landings=landings,
            discards=discards,
            consumption=self._removed_weight(conditions.eaten_weight),
            is_short=self._is_short,
            is_exceeded=self._is_exceeded,
        )

    def by_fleet(self) -> FleetOutcome:
        conditions = self._conditions
        n_fleets = conditions.average.dead.shape[1]
        outcome = FleetOutcome(*np.zeros((3, self._n_draws, n_fleets)))
        for group in self._groups:
            for fleet in group.fleets:
                rates = FleetRates._make(group.multiplier[:, None] * rate[:, fleet] for rate in group.by_fleet)
                outcome.f[:, fleet] = conditions.reported.of(rates.dead, self.numbers, conditions.stock_weight)
                outcome.catch[:, fleet] = self._removed_weight(conditions.catch_weight(rates))
                outcome.discards[:, fleet] = self._removed_weight(rates.discarded_weight)
        return outcome
