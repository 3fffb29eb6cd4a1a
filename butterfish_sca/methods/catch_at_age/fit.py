"""From a run to a Fit."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from butterfish_sca.config.data_checks import slips
from butterfish_sca.config.defaults import with_defaults
from butterfish_sca.config.run import Run
from butterfish_sca.fitting.cautions import cautions
from butterfish_sca.fitting.descent import OPTIMIZERS
from butterfish_sca.fitting.joint.assess import assess_joint
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.restricted import change_by_reml, reml_advice, restricted
from butterfish_sca.fitting.search import best_optimum
from butterfish_sca.fitting.solution import prepare_programs
from butterfish_sca.fitting.summary import fit_summary
from butterfish_sca.fitting.tables.curves import curve_tables
from butterfish_sca.fitting.tables.estimates import estimate_tables
from butterfish_sca.fitting.tables.goodness_of_fit import goodness_tables
from butterfish_sca.inference.band_check import check_band
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.management.projections.long_run import with_long_run_target
from butterfish_sca.methods.catch_at_age.prepare import prepare
from butterfish_sca.population.averaging_years import weight_notices
from butterfish_sca.results.fit import Fit, Origin, Study
from butterfish_sca.runtime.progress import tell


def assess(run: Run, optimizer: str = OPTIMIZERS[0], device: str | None = None) -> Fit:
    run = with_defaults(run)
    if run.config.stocks:
        return assess_joint(run, optimizer, device)
    problem = Problem(run, prepare(run), device)
    tell("Preparing the model")
    with ThreadPoolExecutor(1) as helper, one_thread():
        plain = Problem(run.changed({"estimation": "ml"}), problem.inputs, device) if problem.is_restricted else problem
        for each in dict.fromkeys([plain, problem]):
            helper.submit(prepare_programs, each, with_evaluator=each is not plain, with_report=each is problem)
        outcome = best_optimum(plain, optimizer)
        if problem.is_restricted:
            outcome = restricted(problem, outcome, optimizer)
        _, solution, verdict = outcome.chosen
        if verdict.converged:
            check_band(solution.problem.likelihood, solution.optimum.point)
        of_the_target: list[str] = []
        if run.config.reference_points.b_target == "long-run":
            tell("The long-run target")
            solution, of_the_target = with_long_run_target(solution)
        tell("Standard errors")
        change = helper.submit(change_by_reml, outcome.chosen)
        with np.errstate(all="ignore"):  # a failed fit's numbers are written as they are
            tables = estimate_tables(solution) | goodness_tables(solution) | curve_tables(solution)
            if outcome.optima:
                tables["optima"] = outcome.table()
            warnings, notices = reml_advice(outcome.chosen, change.result())
            warnings = [
                *slips(run, problem.inputs),
                *outcome.warnings,
                *verdict.warnings,
                *cautions(solution, tables),
                *of_the_target,
                *warnings,
            ]
    summary = fit_summary(solution, verdict, tables) | {"optimizer": optimizer}
    notices = [
        *run.files.notices,
        *problem.samples.notices,
        *weight_notices(problem.context),
        *outcome.notices,
        *notices,
    ]
    own = Study("fit", tables, summary, warnings, notices)
    return Fit(own, Origin(run, solution.estimates(), device))
