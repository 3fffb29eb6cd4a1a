"""How the model fits its data: observed beside predicted, and the likelihood's parts."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from butterfish_sca.config.samples import Counts
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.fitting.tables.columns import COMPOSITION_TABLES, counts_table, grid
from butterfish_sca.forms.parameters import RandomEffects
from butterfish_sca.numerics import tree
from butterfish_sca.observations.compositions import Compositions


def goodness_tables(solution: Solution) -> dict[str, pd.DataFrame]:
    problem, model, predicted = solution.problem, solution.stock, solution.predicted
    stock, streams, samples = problem.inputs.stock, problem.inputs.observed_series, problem.samples
    names, kinds = [s.name for s in streams], np.array([s.kind for s in streams], object)
    residuals = np.where(samples.has_total, model.totals.residuals(predicted.log_total), np.nan)
    totals = grid(source=names, year=stock.years) | {
        "kind": np.repeat(kinds, len(stock.years)),
        "observed": np.ravel([s.data.total for s in streams]),
        "predicted": np.exp(predicted.log_total).ravel(),
        "log_sd": np.where(samples.has_total, model.totals.sd, np.nan).ravel(),
        "residual": residuals.ravel(),
    }
    binned = [_compositions(solution, *each) for each in zip(samples.counts, model.with_keys, strict=True)]
    rmse = [
        (stream.name, stream.kind, used.sum(), np.sqrt(np.mean(own[used] ** 2)))
        for stream, own, used in zip(streams, residuals, samples.has_total, strict=True)
        if used.any()
    ]
    return {
        "totals": pd.DataFrame(totals),
        **dict(zip(COMPOSITION_TABLES, binned, strict=False)),
        "mean_age": _mean_age(solution),
        "rmse": pd.DataFrame(rmse, columns=["source", "kind", "n", "rmse"]),
        "likelihood": likelihood_table(likelihood_parts(solution)),
    }


def _compositions(solution: Solution, counts: Counts, model: Compositions) -> pd.DataFrame:
    shares, counted = model.shares(solution.predicted.log_composition), counts.cells & counts.used[..., None]
    return counts_table(solution.problem.inputs, counts, counted).assign(
        predicted=shares[counted],
        sample_size=counts.size[np.nonzero(counted)[:2]],
        residual=model.pearson_residuals(shares)[counted],
    )


def _mean_age(solution: Solution) -> pd.DataFrame:
    """`se` is that of the observed mean, under the sample's own likelihood."""
    inputs, counts, model = solution.problem.inputs, solution.problem.samples.ages, solution.stock.compositions[0]
    shares, ages = model.shares(solution.predicted.log_composition), counts.labels[0].astype(float)
    variance = np.zeros(counts.used.shape)
    for stack in model.stacks:
        variance[list(stack.rows)] = stack.likelihood.variance_of_mean(stack.own(shares), ages)
    columns = {"observed": counts.proportions @ ages, "predicted": shares @ ages, "se": np.sqrt(variance)}
    cells = grid(source=[stream.name for stream in inputs.observed_series], year=inputs.stock.years)
    table = pd.DataFrame(cells | {name: np.ravel(values) for name, values in columns.items()})
    return table[counts.used.ravel()].reset_index(drop=True)


def likelihood_table(parts: Mapping[str, float]) -> pd.DataFrame:
    return pd.DataFrame(parts.items(), columns=["component", "nll"])


def likelihood_parts(solution: Solution) -> dict[str, float]:
    """They sum to the fit's nll."""
    return with_the_rest(solution, stock_parts(solution))


def stock_parts(solution: Solution) -> dict[str, float]:
    problem, stock, population, parts = solution.problem, solution.stock, solution.population, {}
    totals = stock.totals.nll(solution.predicted.log_total)
    compositions = [each.nll(solution.predicted.log_composition) for each in stock.with_keys]
    for row, stream in enumerate(problem.inputs.observed_series):
        if problem.samples.has_total[row].any() or totals[row]:
            parts[f"{stream.name}: total"] = totals[row]
        kinds = ("composition", "lengths", "age at length")
        for kind, counts, nll in zip(kinds, problem.samples.counts, compositions, strict=False):
            its_rows = counts.series == row
            if counts.used[its_rows].any():
                parts[f"{stream.name}: {kind}"] = nll[its_rows].sum()
    if stock.covariates:
        parts["covariates: observations"] = sum(covariate.nll() for covariate in stock.covariates)
    if (of_numbers := stock.numbers.nll(population)) is not None:
        parts["numbers: process"] = of_numbers
    for block, field in zip(tree.found(problem.stock.fields, RandomEffects), stock.fields, strict=True):
        parts[f"{block.name}: process"] = field.nll()
    if stock.penalties:
        parts |= {f"{name}: penalty": value for name, value in sorted(stock.penalties.terms(stock, population).items())}
    return {name: float(value) for name, value in parts.items()}


def with_the_rest(solution: Solution, known: Mapping[str, float]) -> dict[str, float]:
    """The priors, and what the Laplace approximation adds."""
    problem, parts = solution.problem, dict(known)
    if penalties := problem.assembly.data.penalties:
        values = penalties.penalty(solution.theta[list(problem.structure.penalised)])
        parts |= {f"{name}: prior": value for name, value in zip(problem.penalties, values, strict=True)}
    if len(solution.optimum.point.mode):
        parts["Laplace term"] = solution.nll - sum(parts.values())
    return {name: float(value) for name, value in parts.items()}
