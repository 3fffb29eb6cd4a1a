"""From a user's rules to each year's orders, and the paths that they lead to."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy  # it imports `special`, which is slow, at its first use

from butterfish_sca.config.projection_settings import HeldFleet, Rule, in_year, is_control_rule
from butterfish_sca.data.stock import log_sd
from butterfish_sca.management.projections.futures import Futures, Now
from butterfish_sca.management.projections.projected_year import Detail, FutureYear, Order, Orders, Outcome
from butterfish_sca.numerics import tree
from butterfish_sca.numerics.roots import rising_root

LOWEST_STATUS = 1e-12  # SSB over its target
MEDIAN_TOLERANCE = 1e-5  # a median of draws moves in small steps, and so can't be solved for more closely


def quantile(draws: np.ndarray, probability: Any) -> Any:
    """Along the first axis. A draw that overflowed is left out."""
    return (np.nanquantile if np.isnan(draws).any() else np.quantile)(draws, probability, axis=0)


def chance(happens: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The share of the draws, of those in which `known` is a number."""
    return happens.sum(0) / np.maximum((~np.isnan(known)).sum(0), 1)


def controlled(setting: float | str | list[list[float]], status: Any, target_share: float) -> Any:
    """A share of F, or a P*, at this SSB over its target. `target_share` is the target over the unfished SSB."""
    if isinstance(setting, list):
        statuses, values = np.transpose(setting)
        return np.interp(status, statuses, values)
    if isinstance(setting, str):  # as "40:10": the catch, which is about F times SSB, falls in a straight line
        upper, lower = (float(percent) / 100 for percent in setting.split(":"))
        depletion = np.maximum(status * target_share, LOWEST_STATUS)
        return np.clip(upper * (depletion - lower) / (depletion * (upper - lower)), 0, 1)
    return setting


def catch_at_p_star(limits: np.ndarray, p_star: float, ofl_cv: float | None = None) -> float:
    """The catch that is above the true OFL with probability P*: by the draws' own `limits`, or by a lognormal OFL."""
    if not p_star:
        return 0.0
    if ofl_cv is None:
        return float(quantile(limits, p_star))
    return float(quantile(limits, 0.5) * np.exp(scipy.special.ndtri(p_star) * log_sd(ofl_cv)))


class Path(NamedTuple):
    """Of some years; or of one, without that axis."""

    outcome: Outcome  # [draws, years]
    by_fleet: Detail | None  # [draws, years, fleets]
    numbers: np.ndarray  # [years, ages], of the first row only: that is the path without shocks, if there is one
    f_at_age: np.ndarray  # the same


class Manager:
    """Fishes some futures by rules, with some fleets held to their own."""

    def __init__(self, futures: Futures, held: Mapping[str, HeldFleet]) -> None:
        self.futures = futures
        self.outlook = futures.outlook
        self.points = futures.outlook.points
        self.held = {futures.fleets.index(name): fleet for name, fleet in held.items()}  # by position
        self.target_share = float(np.nanmedian(self.points.b_target / self.points.unfished_ssb))
        if held:
            self._refuse_closed_fleets()

    def _refuse_closed_fleets(self) -> None:
        futures = self.futures
        was_closed = np.median(self.outlook.average.dead.max(-1), axis=0) < 1e-15  # [fleets]
        cause = "did not fish in the averaging years, and so has no F at age. See reference_points.average_years"
        for position, fleet in self.held.items():
            orders = [*_listed(fleet.f), *_listed(fleet.catch)]
            if was_closed[position] and any(order not in (None, 0, "last") for order in orders):
                raise futures.source.run.fault(f"{futures.key}.fleets.{futures.fleets[position]}", f"it {cause}")
        free = [position for position in range(len(was_closed)) if position not in self.held]
        if free and was_closed[free].all():
            cause = f"only {futures.fleets[free[0]]} is left to make up the total, but it {cause}"
            raise futures.source.run.fault(f"{futures.key}.fleets", cause)

    def order(self, rule: Rule, status: Any, fleet: int | None = None) -> Order:
        """For all fleets together, or for one. A control rule reads `status`, which is SSB over its target."""
        if rule.f is None:
            return Order("catch", rule.catch or 0.0)
        share = controlled(rule.share, status, self.target_share)
        if rule.f == "last" and fleet is None and self.held:  # a total, which the other fleets make up
            return Order("f", share * self.outlook.last.f)
        if rule.f == "last":
            return Order("last", share)
        if rule.f == "average":
            average = self.outlook.average
            return Order("f", share * (average.f if fleet is None else average.fleet_f[:, fleet]))
        return Order("f", share * (self.reference_f(rule.f) if isinstance(rule.f, str) else rule.f))

    def reference_f(self, name: str) -> Any:
        """The "limit", "spr" or "msy". A manager applies the estimate, while the true one varies from draw to draw."""
        if not self.futures.stochastic:
            return getattr(self.points, f"f_{name}")
        logs = self.futures.solution.values.log
        if name == "limit":
            return np.exp(logs.criteria.f_limit)
        return np.exp(logs.points.msy.f if name == "msy" and logs.points.msy else logs.points.spr.f)

    def fished(self, now: Now, total: Order | None) -> FutureYear:
        """Without a `total`, every fleet is held."""
        held = {position: self.order(fleet.rule(now.year), None, position) for position, fleet in self.held.items()}
        return self.futures.fished(now, Orders(total, held))

    def by_rule(self, now: Now, rule: Rule | None) -> FutureYear:
        """A rule of F or of catch. A control rule responds to each draw's own SSB."""
        if rule is None:
            return self.fished(now, None)

        def fished_at(status: np.ndarray) -> FutureYear:
            return self.fished(now, self.order(rule, status))

        status = self._status_read(now, fished_at, of_median=False) if is_control_rule(rule.share) else now.status
        return fished_at(status)

    def quota(self, now: Now, catch_at: Callable[[float], float], is_controlled: bool) -> float:
        """One catch for all draws. `catch_at` gives it from the median of SSB over its target."""

        def fished_at(status: np.ndarray) -> FutureYear:
            return self.fished(now, Order("catch", catch_at(status.item())))

        return catch_at(self._status_read(now, fished_at, of_median=True).item() if is_controlled else 1.0)

    def _status_read(self, now: Now, fished_at: Callable[[np.ndarray], FutureYear], of_median: bool) -> np.ndarray:
        """The SSB over its target that a control rule reads: [draws], or their median as [1]."""

        def read(status: np.ndarray) -> np.ndarray:
            return np.atleast_1d(quantile(status, 0.5)) if of_median else status

        def read_after(year: FutureYear) -> np.ndarray:
            return read(year.outcome.ssb / self.points.b_target)

        if self.futures.assumed.rule_ssb != "this-year":
            return read(now.status)
        if_unfished = read_after(self.futures.fished(now, Orders(Order("f", 0.0), {})))
        if self.futures.solution.problem.inputs.stock.spawns_before_fishing:
            return if_unfished
        # Fishing before spawning lowers the SSB that sets it, so the status is the one that its own fishing leaves.
        status = rising_root(
            lambda tried: np.log(tried / read_after(fished_at(tried))),
            start=if_unfished,
            low=LOWEST_STATUS,
            high=1.01 * if_unfished,
            tolerance=MEDIAN_TOLERANCE if of_median else self.futures.tolerance,
        )
        return np.where(np.isnan(status), if_unfished, status)

    def after(self, now: Now, year: FutureYear) -> Now:
        return Now(now.year + 1, year.state, year.outcome.ssb / self.points.b_target)

    def limits(self, now: Now, share: float = 1.0) -> np.ndarray:
        """[draws]: the catch at this share of each draw's own limit F. At 1, that is its overfishing limit.

        No fleet is held, since the limit is that of the usual mix of fleets.
        """
        return self.futures.fished(now, Orders(Order("f", share * self.points.f_limit), {})).outcome.catch

    def quota_at_p_star(self, now: Now, limits: np.ndarray, rule: Rule, ofl_cv: float | None = None) -> float:
        """The catch at the rule's P*, times its share. `limits` are the draws' overfishing limits."""

        def catch_at(status: float) -> float:
            p_star = controlled(rule.p_star or 0.0, status, self.target_share)
            share = controlled(rule.share, status, self.target_share)
            return float(share * catch_at_p_star(limits, p_star, ofl_cv))

        return self.quota(now, catch_at, is_control_rule(rule.p_star) or is_control_rule(rule.share))

    def follow(
        self, rules: Sequence[Rule], years: int, keep: Callable[[Now, FutureYear], None] | None = None
    ) -> tuple[Now, list[Rule]]:
        """For some years; the last rule repeats. Also gives each year's rule, with the catch in place of a P*."""
        now = self.futures.start
        taken: list[Rule] = []
        for year in range(years):
            rule = in_year(list(rules), year) if rules else None
            if rule and rule.p_star is not None:
                rule = Rule(catch=self.quota_at_p_star(now, self.limits(now), rule))
            fished = self.by_rule(now, rule)
            if keep:
                keep(now, fished)
            now = self.after(now, fished)
            if rule:
                taken.append(rule)
        return now, taken

    def path(
        self,
        rules: Sequence[Rule],
        with_fleets: bool = False,
        years: int | None = None,
        before_each_year: Callable[[Now], None] | None = None,
    ) -> tuple[Path, list[Rule]]:
        """By default for all the projected years. Without `rules`, every fleet is held.

        Also gives each year's rule, as `follow` does.
        """
        yearly = []

        def keep(now: Now, year: FutureYear) -> None:
            if before_each_year:
                before_each_year(now)
            by_fleet = year.by_fleet() if with_fleets else None
            yearly.append(Path(year.outcome, by_fleet, year.numbers[:1].copy(), year.f_at_age[:1].copy()))

        _, taken = self.follow(rules, years or self.futures.source.horizon, keep)
        path = tree.mapped(lambda *arrays: np.stack(arrays, axis=1), *yearly)
        return path._replace(numbers=path.numbers[0], f_at_age=path.f_at_age[0]), taken


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
