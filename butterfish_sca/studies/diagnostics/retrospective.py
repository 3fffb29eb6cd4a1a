"""Peels, and Mohn's rho: the mean relative difference of each peel's last value from the whole fit's in that year."""

from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.config.checks import check_peels
from butterfish_sca.data.text import spans
from butterfish_sca.errors import InputError
from butterfish_sca.methods.base_run import BaseRun, base_run
from butterfish_sca.methods.method import StockEstimates
from butterfish_sca.results.archive import json_bytes
from butterfish_sca.results.criteria import BY_SPR, columns_of
from butterfish_sca.results.fit import Fit, Study, origin, overfished_below, study_of
from butterfish_sca.results.stocks import each_stock, of_whole_fit
from butterfish_sca.runtime.jobs import Compute, Results, run_jobs
from butterfish_sca.runtime.workers import Job

QUANTITIES = ("ssb", "f", "recruitment")
DEFAULT_PEELS = 7  # as at the NEFSC
Z90 = 1.6448536269514722  # the normal's 95% point

Peel = dict[str, Any]  # one stock's: whether it converged, its series, and its last year's numbers at age


def retrospective(fit: Fit, peels: int | None = None, *, compute: Compute | None = None) -> Study:
    """Refit without the last 1 to `peels` years (default: the run file's number, or 7).

    `fit` is the assessment of all years. `compute` says where the refits run.
    """
    base = base_run(fit, "retrospective")
    run = origin(fit).run
    if peels is None:
        peels = run.config.retrospective.peels or DEFAULT_PEELS
    if peels < 1:
        raise InputError(f"peels: {peels} is fewer than 1")
    stocks = base.assessment.stocks
    latest_first_year = max(int(stock.years[0]) for stock in stocks)
    last_year = max(int(stock.years[-1]) for stock in stocks)
    check_peels(run, peels, last_year - latest_first_year + 1)

    jobs = {
        f"Peel {peel}": Job(_fit_peel, (base, last_year - peel), [base.digest, peel]) for peel in range(1, peels + 1)
    }
    results = run_jobs(jobs, compute, device=base.device)
    by_stock = []
    for position, stock_fit in enumerate(each_stock(fit)):
        # A stock that ends earlier than the others is not cut by the first peels.
        wanted = range(1 + last_year - int(stocks[position].years[-1]), peels + 1)
        if wanted:
            done = {
                peel: results.finished[f"Peel {peel}"][position]
                for peel in wanted
                if f"Peel {peel}" in results.finished
            }
            by_stock.append(_stock_study(stock_fit, stocks[position], done, wanted, results))
        else:
            by_stock.append(study_of(stock_fit, "retrospective", {}, {}, ["No peel reaches its years."]))
    return of_whole_fit(fit, by_stock, ("retrospective", "mohns_rho"))


def _fit_peel(base: BaseRun, last_year: int) -> bytes:
    peeled = base.assessment.refit(last_year=last_year)
    stocks: list[Peel] = []
    for stock in peeled.stocks:
        last_numbers = None if stock.numbers is None else stock.numbers[-1]
        stocks.append({"converged": peeled.converged, "series": stock.series, "numbers": last_numbers})
    return json_bytes(stocks)


def _stock_study(fit: Fit, whole: StockEstimates, peels: dict[int, Peel], wanted: range, results: Results) -> Study:
    """`wanted` are the peels that cut this stock, and `peels` has those of them that could be fitted."""
    table = _series_table(fit, peels)
    ends = table[(table["peel"] > 0) & table["converged"]].groupby("peel").tail(1)
    unfished_years = whole.years[~whole.was_fished]
    rho = mohns_rho(ends.assign(f=ends["f"].mask(ends["year"].isin(unfished_years))), fit.timeseries)

    warnings = list(results.warnings)
    notices = list(results.notices)
    unfished_ends = set(ends["year"]) & set(unfished_years)
    if unfished_ends:
        when = spans(unfished_ends)
        notices.append(f"No fleet fished in {when}, so Mohn's rho of F leaves out the peels that end then.")
    lost = set(wanted) - set(ends["peel"])
    if lost:
        of_rho = f"Mohn's rho is the mean of the other {len(ends)}." if len(ends) else "There is no Mohn's rho."
        warnings.append(f"Peels that did not converge: {spans(lost)}. {of_rho}")

    adjusted = _adjusted_estimates(fit, rho)
    if adjusted["outside_90_interval"][:2].any():  # SSB and F
        warnings.append(
            "The retrospective pattern is major: rho-adjusted SSB or F lies outside the estimate's 90% interval."
        )
    summary: dict[str, Any] = {"mohns_rho": rho}
    if columns_of(fit.summary).ssb_ratio in fit.timeseries:
        summary["rho_adjusted_status"] = _adjusted_status(fit, rho)
    tables = {"retrospective": table, "mohns_rho": adjusted}
    if whole.numbers is not None:
        tables["mohns_rho_at_age"] = _rho_at_age(fit, peels)
    return study_of(fit, "retrospective", tables, summary, warnings, notices)


def _series_table(fit: Fit, peels: dict[int, Peel]) -> pd.DataFrame:
    """Peel 0 is the whole fit."""
    whole = fit.timeseries
    frames = [whole[["year", *QUANTITIES]].assign(peel=0, converged=fit.converged)]
    for number, peel in peels.items():
        series = {name: np.array(values, float) for name, values in peel["series"].items()}
        years = whole["year"][: len(series["ssb"])]
        frames.append(pd.DataFrame({"year": years, **series, "peel": number, "converged": peel["converged"]}))
    return pd.concat(frames, ignore_index=True)[["peel", "year", *QUANTITIES, "converged"]]


def mohns_rho(ends: pd.DataFrame, whole: pd.DataFrame) -> dict[str, float]:
    """By quantity. `ends` has each earlier series' last row, and `whole` is the time series they are set against."""
    in_those_years = whole.set_index("year").reindex(ends["year"])
    rho = {}
    for quantity in QUANTITIES:
        reference = in_those_years[quantity].where(in_those_years[quantity] > 0).to_numpy()
        rho[quantity] = float((ends[quantity] / reference - 1).mean())
    return rho


def _adjusted_estimates(fit: Fit, rho: dict[str, float]) -> pd.DataFrame:
    """The last year's estimates over 1 + rho, and whether that lies outside their 90% interval, if they have one."""
    last = fit.timeseries.iloc[-1]
    table = pd.DataFrame(
        {"quantity": QUANTITIES, "rho": list(rho.values()), "estimate": last[list(QUANTITIES)].to_numpy(float)}
    )
    table["adjusted"] = table["estimate"] / (1 + table["rho"])
    half_width = Z90 * last.reindex([f"{quantity}_cv" for quantity in QUANTITIES]).to_numpy(float)
    can_move = table["estimate"] > 0  # an F of 0 stays 0, whatever its rho
    table["outside_90_interval"] = can_move & (np.abs(np.log1p(table["rho"])) > half_width)
    return table


def _rho_at_age(fit: Fit, peels: dict[int, Peel]) -> pd.DataFrame:
    """That of the numbers."""
    whole = fit.tables["numbers_at_age"].pivot(index="year", columns="age", values="numbers")
    relative_errors = []
    for peel in peels.values():
        if peel["converged"]:
            last_row = len(peel["series"]["ssb"]) - 1
            relative_errors.append(np.array(peel["numbers"], float) / whole.iloc[last_row].to_numpy() - 1)
    return pd.DataFrame({"age": whole.columns, "rho": np.mean(relative_errors, axis=0) if relative_errors else np.nan})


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
