"""From a user's rules to each year's orders, and the paths that they lead to."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from butterfish_sca.advice.futures import Futures, Now
from butterfish_sca.config.future import HeldFleet, Rule, in_year
from butterfish_sca.model.projection import Detail, FutureYear, Order, Orders, Outcome
from butterfish_sca.numerics import tree


def quantile(draws: np.ndarray, probability: Any) -> Any:
    """Along the first axis. A draw that overflowed is left out."""
    return (np.nanquantile if np.isnan(draws).any() else np.quantile)(draws, probability, axis=0)


def chance(happens: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The share of the draws, of those in which `known` is a number."""
    return happens.sum(0) / np.maximum((~np.isnan(known)).sum(0), 1)


def controlled(setting: float | str | list[list[float]], status: Any, spr_share: float) -> Any:
    """A share of F, or a P*, at this SSB over its target."""
    if isinstance(setting, list):
        return np.interp(status, *np.transpose(setting))
    if isinstance(setting, str):  # the catch, which is about F times SSB, falls in a straight line
        upper, lower = (float(part) / 100 for part in setting.split(":"))
        depletion = np.maximum(status * spr_share, 1e-12)
        return np.clip(upper * (depletion - lower) / (depletion * (upper - lower)), 0, 1)
    return setting


class Path(NamedTuple):
    outcome: Outcome  # [draws, years]
    by_fleet: Detail | None  # [draws, years, fleets]
    numbers: np.ndarray  # [years, ages], of the first draw
    f_at_age: np.ndarray


class Manager:
    """Fishes some futures by rules, with some fleets held to their own."""

    def __init__(self, futures: Futures, held: Mapping[str, HeldFleet]) -> None:
        self.futures, self.outlook = futures, futures.outlook
        self.held = {futures.fleets.index(name): own for name, own in held.items()}
        self.spr_share = futures.solution.stock.reference.spr_share
        was_closed = np.median(self.outlook.average.dead.max(-1), axis=0) < 1e-15
        cause = "did not fish in the averaging years, and so has no F at age. See reference_points.average_years"
        for at, own in self.held.items():
            if was_closed[at] and any(each not in (None, 0, "last") for each in (*_listed(own.f), *_listed(own.catch))):
                raise futures.source.run.fault(f"{futures.key}.fleets.{futures.fleets[at]}", f"it {cause}")
        free = [at for at in range(len(was_closed)) if at not in self.held]
        if self.held and free and was_closed[free].all():
            cause = f"only {futures.fleets[free[0]]} is left to make up the total, but it {cause}"
            raise futures.source.run.fault(f"{futures.key}.fleets", cause)

    def _order(self, rule: Rule, now: Now, fleet: int | None = None) -> Order:
        if rule.f is None:
            return Order("catch", rule.catch or 0.0)
        share, average = controlled(rule.share, now.status, self.spr_share), self.outlook.average
        if rule.f == "last" and fleet is None and self.held:  # a total, which the other fleets make up
            return Order("f", share * self.outlook.last.f)
        if rule.f == "last":
            return Order("last", share)
        if rule.f == "average":
            return Order("f", share * (average.f if fleet is None else average.fleet_f[:, fleet]))
        return Order("f", share * (self._point(rule.f) if isinstance(rule.f, str) else rule.f))

    def _point(self, name: str) -> Any:
        """A manager applies the estimated reference point, while the true one varies from draw to draw."""
        if not self.futures.stochastic:
            return self.outlook.f_spr if name == "spr" else self.outlook.f_msy
        points = self.futures.solution.values.log.points
        return np.exp((points.msy if name == "msy" and points.msy else points.spr).f)

    def fished(self, now: Now, total: Order | None) -> FutureYear:
        held = {at: self._order(own.rule(now.year), now, at) for at, own in self.held.items()}
        return self.futures.fished(now, Orders(total, held))

    def by_rule(self, now: Now, rule: Rule | None) -> FutureYear:
        """Without one, every fleet is held."""
        return self.fished(now, self._order(rule, now) if rule else None)

    def after(self, now: Now, year: FutureYear) -> Now:
        return Now(now.year + 1, year.state, year.outcome.ssb / self.outlook.b_spr)

    def limits(self, now: Now, share: float = 1.0) -> np.ndarray:
        """Each draw's catch at this share of its own F%SPR. At 1, that is its overfishing limit."""
        return self.fished(now, Order("f", share * self.outlook.f_spr)).outcome.catch

    def at_median_status(self, setting: Any, now: Now) -> float:
        return float(controlled(setting, quantile(now.status, 0.5), self.spr_share))

    def follow(
        self, rules: Sequence[Rule], years: int, each_year: Callable[[FutureYear], None] | None = None
    ) -> tuple[Now, list[Rule]]:
        """For some years; the last rule repeats. Also gives each year's rule, with the catch in place of a P*."""
        now = self.futures.start
        taken: list[Rule] = []
        for year in range(years):
            rule = in_year(list(rules), year) if rules else None
            if rule and rule.p_star is not None:
                p_star = self.at_median_status(rule.p_star, now)
                rule = Rule(catch=float(quantile(self.limits(now), p_star)) if p_star else 0.0)
            fished = self.by_rule(now, rule)
            now, taken = self.after(now, fished), [*taken, rule] if rule else []
            if each_year:
                each_year(fished)
        return now, taken

    def path(self, rules: Sequence[Rule], with_fleets: bool = False) -> tuple[Path, list[Rule]]:
        years = []

        def keep(year: FutureYear) -> None:
            detail = year.by_fleet() if with_fleets else None
            years.append(Path(year.outcome, detail, year.numbers[:1].copy(), year.f_at_age[:1].copy()))

        _, taken = self.follow(rules, self.futures.source.horizon, keep)
        path = tree.mapped(lambda *each: np.stack(each, axis=1), *years)
        return path._replace(numbers=path.numbers[0], f_at_age=path.f_at_age[0]), taken


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
