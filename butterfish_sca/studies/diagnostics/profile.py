"""Likelihood profiles, split by data component."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.errors import InputError, suggest
from butterfish_sca.fitting.descent import refit, warm_start
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.tables.goodness_of_fit import likelihood_components
from butterfish_sca.methods.base_run import BaseRun, base_run
from butterfish_sca.methods.catch_at_age.assessment import solution_of
from butterfish_sca.model.specification import StockSpecification
from butterfish_sca.results.archive import json_bytes
from butterfish_sca.results.fit import Fit, Study, study_of
from butterfish_sca.results.stocks import each_stock, of_whole_fit
from butterfish_sca.runtime.jobs import Compute, run_jobs
from butterfish_sca.runtime.workers import Job

M = "natural_mortality"
N_DEFAULT_VALUES = 9
DEFAULT_FACTORS = (0.6, 1.4)  # the range about a value that has no interval
COLUMNS = ["parameter", "value", "converged", "nll", "ssb", "f", "recruitment", "f_spr", "b_spr"]


def profile(
    fit: Fit, parameter: str, values: Sequence[float] | None = None, *, compute: Compute | None = None
) -> Study:
    """Refit with a named parameter, or "natural_mortality", fixed at each value in turn.

    `fit` is the assessment, and `parameter` a name from its table of parameters. `values` are by default nine: across
    an estimate's 95% interval, or from 0.6 to 1.4 times a given value. `compute` says where the refits run.
    In a joint fit, a stock's name comes first: "hake.natural_mortality".
    """
    base = base_run(fit, "profile")
    problem = solution_of(base.assessment).problem
    notices = _check_parameter(problem, parameter)
    if values is None:
        values = [float(f"{value:.4g}") for value in _default_values(fit, problem, parameter)]
    values = sorted(set(map(float, values)))
    if not values:
        raise InputError("profile: no values are given")
    for value in values:
        _with_fixed(problem, parameter, value)  # refuse a bad value before any fit

    jobs = {
        f"{parameter} = {value!r}": Job(_fit_at, (base, parameter, value), [base.digest, parameter, value])
        for value in values
    }
    results = run_jobs(jobs, compute, device=base.device)
    refits = list(results.finished.values())
    table = pd.DataFrame([{"parameter": parameter} | result["row"] for result in refits], columns=COLUMNS)
    is_converged = table["converged"].astype(bool)
    table.insert(4, "nll_change", table["nll"] - table["nll"][is_converged].min())
    warnings = list(results.warnings)
    if not is_converged.all():
        lost = ", ".join(f"{value:g}" for value in table["value"][~is_converged])
        warnings.append(f"The profile did not converge at {parameter} = {lost}.")
    components = _components(refits)
    by_stock = []
    for position, stock_fit in enumerate(each_stock(fit)):
        its_columns = pd.DataFrame([result["stocks"][position] for result in refits], dtype=float)
        tables = {"profile": table.assign(**its_columns), "profile_components": components}
        by_stock.append(study_of(stock_fit, "profile", tables, {}, warnings, notices + results.notices))
    study = of_whole_fit(fit, by_stock, ("profile",))
    return replace(study, tables={**study.tables, "profile_components": components})


def _stocks_with_given_m(problem: Problem) -> dict[str, StockSpecification]:
    """By the name that a profile knows their M by."""
    return {stock.full_name(M): stock for stock in problem.stocks if not stock.run.config.natural_mortality.estimate}


def _check_parameter(problem: Problem, parameter: str) -> list[str]:
    """Refuse a name that can't be profiled. M can be even where it is given, and then gets a notice if it varies."""
    if parameter in problem.parameters:
        return []
    with_given_m = _stocks_with_given_m(problem)
    if parameter not in with_given_m:
        hint = suggest(parameter, [*problem.parameters, *with_given_m])
        raise InputError(f"profile: this model has no parameter '{parameter}'. {hint}")
    if np.ptp(with_given_m[parameter].inputs.stock.natural_mortality) > 0:
        return ["The profile takes one M for all ages and years, where the fit's M varies."]
    return []


def _default_values(fit: Fit, problem: Problem, name: str) -> np.ndarray:
    if name not in problem.parameters:
        mean_m = _stocks_with_given_m(problem)[name].inputs.stock.natural_mortality.mean()
        return mean_m * np.linspace(*DEFAULT_FACTORS, N_DEFAULT_VALUES)
    parameter = problem.parameters[name]
    rows = fit.parameters.set_index("name")
    if name not in rows.index:  # the error of an input, which is a multiplier
        return np.linspace(*DEFAULT_FACTORS, N_DEFAULT_VALUES)
    row = rows.loc[name]
    if row["status"] == "estimated":
        ends = [row["lower"], row["upper"]]
    else:
        ends = sorted(row["estimate"] * np.array(DEFAULT_FACTORS))
    lowest, highest = np.array(parameter.allowed) * parameter.scale + parameter.shift
    return np.unique(np.clip(np.linspace(ends[0], ends[1], N_DEFAULT_VALUES), lowest, highest))


def _with_fixed(problem: Problem, parameter: str, value: float) -> Problem:
    """The problem with that parameter fixed. An M that was given becomes one constant."""
    changes: dict[str, Any] = {"parameters": {"fixed": {parameter: value}}}
    if parameter not in problem.parameters:
        stock_name = _stocks_with_given_m(problem)[parameter].name
        as_parameter = {M: {"estimate": True}}
        changes |= {"stocks": {stock_name: as_parameter}} if stock_name else as_parameter
    return problem.with_data(problem.data.with_run(problem.run.changed(changes, "the profile")))


def _fit_at(base: BaseRun, parameter: str, value: float) -> bytes:
    """Its row of profile.csv, and the likelihood's components."""
    fitted = solution_of(base.assessment)
    problem = _with_fixed(fitted.problem, parameter, value)
    solution, verdict = refit(problem, warm_start(problem, fitted))
    row = {"value": value, "converged": verdict.converged, "nll": solution.nll}
    stocks = []
    for stock in solution.stocks:
        at_spr = stock.values.log.points.spr
        stocks.append(stock.last_year_values | {"f_spr": float(np.exp(at_spr.f)), "b_spr": float(np.exp(at_spr.ssb))})
    return json_bytes({"row": row, "stocks": stocks, "components": likelihood_components(solution)})


def _components(refits: list[dict[str, Any]]) -> pd.DataFrame:
    """Those of the refits that converged, each beside its own lowest."""
    rows = []
    for result in refits:
        if result["row"]["converged"]:
            rows += [(result["row"]["value"], name, nll) for name, nll in result["components"].items()]
    table = pd.DataFrame(rows, columns=["value", "component", "nll"])
    table["nll_change"] = table["nll"] - table.groupby("component")["nll"].transform("min")
    return table
