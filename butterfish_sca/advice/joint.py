"""Projecting the stocks of a joint fit together.

Each year's M2 is settled with all stocks' rules in force. Given that M2, each stock is then projected as one alone is.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from butterfish_sca.advice.futures import Futures, Source, choices_for, process_positions
from butterfish_sca.advice.rules import Manager
from butterfish_sca.config.future import Assumptions, Projection, Rule, Scenario, in_year
from butterfish_sca.config.run import Run
from butterfish_sca.fitting.joint.problem import JointProblem
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.inference.delta import Propagator
from butterfish_sca.model import survival
from butterfish_sca.model.joint.food_web import FoodWeb, Meals
from butterfish_sca.model.joint.held import HIGHEST_M2
from butterfish_sca.model.joint.suitability import BySize
from butterfish_sca.model.outlook import Choices, Outlook, stock_outlook
from butterfish_sca.model.stock_model import Model
from butterfish_sca.numerics import Array, xp

MOST_PASSES, RECENT_YEARS = 60, 5
Drawn = tuple[list[Outlook], list[Array]]  # each stock's outlook, and the parameters of a preference by size


class _OneOfSeveral(Source):
    def __init__(self, whole: "JointSource", *arguments: Any) -> None:
        super().__init__(*arguments)
        self.whole = whole

    def futures(self, key: str, assumed: Assumptions, stochastic: bool = True) -> Futures:
        return self.whole.futures(key, stochastic)[self.solution.problem.index]


class JointSource:
    """`stocks` are the sources of each stock's futures, whose M2 is that of the same scenario in all."""

    def __init__(
        self,
        solution: Solution,
        runs: list[Run],
        horizon: int,
        count: int,
        seed: int,
        rho: list[Mapping[str, np.ndarray]],
    ) -> None:
        assert isinstance(solution.problem, JointProblem)
        self.solution, self.problem, self.horizon, self.count, self.seed = (
            solution,
            solution.problem,
            horizon,
            count,
            seed,
        )
        self.stocks = [
            _OneOfSeveral(self, own, run, horizon, count, seed, its_rho)
            for own, run, its_rho in zip(solution.each_stock(), runs, rho, strict=True)
        ]
        self.warnings: list[str] = []
        self._drawn: dict[bool, tuple[Any, Drawn]] = {}
        self._settled: dict[bool, tuple[str, list[Futures]]] = {}

    def _outlooks(self, choices: list[Choices], stochastic: bool) -> Drawn:
        counts, identity = (
            [each.n_normals for each in self.stocks],
            [[np.asarray(x).tolist() for x in c] for c in choices],
        )

        def outlooks(model: Model, normals: Array, choices: list[Choices]) -> Drawn:
            pieces, web = xp.split(normals, np.cumsum(counts)[:-1]), model.interaction
            form = web.suitability if isinstance(web, FoodWeb) else None
            preference = [form.log_vulnerability, form.log_ratio, form.log_spread] if isinstance(form, BySize) else []
            return list(map(stock_outlook, model.stocks, model.populations(), pieces, choices)), preference

        if self._drawn.get(stochastic, [None])[0] != identity:
            problem, optimum = self.problem, self.solution.optimum
            propagator = Propagator(problem.likelihood, *problem.assembly.compiled("outlooks", outlooks), sum(counts))
            if stochastic:
                found = propagator.draws(optimum, self.count, self.seed, process_positions(problem), choices)
            else:
                found = propagator.nudged(optimum, choices)
            self._drawn[stochastic] = identity, found
        return self._drawn[stochastic][1]

    def futures(self, key: str, stochastic: bool) -> list[Futures]:
        """Of the scenario that `key` names; or with the key of [projection] itself, at the last F."""
        if self._settled.get(stochastic, [None])[0] != key:
            settings = [each.run.config.projection or Projection() for each in self.stocks]
            name = key.removeprefix("projection.scenarios.")
            scenarios = [each.scenarios[name] if name != key else Scenario(f="last") for each in settings]
            assumed = list(map(Scenario.over, scenarios, settings))
            choices = [choices_for(each.solution, own) for each, own in zip(self.stocks, assumed, strict=True)]
            outlooks, preference = self._outlooks(choices, stochastic)
            futures = [
                Futures(source, key, outlook, own, np.asarray(chosen.recruitment_years), stochastic)
                for source, outlook, own, chosen in zip(self.stocks, outlooks, assumed, choices, strict=True)
            ]
            if isinstance(web := self.solution.model.interaction, FoodWeb):
                self._settle(web, futures, scenarios, preference)
            self._settled[stochastic] = key, futures
        return self._settled[stochastic][1]

    def _settle(self, web: FoodWeb, futures: list[Futures], scenarios: list[Scenario], preference: list[Array]) -> None:
        """Gives each of the futures its M2, a year at a time."""
        food, n_years, count = self.problem.joint.food, len(self.problem.joint.years), len(futures[0].outlook.z)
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
