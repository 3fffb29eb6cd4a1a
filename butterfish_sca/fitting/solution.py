"""A problem with its optimum, and the quantities derived from it."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from butterfish_sca.config.prepare import prepare
from butterfish_sca.config.run import Run
from butterfish_sca.errors import InputError
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.inference.cache import Program
from butterfish_sca.inference.delta import Propagator, Values
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.inference.optimum import Optimum
from butterfish_sca.model.derived import derived, details
from butterfish_sca.results import Fit

AS_FITTED = {"m2_scale": np.float64(1)}


def propagator(problem: Problem) -> Propagator:
    structure = problem.structure
    return Propagator(
        problem.likelihood,
        "derived",
        lambda theta, u, _, arrays, settings: derived(structure, theta, u, arrays | settings),
    )


def details_program(problem: Problem) -> Program:
    return problem.likelihood.program("details", partial(details, problem.structure), seldom=True)


def details_arguments(
    problem: Problem, theta: np.ndarray, effects: np.ndarray, highest_f: float = 1.0
) -> tuple[Any, ...]:
    return theta, effects, problem.likelihood.data | AS_FITTED | {"highest_curve_f": np.float64(highest_f)}


def details_at(problem: Problem, theta: np.ndarray, effects: np.ndarray, highest_f: float = 1.0) -> Values:
    values = details_program(problem)(*details_arguments(problem, theta, effects, highest_f))
    return {name: np.asarray(value) for name, value in values.items()}


@dataclass(frozen=True)
class Solution:
    problem: Problem
    optimum: Optimum
    notices: list[str] = field(default_factory=list)

    @cached_property
    def propagator(self) -> Propagator:
        return propagator(self.problem)

    @cached_property
    def values(self) -> Values:
        """What model/derived.py gives at the optimum."""
        return self.propagator.point(self.optimum, AS_FITTED)

    @cached_property
    def errors(self) -> Values:
        values, errors = self.propagator.estimate(self.optimum, AS_FITTED)
        vars(self).setdefault("values", values)  # they come free
        return errors

    @cached_property
    def details(self) -> Values:
        reach = np.exp(
            np.array(
                [
                    self.values["log_f_spr"],
                    self.values.get("log_f_msy", np.nan),
                    self.values["log_f"][self.problem.active][-1],
                ]
            )
        )
        return details_at(
            self.problem, self.optimum.point.theta, self.optimum.point.mode, 2 * np.nanmax([*reach, 0.05])
        )

    @property
    def series(self) -> dict[str, np.ndarray]:
        """The logs of the main series."""
        return main_series(self.values)

    def dispersion(self, series: int) -> float:
        """Of a series' composition likelihood."""
        return np.exp(self.optimum.point.theta[self.problem.structure.parameter_positions["log_dispersion"][series]])

    def age_correlation(self, series: int) -> np.ndarray:
        """[ages, ages], of a logistic normal's errors."""
        structure = self.problem.structure
        logit = self.optimum.point.theta[structure.parameter_positions["composition_rho"][series]]
        rho, ages = 1 / (1 + np.exp(-logit)) * ("ar1" in structure.likelihoods[series]), np.arange(structure.n_ages)
        return rho ** abs(ages[:, None] - ages)

    def estimates(self) -> dict[str, Any]:
        """The optimum by name, so that it doesn't depend on how θ and u are laid out."""
        problem, optimum = self.problem, self.optimum
        return {
            "parameters": problem.shown(optimum.point.theta),
            "random_effects": {name: v.tolist() for name, v in problem.effects_by_field(optimum.point.mode).items()},
            "hessian_parameters": [
                p.name for p, held in zip(problem.parameters.free, optimum.held, strict=True) if not held
            ],
            "hessian": optimum.hessian.tolist(),
        }


def main_series(values: Values) -> dict[str, np.ndarray]:
    return {"ssb": values["log_ssb"], "f": values["log_f"], "recruitment": values["log_numbers"][:, 0]}


def restore(problem: Problem, estimates: Mapping[str, Any]) -> Solution:
    """The solution that `estimates` describe, from one evaluation and no optimisation."""
    likelihood, names = problem.likelihood, estimates["hessian_parameters"]
    point = likelihood.at(
        problem.parameters.theta(estimates["parameters"]), problem.effects(estimates["random_effects"])
    )
    held = np.array([p.name not in names for p in problem.parameters.free], bool)
    order = [names.index(p.name) for p in problem.parameters.free if p.name in names]
    hessian = np.array(estimates["hessian"], float).reshape(len(names), len(names))[np.ix_(order, order)]
    return Solution(
        problem, Optimum(point, problem.box, held, hessian, likelihood.curvature(point, problem.box.free[~held])[1])
    )


@dataclass(frozen=True)
class Base:
    """A fit as studies build on it: small, whole without the disk, and so fit to send to a worker.

    Its solution is always rebuilt from the estimates, so a study is the same fresh, saved or on any worker.
    """

    run: Run
    estimates: Mapping[str, Any]
    nll: float
    device: str | None
    digest: str  # of the settings, the files and the estimates

    @property
    def solution(self) -> Solution:
        key = (self.digest, self.device)
        if key not in _restored:
            with one_thread():
                solution = restore(Problem(self.run, prepare(self.run), self.device), self.estimates)
            if not abs(solution.optimum.point.nll - self.nll) < 1e-3:
                cause = f"its estimates now give a likelihood of {solution.optimum.point.nll:.4f}, not {self.nll:.4f}"
                raise InputError(f"{self.run.label}: nothing can build on this fit, as {cause}. Fit it again")
            for old in list(_restored)[:-3]:
                del _restored[old]
            _restored[key] = solution
        return _restored[key]


_restored: dict[tuple[str, str | None], Solution] = {}


def base_of(fit: Fit) -> Base:
    run = fit._run.detached()
    digest = hashlib.sha256(json.dumps([run.digest, fit._estimates["parameters"]]).encode()).hexdigest()
    return Base(run, fit._estimates, fit.nll, fit._device, digest)
