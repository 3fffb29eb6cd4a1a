"""Prediction skill: how well each survey's withheld years are predicted from all the other data."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from butterfish_sca.data.stock import was_surveyed
from butterfish_sca.errors import InputError
from butterfish_sca.fitting.descent import refit, warm_start
from butterfish_sca.methods.base_run import BaseRun, base_run
from butterfish_sca.methods.catch_at_age.assessment import solution_of
from butterfish_sca.model.specification import StockSpecification
from butterfish_sca.observations.totals import Totals
from butterfish_sca.results.archive import json_bytes
from butterfish_sca.results.fit import Fit, Study, study_of
from butterfish_sca.results.stocks import each_stock, of_whole_fit
from butterfish_sca.runtime.jobs import Compute, Results, run_jobs
from butterfish_sca.runtime.workers import Job

FEWEST_KEPT = 3  # observations of a survey, to estimate its q and selectivity from; a judgement


class Cutoff(NamedTuple):
    """One refit: without a survey's years after this one."""

    stock: int  # its position
    survey: str
    year: int  # a calendar year


def hindcast(fit: Fit, peels: int = 5, *, horizon: int = 3, compute: Compute | None = None) -> Study:
    """MASE by survey and horizon: the mean log error over that of carrying the last observation forward.

    Each survey in turn loses its last 1 to `peels` years, index and ages both. Below 1, the model has skill.

    `fit` is the assessment, and `horizon` the most years ahead that it predicts. `compute` says where the refits run.
    """
    if not 1 <= horizon <= peels:
        raise InputError(f"hindcast: the horizon ({horizon}) must be from 1 to the number of peels ({peels})")
    base = base_run(fit, "hindcast")
    stocks = solution_of(base.assessment).problem.stocks
    cutoffs_by_stock = [_cutoffs(position, stock, peels) for position, stock in enumerate(stocks)]
    jobs = {}
    for cutoffs in cutoffs_by_stock:
        for name, cutoff in cutoffs.items():
            jobs[name] = Job(_fit_without, (base, cutoff), [base.digest, *cutoff])
    results = run_jobs(jobs, compute, device=base.device)

    by_stock = [
        _stock_study(stock_fit, stock, cutoffs, results, horizon)
        for stock_fit, stock, cutoffs in zip(each_stock(fit), stocks, cutoffs_by_stock, strict=True)
    ]
    return of_whole_fit(fit, by_stock, ("hindcast_mase", "hindcast"))


def _indices(stock: StockSpecification) -> dict[str, pd.Series]:
    """Each survey's index, by the calendar years in which it ran."""
    data = stock.inputs.stock
    return {
        survey.name: pd.Series(survey.index.total, data.years)[was_surveyed(survey.index.total)]
        for survey in data.surveys
    }


def _cutoffs(position: int, stock: StockSpecification, peels: int) -> dict[str, Cutoff]:
    """Those that leave a survey enough years, by the names of their jobs."""
    cutoffs = {}
    for survey, index in _indices(stock).items():
        last_year = int(index.index[-1]) if len(index) else 0
        for year in range(last_year - peels, last_year):
            if len(index.loc[:year]) >= FEWEST_KEPT:
                cutoffs[f"{survey}{stock.of_stock} to {year}"] = Cutoff(position, survey, year)
    return cutoffs


def _fit_without(base: BaseRun, cutoff: Cutoff) -> bytes:
    """Whether the refit converged, and the median index that it predicts, [years]."""
    whole = solution_of(base.assessment)
    problem = whole.problem.varied(withheld={whole.problem.stocks[cutoff.stock].name: {cutoff.survey: cutoff.year}})
    solution, verdict = refit(problem, warm_start(problem, whole))
    stock = solution.stocks[cutoff.stock]
    row = [series.name for series in stock.inputs.observed_series].index(cutoff.survey)
    totals = stock.model.observation(Totals)
    log_median = totals.log_median(stock.predicted(totals))[row]
    return json_bytes({"converged": verdict.converged, "predicted": np.exp(log_median)})


def _stock_study(
    fit: Fit, stock: StockSpecification, cutoffs: dict[str, Cutoff], results: Results, horizon: int
) -> Study:
    indices = _indices(stock)
    warnings = list(results.warnings)
    rows = []
    for name, cutoff in cutoffs.items():
        if name not in results.finished:
            continue
        if not results.finished[name]["converged"]:
            warnings.append(f"The hindcast of {name} did not converge, and is left out.")
            continue
        index = indices[cutoff.survey]
        last_seen = index.loc[: cutoff.year].iloc[-1]
        for year, observed in index.loc[cutoff.year + 1 : cutoff.year + horizon].items():
            predicted = results.finished[name]["predicted"][year - stock.inputs.stock.first_year]
            rows.append((cutoff.survey, year - cutoff.year, year, observed, predicted, last_seen))
    table = pd.DataFrame(rows, columns=["survey", "horizon", "year", "observed", "predicted", "naive"])

    log_errors = np.log(table[["predicted", "naive"]].div(table["observed"], axis=0).astype(float)).abs()
    grouped = log_errors.groupby([table["survey"], table["horizon"]])
    skill = pd.DataFrame({"n": grouped.size(), "mase": grouped["predicted"].mean() / grouped["naive"].mean()})

    tried = {cutoff.survey for cutoff in cutoffs.values()}
    notices = [f"{survey} is too short for a hindcast." for survey in indices if survey not in tried]
    tables = {"hindcast_mase": skill.reset_index(), "hindcast": table}
    return study_of(fit, "hindcast", tables, {}, warnings, notices + results.notices)
