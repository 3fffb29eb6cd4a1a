"""How the model fits its data: observed beside predicted, and the likelihood's components."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from butterfish_sca.fitting.solution import Solution, StockSolution
from butterfish_sca.fitting.tables.inputs import counts_table
from butterfish_sca.forms.parameters import RandomEffects
from butterfish_sca.numerics import tree
from butterfish_sca.observations.base import Component
from butterfish_sca.observations.compositions import AgeCompositions, Compositions
from butterfish_sca.observations.totals import Totals
from butterfish_sca.results.columns import grid


def goodness_tables(stock: StockSolution) -> dict[str, pd.DataFrame]:
    totals = _totals(stock)
    tables = {"totals": totals}
    for observation in stock.model.observations:
        if isinstance(observation, Compositions):
            tables[observation.table] = _compositions(stock, observation)
    return tables | {"mean_age": _mean_age(stock), "rmse": _rmse(stock, totals)}


def _totals(stock: StockSolution) -> pd.DataFrame:
    all_series = stock.inputs.observed_series
    years = stock.inputs.stock.years
    has_total = stock.context.samples.has_total
    totals = stock.model.observation(Totals)
    log_predicted = stock.predicted(totals)
    columns = grid(source=[series.name for series in all_series], year=years) | {
        "kind": np.repeat(np.array([series.kind for series in all_series], object), len(years)),
        "observed": np.ravel([series.data.total for series in all_series]),
        "predicted": np.exp(log_predicted).ravel(),
        "log_sd": np.where(has_total, totals.sd, np.nan).ravel(),
        "residual": np.where(has_total, totals.residuals(log_predicted), np.nan).ravel(),
    }
    return pd.DataFrame(columns)


def _rmse(stock: StockSolution, totals: pd.DataFrame) -> pd.DataFrame:
    """The root mean square of each series' standardised residuals, which is near 1 if its CVs are right."""
    has_total = stock.context.samples.has_total
    residuals = totals["residual"].to_numpy().reshape(has_total.shape)
    rows = []
    for row, series in enumerate(stock.inputs.observed_series):
        if has_total[row].any():
            rmse = np.sqrt(np.mean(residuals[row, has_total[row]] ** 2))
            rows.append((series.name, series.kind, has_total[row].sum(), rmse))
    return pd.DataFrame(rows, columns=["source", "kind", "n", "rmse"])


def _compositions(stock: StockSolution, compositions: Compositions) -> pd.DataFrame:
    counts = compositions.counts(stock.context)
    predicted = stock.predicted(compositions)
    is_counted = counts.cells & counts.used[..., None]  # [rows, years, bins]
    rows, years, _ = np.nonzero(is_counted)
    return counts_table(stock.inputs, counts, is_counted).assign(
        predicted=compositions.shares(predicted)[is_counted],
        sample_size=counts.size[rows, years],
        residual=compositions.residuals(predicted)[is_counted],
    )


def _mean_age(stock: StockSolution) -> pd.DataFrame:
    """`se` is that of the observed mean, under the sample's own likelihood."""
    counts = stock.context.samples.ages
    compositions = stock.model.observation(AgeCompositions)
    shares = compositions.shares(stock.predicted(compositions))
    ages = counts.labels[0].astype(float)
    variance = np.zeros(counts.used.shape)
    for stack in compositions.stacks:
        variance[list(stack.rows)] = stack.likelihood.variance_of_mean(stack.pick(shares), ages)

    names = [series.name for series in stock.inputs.observed_series]
    columns = grid(source=names, year=stock.inputs.stock.years) | {
        "observed": np.ravel(counts.proportions @ ages),
        "predicted": np.ravel(shares @ ages),
        "se": np.sqrt(variance).ravel(),
    }
    return pd.DataFrame(columns)[counts.used.ravel()].reset_index(drop=True)


def likelihood_table(components: Mapping[str, float]) -> pd.DataFrame:
    return pd.DataFrame(components.items(), columns=["component", "nll"])


def likelihood_components(solution: Solution) -> dict[str, float]:
    """Those of the whole model, which sum to its nll. Each stock's have its name before them, if it has one."""
    problem = solution.problem
    components = {}
    for stock in solution.stocks:
        name = stock.specification.name
        for component, nll in stock_components(stock).items():
            components[f"{name}: {component}" if name else component] = nll
    if solution.model.diets:
        components["diets"] = float(solution.model.diet_nll(solution.populations))

    priors = problem.layout.data.penalties
    if priors:
        penalties = priors.penalty(solution.theta[list(problem.structure.penalised)])
        for name, penalty in zip(problem.penalties, penalties, strict=True):
            components[f"{name}: prior"] = float(penalty)
    if len(solution.optimum.point.mode):  # what integrating the random effects out adds
        components["Laplace term"] = solution.nll - sum(components.values())
    return components


def stock_components(stock: StockSolution) -> dict[str, float]:
    """One stock's observations, by series; and then its processes and penalties."""
    model = stock.model
    of_observations: dict[Component, float] = {}
    for observation in model.observations:
        by_row = observation.nll(stock.predicted(observation))
        for component, nll in zip(observation.components(stock.context), by_row, strict=True):
            if component:
                of_observations[component] = of_observations.get(component, 0.0) + float(nll)
    in_order = sorted(of_observations, key=lambda component: component.series)
    components = {component.name: of_observations[component] for component in in_order}

    of_numbers = model.numbers.nll(stock.population)
    if of_numbers is not None:
        components["numbers: process"] = float(of_numbers)
    declared = tree.found(stock.specification.model.all_deviations, RandomEffects)  # these still have their names
    for block, deviations in zip(declared, model.all_deviations, strict=True):
        components[f"{block.name}: process"] = float(deviations.nll())
    if model.penalties:
        for name, penalty in sorted(model.penalties.terms(model, stock.population).items()):
            components[f"{name}: penalty"] = float(penalty)
    return components
