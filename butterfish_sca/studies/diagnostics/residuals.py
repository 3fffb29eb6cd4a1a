"""One-step-ahead residuals: each observation against its prediction from those before it.

The parameters stay at their estimates. The random effects reach each observed number through one number, its signal.
For a normal observation that is its standardised residual, and for a composition's bin the log-odds of its share.

Observations come in groups: the covariates, then each year's totals, then each year's compositions. For each group,
the Laplace approximation given the earlier groups yields the signals' mean and covariance. Within the group these are
updated one observation at a time, as in a Kalman filter.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import scipy  # it imports `special`, which is slow, at its first use

from butterfish_sca.fitting.solution import Solution
from butterfish_sca.inference import banded
from butterfish_sca.inference.likelihood import LOOSE, one_thread
from butterfish_sca.methods.base_run import base_run, refuse_joint
from butterfish_sca.methods.catch_at_age.assessment import solution_of
from butterfish_sca.model.stock_model import Model
from butterfish_sca.model.structure import Data
from butterfish_sca.numerics import Array, xp
from butterfish_sca.observations.base import Label, OneStep
from butterfish_sca.results.fit import Fit, Study, origin, study_of
from butterfish_sca.results.stocks import each_stock, of_whole_fit
from butterfish_sca.runtime.progress import counted

# A signal that is not normal is integrated over this grid, in its standard deviations.
GRID = np.linspace(-7, 7, 701)
GRID_WEIGHTS = np.exp(-0.5 * GRID**2) / np.exp(-0.5 * GRID**2).sum()
GROUP_STEP = 8  # a program takes a multiple of this many signals, so that one more seldom compiles it again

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
    refuse_joint(fit, "residuals")
    solution = solution_of(base_run(fit, "residuals").assessment)
    random = np.random.default_rng(origin(fit).run.config.residuals.seed if seed is None else seed)
    rows_by_stock: list[list[tuple[object, ...]]] = [[] for _ in solution.stocks]
    with one_thread():
        for group, values in _residuals_by_group(solution, random):
            labelled = zip(group.numbers, values, strict=True)
            rows_by_stock[group.stock] += [(*number.label, residual) for number, residual in labelled]

    by_stock = [
        _stock_study(stock_fit, rows, has_lengths=stock.context.samples.lengths is not None)
        for stock_fit, stock, rows in zip(each_stock(fit), solution.stocks, rows_by_stock, strict=True)
    ]
    return of_whole_fit(fit, by_stock, ("osa_residuals", "osa_summary"))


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
    problem = solution.problem
    layout = problem.layout
    groups = list(_groups(solution))
    largest_group = max((len(group.numbers) for group in groups), default=0)
    n_signals = GROUP_STEP * math.ceil(largest_group / GROUP_STEP)
    name, signals = layout.for_compiling("signals", all_signals)
    moments = problem.likelihood.program(name, partial(signal_moments, signals))

    # Parameters that are integrated out stay at their estimates too, as the first data could not determine them.
    point = solution.optimum.point._replace(theta=solution.theta)
    all_data = layout.data_of(problem.model, hold_integrated=True)
    for group in counted("One-step-ahead residuals", groups):
        is_found = True
        if len(point.mode):
            earlier_data = layout.data_of(_masked(problem.model, group.years_known), hold_integrated=True)
            given_earlier = problem.likelihood.at(point.theta, point.mode, LOOSE, earlier_data)
            is_found = bool(np.isfinite(given_earlier.nll))
            if is_found:
                point = given_earlier

        wanted = np.zeros(n_signals, int)
        wanted[: len(group.numbers)] = [number.signal for number in group.numbers]
        mean, covariance = map(np.asarray, moments(point.theta, point.mode, point.factor, all_data, wanted))
        values = list(_filtered(group.numbers, mean, covariance, random))
        yield group, values if is_found else [np.nan] * len(values)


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


def signal_moments(
    signals: Callable[..., Array], theta: Array, effects: Array, factor: banded.Factor | None, data: Data, wanted: Array
) -> tuple[Array, Array]:
    """The `wanted` signals, and their covariance when u is normal with this Cholesky `factor` of its precision."""
    values, slopes_of = jax.vjp(lambda u: signals(theta, u, data), effects)
    if factor is None:
        return values[wanted], xp.zeros((len(wanted), len(wanted)))
    (slopes,) = jax.vmap(slopes_of)(jax.nn.one_hot(wanted, len(values)))  # [wanted, u]
    whitened = banded.whiten(factor, slopes.T)
    return values[wanted], whitened.T @ whitened


def _filtered(
    numbers: list[OneStep], mean: np.ndarray, covariance: np.ndarray, random: np.random.Generator
) -> Iterator[float]:
    """Each number's residual in turn. What it tells of its signal then updates the mean and covariance of the rest."""
    for position, number in enumerate(numbers):
        variance = max(covariance[position, position], 0.0)
        if number.probabilities is None:  # its signal is a residual whose own error has a variance of 1
            residual = mean[position] / np.sqrt(1 + variance)
            shift = -mean[position] / (1 + variance)
            shrinkage = 1 / (1 + variance)
        else:
            residual, shift, shrinkage = _by_integration(number, mean[position], variance, random)
        yield residual
        with_the_others = covariance[position].copy()
        mean = mean + shift * with_the_others
        covariance = covariance - shrinkage * np.outer(with_the_others, with_the_others)


def _by_integration(
    number: OneStep, mean: float, variance: float, random: np.random.Generator
) -> tuple[float, float, float]:
    """The residual of a bin whose signal has this mean and variance; and what seeing it does to that signal.

    That is the change in the signal's mean over its variance, and the fall in its variance over the variance squared.
    """
    assert number.probabilities is not None
    is_uncertain = variance > 1e-12
    grid, weights = (GRID, GRID_WEIGHTS) if is_uncertain else (np.zeros(1), np.ones(1))
    shares = np.clip(scipy.special.expit(mean + np.sqrt(variance) * grid), 1e-15, 1 - 1e-15)
    below, at_observed = number.probabilities(shares)
    likelihood = weights @ at_observed

    # A count's residual is spread at random over its step of the distribution function.
    probability = weights @ below + number.is_count * random.uniform() * likelihood
    residual = scipy.special.ndtri(np.clip(probability, 1e-15, 1 - 1e-15))
    if not (is_uncertain and likelihood > 0):
        return residual, 0.0, 0.0
    posterior = weights * at_observed / likelihood
    new_mean = posterior @ grid
    new_variance = posterior @ (grid - new_mean) ** 2
    return residual, new_mean / np.sqrt(variance), (1 - new_variance) / variance
