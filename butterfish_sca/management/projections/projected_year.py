"""A future year of many draws at once, under orders for its fishing. This runs in NumPy; draws are the first axis."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from butterfish_sca.forms.recruitment import Recruitment
from butterfish_sca.management.reference_points.per_recruit import HIGHEST_F, LOWEST_F
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.draws import by_draw
from butterfish_sca.numerics.roots import rising_root
from butterfish_sca.population import survival, yearly_step
from butterfish_sca.population.biology import Lateness, spawning_output
from butterfish_sca.population.fishing import ReportedF
from butterfish_sca.population.yearly_step import LifeCycle, State, Year

MOST_SWEEPS, FEW = 60, 1e-3  # they end when only this share of the draws is still moving


class Order(NamedTuple):
    """A reported F, a catch, or a multiple of the last year's F at age."""

    kind: Literal["f", "catch", "last"]
    value: Array | float


class Orders(NamedTuple):
    total: Order | None  # of all fleets together; those that are not held make it up
    held: Mapping[int, Order]  # by fleet


class FleetRates(NamedTuple):
    """Each is [draws, fleets, ages], or [draws, ages] for a group of fleets."""

    dead: Array
    landed_weight: Array  # F times the weight of a fish
    discarded_weight: Array


@dataclass(frozen=True)
class FutureRecruitment(Recruitment):
    """The fitted function with its covariates; or else a level, which is another when the spawners are few."""

    fitted: Recruitment | None
    log_effect: Array
    log_level: Array
    log_level_of_few: Array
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
    """All of a future year but how hard it is fished."""

    cycle: LifeCycle
    recruits_follow_f: bool  # they come from this year's spawners
    natural: Array  # [draws, ages]: M1 + M2
    eaten_weight: Array  # [draws, ages]
    deviations: Array  # [draws, ages]
    fecundity: Array  # [ages]
    lateness: Lateness | None
    stock_weight: Array  # [ages]
    average: FleetRates
    last: FleetRates
    reported: ReportedF
    counts_discards: bool  # a catch is landings and dead discards, and not landings alone

    def output(self, f_at_age: Array | float) -> Array:
        return spawning_output(self.fecundity, self.lateness, f_at_age, self.natural)

    def catch_weight(self, rates: FleetRates) -> Array:
        """F times the weight of a fish, for the deaths that count as catch."""
        return rates.landed_weight + rates.discarded_weight if self.counts_discards else rates.landed_weight


class Outcome(NamedTuple):
    """Each is [draws]."""

    ssb: np.ndarray
    f: np.ndarray
    catch: np.ndarray  # see `Conditions.counts_discards`
    recruitment: np.ndarray
    landings: np.ndarray
    discards: np.ndarray
    consumption: np.ndarray
    short: np.ndarray  # a catch or an F that was ordered is out of reach
    exceeded: np.ndarray  # the held fleets alone take more than the total


class Detail(NamedTuple):
    """Each is [draws, fleets]."""

    f: np.ndarray
    catch: np.ndarray
    discards: np.ndarray


class _Group(NamedTuple):
    """Fleets that one multiplier scales."""

    fleets: list[int]
    order: Order
    is_total: bool
    pattern: FleetRates  # by fleet
    rates: FleetRates  # their sum


class FutureYear:
    """One year from `last`, fished as ordered."""

    def __init__(self, last: State, conditions: Conditions, orders: Orders, tolerance: float) -> None:
        self.before, self.conditions, self.tolerance = last, conditions, tolerance
        self.groups = [self._group([fleet], order, False) for fleet, order in orders.held.items()]
        if orders.total:
            free = [fleet for fleet in range(conditions.average.dead.shape[1]) if fleet not in orders.held]
            self.groups.append(self._group(free, orders.total, True))
        self.multipliers = [np.zeros(len(last.z)) for _ in self.groups]
        self.short, self.exceeded = np.zeros((2, len(last.z)), bool)
        self._settle()
        self.f_at_age = self._summed(self.groups, self.multipliers, lambda rates: rates.dead)
        self.state = self._step(self.f_at_age)
        self.numbers = np.exp(self.state.log_numbers)

    def _group(self, fleets: list[int], order: Order, is_total: bool) -> _Group:
        pattern = self.conditions.last if order.kind == "last" else self.conditions.average
        rates = FleetRates._make(each[:, fleets].sum(1) for each in pattern)
        return _Group(fleets, order, is_total, pattern, by_draw(rates))

    def _summed(
        self, groups: Sequence[_Group], multipliers: Sequence[np.ndarray], pick: Callable[[FleetRates], Array]
    ) -> np.ndarray:
        parts = (multiplier[:, None] * pick(group.rates) for group, multiplier in zip(groups, multipliers, strict=True))
        return np.asarray(sum(parts, np.zeros_like(self.before.z)))

    def _step(self, f_at_age: Array | float) -> State:
        given = self.conditions
        year = Year(given.natural + f_at_age, given.output(f_at_age), np.zeros(0), given.deviations)
        return yearly_step.step([given.cycle], [self.before], [year])[0]

    def _settle(self) -> None:
        """Each group's catch depends on the others' F, so they are solved in turn until none moves."""
        is_direct = all(self._is_direct(group) for group in self.groups)
        unfished = None if is_direct or self.conditions.recruits_follow_f else np.exp(self._step(0.0).log_numbers)
        for _ in range(1 if is_direct or len(self.groups) == 1 else MOST_SWEEPS):
            before, self.short = np.array(self.multipliers), np.zeros_like(self.short)
            for at in range(len(self.groups)):
                self.multipliers[at] = self._multiplier(at, unfished)
            if (np.abs(self.multipliers - before) > 10 * self.tolerance * before).any(0).mean() < FEW:
                break

    def _is_direct(self, group: _Group) -> bool:
        return group.order.kind == "last" or (group.order.kind == "f" and self.conditions.reported.is_plain)

    def _multiplier(self, at: int, unfished: np.ndarray | None) -> np.ndarray:
        given, group = self.conditions, self.groups[at]
        kind, target = group.order.kind, np.broadcast_to(group.order.value, self.short.shape).astype(float)
        if group.is_total:
            self.exceeded = (target == 0) & (np.sum(self.multipliers[:at], axis=0) > 0)
        if kind == "last" or not target.any():
            return target
        others = self.groups[:at] + self.groups[at + 1 :], self.multipliers[:at] + self.multipliers[at + 1 :]

        def counted(rates: FleetRates) -> Array:
            return given.catch_weight(rates) if kind == "catch" else rates.dead

        other_f, own = self._summed(*others, lambda rates: rates.dead), counted(group.rates)
        beside = self._summed(*others, counted) if group.is_total else np.zeros_like(own)

        def reached(multiplier: np.ndarray) -> np.ndarray:
            rate, f = beside + multiplier[:, None] * own, other_f + multiplier[:, None] * group.rates.dead
            if self._is_direct(group):
                return np.asarray(given.reported.of(rate, rate, given.stock_weight))
            numbers = np.exp(self._step(f).log_numbers) if unfished is None else unfished
            if kind == "catch":
                return np.asarray(survival.baranov(numbers, rate, given.natural + f).sum(-1))
            return np.asarray(given.reported.of(rate, numbers, given.stock_weight))

        # At the highest multiplier, the group's fullest F is that of all fleets together at the highest reported F.
        whole = given.average.dead.sum(1)
        highest = HIGHEST_F * whole.max(1) / given.reported.plain(whole) / np.maximum(group.rates.dead.max(1), 1e-20)
        least = reached(0 * target) if group.is_total and others[0] else 0 * target
        if self._is_direct(group):
            each = given.reported.plain(own)
            found = np.where(each > 1e-20, (target - least) / each, np.nan)
        else:
            start = np.where(self.multipliers[at] > 0, self.multipliers[at], highest / 300)
            found = rising_root(lambda x: np.log(reached(x) / target), start, LOWEST_F, highest, self.tolerance)
        is_closed = target <= least
        self.short |= np.isnan(found) & ~is_closed
        if group.is_total:
            self.exceeded = least > target
        return np.where(is_closed, 0.0, np.where(np.isnan(found), highest, found))

    def _taken(self, weighted_rate: Array) -> np.ndarray:
        return np.asarray(survival.baranov(self.numbers, weighted_rate, self.state.z).sum(-1))

    @cached_property
    def outcome(self) -> Outcome:
        given, state = self.conditions, self.state
        caught = np.asarray(survival.baranov(self.numbers, np.ones(()), state.z))  # for each unit of a rate
        landed = self._summed(self.groups, self.multipliers, lambda rates: rates.landed_weight)
        discarded = self._summed(self.groups, self.multipliers, lambda rates: rates.discarded_weight)
        landings = (caught * landed).sum(-1)
        discards = (caught * discarded).sum(-1)
        return Outcome(
            ssb=np.asarray(
                survival.spawning_biomass(
                    state.log_numbers, state.z, given.output(self.f_at_age), given.cycle.spawning_time
                )
            ),
            f=np.asarray(given.reported.of(self.f_at_age, self.numbers, given.stock_weight)),
            catch=landings + discards if given.counts_discards else landings,
            recruitment=self.numbers[:, 0],
            landings=landings,
            discards=discards,
            consumption=np.asarray(caught * given.eaten_weight).sum(-1),
            short=self.short,
            exceeded=self.exceeded,
        )

    def by_fleet(self) -> Detail:
        given, detail = self.conditions, Detail(*np.zeros((3, *self.conditions.average.dead.shape[:2])))
        for group, multiplier in zip(self.groups, self.multipliers, strict=True):
            for fleet in group.fleets:
                rates = FleetRates._make(multiplier[:, None] * rate[:, fleet] for rate in group.pattern)
                detail.f[:, fleet] = given.reported.of(rates.dead, self.numbers, given.stock_weight)
                detail.catch[:, fleet] = self._taken(given.catch_weight(rates))
                detail.discards[:, fleet] = self._taken(rates.discarded_weight)
        return detail
