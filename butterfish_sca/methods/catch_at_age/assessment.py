"""A catch-at-age solution as an assessment, which is all that peels, projections and advice see of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.errors import InputError
from butterfish_sca.fitting.descent import refit, warm_start
from butterfish_sca.fitting.solution import Solution, restore
from butterfish_sca.fitting.system_inputs import drawn_system, steady_system
from butterfish_sca.inference.delta import Propagator
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.management.projections.source import DrawSource
from butterfish_sca.management.reference_points.system import DrawnSystem, SteadySystem
from butterfish_sca.methods.catch_at_age.draw_source import draw_source
from butterfish_sca.methods.catch_at_age.prepare import prepare
from butterfish_sca.methods.method import Assessment, StockEstimates
from butterfish_sca.model.stock_model import Model
from butterfish_sca.numerics.draws import by_draw
from butterfish_sca.results.columns import is_zero
from butterfish_sca.results.draws import Draws

SAME_NLL = 1e-3  # a saved fit's estimates must give its nll again to within this


@dataclass
class CatchAtAgeAssessment(Assessment):
    solution: Solution
    converged: bool

    @classmethod
    def restore(cls, run: Run, estimates: Mapping[str, Any], summary: Mapping[str, Any], device: str | None) -> Self:
        with one_thread():
            solution = restore(prepare(run), estimates, device)
        if not abs(solution.nll - summary["nll"]) < SAME_NLL:
            cause = f"its estimates now give a likelihood of {solution.nll:.4f}, not {summary['nll']:.4f}"
            raise InputError(f"{run.label}: nothing can build on this fit, as {cause}. Fit it again")
        return cls(solution, summary["converged"])

    @property
    def stocks(self) -> list[StockEstimates]:
        estimates = []
        for stock in self.solution.stocks:
            active = stock.context.active
            series = {name: (np.exp(logs) * ~is_zero(logs))[active] for name, logs in stock.log_series.items()}
            numbers = np.exp(stock.values.log.numbers)[active]
            years = stock.inputs.stock.years[active]
            estimates.append(StockEstimates(years, series, stock.context.any_fished[active], numbers))
        return estimates

    def refit(
        self, inputs: Sequence[Inputs] | None = None, *, last_year: int | None = None, room_for: int = 0
    ) -> "CatchAtAgeAssessment":
        """Its last Hessian is a rough one, which spares time. So its standard errors are rough too."""
        fitted = self.solution.problem
        data = fitted.data if inputs is None else fitted.data.with_inputs(inputs)
        problem = fitted.with_data(data, last_year=last_year, room_for=max(room_for, fitted.variant.room_for))
        solution, verdict = refit(problem, replace(warm_start(problem, self.solution), for_errors=False))
        return CatchAtAgeAssessment(solution, verdict.converged)

    def draw_source(self, posterior: Draws | None = None) -> DrawSource:
        return draw_source(self.solution, posterior)

    def steady_system(self, run: Run) -> SteadySystem:
        solution = self.solution
        problem = solution.problem

        def of_model(model: Model, *_: object) -> DrawnSystem:
            return drawn_system(model, model.populations())

        name, function = problem.layout.for_compiling("system", of_model)
        propagator = Propagator(problem.likelihood, name, function, held_errors=solution.held_errors)
        return steady_system(problem, run, by_draw(propagator.nudged(solution.optimum)))


def solution_of(assessment: Assessment) -> Solution:
    """For the studies that work on the likelihood itself, and that only this method therefore has."""
    assert isinstance(assessment, CatchAtAgeAssessment)
    return assessment.solution
