"""Refits from scattered starting values, to see whether the optimum is the best one."""

from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.errors import InputError
from butterfish_sca.fitting.descent import SAME_OPTIMUM, Attempt, Start, descend, jittered
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.methods.base_run import BaseRun, base_run
from butterfish_sca.methods.catch_at_age.assessment import solution_of
from butterfish_sca.results.archive import json_bytes
from butterfish_sca.results.fit import Fit, Study, origin, study_of
from butterfish_sca.results.stocks import each_stock, of_whole_fit
from butterfish_sca.runtime.jobs import Compute, run_jobs
from butterfish_sca.runtime.workers import Job
from butterfish_sca.studies.batches import descended, group_name, replicate_groups

COLUMNS = ["replicate", "converged", "nll", "ssb", "f", "recruitment", "proper"]


def jitter(
    fit: Fit,
    replicates: int = 50,
    *,
    spread: float = 0.5,
    seed: int = 1,
    batched: bool | None = None,
    compute: Compute | None = None,
) -> Study:
    """Start from the estimates plus normal noise of standard deviation `spread` (most parameters are logs). No retries.

    If one converges at a lower nll, `summary["jitter"]["changes"]` are the changes with which `fit` reaches it.

    `fit` is refitted `replicates` times, with noise that `seed` starts. `batched` runs fits side by side on the device,
    which is the default unless that is a CPU. `compute` says where the refits run.
    """
    if not 0 < spread <= 10:
        raise InputError(f"spread: {spread} must be above 0 and at most 10")
    base = base_run(fit, "jitter")
    groups, batched = replicate_groups(replicates, seed, batched, origin(fit).device)
    jobs = {}
    for numbers in groups:
        settings = (numbers, seed, spread, batched)
        jobs[group_name("Jitter", numbers)] = Job(_fit_jitters, (base, *settings), [base.digest, *settings])
    results = run_jobs(jobs, compute, device=base.device)
    rows = list(chain.from_iterable(results.finished.values()))
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"nll": float, "converged": bool, "proper": bool})
    table.insert(3, "nll_change", table["nll"] - fit.nll)
    change = table["nll_change"][table["converged"]]
    lower = table[table["nll_change"] < -SAME_OPTIMUM]
    summary: dict[str, Any] = {
        "replicates": replicates,
        "converged": len(change),
        "same_optimum": int((change.abs() <= SAME_OPTIMUM).sum()),
        "better": len(lower),
    }
    candidates = [row for row in rows if "estimates" in row]
    if candidates:
        best = min(candidates, key=lambda row: (not row["proper"], row["nll"]))
        summary["changes"] = _changes_to_reach(fit, best["estimates"])
        summary["nll_with_changes"] = best["nll"]
    warnings = results.warnings + _of_lower_nll(lower)
    by_stock = []
    for position, stock_fit in enumerate(each_stock(fit)):
        last_year = pd.DataFrame([row["stocks"][position] for row in rows], columns=["ssb", "f", "recruitment"])
        tables = {"jitter": table.assign(**last_year)}
        by_stock.append(study_of(stock_fit, "jitter", tables, {"jitter": summary}, warnings, results.notices))
    return of_whole_fit(fit, by_stock, ("jitter",), {"jitter": summary})


def _fit_jitters(base: BaseRun, numbers: list[int], seed: int, spread: float, batched: bool) -> bytes:
    """A row for each of the replicates with these `numbers`."""
    fitted = solution_of(base.assessment)
    problem = fitted.problem
    starts = []
    for number in numbers:
        theta = jittered(problem, fitted.theta, spread, np.random.default_rng([seed, number]))
        starts.append(Start("jittered", theta, problem.layout.effects(theta, fitted.effects_by_name, margin=0.01)))
    with one_thread(), np.errstate(all="ignore"):
        if batched:
            starts = list(descended([problem] * len(starts), starts))
        rows = [
            _row(number, descend(problem, start), fitted.nll) for number, start in zip(numbers, starts, strict=True)
        ]
    return json_bytes(rows)


def _row(number: int, attempt: Attempt, fitted_nll: float) -> dict[str, Any]:
    """Its row of jitter.csv; with its estimates too, if it converged at a lower nll."""
    _, solution, verdict = attempt
    row: dict[str, Any] = {"replicate": number, "converged": verdict.converged, "nll": attempt.nll}
    row["stocks"] = [stock.last_year_values for stock in solution.stocks]
    row["proper"] = not (verdict.collapsed or verdict.singular)
    if verdict.converged and attempt.nll < fitted_nll - SAME_OPTIMUM:
        problem = solution.problem
        estimates = solution.parameters_by_name
        row["estimates"] = {name: estimates[name] for name, parameter in problem.parameters.items() if parameter.free}
    return row


def _changes_to_reach(fit: Fit, estimates: dict[str, float]) -> dict[str, Any]:
    """The changes that make a fit start at these estimates. Phases or a search could lead away, and are turned off."""
    changes: dict[str, Any] = {"parameters": {"start": estimates, "phases": False, "search": False}}
    if origin(fit).run.config.parameters.optimum:
        changes["remove"] = ["parameters.optimum"]
    return changes


def _of_lower_nll(lower: pd.DataFrame) -> list[str]:
    """Warnings. `lower` are the rows whose nll is below the fit's."""
    warnings = []
    proper = lower[lower["proper"]]
    if len(proper):
        way = " To report the best that converged, run jitter with --adopt." if proper["converged"].any() else ""
        warnings.append(
            f"{len(proper)} jittered starts reached a lower nll (best {proper['nll'].min():.3f}), so the fit is at a "
            f"local optimum.{way}"
        )
    collapsed = lower[~lower["proper"]]
    if len(collapsed):
        warnings.append(
            f"{len(collapsed)} jittered starts reached a lower nll (best {collapsed['nll'].min():.3f}) where an "
            "observation error has collapsed toward zero. The nll can fall without end that way, so it doesn't show a "
            "better fit."
        )
    return warnings
