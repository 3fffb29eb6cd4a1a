"""One-step-ahead residuals: each observation against its prediction from those before it.

Parameters stay at their estimates. Observations come in groups: the covariates, each year's totals, each year's
compositions. For each group the Laplace approximation given the earlier groups yields the signals' mean and
covariance, and within the group they are updated one observation at a time.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy  # it imports `special`, which is slow, at its first use

from butterfish_sca.config.samples import AgedCounts
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.inference.likelihood import LOOSE, one_thread
from butterfish_sca.methods.base_run import base_of, refuse_joint
from butterfish_sca.model.one_step import signal_moments, signals
from butterfish_sca.model.stock_model import Model, StockModel
from butterfish_sca.results.fit import Fit, Study, origin, study_of
from butterfish_sca.runtime.progress import counted

KINDS = ("composition", "length", "age_at_length")  # in the order of `Samples.counts`
_GRID = np.linspace(-7, 7, 701)  # in standard deviations of a signal
_GRID_WEIGHTS = np.exp(-0.5 * _GRID**2) / np.exp(-0.5 * _GRID**2).sum()


class _Observation(NamedTuple):
    row: int  # in the signals
    label: tuple[int, str, str, int | None, float | None]  # year, source, kind, age and length
    probabilities: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None  # None when it is normal
    is_count: bool = False


class _Known(NamedTuple):
    """How many years of each kind of observation come before a group."""

    covariates: tuple[int, ...]
    totals: int = 0
    compositions: tuple[int, ...] = (0, 0, 0)  # of each of `KINDS`

    def only(self, stock: StockModel) -> Model:
        """The model with all later observations masked."""

        def first(mask: np.ndarray, count: int) -> np.ndarray:
            return mask * (np.arange(mask.shape[-1]) < count)

        compositions = []
        for each, count in zip(stock.compositions, self.compositions, strict=False):
            stacks = []
            for stack in each.stacks:
                sample = stack.likelihood.sample._replace(used=first(np.asarray(stack.likelihood.sample.used), count))
                stacks.append(stack._replace(likelihood=replace(stack.likelihood, sample=sample)))
            compositions.append(replace(each, stacks=tuple(stacks)))
        covariates = zip(stock.covariates, self.covariates, strict=True)
        masked = replace(
            stock,
            covariates=tuple(replace(each, used=first(np.asarray(each.used), count)) for each, count in covariates),
            totals=replace(stock.totals, emphasis=first(np.asarray(stock.totals.emphasis), self.totals)),
            compositions=tuple(compositions),
        )
        return Model((masked,))


def _composition(solution: Solution, kind: int, shares: np.ndarray, row: int, year: int) -> Iterator[_Observation]:
    """The bins of one sample. `kind` is a position in `KINDS`, and `row` one in that kind's counts."""
    inputs = solution.problem.inputs
    samples = solution.problem.samples
    counts = samples.counts[kind]
    compositions = solution.stock.compositions[kind]
    rows_of_stack, likelihood = next(stack for stack in compositions.stacks if row in stack.rows)
    in_stack = rows_of_stack.index(row)
    source = inputs.observed_series[counts.series[row]].name
    is_counted = compositions.units[row, year] > 0 if counts.key is None else True
    bins = np.flatnonzero(likelihood.sample.cells[in_stack, year] * is_counted)[:-1]
    first_signal = samples.has_total.size + sum(earlier.values.size for earlier in samples.counts[:kind])
    for at, probabilities in likelihood.conditionals(in_stack, year, bins, shares[row, year]):
        signal = first_signal + int(np.ravel_multi_index((row, year, at), shares.shape))
        age, length = (counts.labels[row, at].item(), None) if counts.kind == "age" else (None, counts.labels[row, at])
        if isinstance(counts, AgedCounts):
            length = counts.lengths[row]
        label = (inputs.stock.years[year], source, KINDS[kind], age, length)
        yield _Observation(signal, label, probabilities, likelihood.of_counts)


def _groups(solution: Solution, width: int) -> Iterator[tuple[list[_Observation], _Known]]:
    inputs, samples, covariates = solution.problem.inputs, solution.problem.samples, solution.stock.covariates
    stock, streams = inputs.stock, inputs.observed_series
    first, counts = samples.has_total.size + sum(each.values.size for each in samples.counts), [0] * len(covariates)
    for index, (name, covariate) in enumerate(zip(inputs.covariates, covariates, strict=True)):
        seen, years = np.flatnonzero(covariate.used), stock.first_year + np.array(covariate.years)
        for part in np.split(seen, range(width, len(seen), width)):
            yield (
                [_Observation(first + at, (years[at], name, "covariate", None, None)) for at in part],
                _Known(tuple(counts)),
            )
            counts[index] = part[-1] + 1
        first += len(years)
    order = sorted(range(len(streams)), key=lambda row: streams[row].kind != "survey")
    for at, year in enumerate(stock.years):
        totals = [
            _Observation(row * len(stock.years) + at, (year, streams[row].name, "total", None, None))
            for row in order
            if samples.has_total[row, at]
        ]
        yield totals, _Known(tuple(counts), totals=at)
    n_years = len(stock.years)
    for kind, own in enumerate(samples.counts):
        shares = np.asarray(solution.stock.with_keys[kind].shares(solution.predicted.log_composition))
        for at in range(n_years):
            rows = [row for series in order for row in np.flatnonzero(own.series == series).tolist()]
            sampled = [row for row in rows if own.used[row, at] and not own.is_single[row]]  # one sample is no series
            each = [observation for row in sampled for observation in _composition(solution, kind, shares, row, at)]
            years_known = [n_years] * kind + [at] + [0] * (len(KINDS) - 1 - kind)
            yield each, _Known(tuple(counts), n_years, tuple(years_known))


def _filter(
    observations: list[_Observation], mean: np.ndarray, covariance: np.ndarray, random: np.random.Generator
) -> Iterator[float]:
    for at, observation in enumerate(observations):
        variance, link = max(covariance[at, at], 0.0), covariance[at].copy()
        if observation.probabilities is None:
            yield mean[at] / np.sqrt(1 + variance)
            shift, shrink = -mean[at] / (1 + variance), 1 / (1 + variance)
        else:
            grid, weights = (_GRID, _GRID_WEIGHTS) if variance > 1e-12 else (np.zeros(1), np.ones(1))
            below, on = observation.probabilities(
                np.clip(scipy.special.expit(mean[at] + np.sqrt(variance) * grid), 1e-15, 1 - 1e-15)
            )
            # A count's residual is spread at random over its step of the distribution function.
            probability = weights @ below + observation.is_count * random.uniform() * (weights @ on)
            yield scipy.special.ndtri(np.clip(probability, 1e-15, 1 - 1e-15))
            if len(grid) == 1 or not weights @ on > 0:
                continue
            posterior = weights * on / (weights @ on)
            centre = posterior @ grid
            shift, shrink = centre / np.sqrt(variance), (1 - posterior @ (grid - centre) ** 2) / variance
        mean, covariance = mean + shift * link, covariance - shrink * np.outer(link, link)


def one_step_ahead(fit: Fit, seed: int | None = None) -> Study:
    """Residuals that are independent and standard normal if the model is right. `seed` is for those of counts.

    `fit` is the assessment whose observations are predicted, each from those before it.
    """
    refuse_joint(fit, "residuals")
    solution = base_of(fit).solution
    problem, point = solution.problem, solution.optimum.point
    likelihood, width = problem.likelihood, max(each.labels[:, 1:].size for each in problem.samples.counts)
    name, of_model = problem.assembly.compiled("signals", signals)
    program = likelihood.program(name, partial(signal_moments, of_model))
    random = np.random.default_rng(origin(fit).run.config.residuals.seed if seed is None else seed)
    # Parameters that are integrated out stay at their estimates too, as the first data could not determine them.
    assembly, point = problem.assembly, point._replace(theta=solution.theta)
    all_data = assembly.data_of(problem.model, hold_integrated=True)
    rows, warnings, groups = [], [], [group for group in _groups(solution, width) if group[0]]
    with one_thread():
        for observations, before in counted("One-step-ahead residuals", groups):
            known = point
            if len(point.mode):
                known = likelihood.at(
                    point.theta, point.mode, LOOSE, assembly.data_of(before.only(problem.stock), True)
                )
            point = known if np.isfinite(known.nll) else point
            wanted = np.array([o.row for o in observations] + [0] * (width - len(observations)))
            mean, covariance = map(np.asarray, program(point.theta, point.mode, point.factor, all_data, wanted))
            residuals = _filter(observations, mean, covariance, random)
            rows += [(*o.label, r if point is known else np.nan) for o, r in zip(observations, residuals, strict=True)]
    table = pd.DataFrame(rows, columns=["year", "source", "kind", "age", "length", "residual"], dtype=object)
    table = table.astype({"year": int, "source": str, "kind": str, "length": float, "residual": float})
    table = table[["year", "source", "kind", "age", "residual", *(["length"] if problem.samples.lengths else [])]]
    if missing := int(table["residual"].isna().sum()):
        warnings.append(f"{missing} one-step-ahead residuals could not be computed, and are empty.")
    summary = (
        table.groupby(["source", "kind"], sort=False)["residual"].agg(n="count", mean="mean", sd="std").reset_index()
    )
    return study_of(fit, "residuals", {"osa_residuals": table, "osa_summary": summary}, {}, warnings)
