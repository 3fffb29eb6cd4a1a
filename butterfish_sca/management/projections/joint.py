"""Projecting the stocks of a joint fit together.

Each year's M2 is settled with all stocks' rules in force. Given that M2, each stock is then projected as one alone is.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from butterfish_sca.config.projection_defaults import assumptions_of
from butterfish_sca.config.projection_settings import Assumptions, Projection, Rule, Scenario, in_year
from butterfish_sca.config.run import Run
from butterfish_sca.fitting.joint.problem import JointProblem
from butterfish_sca.management.projections.futures import Futures
from butterfish_sca.management.projections.rules import Manager
from butterfish_sca.management.projections.source import Drawer, Source, choices_for
from butterfish_sca.model.joint.food_web import FoodWeb, Meals
from butterfish_sca.model.joint.held import HIGHEST_M2
from butterfish_sca.model.joint.suitability import BySize
from butterfish_sca.numerics import Array
from butterfish_sca.population import survival

MOST_PASSES, RECENT_YEARS = 60, 5


@dataclass(frozen=True)
class _OneOfSeveral(Source):
    whole: "JointSource"

    def futures(self, key: str, assumed: Assumptions, stochastic: bool = True) -> Futures:
        return self.whole.futures(key, stochastic)[self.solution.problem.index]


class JointSource:
    """`stocks` are the sources of each stock's futures, whose M2 is that of the same scenario in all."""

    def __init__(self, drawer: Drawer, runs: list[Run], rho: list[Mapping[str, np.ndarray]]) -> None:
        """`runs` and `rho` are each stock's."""
        assert isinstance(drawer.solution.problem, JointProblem)
        self.drawer = drawer
        self.problem = drawer.solution.problem
        self.horizon = drawer.horizon
        self.stocks = [
            _OneOfSeveral(solution, run, drawer, its_rho, self)
            for solution, run, its_rho in zip(drawer.solution.each_stock(), runs, rho, strict=True)
        ]
        self.warnings: list[str] = []
        self._settled: dict[bool, tuple[str, list[Futures]]] = {}  # the last of each kind, with its key

    def futures(self, key: str, stochastic: bool) -> list[Futures]:
        """Of the scenario that `key` names; or with the key of [projection] itself, at the last F."""
        if stochastic not in self._settled or self._settled[stochastic][0] != key:
            self._settled[stochastic] = key, self._settled_futures(key, stochastic)
        return self._settled[stochastic][1]

    def _settled_futures(self, key: str, stochastic: bool) -> list[Futures]:
        name = key.removeprefix("projection.scenarios.")
        scenarios, assumed, choices = [], [], []
        for source in self.stocks:
            settings = source.run.config.projection or Projection()
            scenarios.append(Scenario(f="last") if key == "projection" else settings.scenarios[name])
            assumed.append(assumptions_of(source.run, source.solution.problem.inputs.stock, scenarios[-1]))
            choices.append(choices_for(source.solution, assumed[-1]))
        outlooks = self.drawer.outlooks(choices, stochastic)
        futures = [
            Futures(source, key, outlook, assumptions, np.asarray(chosen.recruitment_years), stochastic)
            for source, outlook, assumptions, chosen in zip(self.stocks, outlooks.stocks, assumed, choices, strict=True)
        ]
        web = self.drawer.solution.model.interaction
        if isinstance(web, FoodWeb):
            self._settle(web, futures, scenarios, outlooks.preference)
        return futures

    def _settle(self, web: FoodWeb, futures: list[Futures], scenarios: list[Scenario], preference: list[Array]) -> None:
        """Gives each of the futures its M2, a year at a time."""
        food, n_years, count = self.problem.joint.food, len(self.problem.joint.years), len(futures[0].outlook.last_m)
        assert food is not None
        managers = [Manager(each, scenario.fleets) for each, scenario in zip(futures, scenarios, strict=True)]
        rules: list[list[Rule]] = [scenario.yearly(self.horizon) for scenario in scenarios]
        nows, m2 = [each.start for each in futures], np.tile(web.held_m2[-1], (count, 1))
        # Rations are those of the averaging years: a stock's own, and for another predator the last five.
        years = [each.solution.stock.reference.average_years for each in self.stocks]
        ration, weight = (
            np.concatenate(
                [
                    *(
                        own @ values[-len(own) :, food.classes.of[name]]
                        for name, own in zip(self.problem.names, years, strict=True)
                    ),
                    values[-RECENT_YEARS:, food.classes.n_prey :].mean(0),
                ]
            )
            for values in (food.ration, food.weight)
        )
        tolerance, loose = 1e-6 if futures[0].stochastic else 1e-12, 0.0
        for year in range(self.horizon):
            weight[: food.classes.n_prey] = np.concatenate([each.conditions(year).stock_weight for each in futures])
            suitability = self._suitability(web, preference, weight)
            others = np.tile(food.other_numbers[n_years + year], (count, 1))
            for _ in range(MOST_PASSES):
                for each, own in zip(futures, web.by_stock(m2), strict=True):
                    each.joint_m2[year] = np.asarray(own)
                fished = [
                    manager.by_rule(now, in_year(own, year) if own else None)
                    for manager, now, own in zip(managers, nows, rules, strict=True)
                ]
                mean = np.hstack([*(each.numbers * survival.mean_share_alive(each.state.z) for each in fished), others])
                meals = Meals.of(mean, (mean * weight)[:, : food.classes.n_prey], ration, suitability, web.other_food)
                m2, before = np.minimum(meals.m2, HIGHEST_M2), m2
                if (np.abs(m2 - before).max(1) > tolerance).mean() < 1e-3:
                    break
            loose = max(loose, ((np.abs(m2 - before) > 1e-3) | (m2 == HIGHEST_M2)).any(1).mean())
            nows = list(map(Manager.after, managers, nows, fished))
        if loose > 0.01:
            self.warnings.append(
                f"In {futures[0].key}, predators want more than there is in up to {loose:.0%} of the draws, whose M2 "
                f"does not settle or is capped at {HIGHEST_M2:g}."
            )

    def _suitability(self, web: FoodWeb, preference: list[Array], weight: np.ndarray) -> Array:
        if not isinstance(web.suitability, BySize):
            return web.suitability.at(np.array(0))
        vulnerability, ratio, spread = preference
        drawn = replace(web.suitability, log_vulnerability=vulnerability, log_ratio=ratio, log_spread=spread)
        return drawn.of_weights(np.log(np.maximum(weight, 1e-30)))
