"""Fitting and comparing a set of runs."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from butterfish_sca.assessment import assess
from butterfish_sca.config.defaults import with_defaults
from butterfish_sca.config.run import Run
from butterfish_sca.config.run_set import open_run_set
from butterfish_sca.diagnostics.compare import compare
from butterfish_sca.diagnostics.retrospective import retrospective
from butterfish_sca.execution.jobs import Compute, Results, run_jobs
from butterfish_sca.execution.workers import Job
from butterfish_sca.inference.devices import find_device
from butterfish_sca.model.joint.inputs import prepare_joint
from butterfish_sca.model.joint.specification import JointSpecification
from butterfish_sca.model.prepare import prepare
from butterfish_sca.model.specification import Specification
from butterfish_sca.results.archive import pack, unpack
from butterfish_sca.results.fit import Fit, Study


def _fit_run(run: Run, device: str | None, peels: bool) -> bytes:
    fit = assess(run, device=device)
    if peels and run.config.retrospective.peels and fit.converged:
        fit = fit.including(retrospective(fit, compute=Compute(workers=1)))
    return pack(fit)


def refuse_bad_input(run: Run) -> None:
    """This also reads every file that the run names."""
    if run.config.stocks:
        JointSpecification(run, prepare_joint(run))
    else:
        Specification(run, prepare(run))


def fit_runs(
    runs: Mapping[str, Run],
    device: str | None,
    compute: Compute | None,
    finished: Callable[[str, Fit], None] | None = None,
    peels: bool = True,
) -> Results:
    find_device(device)
    for run in runs.values():
        refuse_bad_input(run)
    jobs = {name: Job(_fit_run, (run.detached(), device, peels), [run.digest, peels]) for name, run in runs.items()}

    def keep(name: str, raw: bytes) -> Fit:
        fit = unpack(raw, runs[name].label)
        if finished:
            finished(name, fit)
        return fit

    return run_jobs(jobs, compute, keep, device)


def sensitivity(
    path: str | Path,
    *,
    device: str | None = None,
    compute: Compute | None = None,
    finished: Callable[[str, Fit], None] | None = None,
) -> Study:
    """Fit every run of a set file and compare them. `finished` is given each run's name and Fit as it ends."""
    runs = {name: with_defaults(run) for name, run in open_run_set(path).items()}
    results = fit_runs(runs, device, compute, finished)
    study = compare(results.found)
    tables = dict(study.tables)
    if results.failed:
        tables["comparison"] = pd.concat(
            [tables["comparison"], pd.DataFrame({"run": list(results.failed), "converged": False})], ignore_index=True
        )
    summary = dict(study.summary) | {
        "converged": study.summary["converged"] and not results.failed,
        "failed": results.failed,
    }
    return replace(
        study, tables=tables, summary=summary, warnings=results.warnings + study.warnings, notices=results.notices
    )
