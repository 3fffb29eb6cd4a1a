"""Simulation tests: can the model recover the truth from data that it, or another model, generated?

The operating model generates the data, and the estimating model is fitted to them. A miss is a quantity's log error
and its standard error, [2, years].
"""

import json
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from butterfish_sca.fitting.derived_quantities import DerivedQuantities
from butterfish_sca.fitting.descent import refit, warm_start
from butterfish_sca.fitting.solution import StockSolution
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.methods.base_run import BaseRun, base_run
from butterfish_sca.methods.catch_at_age.assessment import solution_of
from butterfish_sca.results.archive import json_bytes
from butterfish_sca.results.columns import Z95, is_zero
from butterfish_sca.results.fit import Fit, Study, origin, study_of
from butterfish_sca.results.stocks import each_stock, of_whole_fit
from butterfish_sca.runtime.jobs import Compute, run_jobs
from butterfish_sca.runtime.workers import Job
from butterfish_sca.studies.batches import descended, group_name, replicate_groups
from butterfish_sca.studies.diagnostics.cross_test import check_pair, paired_stocks
from butterfish_sca.studies.diagnostics.simulate import simulate

POINTS = ("f_spr", "b_spr")  # the quantities that have no years
MEASURES = ["median_relative_error", "lower", "upper", "coverage"]


class ReplicateSettings(NamedTuple):
    seed: int
    new_effects: bool
    batched: bool
    errors: bool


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
    operating = base_run(fit, "self_test")
    estimating = base_run(fit_with or fit, "self_test")
    groups, batched = replicate_groups(replicates, seed, batched, origin(fit).device)
    tested = list(range(len(each_stock(fit))))  # the positions of the stocks that are refitted
    if fit_with:
        problems = [solution_of(base.assessment).problem for base in (operating, estimating)]
        check_pair(*problems)
        tested = paired_stocks(*problems)
    settings = ReplicateSettings(seed, new_effects, batched, errors)
    numbers_by_job = {group_name("Replicate", numbers): numbers for numbers in groups}
    jobs = {}
    for name, numbers in numbers_by_job.items():
        identity = [operating.digest, estimating.digest, numbers, *settings]
        jobs[name] = Job(_fit_replicates, (operating, estimating, numbers, settings), identity)

    misses = _Misses(len(tested), replicates)
    results = run_jobs(jobs, compute, misses.taken_from, operating.device)
    rows = list(chain.from_iterable(results.finished.values()))
    converged = [row["replicate"] - 1 for row in rows if row["converged"]]
    for name in results.failed:
        rows += [{"replicate": number, "converged": False} for number in numbers_by_job[name]]
    replicate_table = pd.DataFrame(rows).sort_values("replicate", ignore_index=True)

    warnings = list(results.warnings)
    n_lost = replicates - len(converged)
    if n_lost:
        warnings.append(
            f"{n_lost} of {replicates} simulated data sets did not converge, and are left out of the errors."
        )
    summary = {"replicates": replicates, "converged": len(converged), "seed": seed}
    summary |= {"cross_test": fit_with is not None, "simulated": True}

    untested = ["The model of the cross-test doesn't have this stock."]
    by_stock = [study_of(stock_fit, "self_test", {}, {}, [], untested) for stock_fit in each_stock(fit)]
    for position, its_misses in zip(tested, misses.by_stock, strict=True):
        stock_fit = each_stock(fit)[position]
        of_converged = {name: values[converged] for name, values in its_misses.items()} if converged else {}
        overall, by_year = _error_tables(of_converged, stock_fit.timeseries["year"].to_numpy())
        its_summary: dict[str, Any] = dict(summary)
        for measure in ("median_relative_error", "coverage"):
            its_summary[measure] = dict(zip(overall["quantity"], overall[measure], strict=True))
        tables = {"self_test": overall, "self_test_by_year": by_year, "self_test_replicates": replicate_table}
        its_summary = {"self_test": its_summary}
        by_stock[position] = study_of(stock_fit, "self_test", tables, its_summary, warnings, results.notices)
    return of_whole_fit(fit, by_stock, ("self_test", "self_test_by_year"), {"self_test": summary})


class _Misses:
    """All replicates' misses, in a few large arrays. Many small ones would fragment the heap, so that memory grew."""

    def __init__(self, n_stocks: int, n_replicates: int) -> None:
        # By stock and then by quantity, [replicates, 2, years].
        self.by_stock: list[dict[str, np.ndarray]] = [{} for _ in range(n_stocks)]
        self.n_replicates = n_replicates

    def taken_from(self, _job: str, result: bytes) -> list[dict[str, Any]]:
        """Keep the misses of a job's replicates, and return their rows without them."""
        rows: list[dict[str, Any]] = json.loads(result)
        for row in rows:
            for kept, misses in zip(self.by_stock, row.pop("misses"), strict=True):
                for name, miss in misses.items():
                    if name not in kept:
                        kept[name] = np.empty((self.n_replicates, *np.shape(miss)))
                    kept[name][row["replicate"] - 1] = np.array(miss, float)
        return rows


def _fit_replicates(operating: BaseRun, estimating: BaseRun, numbers: list[int], settings: ReplicateSettings) -> bytes:
    """A row for each of the replicates with these `numbers`, with each stock's misses."""
    generating = solution_of(operating.assessment)
    fitted = solution_of(estimating.assessment)
    tested = paired_stocks(generating.problem, fitted.problem)
    is_same_model = operating.digest == estimating.digest
    rows = []
    with one_thread(), np.errstate(all="ignore"):
        data_sets = []
        problems = []
        starts = []
        for number in numbers:
            data_sets.append(simulate(generating, np.random.default_rng([settings.seed, number]), settings.new_effects))
            problems.append(data_sets[-1].fitted_by(fitted.problem))
            starts.append(warm_start(problems[-1], data_sets[-1].truth if is_same_model else fitted))
        if settings.batched:
            starts = descended(problems, starts)

        for number, simulated, problem, start in zip(numbers, data_sets, problems, starts, strict=True):
            solution, verdict = refit(problem, replace(start, for_errors=settings.errors))
            truths = [simulated.truth.stocks[position] for position in tested]
            pairs = zip(truths, solution.stocks, strict=True)
            rows.append(
                {
                    "replicate": number,
                    "converged": verdict.converged,
                    "nll": solution.nll,
                    "n_at_bound": len(verdict.at_bound),
                    "misses": [_misses(truth, estimate, settings.errors) for truth, estimate in pairs],
                }
            )
    return json_bytes(rows)


def _tracked(logs: DerivedQuantities, with_m2: bool) -> dict[str, np.ndarray]:
    """The quantities whose errors are measured, each [years] or [1]."""
    tracked = logs.main_series() | {"catch": logs.catch}
    if with_m2:
        tracked["m2"] = logs.m2
    tracked |= {"f_spr": logs.points.spr.f, "b_spr": logs.points.spr.ssb}
    return {name: np.atleast_1d(values) for name, values in tracked.items()}


def _misses(truth: StockSolution, fitted: StockSolution, with_errors: bool) -> dict[str, list[np.ndarray]]:
    """One stock's, by quantity. A year without fishing has no error to measure."""
    with_m2 = truth.inputs.has_m2 and fitted.inputs.has_m2
    standard_errors = _tracked(fitted.errors.log, with_m2) if with_errors else {}
    estimates = _tracked(fitted.values.log, with_m2)
    misses = {}
    for name, true_logs in _tracked(truth.values.log, with_m2).items():
        log_error = np.where(is_zero(true_logs), np.nan, estimates[name] - true_logs)
        misses[name] = [log_error, standard_errors.get(name, np.full(true_logs.shape, np.nan))]
    return misses


def _measures(log_error: np.ndarray, standard_error: np.ndarray) -> dict[str, float]:
    """The median relative error with its central 95%, and the share of the 95% intervals that hold the truth."""
    is_known = np.isfinite(log_error)
    if not is_known.any():
        return dict.fromkeys(MEASURES, np.nan)
    lower, median, upper = np.quantile(np.expm1(log_error[is_known]), [0.025, 0.5, 0.975])
    is_covered = np.abs(log_error[is_known]) <= Z95 * standard_error[is_known] + 1e-12
    coverage = is_covered.mean() if np.isfinite(standard_error[is_known]).any() else np.nan
    return {"median_relative_error": median, "lower": lower, "upper": upper, "coverage": coverage}


def _error_tables(misses: dict[str, np.ndarray], years: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By quantity over all years, and by quantity and year. Each quantity's `misses` are [replicates, 2, years]."""
    overall = []
    by_year = []
    for name, values in misses.items():
        log_error = values[:, 0]
        standard_error = values[:, 1]
        last_year_error = _measures(log_error[:, -1], standard_error[:, -1])["median_relative_error"]
        overall.append({"quantity": name, **_measures(log_error, standard_error), "last_year_error": last_year_error})
        if name not in POINTS:
            for position, year in enumerate(years):
                in_year = _measures(log_error[:, position], standard_error[:, position])
                by_year.append({"quantity": name, "year": year, **in_year})
    return (
        pd.DataFrame(overall, columns=["quantity", *MEASURES, "last_year_error"]),
        pd.DataFrame(by_year, columns=["quantity", "year", *MEASURES]),
    )
