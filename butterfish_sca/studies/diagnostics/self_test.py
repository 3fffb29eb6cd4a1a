"""Simulation tests: can the model recover the truth from data that it, or another model, generated?"""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.config.inputs import ObservedSeries
from butterfish_sca.fitting.derived_quantities import Reported
from butterfish_sca.fitting.descent import refit, warm_start
from butterfish_sca.fitting.solution import Solution, main_series
from butterfish_sca.fitting.tables.columns import Z95, is_zero
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.methods.base_run import Base, base_of, refuse_joint
from butterfish_sca.results.archive import json_bytes
from butterfish_sca.results.fit import Fit, Study, joined, origin, study_of
from butterfish_sca.runtime.jobs import Compute, run_jobs
from butterfish_sca.runtime.workers import Job
from butterfish_sca.studies.batches import descended, group_name, replicate_groups
from butterfish_sca.studies.diagnostics.simulate import simulate

POINTS = ("f_spr", "b_spr")


def _tracked(values: Reported, with_m2: bool) -> dict[str, np.ndarray]:
    logs = values.log
    tracked = main_series(logs) | {"catch": np.asarray(logs.catch)}
    if with_m2:
        tracked["m2"] = np.asarray(logs.m2)
    return tracked | {"f_spr": np.atleast_1d(logs.points.spr.f), "b_spr": np.atleast_1d(logs.points.spr.ssb)}


def _misses(true: Solution, fitted: Solution, errors: bool) -> dict[str, list[np.ndarray]]:
    """Of one stock: each quantity's log error and standard error. A year without fishing has no error to measure."""
    with_m2 = true.problem.inputs.has_m2 and fitted.problem.inputs.has_m2
    error = _tracked(fitted.errors, with_m2) if errors else {}
    truth, estimate = _tracked(true.values, with_m2), _tracked(fitted.values, with_m2)
    error = error or {name: np.full(values.shape, np.nan) for name, values in truth.items()}
    return {name: [np.where(is_zero(truth[name]), np.nan, estimate[name] - truth[name]), error[name]] for name in truth}


def _fit_replicates(
    operating: Base, estimating: Base, numbers: list[int], seed: int, new_effects: bool, batched: bool, errors: bool
) -> bytes:
    model, results = estimating.solution, []
    with one_thread(), np.errstate(all="ignore"):
        data = [simulate(operating.solution, np.random.default_rng([seed, n]), new_effects) for n in numbers]
        problems = [each.fitted_by(model.problem) for each in data]
        same = operating.digest == estimating.digest
        starts = [
            warm_start(problem, each.truth if same else model) for problem, each in zip(problems, data, strict=True)
        ]
        for number, each, problem, start in zip(
            numbers, data, problems, descended(problems, starts) if batched else starts, strict=True
        ):
            solution, verdict = refit(problem, replace(start, for_errors=errors))
            misses = [_misses(*own, errors) for own in zip(each.truth.each_stock(), solution.each_stock(), strict=True)]
            results.append(
                {
                    "replicate": number,
                    "converged": verdict.converged,
                    "nll": solution.optimum.point.nll,
                    "n_at_bound": len(verdict.at_bound),
                    "misses": misses,
                }
            )
    return json_bytes(results)


def self_test(
    fit: Fit,
    replicates: int = 100,
    *,
    seed: int = 1,
    fit_with: Fit | None = None,
    new_effects: bool = True,
    errors: bool = True,
    batched: bool | None = None,
    compute: Compute | None = None,
) -> Study:
    """Simulate data from `fit` at its estimates, refit each set, and measure error and interval coverage.

    `fit_with` makes it a cross-test: that fit's model does the refitting. Without `new_effects`, the random effects
    stay at their estimates and only the observations are drawn. Without `errors` it is faster, and gives no coverage.
    `batched` runs fits side by side on the device.

    There are `replicates` sets of data, whose random numbers `seed` starts. `compute` says where the refits run.
    """
    operating, estimating = base_of(fit), base_of(fit_with or fit)
    groups, batched = replicate_groups(replicates, seed, batched, origin(fit).device)
    if fit_with:
        for each in (fit, fit_with):
            refuse_joint(each, "cross-test")
        _check_pair(operating, estimating)
    jobs = {
        group_name("Replicate", numbers): Job(
            _fit_replicates,
            (operating, estimating, numbers, seed, new_effects, batched, errors),
            [operating.digest, estimating.digest, numbers, seed, new_effects, batched, errors],
        )
        for numbers in groups
    }
    # By stock and quantity: [replicates, log error and standard error, years]. Small arrays would fragment the heap.
    fits = list(fit.stocks.values()) or [fit]
    misses: list[dict[str, np.ndarray]] = [{} for _ in fits]

    def keep(_: str, raw: bytes) -> list[dict[str, Any]]:
        group = json.loads(raw)
        for row in group:
            for kept, own in zip(misses, row.pop("misses"), strict=True):
                for name, pair in own.items():
                    if name not in kept:
                        kept[name] = np.empty((replicates, *np.shape(pair)))
                    kept[name][row["replicate"] - 1] = np.array(pair, float)
        return group

    results = run_jobs(jobs, compute, keep, operating.device)
    rows = [row for group in results.found.values() for row in group]
    converged = [row["replicate"] - 1 for row in rows if row["converged"]]
    rows += [{"replicate": n, "converged": False} for name in results.failed for n in jobs[name].arguments[2]]
    warnings, studies = results.warnings, []
    if lost := replicates - len(converged):
        warnings.append(f"{lost} of {replicates} simulated data sets did not converge, and are left out of the errors.")
    replicate_table = pd.DataFrame(rows).sort_values("replicate", ignore_index=True)
    summary = {"replicates": replicates, "converged": len(converged), "seed": seed}
    summary |= {"cross_test": fit_with is not None, "simulated": True}
    for one, kept in zip(fits, misses, strict=True):
        years = one.timeseries["year"].to_numpy()
        by_year, overall = _errors({name: each[converged] for name, each in kept.items() if converged}, years)
        measures = {
            key: dict(zip(overall["quantity"], overall[key], strict=True))
            for key in ("median_relative_error", "coverage")
        }
        tables = {"self_test": overall, "self_test_by_year": by_year, "self_test_replicates": replicate_table}
        studies.append(study_of(one, "self_test", tables, {"self_test": summary | measures}, warnings, results.notices))
    if not fit.stocks:
        return studies[0]
    study = joined("self_test", dict(zip(fit.stocks, studies, strict=True)), ("self_test", "self_test_by_year"), fit)
    return replace(study, summary={**study.summary, "self_test": summary})


def _classes(stream: ObservedSeries) -> list[float]:
    return stream.data.lengths.classes.tolist() if stream.data.lengths else []


def _check_pair(operating: Base, estimating: Base) -> None:
    made, wanted = operating.solution.problem, estimating.solution.problem
    stocks = made.inputs.stock, wanted.inputs.stock
    if stocks[0].ages != stocks[1].ages or not np.array_equal(stocks[0].years, stocks[1].years):
        raise estimating.run.fault("data", "a cross-test needs the same years and ages in both models")
    have = {s.name for s, used in zip(made.inputs.observed_series, made.samples.has_total, strict=True) if used.any()}
    lacking = [
        s.name
        for s, used in zip(wanted.inputs.observed_series, wanted.samples.has_total, strict=True)
        if used.any() and s.name not in have
    ]
    bins = [
        {s.name: (inputs.plus_groups.get(s.name), _classes(s)) for s in inputs.observed_series}
        for inputs in (made.inputs, wanted.inputs)
    ]
    lacking += [f"other bins of {name}" for name, own in bins[1].items() if bins[0].get(name, own) != own]
    for name, covariate in wanted.inputs.covariates.items():
        if name not in made.inputs.covariates or not np.array_equal(
            covariate.years, made.inputs.covariates[name].years
        ):
            lacking.append(name)
    if lacking:
        raise estimating.run.fault("data", f"it fits {', '.join(lacking)}, which the other model doesn't simulate")


def _errors(misses: dict[str, np.ndarray], years: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By quantity and year, and by quantity over all years."""

    def measures(log_error: np.ndarray, se: np.ndarray) -> dict[str, Any]:
        known = np.isfinite(log_error)
        low, median, high = (
            np.quantile(np.expm1(log_error[known]), [0.025, 0.5, 0.975]) if known.any() else [np.nan] * 3
        )
        covered = (np.abs(log_error) <= Z95 * se + 1e-12)[known]
        return {
            "median_relative_error": median,
            "lower": low,
            "upper": high,
            "coverage": covered.mean() if np.isfinite(se[known]).any() else np.nan,
        }

    by_year, overall = [], []
    for name, values in misses.items():
        log_error, se = values.swapaxes(0, 1)
        overall.append(
            {
                "quantity": name,
                **measures(log_error, se),
                "last_year_error": measures(log_error[:, -1], se[:, -1])["median_relative_error"],
            }
        )
        if name not in POINTS:
            by_year += [
                {"quantity": name, "year": year, **measures(log_error[:, at], se[:, at])}
                for at, year in enumerate(years)
            ]
    columns = ["median_relative_error", "lower", "upper", "coverage"]
    return pd.DataFrame(by_year, columns=["quantity", "year", *columns]), pd.DataFrame(
        overall, columns=["quantity", *columns, "last_year_error"]
    )
