"""From a user's harvest rules to each year's fishing targets, and the trajectories that they lead to.

A status is SSB over its target. Projected years count from 0.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from butterfish_sca.config.projection_settings import HeldFleet, Rule, in_year, is_control_rule
from butterfish_sca.management.projections.control_rules import LOWEST_STATUS, catch_at_p_star, controlled, quantile
from butterfish_sca.management.projections.draws import ProjectionDraws, YearStart
from butterfish_sca.management.projections.projected_year import (
    FishingTarget,
    FishingTargets,
    FleetOutcome,
    ProjectedYear,
    YearOutcome,
)
from butterfish_sca.numerics import tree
from butterfish_sca.numerics.roots import rising_root

MEDIAN_TOLERANCE = 1e-5  # a median of draws moves in small steps, and so can't be solved for more closely


class Trajectory(NamedTuple):
    """A stock's projected years; or one of them, without that axis."""

    outcome: YearOutcome  # [draws, years]
    by_fleet: FleetOutcome | None  # [draws, years, fleets]
    numbers: np.ndarray  # [years, ages], of the first row only: that is the path without shocks, if there is one
    f_at_age: np.ndarray  # the same


class Fishery:
    """Fishes one stock's draws by harvest rules. The `held` fleets, by name, keep an F or a catch of their own."""

    def __init__(self, draws: ProjectionDraws, held: Mapping[str, HeldFleet] | None = None) -> None:
        self.draws = draws
        self.points = draws.inputs.points
        self.held = {draws.stock.fleets.index(name): fleet for name, fleet in (held or {}).items()}  # by position
        self.target_share = float(np.nanmedian(self.points.b_target / self.points.unfished_ssb))
        if held:
            self._refuse_closed_fleets()

    def _refuse_closed_fleets(self) -> None:
        """A fleet can't be asked to fish with the averaging years' pattern if it had none then."""
        draws = self.draws
        run = draws.forecast.run
        names = draws.stock.fleets
        was_closed = np.median(draws.inputs.average.dead.max(-1), axis=0) < 1e-15  # [fleets]
        cause = "did not fish in the averaging years, and so has no F at age. See reference_points.average_years"
        for position, fleet in self.held.items():
            asked = [*_as_list(fleet.f), *_as_list(fleet.catch)]
            if was_closed[position] and any(value not in (None, 0, "last") for value in asked):
                raise run.fault(f"{draws.key}.fleets.{names[position]}", f"it {cause}")
        free = [position for position in range(len(was_closed)) if position not in self.held]
        if free and was_closed[free].all():
            raise run.fault(
                f"{draws.key}.fleets", f"only {names[free[0]]} is left to make up the total, but it {cause}"
            )

    def with_none_held(self) -> "Fishery":
        """The same draws, fished by the usual mix of fleets."""
        return Fishery(self.draws)

    def target(self, rule: Rule, status: Any, fleet: int | None = None) -> FishingTarget:
        """That of a rule of F or of catch: for all fleets together, or for one. A control rule reads `status`."""
        if rule.f is None:
            return FishingTarget("catch", rule.catch or 0.0)
        inputs = self.draws.inputs
        share = controlled(rule.share, status, self.target_share)
        if rule.f == "last" and fleet is None and self.held:  # a total, which the other fleets make up
            return FishingTarget("f", share * inputs.last.f)
        if rule.f == "last":
            return FishingTarget("last", share)
        if rule.f == "average":
            return FishingTarget("f", share * (inputs.average.f if fleet is None else inputs.average.fleet_f[:, fleet]))
        return FishingTarget("f", share * (self.reference_f(rule.f) if isinstance(rule.f, str) else rule.f))

    def reference_f(self, name: str) -> Any:
        """The "limit", "spr" or "msy". A council applies the estimate, while the true one varies from draw to draw."""
        if not self.draws.stochastic:
            return getattr(self.points, f"f_{name}")
        estimates = self.draws.stock.points
        return estimates.f_limit if name == "limit" else estimates.by_name[f"f_{name}"]

    def fished(self, start: YearStart, total: FishingTarget | None) -> ProjectedYear:
        """One year, with the held fleets at their own targets. Without a `total`, every fleet is held."""
        held = {position: self.target(fleet.rule(start.year), None, position) for position, fleet in self.held.items()}
        return self.draws.fished(start, FishingTargets(total, held))

    def by_rule(self, start: YearStart, rule: Rule | None) -> ProjectedYear:
        """One year under a rule of F or of catch. A control rule responds to each draw's own SSB."""
        if rule is None:
            return self.fished(start, None)

        def fished_at(status: np.ndarray) -> ProjectedYear:
            return self.fished(start, self.target(rule, status))

        if is_control_rule(rule.share):
            return fished_at(self._status_read(start, fished_at, of_median=False))
        return fished_at(start.last_status)

    def quota(self, start: YearStart, catch_at: Callable[[float], float], is_controlled: bool) -> float:
        """One catch for all draws. `catch_at` gives it from their median status, which matters if `is_controlled`."""

        def fished_at(status: np.ndarray) -> ProjectedYear:
            return self.fished(start, FishingTarget("catch", catch_at(status.item())))

        status = self._status_read(start, fished_at, of_median=True).item() if is_controlled else 1.0
        return catch_at(status)

    def _status_read(
        self, start: YearStart, fished_at: Callable[[np.ndarray], ProjectedYear], of_median: bool
    ) -> np.ndarray:
        """The status that a control rule reads: [draws], or their median as [1].

        `fished_at` gives the year as the rule would fish it at any status.
        """

        def read(status: np.ndarray) -> np.ndarray:
            return np.atleast_1d(quantile(status, 0.5)) if of_median else status

        def read_after(year: ProjectedYear) -> np.ndarray:
            return read(year.outcome.ssb / self.points.b_target)

        if self.draws.assumed.rule_ssb != "this-year":
            return read(start.last_status)
        if_unfished = read_after(self.draws.fished(start, FishingTargets(FishingTarget("f", 0.0), {})))
        if self.draws.stock.inputs.stock.spawns_before_fishing:
            return if_unfished
        # Fishing before spawning lowers the SSB that sets it, so the status is the one that its own fishing leaves.
        status = rising_root(
            lambda tried: np.log(tried / read_after(fished_at(tried))),
            start=if_unfished,
            low=LOWEST_STATUS,
            high=1.01 * if_unfished,
            tolerance=MEDIAN_TOLERANCE if of_median else self.draws.tolerance,
        )
        return np.where(np.isnan(status), if_unfished, status)

    def after(self, start: YearStart, year: ProjectedYear) -> YearStart:
        """The start of the year that follows this one."""
        return YearStart(start.year + 1, year.state, year.outcome.ssb / self.points.b_target)

    def limits(self, start: YearStart, share: float = 1.0) -> np.ndarray:
        """[draws]: the catch at this share of each draw's own limit F. At 1, that is its overfishing limit.

        No fleet is held, since the limit is that of the usual mix of fleets.
        """
        at_limit = FishingTargets(FishingTarget("f", share * self.points.f_limit), {})
        return self.draws.fished(start, at_limit).outcome.catch

    def quota_at_p_star(self, start: YearStart, limits: np.ndarray, rule: Rule, ofl_cv: float | None = None) -> float:
        """The catch at the rule's P*, times its share. `limits` are the draws' overfishing limits."""

        def catch_at(status: float) -> float:
            p_star = controlled(rule.p_star or 0.0, status, self.target_share)
            share = controlled(rule.share, status, self.target_share)
            return float(share * catch_at_p_star(limits, p_star, ofl_cv))

        return self.quota(start, catch_at, is_control_rule(rule.p_star) or is_control_rule(rule.share))

    def rule_of_year(self, start: YearStart, rules: Sequence[Rule]) -> Rule | None:
        """This year's among the `rules`, of which the last repeats. A P* becomes the catch that it gives."""
        if not rules:
            return None
        rule: Rule = in_year(list(rules), start.year)
        if rule.p_star is None:
            return rule
        return Rule(catch=self.quota_at_p_star(start, self.limits(start), rule))

    def start_after(self, rules: Sequence[Rule]) -> YearStart:
        """The start of the year that follows one year under each of these rules."""
        start = self.draws.start
        for _ in rules:
            start = self.after(start, self.by_rule(start, self.rule_of_year(start, rules)))
        return start

    def trajectory(
        self,
        rules: Sequence[Rule],
        with_fleets: bool = False,
        n_years: int | None = None,
        before_each_year: Callable[[YearStart], None] | None = None,
    ) -> tuple[Trajectory, list[Rule]]:
        """The trajectory under these rules, and each year's rule as `rule_of_year` gives it.

        By default it has all the projected years. Without `rules`, every fleet is held.
        """
        start = self.draws.start
        by_year = []
        rules_taken = []
        for _ in range(n_years or self.draws.forecast.source.horizon):
            rule = self.rule_of_year(start, rules)
            year = self.by_rule(start, rule)
            if rule:
                rules_taken.append(rule)
            if before_each_year:
                before_each_year(start)
            by_fleet = year.by_fleet() if with_fleets else None
            by_year.append(Trajectory(year.outcome, by_fleet, year.numbers[:1].copy(), year.f_at_age[:1].copy()))
            start = self.after(start, year)

        stacked = tree.mapped(lambda *arrays: np.stack(arrays, axis=1), *by_year)
        return stacked._replace(numbers=stacked.numbers[0], f_at_age=stacked.f_at_age[0]), rules_taken


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
