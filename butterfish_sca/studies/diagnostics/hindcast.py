"""Prediction skill: how well each survey's withheld years are predicted from all the other data."""

import numpy as np
import pandas as pd

from butterfish_sca.data.stock import was_surveyed
from butterfish_sca.errors import InputError
from butterfish_sca.fitting.descent import refit, warm_start
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.methods.base_run import Base, base_of, refuse_joint
from butterfish_sca.results.archive import json_bytes
from butterfish_sca.results.fit import Fit, Study, study_of
from butterfish_sca.runtime.jobs import Compute, run_jobs
from butterfish_sca.runtime.workers import Job

FEWEST_KEPT = 3  # observations of a survey, to estimate its q and selectivity from


def _fit_without(base: Base, survey: str, cutoff: int) -> bytes:
    full = base.solution
    problem = Problem(base.run, full.problem.inputs, base.device, withheld={survey: cutoff})
    solution, verdict = refit(problem, warm_start(problem, full))
    row = [stream.name for stream in problem.inputs.observed_series].index(survey)
    median = solution.stock.totals.log_median(solution.predicted.log_total)[row]
    return json_bytes({"survey": survey, "cutoff": cutoff, "converged": verdict.converged, "predicted": np.exp(median)})


def hindcast(fit: Fit, peels: int = 5, *, horizon: int = 3, compute: Compute | None = None) -> Study:
    """MASE by survey and horizon: the mean log error over that of carrying the last observation forward.

    Each survey in turn loses its last 1 to `peels` years, index and ages both. Below 1, the model has skill.

    `fit` is the assessment, and `horizon` the most years ahead that it predicts. `compute` says where the refits run.
    """
    if not 1 <= horizon <= peels:
        raise InputError(f"hindcast: the horizon ({horizon}) must be from 1 to the number of peels ({peels})")
    refuse_joint(fit, "hindcast")
    base = base_of(fit)
    stock = base.solution.problem.inputs.stock
    observed = {s.name: pd.Series(s.index.total, stock.years)[was_surveyed(s.index.total)] for s in stock.surveys}
    jobs = {
        f"{name} to {cutoff}": Job(_fit_without, (base, name, cutoff), [base.digest, name, cutoff])
        for name, index in observed.items()
        if len(index)
        for cutoff in range(int(index.index[-1]) - peels, int(index.index[-1]))
        if len(index.loc[:cutoff]) >= FEWEST_KEPT
    }
    results = run_jobs(jobs, compute, device=base.device)
    found, rows = results.found, []
    for each in filter(lambda each: each["converged"], found.values()):
        index, cutoff = observed[each["survey"]], each["cutoff"]
        for year in index.loc[cutoff + 1 : cutoff + horizon].index:
            rows.append(
                (
                    each["survey"],
                    year - cutoff,
                    year,
                    index[year],
                    each["predicted"][year - stock.first_year],
                    index.loc[:cutoff].iloc[-1],
                )
            )
    table = pd.DataFrame(rows, columns=["survey", "horizon", "year", "observed", "predicted", "naive"])
    errors = np.log(table[["predicted", "naive"]].div(table["observed"], axis=0).astype(float)).abs()
    grouped = errors.groupby([table["survey"], table["horizon"]])
    skill = pd.DataFrame(
        {"n": grouped.size(), "mase": grouped["predicted"].mean() / grouped["naive"].mean()}
    ).reset_index()
    warnings = results.warnings + [
        f"The hindcast of {name} did not converge, and is left out."
        for name, each in found.items()
        if not each["converged"]
    ]
    notices = [
        f"{name} is too short for a hindcast."
        for name in observed
        if not any(j.arguments[1] == name for j in jobs.values())
    ]
    return study_of(
        fit, "hindcast", {"hindcast_mase": skill, "hindcast": table}, {}, warnings, notices + results.notices
    )
