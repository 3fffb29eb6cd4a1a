"""Simulated data sets from a fitted model. Years, CVs, sample sizes and gaps stay as in the real data."""

from dataclasses import dataclass, replace

import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.model.simulation import with_effects_generated
from butterfish_sca.studies.diagnostics.cross_test import paired_stocks
from butterfish_sca.studies.diagnostics.simulated_food import simulated_food

EXACT_ITERATIONS = 25  # toward each year's M2, which are enough to reach it from any start
ROUNDS = 3  # in which a joint model's held numbers catch up with the drawn ones


@dataclass(frozen=True)
class Simulated:
    truth: Solution  # the fitted parameters, with the random effects that were drawn
    drawn: list[list[np.ndarray]]  # by stock, what each of its observations drew
    random: np.random.Generator  # for the food web's data, which are drawn for the model that fits them

    def put_into(self, position: int, inputs: Inputs) -> Inputs:
        """`inputs`, with the simulated observations of the stock at this position in place of the real ones."""
        stock = self.truth.stocks[position]
        for observation, drawn in zip(stock.model.observations, self.drawn[position], strict=True):
            inputs = observation.put_into(inputs, drawn, stock.context)
        return inputs

    def fitted_by(self, problem: Problem) -> Problem:
        """That problem, with these data."""
        truth = self.truth
        pairs = zip(paired_stocks(truth.problem, problem), problem.data.stocks, strict=True)
        data = problem.data.with_inputs([self.put_into(position, stock.inputs) for position, stock in pairs])
        if not (data.food and problem.food_web):
            return Problem(data, problem.device)
        true_diets = np.asarray(truth.model.meals(truth.populations).diet)
        data = replace(data, food=simulated_food(data.food, true_diets, problem.food_web.counted, self.random))
        is_same_model = problem.run.digest == truth.problem.run.digest
        return Problem(data, problem.device, held=truth.problem.held if is_same_model else problem.held)


def simulate(fitted: Solution, random: np.random.Generator, new_effects: bool = True) -> Simulated:
    """Without `new_effects`, the random effects stay at their estimates."""
    problem = fitted.problem
    point = fitted.optimum.point
    if new_effects and len(point.mode):
        problem, effects = _new_effects(fitted, random)
        point = point._replace(mode=effects)
    truth = Solution(problem, replace(fitted.optimum, point=point))
    drawn = []
    for stock in truth.stocks:
        drawn.append(
            [observation.draw(stock.predicted(observation), random) for observation in stock.model.observations]
        )
    return Simulated(truth, drawn, random)


def _new_effects(fitted: Solution, random: np.random.Generator) -> tuple[Problem, np.ndarray]:
    """The problem, which for a joint model now holds the M2 and the numbers that they lead to; and their vector u."""
    problem = fitted.problem
    layout = problem.layout
    theta = fitted.optimum.point.theta
    shocks = np.zeros(len(fitted.optimum.point.mode))
    shocks[layout.drawn] = random.standard_normal(len(layout.drawn))
    normals = layout.effects(fitted.theta, layout.effects_by_name(layout.bind(theta, shocks)))

    for _ in range(ROUNDS):
        model = problem.layout.bind(theta, normals)
        if model.food_web:
            model = replace(model, interaction=replace(model.food_web, iterations=EXACT_ITERATIONS))
        model = with_effects_generated(model)
        if not (problem.food_web and problem.held):
            break
        implied, _ = problem.food_web.implied(model, problem.held)
        problem = problem.holding(implied._replace(suitability=problem.held.suitability))
    return problem, layout.effects(fitted.theta, layout.effects_by_name(model))
