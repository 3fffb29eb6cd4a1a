"""A problem with its optimum, and the quantities derived from it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from butterfish_sca.fitting.derived_quantities import DerivedQuantities, Reported, Reports, reports
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.inference.delta import Propagator
from butterfish_sca.inference.optimum import Optimum
from butterfish_sca.model.layout import Data
from butterfish_sca.model.padding import shortened
from butterfish_sca.model.stock_model import Model, Prediction, StockModel
from butterfish_sca.numerics import Array, xp
from butterfish_sca.population.numbers import Population


def propagator(problem: Problem) -> Propagator[Reports]:
    structure = problem.structure

    def function(theta: Array, effects: Array, data: Data, *_: object) -> Reports:
        found = reports(structure.bind(theta, effects, data))
        if not structure.integrated:
            return found
        return found._replace(parameters=xp.concatenate(structure.parameters(theta, effects, data)))

    def in_own_years(found: Reports) -> Reports:
        (log, covariates, scale), stock = found.stocks[0], problem.stock
        covariates = tuple(each[..., : len(own.years)] for each, own in zip(covariates, stock.covariates, strict=True))
        log = shortened(log, len(stock.years)).with_target_times(math.log(problem.long_run_factor))
        return found._replace(stocks=(Reported(log, covariates, scale),))

    return Propagator(problem.likelihood, "reported", function, then=None if problem.inputs.is_joint else in_own_years)


def prepare_programs(problem: Problem, with_evaluator: bool = False, with_report: bool = True) -> None:
    """To compile or load these on another core, while the first program compiles."""
    blank = problem.likelihood.blank_point(problem.structure.n_parameters)
    if with_evaluator:
        problem.likelihood.prepare_evaluator(blank)
    problem.likelihood.prepare_curvature(blank)
    if with_report:
        propagator(problem).prepare(blank)


@dataclass(frozen=True)
class Solution:
    """What belongs to one stock is that of the stock that the problem has in focus."""

    problem: Problem
    optimum: Optimum

    def each_stock(self) -> list["Solution"]:
        views = self.problem.each_stock()
        return [self if view is self.problem else Solution(view, self.optimum) for view in views]

    @property
    def nll(self) -> float:
        return self.optimum.point.nll

    @cached_property
    def theta(self) -> np.ndarray:
        """With the values of the parameters that are integrated out."""
        return self.problem.assembly.fitted(self.optimum.point.theta, self.optimum.point.mode)

    @property
    def effects_by_name(self) -> dict[str, np.ndarray]:
        return self.problem.assembly.effects_by_name(self.model)

    @cached_property
    def model(self) -> Model:
        """With the estimates in it, as NumPy arrays."""
        return self.problem.assembly.bind(self.optimum.point.theta, self.optimum.point.mode)

    @property
    def stock(self) -> StockModel:
        return self.model.stocks[self.problem.index]

    @cached_property
    def population(self) -> Population:
        with np.errstate(all="ignore"):  # a failed fit's numbers are taken as they are
            return self.model.populations()[self.problem.index]

    @cached_property
    def predicted(self) -> Prediction:
        with np.errstate(all="ignore"):
            return self.stock.predict(self.population)

    @cached_property
    def propagator(self) -> Propagator[Reports]:
        return propagator(self.problem)

    @cached_property
    def values(self) -> Reported:
        return self.propagator.point(self.optimum).stocks[self.problem.index]

    @cached_property
    def errors(self) -> Reported:
        self.with_errors(lambda _: ())
        return self.errors

    def with_errors(self, derive: Callable[[Reported], Any]) -> tuple[Any, Any]:
        """What `derive` makes of a batch of this stock's values, and its errors. Theirs come in the same pass."""
        index = self.problem.index
        values, errors = self.propagator.estimate(
            self.optimum, lambda found: (found.stocks[index], derive(found.stocks[index]))
        )
        vars(self).update(values=values[0], errors=errors[0])
        return values[1], errors[1]

    @property
    def series(self) -> dict[str, np.ndarray]:
        """The logs of the main series."""
        return main_series(self.values.log)

    def estimates(self) -> dict[str, Any]:
        """The optimum by name, so that it doesn't depend on how θ and u are laid out."""
        problem, optimum = self.problem, self.optimum
        return {
            "parameters": problem.shown(self.theta),
            "random_effects": {name: v.tolist() for name, v in self.effects_by_name.items()},
            "hessian_parameters": [p.name for p, held in zip(problem.free, optimum.held, strict=True) if not held],
            "hessian": optimum.hessian.tolist(),
            **problem.stored(),
        }


def main_series(logs: DerivedQuantities) -> dict[str, np.ndarray]:
    return {"ssb": np.asarray(logs.ssb), "f": np.asarray(logs.f), "recruitment": np.asarray(logs.recruitment)}


def restore(problem: Problem, estimates: Mapping[str, Any]) -> Solution:
    """The solution that `estimates` describe, from one evaluation and no optimisation."""
    likelihood, names = problem.likelihood, estimates["hessian_parameters"]
    problem.long_run_factor = float(estimates.get("long_run_factor", 1.0))
    theta = problem.theta(estimates["parameters"])
    point = likelihood.at(theta, problem.effects(estimates["random_effects"], theta))
    held = np.array([p.name not in names for p in problem.free], bool)
    order = [names.index(p.name) for p in problem.free if p.name in names]
    hessian = np.array(estimates["hessian"], float).reshape(len(names), len(names))[np.ix_(order, order)]
    curvature, sensitivity = likelihood.curvature(point, problem.box.free[~held])
    return Solution(problem, Optimum(point, problem.box, held, hessian, sensitivity, hessian - curvature))
