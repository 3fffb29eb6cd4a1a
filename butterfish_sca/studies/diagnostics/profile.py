"""Likelihood profiles, split by data component."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.config.run import Run
from butterfish_sca.errors import InputError, suggest
from butterfish_sca.fitting.descent import refit, warm_start
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.tables.goodness_of_fit import likelihood_parts
from butterfish_sca.methods.base_run import Base, base_of, refuse_joint
from butterfish_sca.results.archive import json_bytes
from butterfish_sca.results.fit import Fit, Study, study_of
from butterfish_sca.runtime.jobs import Compute, run_jobs
from butterfish_sca.runtime.workers import Job

M = "natural_mortality"


def _pinned(base: Base, parameter: str, value: float) -> Problem:
    """M can be profiled even where it is given: it then becomes one constant."""
    fitted = base.solution.problem
    frees_m = {M: {"estimate": True}} if parameter not in fitted.parameters else {}
    run: Run = base.run.changed({**frees_m, "parameters": {"fixed": {parameter: value}}}, "the profile")
    return Problem(run, fitted.inputs, base.device)


def _fit_at(base: Base, parameter: str, value: float) -> bytes:
    problem = _pinned(base, parameter, value)
    solution, verdict = refit(problem, warm_start(problem, base.solution))
    row: dict[str, Any] = {"value": value, "converged": verdict.converged, "nll": solution.optimum.point.nll}
    row |= {name: np.exp(values[-1]) for name, values in solution.series.items()}
    at_spr = solution.values.log.points.spr
    row |= {"f_spr": np.exp(at_spr.f), "b_spr": np.exp(at_spr.ssb)}
    return json_bytes({"row": row, "parts": likelihood_parts(solution)})


def _default_values(fit: Fit, base: Base, parameter: str) -> np.ndarray:
    """Nine values: across the 95% interval of an estimate, or from 0.6 to 1.4 times a given value."""
    problem = base.solution.problem
    if parameter not in problem.parameters:
        return problem.inputs.stock.natural_mortality.mean() * np.linspace(0.6, 1.4, 9)
    row, p = fit.parameters.set_index("name").loc[parameter], problem.parameters[parameter]
    low, high = (
        (row["lower"], row["upper"]) if row["status"] == "estimated" else sorted(row["estimate"] * np.array([0.6, 1.4]))
    )
    return np.unique(np.clip(np.linspace(low, high, 9), *(np.array(p.allowed) * p.scale + p.shift)))


def profile(
    fit: Fit, parameter: str, values: Sequence[float] | None = None, *, compute: Compute | None = None
) -> Study:
    """Refit with a named parameter, or "natural_mortality", fixed at each value in turn.

    `fit` is the assessment, and `parameter` a name from its table of parameters. `values` are by default nine: across
    an estimate's 95% interval, or from 0.6 to 1.4 times a given value. `compute` says where the refits run.
    """
    refuse_joint(fit, "profile")
    base = base_of(fit)
    problem, notices = base.solution.problem, []
    if parameter not in problem.parameters:
        if parameter != M or problem.run.config.natural_mortality.estimate:
            raise InputError(
                f"profile: this model has no parameter '{parameter}'. {suggest(parameter, [*problem.parameters, M])}"
            )
        if np.ptp(problem.inputs.stock.natural_mortality) > 0:
            notices.append("The profile takes one M for all ages and years, where the fit's M varies.")
    chosen = sorted(
        {float(f"{v:.4g}") for v in _default_values(fit, base, parameter)}
        if values is None
        else set(map(float, values))
    )
    if not chosen:
        raise InputError("profile: no values are given")
    for value in chosen:
        _pinned(base, parameter, value)  # refuse a bad value before any fit
    jobs = {f"{parameter} = {v!r}": Job(_fit_at, (base, parameter, v), [base.digest, parameter, v]) for v in chosen}
    results = run_jobs(jobs, compute, device=base.device)
    found = list(results.found.values())
    table = pd.DataFrame(
        [{"parameter": parameter} | each["row"] for each in found],
        columns=["parameter", "value", "converged", "nll", "ssb", "f", "recruitment", "f_spr", "b_spr"],
    )
    table.insert(4, "nll_change", table["nll"] - table["nll"][table["converged"].astype(bool)].min())
    parts = pd.DataFrame(
        [
            (each["row"]["value"], name, nll)
            for each in found
            if each["row"]["converged"]
            for name, nll in each["parts"].items()
        ],
        columns=["value", "component", "nll"],
    )
    parts["nll_change"] = parts["nll"] - parts.groupby("component")["nll"].transform("min")
    lost = [f"{each['row']['value']:g}" for each in found if not each["row"]["converged"]]
    warnings = results.warnings
    if lost:
        warnings.append(f"The profile did not converge at {parameter} = {', '.join(lost)}.")
    return study_of(
        fit, "profile", {"profile": table, "profile_components": parts}, {}, warnings, notices + results.notices
    )
