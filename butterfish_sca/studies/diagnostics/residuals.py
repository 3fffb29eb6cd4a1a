"""One-step-ahead residuals: each observation against its prediction from those before it.

one_step.py says what an observation's signal is, and diet_residuals.py adds the diets of a joint fit.

Observations come in groups: the covariates, then each year's totals, then each year's compositions. For each group,
the Laplace approximation given the earlier groups yields the signals' mean and covariance. Within the group these are
updated one observation at a time, as in a Kalman filter.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from butterfish_sca.fitting.solution import Solution
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.methods.base_run import base_run
from butterfish_sca.methods.catch_at_age.assessment import solution_of
from butterfish_sca.model.stock_model import Model
from butterfish_sca.numerics import Array, xp
from butterfish_sca.observations.base import Label, OneStep
from butterfish_sca.results.fit import Fit, Study, origin, study_of
from butterfish_sca.results.stocks import each_stock, of_whole_fit
from butterfish_sca.runtime.progress import counted
from butterfish_sca.studies.diagnostics.diet_residuals import diet_residuals, with_diets_before
from butterfish_sca.studies.diagnostics.one_step import SignalMoments, filtered

Place = tuple[int, int]  # of an observation: its stock's position, and its own among that stock's


class Group(NamedTuple):
    """Observed numbers whose residuals are worked out together."""

    stock: int  # its position
    numbers: list[OneStep]  # their signals are positions among `all_signals`
    years_known: dict[Place, int]  # of each observation that is not yet wholly known: how many of its years are


def residuals(fit: Fit, seed: int | None = None) -> Study:
    """Residuals that are independent and standard normal if the model is right. `seed` is for those of counts.

    `fit` is the assessment whose observations are predicted, each from those before it.
    """
    solution = solution_of(base_run(fit, "residuals").assessment)
    random = np.random.default_rng(origin(fit).run.config.residuals.seed if seed is None else seed)
    rows_by_stock: list[list[tuple[object, ...]]] = [[] for _ in solution.stocks]
    with one_thread():
        for group, values in _residuals_by_group(solution, random):
            labelled = zip(group.numbers, values, strict=True)
            rows_by_stock[group.stock] += [(*number.label, residual) for number, residual in labelled]
        of_diets, notices = diet_residuals(solution, random)

    by_stock = [
        _stock_study(stock_fit, rows, has_lengths=stock.context.samples.lengths is not None)
        for stock_fit, stock, rows in zip(each_stock(fit), solution.stocks, rows_by_stock, strict=True)
    ]
    study = of_whole_fit(fit, by_stock, ("osa_residuals", "osa_summary"))
    tables = {**study.tables, "diet_residuals": of_diets} if len(of_diets) else study.tables
    return replace(study, tables=tables, notices=[*study.notices, *notices])


def _stock_study(fit: Fit, rows: list[tuple[object, ...]], has_lengths: bool) -> Study:
    table = pd.DataFrame(rows, columns=[*Label._fields, "residual"], dtype=object)
    table = table.astype({"year": int, "source": str, "kind": str, "length": float, "residual": float})
    table = table[["year", "source", "kind", "age", "residual", *(["length"] if has_lengths else [])]]
    n_missing = int(table["residual"].isna().sum())
    warnings = [f"{n_missing} one-step-ahead residuals could not be computed, and are empty."] if n_missing else []
    by_source = table.groupby(["source", "kind"], sort=False)["residual"]
    summary = by_source.agg(n="count", mean="mean", sd="std").reset_index()
    return study_of(fit, "residuals", {"osa_residuals": table, "osa_summary": summary}, {}, warnings)


def _residuals_by_group(solution: Solution, random: np.random.Generator) -> Iterator[tuple[Group, list[float]]]:
    groups = list(_groups(solution))
    largest_group = max((len(group.numbers) for group in groups), default=0)
    moments = SignalMoments(solution, "signals", all_signals, largest_group)
    without_diets = with_diets_before(solution.problem.model, 0)
    # From the last group back, each mode is near the one before. A leap from all the data to none can fail.
    backward = []
    for group in counted("One-step-ahead residuals", groups[::-1]):
        earlier = _masked(without_diets, group.years_known)
        backward.append(moments.given(earlier, [number.signal for number in group.numbers]))
    for group, (mean, covariance) in zip(groups, backward[::-1], strict=True):
        yield group, list(filtered(group.numbers, mean, covariance, random))


def _groups(solution: Solution) -> Iterator[Group]:
    """All groups, in the order in which they become known."""
    first_signals: dict[Place, int] = {}
    n_signals = 0
    for stock in solution.stocks:
        for position, observation in enumerate(stock.model.observations):
            first_signals[stock.position, position] = n_signals
            n_signals += stock.predicted(observation).size

    def order(place: Place) -> tuple[bool, int, int]:
        stock, position = place
        return not solution.model.stocks[stock].observations[position].comes_first, position, stock

    years_known = dict.fromkeys(first_signals, 0)
    for place in sorted(first_signals, key=order):
        stock = solution.stocks[place[0]]
        observation = stock.model.observations[place[1]]
        for year, numbers in observation.one_step_groups(stock.context, stock.predicted(observation)):
            if numbers:
                placed = [number._replace(signal=first_signals[place] + number.signal) for number in numbers]
                yield Group(stock.position, placed, years_known | {place: year})
        del years_known[place]


def _masked(model: Model, years_known: dict[Place, int]) -> Model:
    """The model with only those years of these observations."""
    observations = [list(stock.observations) for stock in model.stocks]
    for (stock, position), n_years in years_known.items():
        observations[stock][position] = observations[stock][position].before(n_years)
    stocks = [replace(stock, observations=tuple(its)) for stock, its in zip(model.stocks, observations, strict=True)]
    return replace(model, stocks=tuple(stocks))


def all_signals(model: Model) -> Array:
    """Those of every observation of every stock, flattened in turn."""
    signals = []
    for stock, population in zip(model.stocks, model.populations(), strict=True):
        observable = stock.observable(population)
        signals += [observation.signals(observation.predict(observable)).ravel() for observation in stock.observations]
    return xp.concatenate(signals)
