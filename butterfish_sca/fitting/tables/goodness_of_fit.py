"""How the model fits its data: observed beside predicted, and the likelihood's parts."""

import numpy as np
import pandas as pd

from butterfish_sca.fitting.solution import Solution
from butterfish_sca.fitting.tables.columns import grid
from butterfish_sca.forms.parameters import RandomEffects
from butterfish_sca.numerics import tree


def goodness_tables(solution: Solution) -> dict[str, pd.DataFrame]:
    problem, model, predicted = solution.problem, solution.stock, solution.predicted
    stock, streams, samples = problem.inputs.stock, problem.inputs.streams, problem.samples
    names, kinds = [s.name for s in streams], np.array([s.kind for s in streams], object)
    residuals = np.where(samples.has_total, model.totals.residuals(predicted.log_total), np.nan)
    totals = grid(source=names, year=stock.years) | {
        "kind": np.repeat(kinds, len(stock.years)),
        "observed": np.ravel([s.series.total for s in streams]),
        "predicted": np.exp(predicted.log_total).ravel(),
        "log_sd": np.where(samples.has_total, model.totals.sd, np.nan).ravel(),
        "residual": residuals.ravel(),
    }
    shares = model.compositions.shares(predicted.log_composition)
    at_age = grid(source=names, year=stock.years, age=stock.ages) | {
        "observed": samples.proportions.ravel(),
        "predicted": shares.ravel(),
        "sample_size": np.repeat(samples.size, len(stock.ages)),
        "residual": model.compositions.pearson_residuals(shares).ravel(),
    }
    counted = (samples.cells & samples.has_composition[..., None]).ravel()
    rmse = [
        (stream.name, stream.kind, used.sum(), np.sqrt(np.mean(own[used] ** 2)))
        for stream, own, used in zip(streams, residuals, samples.has_total, strict=True)
        if used.any()
    ]
    return {
        "totals": pd.DataFrame(totals),
        "compositions": pd.DataFrame({name: column[counted] for name, column in at_age.items()}),
        "rmse": pd.DataFrame(rmse, columns=["source", "kind", "n", "rmse"]),
        "likelihood": pd.DataFrame(likelihood_parts(solution).items(), columns=["component", "nll"]),
    }


def likelihood_parts(solution: Solution) -> dict[str, float]:
    """They sum to the fit's nll."""
    problem, stock, population, parts = solution.problem, solution.stock, solution.population, {}
    totals = stock.totals.nll(solution.predicted.log_total)
    compositions = stock.compositions.nll(solution.predicted.log_composition)
    for row, stream in enumerate(problem.inputs.streams):
        if problem.samples.has_total[row].any() or totals[row]:
            parts[f"{stream.name}: total"] = totals[row]
        if problem.samples.has_composition[row].any():
            parts[f"{stream.name}: composition"] = compositions[row]
    if stock.covariates:
        parts["covariates: observations"] = sum(covariate.nll() for covariate in stock.covariates)
    if (of_numbers := stock.numbers.nll(population)) is not None:
        parts["numbers: process"] = of_numbers
    for block, field in zip(tree.found(problem.stock.fields, RandomEffects), stock.fields, strict=True):
        parts[f"{block.name}: process"] = field.nll()
    if stock.penalties:
        parts |= {f"{name}: penalty": value for name, value in sorted(stock.penalties.terms(stock, population).items())}
    if penalties := problem.assembly.data.penalties:
        values = penalties.penalty(solution.theta[list(problem.structure.penalised)])
        parts |= {f"{name}: prior": value for name, value in zip(problem.penalties, values, strict=True)}
    if len(solution.optimum.point.mode):
        parts["Laplace term"] = solution.nll - sum(parts.values())
    return {name: float(value) for name, value in parts.items()}
