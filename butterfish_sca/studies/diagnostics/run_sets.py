"""Fitting a set of runs, each as a job."""

from collections.abc import Callable, Mapping

from butterfish_sca.config.run import Run
from butterfish_sca.methods.registry import assess, check_run
from butterfish_sca.results.archive import pack, unpack
from butterfish_sca.results.fit import Fit
from butterfish_sca.runtime.devices import find_device
from butterfish_sca.runtime.jobs import Compute, Results, run_jobs
from butterfish_sca.runtime.workers import Job
from butterfish_sca.studies.diagnostics.retrospective import retrospective


def refuse_bad_input(run: Run) -> None:
    """This also reads every file that the run names, so that a worker needs no disk."""
    check_run(run)


def fit_runs(
    runs: Mapping[str, Run],
    device: str | None,
    compute: Compute | None,
    finished: Callable[[str, Fit], None] | None = None,
    peels: bool = True,
    then: Callable[[Fit], Fit] | None = None,
) -> Results:
    """Each run's Fit, by its name. No fit starts until all runs are checked.

    With `peels`, each gets those that it asks for. `then` adds further studies to each fit, on its worker. `finished`
    is given each run's name and Fit.
    """
    find_device(device)
    jobs = {}
    for name, run in runs.items():
        refuse_bad_input(run)
        jobs[name] = Job(_fit_run, (run.detached(), device, peels, then), [run.digest, peels, bool(then)])

    def unpacked(name: str, packed: bytes) -> Fit:
        fit = unpack(packed, runs[name].label)
        if finished:
            finished(name, fit)
        return fit

    return run_jobs(jobs, compute, unpacked, device)


def _fit_run(run: Run, device: str | None, peels: bool, then: Callable[[Fit], Fit] | None) -> bytes:
    fit = assess(run, device=device)
    if peels and run.config.retrospective.peels and fit.converged:
        fit = fit.including(retrospective(fit, compute=Compute(workers=1)))
    return pack(then(fit) if then else fit)
