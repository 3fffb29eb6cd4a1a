"""Refits from scattered starting values, to see whether the optimum is the best one."""

import numpy as np
import pandas as pd

from butterfish_sca.errors import InputError
from butterfish_sca.execution.batches import descended, group_name, replicate_groups
from butterfish_sca.execution.jobs import Compute, run_jobs
from butterfish_sca.execution.workers import Job
from butterfish_sca.fitting.basis import Base, base_of, refuse_joint
from butterfish_sca.fitting.descent import SAME_OPTIMUM, Start, descend, jittered
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.results.archive import json_bytes
from butterfish_sca.results.fit import Fit, Study, origin, study_of


def _fit_jitters(base: Base, numbers: list[int], seed: int, spread: float, batched: bool) -> bytes:
    fitted, problem, rows = base.solution, base.solution.problem, []
    thetas = [jittered(problem, fitted.theta, spread, np.random.default_rng([seed, n])) for n in numbers]
    starts = [
        Start("jittered", theta, problem.assembly.effects(theta, fitted.effects_by_name, 0.01)) for theta in thetas
    ]
    with one_thread(), np.errstate(all="ignore"):
        for number, start in zip(
            numbers, descended([problem] * len(starts), starts) if batched else starts, strict=True
        ):
            _, solution, verdict = descend(problem, start)
            last = {name: np.exp(values[-1]) for name, values in solution.series.items()}
            rows.append(
                {"replicate": number, "converged": verdict.converged, "nll": solution.optimum.point.nll, **last}
            )
    return json_bytes(rows)


def jitter(
    fit: Fit,
    replicates: int = 50,
    *,
    spread: float = 0.5,
    seed: int = 1,
    batched: bool | None = None,
    compute: Compute | None = None,
) -> Study:
    """Start from the estimates plus normal noise of deviation `spread` (most parameters are logs). No retries."""
    if not 0 < spread <= 10:
        raise InputError(f"spread: {spread} must be above 0 and at most 10")
    refuse_joint(fit, "jitter")
    base = base_of(fit)
    groups, batched = replicate_groups(replicates, seed, batched, origin(fit).device)
    jobs = {
        group_name("Jitter", numbers): Job(
            _fit_jitters, (base, numbers, seed, spread, batched), [base.digest, numbers, seed, spread, batched]
        )
        for numbers in groups
    }
    results = run_jobs(jobs, compute, device=base.device)
    rows = [row for group in results.found.values() for row in group]
    table = pd.DataFrame(rows, columns=["replicate", "converged", "nll", "ssb", "f", "recruitment"]).astype(
        {"nll": float, "converged": bool}
    )
    table.insert(3, "nll_change", table["nll"] - fit.nll)
    change = table["nll_change"][table["converged"]]
    summary = {
        "replicates": replicates,
        "converged": len(change),
        "same_optimum": int((change.abs() <= SAME_OPTIMUM).sum()),
        "better": int((table["nll_change"] < -SAME_OPTIMUM).sum()),
    }
    if summary["better"]:
        results.warnings.append(
            f"{summary['better']} jittered starts reached a lower nll (best {table['nll'].min():.3f}), so the fit is "
            "at a local optimum."
        )
    return study_of(fit, "jitter", {"jitter": table}, {"jitter": summary}, results.warnings, results.notices)
