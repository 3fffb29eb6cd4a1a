"""Peels, and Mohn's rho."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.config.checks import check_peels
from butterfish_sca.data.text import spans
from butterfish_sca.errors import InputError
from butterfish_sca.fitting.descent import refit, warm_start
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.fitting.tables.columns import is_zero
from butterfish_sca.methods.base_run import Base, base_of
from butterfish_sca.results.archive import json_bytes
from butterfish_sca.results.criteria import BY_SPR, columns_of
from butterfish_sca.results.fit import Fit, Study, joined, origin, overfished_below, study_of
from butterfish_sca.runtime.jobs import Compute, Results, run_jobs
from butterfish_sca.runtime.workers import Job

QUANTITIES = ("ssb", "f", "recruitment")
Z90 = 1.6448536269514722


def _fit_peel(base: Base, peel: int) -> bytes:
    full = base.solution
    problem = full.problem.peeled(peel)
    solution, verdict = refit(problem, replace(warm_start(problem, full), for_errors=False))
    stocks = []
    for own in solution.each_stock():
        active = own.problem.active
        series = {name: (np.exp(values) * ~is_zero(values))[active] for name, values in own.series.items()}
        numbers = np.exp(own.values.log.numbers[active][-1])
        stocks.append({"converged": verdict.converged, "series": series, "numbers": numbers})
    return json_bytes(stocks)


def retrospective(fit: Fit, peels: int | None = None, *, compute: Compute | None = None) -> Study:
    """Refit without the last 1 to `peels` years (default: the run file's number, or 7).

    `fit` is the assessment of all years. `compute` says where the refits run.
    """
    fits, base = list(fit.stocks.values()) or [fit], base_of(fit)
    peels = origin(fit).run.config.retrospective.peels or 7 if peels is None else peels
    if peels < 1:
        raise InputError(f"peels: {peels} is fewer than 1")
    first, last = (max(own.timeseries["year"].iloc[end] for own in fits) for end in (0, -1))
    check_peels(origin(fit).run, peels, last - first + 1)
    jobs = {f"Peel {n}": Job(_fit_peel, (base, n), [base.digest, n]) for n in range(1, peels + 1)}
    results = run_jobs(jobs, compute, device=base.device)
    studies = []
    for at, (own, solution) in enumerate(zip(fits, base.solution.each_stock(), strict=True)):
        # A stock that ends earlier than the others is not cut by the first peels.
        numbers = range(1 + last - solution.problem.last_year, peels + 1)
        found = {n: results.found[f"Peel {n}"][at] for n in numbers if f"Peel {n}" in results.found}
        study = _of_one_stock(own, solution, found, numbers, results) if numbers else None
        studies.append(study or study_of(own, "retrospective", {}, {}, ["No peel reaches its years."]))
    if not fit.stocks:
        return studies[0]
    return joined("retrospective", dict(zip(fit.stocks, studies, strict=True)), ("retrospective", "mohns_rho"), fit)


def _of_one_stock(fit: Fit, solution: Solution, peels: dict[int, Any], numbers: range, results: Results) -> Study:
    full = fit.timeseries
    frames = [full[["year", *QUANTITIES]].assign(peel=0, converged=fit.converged)]
    for number, result in peels.items():
        series = {key: np.array(values, float) for key, values in result["series"].items()}
        years = full["year"][: len(series["ssb"])]
        frames.append(pd.DataFrame({"year": years, **series, "peel": number, "converged": result["converged"]}))
    table = pd.concat(frames, ignore_index=True)[["peel", "year", *QUANTITIES, "converged"]]
    ends = table[(table["peel"] > 0) & table["converged"]].groupby("peel").tail(1)
    unfished = full["year"][~solution.problem.context.any_fished]
    rho = mohns_rho(ends.assign(f=ends["f"].mask(ends["year"].isin(unfished))), full)
    warnings, notices = list(results.warnings), results.notices
    if skipped := set(ends["year"]) & set(unfished):
        notices.append(f"No fleet fished in {spans(skipped)}, so Mohn's rho of F leaves out the peels that end then.")
    if lost := set(numbers) - set(ends["peel"]):
        warnings.append(f"Peels that did not converge: {spans(lost)}. Mohn's rho is the mean of the other {len(ends)}.")
    last = full.iloc[-1]
    adjusted = pd.DataFrame(
        {"quantity": QUANTITIES, "rho": list(rho.values()), "estimate": last[list(QUANTITIES)].to_numpy(float)}
    )
    adjusted["adjusted"] = adjusted["estimate"] / (1 + adjusted["rho"])
    half_width = Z90 * last[[f"{q}_cv" for q in QUANTITIES]].to_numpy(float)
    can_move = adjusted["estimate"] > 0  # an F of 0 stays 0, whatever its rho
    adjusted["outside_90_interval"] = can_move & (np.abs(np.log1p(adjusted["rho"])) > half_width)
    if adjusted["outside_90_interval"][:2].any():
        warnings.append(
            "The retrospective pattern is major: rho-adjusted SSB or F lies outside the estimate's 90% interval."
        )
    summary = {"mohns_rho": rho, "rho_adjusted_status": _adjusted_status(fit, rho)}
    tables = {"retrospective": table, "mohns_rho": adjusted, "mohns_rho_at_age": _rho_at_age(fit, peels)}
    return study_of(fit, "retrospective", tables, summary, warnings, notices)


def _rho_at_age(fit: Fit, peels: dict[int, Any]) -> pd.DataFrame:
    """Of the numbers."""
    full = fit.tables["numbers_at_age"].pivot(index="year", columns="age", values="numbers")
    errors = [
        np.array(peel["numbers"], float) / full.iloc[len(peel["series"]["ssb"]) - 1].to_numpy() - 1
        for peel in peels.values()
        if peel["converged"]
    ]
    return pd.DataFrame({"age": full.columns, "rho": np.mean(errors, axis=0) if errors else np.nan})


def mohns_rho(ends: pd.DataFrame, full: pd.DataFrame) -> dict[str, float]:
    """The mean relative difference of each series' last value from the full fit's in that year."""
    reference = full.set_index("year").reindex(ends["year"])
    return {q: float((ends[q] / reference[q].where(reference[q] > 0).to_numpy() - 1).mean()) for q in QUANTITIES}


def _adjusted_status(fit: Fit, rho: dict[str, float]) -> dict[str, Any]:
    last = fit.timeseries.iloc[-1]
    columns = columns_of(fit.summary)
    f_rho = 0.0 if last["f"] == 0 else rho["f"]  # no fishing needs no adjustment, and may have no rho
    status: dict[str, Any] = {}
    for names in (BY_SPR, columns):
        status[names.f_ratio] = float(last[names.f_ratio] / (1 + f_rho))
        status[names.ssb_ratio] = float(last[names.ssb_ratio] / (1 + rho["ssb"]))
    f_ratio = status[columns.f_ratio]
    ssb_ratio = status[columns.ssb_ratio]
    is_known = fit.converged and np.isfinite(f_ratio + ssb_ratio)
    status["overfishing"] = f_ratio > 1 if is_known else None
    status["overfished"] = ssb_ratio < overfished_below(fit.summary) if is_known else None
    return status
