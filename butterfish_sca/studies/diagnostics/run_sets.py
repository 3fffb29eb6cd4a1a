"""Fitting a set of runs, each as a job."""

from collections.abc import Callable, Mapping

from butterfish_sca.config.run import Run
from butterfish_sca.methods.catch_at_age.fit import assess
from butterfish_sca.methods.catch_at_age.prepare import prepare
from butterfish_sca.model.joint.inputs import prepare_joint
from butterfish_sca.model.joint.specification import JointSpecification
from butterfish_sca.model.specification import Specification
from butterfish_sca.results.archive import pack, unpack
from butterfish_sca.results.fit import Fit
from butterfish_sca.runtime.devices import find_device
from butterfish_sca.runtime.jobs import Compute, Results, run_jobs
from butterfish_sca.runtime.workers import Job
from butterfish_sca.studies.diagnostics.retrospective import retrospective


def _fit_run(run: Run, device: str | None, peels: bool, then: Callable[[Fit], Fit] | None) -> bytes:
    fit = assess(run, device=device)
    if peels and run.config.retrospective.peels and fit.converged:
        fit = fit.including(retrospective(fit, compute=Compute(workers=1)))
    return pack(then(fit) if then else fit)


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
    then: Callable[[Fit], Fit] | None = None,
) -> Results:
    """`then` adds further studies to each fit, on its worker. `finished` is given each run's name and Fit."""
    find_device(device)
    for run in runs.values():
        refuse_bad_input(run)
    jobs = {
        name: Job(_fit_run, (run.detached(), device, peels, then), [run.digest, peels, bool(then)])
        for name, run in runs.items()
    }

    def keep(name: str, raw: bytes) -> Fit:
        fit = unpack(raw, runs[name].label)
        if finished:
            finished(name, fit)
        return fit

    return run_jobs(jobs, compute, keep, device)
