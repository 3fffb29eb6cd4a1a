"""Where a catch-at-age fit's draws come from: the posterior if there is one, and else the normal approximation."""

from dataclasses import dataclass

import numpy as np

from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.solution import Solution, StockSolution
from butterfish_sca.fitting.system import SystemLimits
from butterfish_sca.fitting.system_inputs import future_food
from butterfish_sca.inference.delta import Propagator
from butterfish_sca.management.projections.inputs import DrawChoices, DrawnPoints, InputsOfAllStocks
from butterfish_sca.management.projections.normal_draws import Normals, normal_draws
from butterfish_sca.management.projections.source import (
    LONG_RUN_YEARS,
    DrawSource,
    EstimatedPoints,
    ProjectedStock,
)
from butterfish_sca.methods.catch_at_age.posterior_draws import vectors_of
from butterfish_sca.methods.catch_at_age.projection_inputs import inputs_of_all_stocks, normals_per_year
from butterfish_sca.population.averaging_years import usual_weight
from butterfish_sca.population.fishing import HIGHEST_F
from butterfish_sca.results.draws import Draws
from butterfish_sca.runtime.progress import tell


def draw_source(solution: Solution, posterior: Draws | None = None) -> DrawSource:
    stocks = [projected_stock(stock) for stock in solution.stocks]
    return CatchAtAgeDraws(
        stocks=stocks, food=future_food(solution.problem, solution.model), solution=solution, posterior=posterior
    )


def projected_stock(stock: StockSolution) -> ProjectedStock:
    model = stock.model
    context = stock.context
    logs = stock.values.log
    discard_weight = [
        usual_weight(context, fleet.discards.weight, fished)
        for fleet, fished in zip(context.stock.fleets, context.fished, strict=True)
    ]
    points = EstimatedPoints(
        f_limit=float(np.exp(logs.criteria.f_limit)),
        b_target=float(np.exp(logs.criteria.b_target)),
        unfished_ssb=float(np.exp(logs.criteria.unfished_ssb)),
        by_name={name: float(np.exp(log_value)) for name, log_value in logs.points.by_name().items()},
    )
    return ProjectedStock(
        name=stock.specification.name,
        inputs=stock.inputs,
        biology=model.biology,
        cycle=stock.population.cycle,
        n_random_ages=model.numbers.n_random_ages,
        ssb=np.asarray(stock.population.ssb),
        m2=np.asarray(stock.population.mortality.m2),
        average_years=np.asarray(model.reference.average_years),
        recruitment_years=np.asarray(model.reference.recruitment_years),
        reported=model.fishing.reported,
        counted_ages=np.asarray(context.samples.in_range[: model.fishing.n_fleets].any(1)),
        catch_weight=np.asarray(model.fishing.usual_weight),
        discard_weight=np.nan_to_num(discard_weight),
        prey_weight=np.asarray(model.predation.usual_weight) if model.predation else 0.0,
        points=points,
    )


def _with_reachable_limit(points: DrawnPoints) -> DrawnPoints:
    """As for the other limits, one that no F reaches counts as the highest."""
    return points._replace(f_limit=np.nan_to_num(points.f_limit, nan=HIGHEST_F))


@dataclass(kw_only=True)
class CatchAtAgeDraws(DrawSource):
    solution: Solution
    posterior: Draws | None

    @property
    def is_posterior(self) -> bool:
        return self.posterior is not None

    def without_shocks(self, choices: list[DrawChoices]) -> InputsOfAllStocks:
        optimum = self.solution.optimum
        propagator = self._propagator(self.solution.problem)
        if self.holds_the_estimates:
            return propagator.at(optimum, np.zeros((1, propagator.n_normals(optimum))), choices)
        return propagator.nudged(optimum, choices)

    def random_draws(self, choices: list[DrawChoices]) -> InputsOfAllStocks:
        problem = self.solution.problem
        optimum = self.solution.optimum
        if self.holds_the_estimates:
            return self._at_points(problem, optimum.point.theta[None], optimum.point.mode[None], choices)
        tell("Drawing futures")
        if self.posterior is not None:
            sampled = problem.varied(for_sampling=True)
            return self._at_points(sampled, *vectors_of(sampled, self.posterior), choices)
        n_of_fit = self.solution.propagator.n_normals(optimum)
        return normal_draws(
            self.inputs(choices, stochastic=False),
            Normals(optimum.n_flat, n_of_fit, self.horizon, self._n_normals_per_year),
            self.count,
            self.seed,
            functions=[stock.cycle.recruitment for stock in self.stocks],
            curve_ssb=[np.asarray(chosen.curve_ssb) for chosen in choices],
        )

    @property
    def _n_normals_per_year(self) -> int:
        return sum(sum(normals_per_year(stock)) for stock in self.solution.model.stocks)

    def _propagator(self, problem: Problem) -> Propagator[InputsOfAllStocks]:
        """One program serves every projection up to the long run's years. Those beyond the horizon are cut off."""

        system_limits = SystemLimits(problem)

        def finished(of_all: InputsOfAllStocks) -> InputsOfAllStocks:
            all_points = [inputs.points for inputs in of_all.stocks]
            if of_all.system:
                all_points = list(map(_with_reachable_limit, system_limits.of_each_stock(of_all.system, all_points)))
            stocks = []
            for inputs, points, factor in zip(of_all.stocks, all_points, problem.target_factors, strict=True):
                points = points._replace(b_target=factor * points.b_target, unfished_ssb=factor * points.unfished_ssb)
                stocks.append(inputs.first_years(self.horizon)._replace(points=points))
            return of_all._replace(stocks=stocks, system=None)

        name, function = problem.layout.for_compiling("projection inputs", inputs_of_all_stocks)
        n_normals = self.horizon * self._n_normals_per_year
        n_idle_normals = max(LONG_RUN_YEARS - self.horizon, 0) * self._n_normals_per_year
        held_errors = None if self.holds_the_estimates else self.solution.held_errors
        return Propagator(problem.likelihood, name, function, n_normals, finished, n_idle_normals, held_errors)

    def _at_points(
        self, problem: Problem, theta: np.ndarray, effects: np.ndarray, choices: list[DrawChoices]
    ) -> InputsOfAllStocks:
        """Each row of the parameters and random effects meets pairs of opposite futures."""
        n_pairs = (self.count + 1) // 2
        rows = np.repeat(np.arange(n_pairs) * len(theta) // n_pairs, 2)[: self.count]
        normals = np.random.default_rng(self.seed).standard_normal((n_pairs, self.horizon * self._n_normals_per_year))
        paired = np.stack([normals, -normals], axis=1).reshape(2 * n_pairs, -1)[: self.count]
        drawn: InputsOfAllStocks = self._propagator(problem).at_points(theta[rows], effects[rows], choices, paired)
        return drawn
