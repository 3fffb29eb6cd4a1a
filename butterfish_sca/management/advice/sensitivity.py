"""A sensitivity set: every run fitted and compared, with its advice if it has an [advice] table."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from butterfish_sca.config.defaults import with_lowestoft_defaults
from butterfish_sca.config.run_set import open_run_set
from butterfish_sca.errors import InputError
from butterfish_sca.management.advice.catch import advice
from butterfish_sca.management.advice.decision_table import decision_table
from butterfish_sca.results.fit import Fit, Study, origin, study_of, with_its_fit
from butterfish_sca.results.stocks import with_each_stocks_rows
from butterfish_sca.runtime.jobs import Compute
from butterfish_sca.studies.diagnostics.compare import compare
from butterfish_sca.studies.diagnostics.run_sets import fit_runs


def sensitivity(
    path: str | Path,
    *,
    device: str | None = None,
    compute: Compute | None = None,
    finished: Callable[[str, Fit], None] | None = None,
) -> Study:
    """Fit every run of a set file and compare them. `finished` is given each run's name and Fit as it ends.

    Where the runs have [advice], the study has each run's advice, and a decision table.

    `path` is the set file. `device` is a JAX device, such as "cpu" or "gpu". `compute` says where the fits run.
    """
    runs = {name: with_lowestoft_defaults(run) for name, run in open_run_set(path).items()}
    asks_for_advice = any(run.config.advice for run in runs.values())
    results = fit_runs(runs, device, compute, finished, then=with_advice if asks_for_advice else None)
    study = compare(results.finished)
    tables = dict(study.tables)
    warnings = results.warnings + study.warnings
    notices = list(results.notices)
    if results.failed:
        failed = pd.DataFrame({"run": list(results.failed), "converged": False})
        tables["comparison"] = pd.concat([tables["comparison"], failed], ignore_index=True)
    if "advice" in tables:
        decisions = decision_table(results.finished, device, compute)
        tables |= decisions.tables
        study = with_each_stocks_rows(study, decisions.tables)
        warnings += decisions.warnings
        notices += decisions.notices
    summary = dict(study.summary)
    summary["converged"] = study.summary["converged"] and not results.failed
    summary["failed"] = results.failed
    return replace(study, tables=tables, summary=summary, warnings=warnings, notices=notices)


def with_advice(fit: Fit) -> Fit:
    """A run whose advice can't be given keeps its fit, and says why."""
    if not (fit.converged and origin(fit).run.config.advice):
        return fit
    try:
        return with_its_fit(advice(fit, compute=Compute(workers=1)))
    except InputError as error:
        return fit.including(study_of(fit, "skipped", {}, {}, [f"There is no advice: {error}"]))
