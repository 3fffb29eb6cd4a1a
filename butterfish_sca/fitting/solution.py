"""A problem with its optimum, and the quantities derived from it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.fitting.derived_quantities import ModelQuantities, StockQuantities, model_quantities
from butterfish_sca.fitting.food_errors import food_errors
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.system import SystemLimits
from butterfish_sca.inference.delta import Propagator
from butterfish_sca.inference.held_errors import HeldErrors
from butterfish_sca.inference.optimum import Optimum
from butterfish_sca.model.held_predation import HeldPredation
from butterfish_sca.model.padding import shortened
from butterfish_sca.model.run_data import RunData
from butterfish_sca.model.specification import StockSpecification
from butterfish_sca.model.stock_model import Model, StockModel
from butterfish_sca.model.structure import Data
from butterfish_sca.numerics import Array, xp
from butterfish_sca.observations.base import Observable, StockObservation
from butterfish_sca.population.context import Context
from butterfish_sca.population.numbers import Population


def propagator(problem: Problem, held_errors: HeldErrors | None = None) -> Propagator[ModelQuantities]:
    """What gives this problem's derived quantities, and their errors by the delta method."""
    structure = problem.structure

    def with_padding(theta: Array, effects: Array, data: Data, *_: object) -> ModelQuantities:
        quantities = model_quantities(structure.bind(theta, effects, data))
        if not structure.integrated_slots:
            return quantities
        return quantities._replace(parameters=xp.concatenate(structure.parameters(theta, effects, data)))

    system_limits = SystemLimits(problem)

    def finished(quantities: ModelQuantities) -> ModelQuantities:
        """In the model's own years, and with the limits and targets that are no part of its program."""
        quantities = system_limits.with_system_limits(quantities)
        stocks = []
        for padded, stock, factor in zip(quantities.stocks, problem.stocks, problem.target_factors, strict=True):
            logs = shortened(padded.log, len(stock.model.years)).with_target_times(math.log(factor))
            covariates = [
                values[..., : len(covariate.years)]
                for values, covariate in zip(padded.covariates, stock.model.covariates, strict=True)
            ]
            stocks.append(padded._replace(log=logs, covariates=tuple(covariates)))
        return quantities._replace(stocks=tuple(stocks))

    return Propagator(problem.likelihood, "reported", with_padding, then=finished, held_errors=held_errors)


def prepare_programs(problem: Problem, with_evaluator: bool = False, with_report: bool = True) -> None:
    """Compile or load the programs that a fit needs later. Another core does this while the first one compiles."""
    blank = problem.likelihood.blank_point(problem.structure.n_parameters)
    if with_evaluator:
        problem.likelihood.prepare_evaluator(blank)
    problem.likelihood.prepare_curvature(blank)
    if with_report:
        propagator(problem).prepare(blank)


@dataclass(frozen=True)
class Solution:
    problem: Problem
    optimum: Optimum

    @property
    def stocks(self) -> list["StockSolution"]:
        return [StockSolution(self, position) for position in range(len(self.problem.stocks))]

    @property
    def nll(self) -> float:
        return self.optimum.point.nll

    @cached_property
    def theta(self) -> np.ndarray:
        """With the values of the parameters that are integrated out."""
        return self.problem.layout.with_integrated(self.optimum.point.theta, self.optimum.point.mode)

    @property
    def parameters_by_name(self) -> dict[str, float]:
        """As users see them."""
        return self.problem.shown(self.theta)

    @property
    def effects_by_name(self) -> dict[str, np.ndarray]:
        return self.problem.layout.effects_by_name(self.model)

    @cached_property
    def model(self) -> Model:
        """With the estimates in it, as NumPy arrays."""
        return self.problem.layout.bind(self.optimum.point.theta, self.optimum.point.mode)

    @cached_property
    def populations(self) -> list[Population]:
        with np.errstate(all="ignore"):  # a failed fit's numbers are taken as they are
            return self.model.populations()

    @cached_property
    def propagator(self) -> Propagator[ModelQuantities]:
        return propagator(self.problem, self.held_errors)

    @cached_property
    def held_errors(self) -> HeldErrors | None:
        """Those of a food web's inputs."""
        return food_errors(self.problem, self.optimum)

    @cached_property
    def values(self) -> ModelQuantities:
        return propagator(self.problem).point(self.optimum)

    @cached_property
    def errors(self) -> ModelQuantities:
        """The standard errors of `values`."""
        self.with_errors(lambda _: ())
        return self.errors

    def with_errors(self, derive: Callable[[ModelQuantities], Any]) -> tuple[Any, Any]:
        """Further quantities and their standard errors. `derive` makes them from a batch of draws of `values`.

        Errors take many evaluations, so this finds and keeps `values` and `errors` on the way.
        """
        values, errors = self.propagator.estimate(self.optimum, lambda batch: (batch, derive(batch)))
        vars(self).update(values=values[0], errors=errors[0])
        return values[1], errors[1]

    def estimates(self) -> dict[str, Any]:
        """The optimum as a saved fit has it: by name, so that it doesn't depend on how θ and u are laid out."""
        problem = self.problem
        is_held = self.optimum.held
        estimates: dict[str, Any] = {
            "parameters": self.parameters_by_name,
            "random_effects": {name: values.tolist() for name, values in self.effects_by_name.items()},
            "hessian_parameters": [free.name for free, held in zip(problem.free, is_held, strict=True) if not held],
            "hessian": self.optimum.hessian.tolist(),
        }
        for stock, factor in zip(problem.stocks, problem.target_factors, strict=True):
            if factor != 1:
                estimates[stock.full_name("long_run_factor")] = factor
        if problem.held:
            estimates["held"] = problem.held.stored()
        return estimates


def restore(data: RunData, estimates: Mapping[str, Any], device: str | None) -> Solution:
    """The solution that `Solution.estimates` gave, from one evaluation and no optimisation."""
    held = HeldPredation.restored(estimates["held"]) if "held" in estimates else None
    problem = Problem(data, device, held=held)
    problem.target_factors = [float(estimates.get(stock.full_name("long_run_factor"), 1.0)) for stock in problem.stocks]
    theta = problem.theta(estimates["parameters"])
    point = problem.likelihood.at(theta, problem.effects(estimates["random_effects"], theta))

    names = estimates["hessian_parameters"]  # the others were held on a bound
    is_held = np.array([parameter.name not in names for parameter in problem.free], bool)
    order = [names.index(parameter.name) for parameter in problem.free if parameter.name in names]
    hessian = np.array(estimates["hessian"], float).reshape(len(names), len(names))[np.ix_(order, order)]
    curvature, sensitivity = problem.likelihood.curvature(point, problem.box.free[~is_held])
    of_log_determinant = hessian - curvature
    return Solution(problem, Optimum(point, problem.box, is_held, hessian, sensitivity, of_log_determinant))


@dataclass(frozen=True)
class StockSolution:
    """One stock's part of a solution."""

    whole: Solution
    position: int

    @property
    def specification(self) -> StockSpecification:
        return self.whole.problem.stocks[self.position]

    @property
    def context(self) -> Context:
        return self.specification.context

    @property
    def inputs(self) -> Inputs:
        return self.specification.inputs

    @property
    def model(self) -> StockModel:
        """With the estimates in it, as NumPy arrays."""
        return self.whole.model.stocks[self.position]

    @property
    def population(self) -> Population:
        return self.whole.populations[self.position]

    @cached_property
    def _observable(self) -> Observable:
        return self.model.observable(self.population)

    def predicted(self, observation: StockObservation) -> Array:
        """What one of its model's observations predicts."""
        with np.errstate(all="ignore"):
            return observation.predict(self._observable)  # type: ignore[no-any-return]

    @property
    def values(self) -> StockQuantities:
        return self.whole.values.stocks[self.position]

    @property
    def errors(self) -> StockQuantities:
        return self.whole.errors.stocks[self.position]

    @property
    def last_year_values(self) -> dict[str, float]:
        """Its SSB, F and recruitment."""
        return {name: float(np.exp(logs[-1])) for name, logs in self.log_series.items()}

    @property
    def log_series(self) -> dict[str, np.ndarray]:
        """The logs of SSB, F and recruitment, [years]."""
        return {name: np.asarray(logs) for name, logs in self.values.log.main_series().items()}
