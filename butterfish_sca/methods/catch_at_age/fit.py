"""From a run to a Fit: the optimum, and then the results."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from butterfish_sca.config.future_runs import checked_future_runs
from butterfish_sca.config.run import Run
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.restricted import change_by_reml, reml_advice, restricted
from butterfish_sca.fitting.rounds import unsettled_m2
from butterfish_sca.fitting.search import SearchResult, best_optimum
from butterfish_sca.fitting.solution import Solution, prepare_programs
from butterfish_sca.inference.band_check import check_band
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.management.projections.forecast import Forecast
from butterfish_sca.management.projections.long_run import long_run_target
from butterfish_sca.methods.catch_at_age.draw_source import draw_source
from butterfish_sca.methods.catch_at_age.prepare import prepare
from butterfish_sca.methods.catch_at_age.results import fit_results
from butterfish_sca.results.fit import Fit, Origin
from butterfish_sca.runtime.progress import tell


def fit(run: Run, optimizer: str, device: str | None) -> Fit:
    problem = Problem(prepare(run), device)
    tell("Preparing the model")
    with ThreadPoolExecutor(1) as other_core, one_thread():
        search = _optimum(problem, optimizer, other_core)
        solution, target_warnings = _with_long_run_targets(search.chosen.solution)
        tell("Standard errors")
        change = other_core.submit(change_by_reml, search.chosen)
        with np.errstate(all="ignore"):  # a failed fit's numbers are written as they are
            results = fit_results(solution, search, optimizer)
            reml_warnings, reml_notices = reml_advice(search.chosen, change.result())
    results = replace(
        results,
        warnings=[*results.warnings, *target_warnings, *reml_warnings],
        notices=[*results.notices, *reml_notices],
    )
    return Fit(results, Origin(run, solution.estimates(), device))


def _optimum(problem: Problem, optimizer: str, other_core: ThreadPoolExecutor) -> SearchResult:
    """By maximum likelihood, and from there by restricted likelihood if the run asks for that."""
    plain = problem
    if problem.is_restricted:
        plain = Problem(problem.data.with_run(problem.run.changed({"estimation": "ml"})), problem.device)
        other_core.submit(prepare_programs, plain, with_report=False)
    other_core.submit(prepare_programs, problem, with_evaluator=problem.is_restricted)

    search = best_optimum(plain, optimizer)
    if not np.isfinite(search.chosen.nll) and plain.unsettled_at_start.any():  # that is then the cause
        raise unsettled_m2(plain, plain.unsettled_at_start)
    if problem.is_restricted:
        held = search.chosen.solution.problem.held
        search = restricted(problem.holding(held) if held else problem, search, optimizer)
    _, solution, verdict = search.chosen
    if verdict.converged:
        check_band(solution.problem.likelihood, solution.optimum.point)
    return search


def _with_long_run_targets(solution: Solution) -> tuple[Solution, list[str]]:
    """The solution with each target that the run file puts at the long run's median SSB; and warnings.

    This sets the `target_factors` of the solution's problem, from which all later results take the targets.
    """
    warnings = []
    for position, stock in enumerate(solution.problem.stocks):
        if stock.run.config.reference_points.b_target != "long-run":
            continue
        tell("The long-run target")
        forecast = Forecast(draw_source(solution), position, _future_runs(solution.problem))
        per_recruit_target = forecast.stock.points.b_target
        if np.isfinite(per_recruit_target):
            with np.errstate(all="ignore"):
                target, its_warnings = long_run_target(forecast)
            warnings += its_warnings
            solution.problem.target_factors[position] = target / per_recruit_target
            solution = replace(solution)  # a copy, which has kept no values from before
    return solution, warnings


def _future_runs(problem: Problem) -> list[Run]:
    """Each stock's run, with the [projection] that applies to it."""
    inputs = [stock.inputs for stock in problem.stocks]
    has_curves = [stock.objective.has_curve(stock.run.config) for stock in problem.stocks]
    return checked_future_runs(problem.run, inputs, has_curves)
