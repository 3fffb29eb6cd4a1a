"""From a run to a Fit."""

import hashlib
import platform
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
import pandas as pd

from butterfish_sca.config.run import Run
from butterfish_sca.fitting.cautions import cautions
from butterfish_sca.fitting.descent import OPTIMIZERS, Progress
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.restricted import reml_advice, restricted
from butterfish_sca.fitting.search import best_optimum
from butterfish_sca.fitting.solution import AS_FITTED, Solution, propagator
from butterfish_sca.fitting.tables.curves import curve_tables
from butterfish_sca.fitting.tables.estimates import estimate_tables
from butterfish_sca.fitting.tables.goodness_of_fit import goodness_tables
from butterfish_sca.fitting.verdict import Verdict
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.model.prepare import prepare
from butterfish_sca.model.reference_years import reference_spans, weight_notices
from butterfish_sca.results.fit import Fit, Origin, Study
from butterfish_sca.version import __version__


def assess(
    run: Run, optimizer: str = OPTIMIZERS[0], device: str | None = None, progress: Progress | None = None
) -> Fit:
    problem = Problem(run, prepare(run), device)
    if progress:
        progress("Preparing the model (a new kind of model compiles once)")
    with ThreadPoolExecutor(1) as helper, one_thread():
        plain = Problem(run.changed({"estimation": "ml"}), problem.inputs, device) if problem.is_restricted else problem
        for each in dict.fromkeys([plain, problem]):
            helper.submit(_prepare_later_programs, each, is_first=each is plain, is_last=each is problem)
        outcome = best_optimum(plain, optimizer, progress)
        if problem.is_restricted:
            outcome = restricted(problem, outcome, optimizer, progress)
        _, solution, verdict = outcome.chosen
        if progress:
            progress("Standard errors")
        with np.errstate(all="ignore"):  # a failed fit's numbers are written as they are
            tables = estimate_tables(solution) | goodness_tables(solution) | curve_tables(solution)
            if outcome.optima:
                tables["optima"] = outcome.table()
            warnings, notices = ([], []) if problem.is_restricted else reml_advice(outcome.chosen)
            warnings = [*outcome.warnings, *verdict.warnings, *cautions(solution, tables), *warnings]
    summary = _summary(solution, verdict, tables) | {"optimizer": optimizer}
    notices = [
        *run.files.notices,
        *problem.samples.notices,
        *weight_notices(problem.context),
        *outcome.notices,
        *notices,
    ]
    own = Study("fit", tables, summary, warnings, notices)
    return Fit(own, Origin(run, solution.estimates(), device))


def _prepare_later_programs(problem: Problem, is_first: bool, is_last: bool) -> None:
    """Compile or load these on another core while the first program compiles."""
    blank = problem.likelihood.blank_point(problem.structure.n_parameters)
    if not is_first:
        problem.likelihood.prepare_evaluator(blank)
    problem.likelihood.prepare_curvature(blank)
    if is_last:
        propagator(problem).prepare(blank, AS_FITTED)


def finite(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None


def _summary(solution: Solution, verdict: Verdict, tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    problem, optimum = solution.problem, solution.optimum
    config, stock, count = problem.run.config, problem.inputs.stock, len(problem.box.free)
    last, points = tables["timeseries"].iloc[-1], tables["reference_points"]
    status: dict[str, Any] = {"year": problem.last_year}
    status |= {key: finite(last[key]) for key in last.index if key in ("ssb", "f") or "_over_" in key}
    known = verdict.converged and status["f_over_f_spr"] is not None
    status |= {
        "overfishing": status["f_over_f_spr"] > 1 if known else None,
        "overfished": status["ssb_over_b_spr"] < config.reference_points.overfished_below if known else None,
    }
    average, recruitment = reference_spans(problem.context)
    return {
        "name": stock.name,
        "model": config.model,
        "estimation": config.estimation,
        "converged": verdict.converged,
        "nll": optimum.point.nll,
        "n_parameters": count,
        "n_random_effects": sum(block.start.size for block in problem.assembly.blocks),
        "n_integrated": len(problem.integrated),
        "aic": 2 * optimum.point.nll + 2 * count,
        "max_gradient": optimum.max_gradient,
        "reference_points": dict(zip(points["name"], map(finite, points["estimate"]), strict=True)),
        "status": status,
        "spr_percent": config.reference_points.spr_percent,
        "overfished_below": config.reference_points.overfished_below,
        "average_years": list(average),
        "recruitment_years": list(recruitment),
        "f_ages": [stock.ages[at] for at in stock.f_ages],
        "ages": stock.ages,
        "units": config.units.model_dump(),
        "at_bound": verdict.at_bound,
        "confounded": verdict.confounded,
        "likelihood_digest": _likelihood_digest(problem),
        "versions": {
            "butterfish-sca": __version__,
            "python": platform.python_version(),
            "jax": jax.__version__,
            "numpy": np.__version__,
        },
        "checksums": problem.run.files.checksums(),
    }


def _likelihood_digest(problem: Problem) -> str | None:
    """Equal for fits of the same observations under the same composition likelihoods, whose AICs compare."""
    if not problem.objective.is_likelihood:
        return None
    samples, parts = problem.samples, []
    for counts in samples.counts:
        for row, form in enumerate(counts.likelihoods):
            totals, used = problem.stock.totals.log_observed[row][samples.has_total[row]], counts.used[row]
            sizes = counts.size[row][used] if form and form.of_counts else np.empty(0)
            if (len(totals) and counts is samples.ages) or used.any():
                numbers = np.concatenate([totals, counts.proportions[row][used].ravel(), sizes])
                parts.append((form.name if form else "none").encode() + numbers.astype("f4").tobytes())
    parts += [covariate.value.astype("f4").tobytes() for covariate in problem.inputs.covariates.values()]
    parts += [p.name.encode() for p in problem.integrated]  # their flat priors put the nll on another scale
    parts += [repr(each).encode() for each in problem.priors.items() if problem.run.config.parameters.priors_in_fit]
    return hashlib.sha256(b"".join(sorted(parts))).hexdigest()[:16]
