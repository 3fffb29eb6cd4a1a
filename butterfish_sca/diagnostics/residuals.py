"""One-step-ahead residuals: each observation against its prediction from those before it.

Parameters stay at their estimates. Observations come in groups: the covariates, each year's totals, each year's
compositions. For each group the Laplace approximation given the earlier groups yields the predictors' mean and
covariance, and within the group they are updated one observation at a time.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from butterfish_sca.fitting.arrays import covariate_years
from butterfish_sca.fitting.solution import Solution, base_of
from butterfish_sca.inference.likelihood import LOOSE, one_thread
from butterfish_sca.model.predictors import predictive
from butterfish_sca.results import Fit, Study

_GRID = np.linspace(-7, 7, 701)  # in standard deviations of a predictor
_GRID_WEIGHTS = np.exp(-0.5 * _GRID**2) / np.exp(-0.5 * _GRID**2).sum()
# From the share of an age among those not younger, to the probabilities below and at the observation.
Conditional = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class _Observation(NamedTuple):
    row: int  # in the predictors
    label: tuple[int, str, str, int | None]  # year, source, kind, age
    conditional: Conditional | None = None  # None when it is normal
    is_count: bool = False


class _Group(NamedTuple):
    observations: list[_Observation]
    mask: str  # the array that switches them on,
    part: tuple[slice | int | np.ndarray, ...]  # and where in it


def _count(seen: int, remaining: int, concentration: float | None, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Binomial, or beta-binomial with a concentration."""
    k, p = np.arange(seen + 1), share[:, None]
    log_ways = special.gammaln(remaining + 1) - special.gammaln(k + 1) - special.gammaln(remaining - k + 1)
    if concentration is None:
        mass = np.exp(log_ways + k * np.log(p) + (remaining - k) * np.log1p(-p))
    else:
        a, b = concentration * p, concentration * (1 - p)
        mass = np.exp(log_ways + special.betaln(a + k, b + remaining - k) - special.betaln(a, b))
    return mass[:, :-1].sum(1), mass[:, -1]


def _beta(seen: float, concentration: float, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    a, b = concentration * share, concentration * (1 - share)
    return special.betainc(a, b, seen), np.exp(
        (a - 1) * np.log(seen) + (b - 1) * np.log1p(-seen) - special.betaln(a, b)
    )


def _composition(solution: Solution, series: int, year: int) -> Iterator[_Observation]:
    problem = solution.problem
    samples, stock, name = problem.samples, problem.inputs.stock, problem.samples.likelihoods[series]
    observed, size = samples.proportions[series, year], samples.size[series, year]
    dispersion = solution.dispersion(series)
    rest = np.cumsum(observed[::-1])[::-1]
    whole = np.round(np.append(rest, 0) * max(size, 1)).astype(int)  # rounding the running total keeps the sum
    cells = (problem.arrays["composition_cells"][series, year] > 0) & (
        problem.arrays["composition_weight"][series, year] > 0
    )
    for age in np.flatnonzero(cells)[:-1]:
        row = samples.has_total.size + int(np.ravel_multi_index((series, year, age), samples.proportions.shape))
        label = (stock.years[year], problem.inputs.streams[series].name, "composition", stock.ages[age])
        concentration = dispersion * solution.details["shares"][series, year, age:].sum()
        if name.startswith("logistic"):
            yield _Observation(row, label)
        elif not name.endswith("multinomial"):
            yield _Observation(row, label, partial(_beta, min(observed[age] / rest[age], 1 - 1e-15), concentration))
        elif whole[age]:
            spread = None if name == "multinomial" else concentration * size
            yield _Observation(row, label, partial(_count, whole[age] - whole[age + 1], whole[age], spread), True)


def _groups(solution: Solution, width: int) -> Iterator[_Group]:
    problem = solution.problem
    samples, stock, streams = problem.samples, problem.inputs.stock, problem.inputs.streams
    first = samples.has_total.size + samples.proportions.size
    for index, (name, years) in enumerate(
        zip(problem.inputs.covariates, covariate_years(problem.structure, stock.first_year), strict=True)
    ):
        seen = np.flatnonzero(problem.arrays[f"covariate{index}_use"])
        for part in np.split(seen, range(width, len(seen), width)):
            yield _Group(
                [_Observation(first + at, (years[at], name, "covariate", None)) for at in part],
                f"covariate{index}_use",
                (part,),
            )
        first += len(years)
    order = sorted(range(len(streams)), key=lambda row: streams[row].kind != "survey")
    for at, year in enumerate(stock.years):
        totals = [
            _Observation(row * len(stock.years) + at, (year, streams[row].name, "total", None))
            for row in order
            if samples.has_total[row, at]
        ]
        yield _Group(totals, "total_use", (slice(None), at))
    order = [row for row in order if streams[row].name not in problem.inputs.pooled]  # one sample is no series
    for at in range(len(stock.years)):
        each = [o for row in order if samples.has_composition[row, at] for o in _composition(solution, row, at)]
        yield _Group(each, "composition_use", (slice(None), at))


def _filter(
    observations: list[_Observation], mean: np.ndarray, covariance: np.ndarray, random: np.random.Generator
) -> Iterator[float]:
    for at, observation in enumerate(observations):
        variance, link = max(covariance[at, at], 0.0), covariance[at].copy()
        if observation.conditional is None:
            yield mean[at] / np.sqrt(1 + variance)
            shift, shrink = -mean[at] / (1 + variance), 1 / (1 + variance)
        else:
            grid, weights = (_GRID, _GRID_WEIGHTS) if variance > 1e-12 else (np.zeros(1), np.ones(1))
            below, on = observation.conditional(
                np.clip(special.expit(mean[at] + np.sqrt(variance) * grid), 1e-15, 1 - 1e-15)
            )
            # A count's residual is spread at random over its step of the distribution function.
            probability = weights @ below + observation.is_count * random.uniform() * (weights @ on)
            yield special.ndtri(np.clip(probability, 1e-15, 1 - 1e-15))
            if len(grid) == 1 or not weights @ on > 0:
                continue
            posterior = weights * on / (weights @ on)
            centre = posterior @ grid
            shift, shrink = centre / np.sqrt(variance), (1 - posterior @ (grid - centre) ** 2) / variance
        mean, covariance = mean + shift * link, covariance - shrink * np.outer(link, link)


def one_step_ahead(fit: Fit, seed: int | None = None) -> Study:
    """Residuals that are independent and standard normal if the model is right. `seed` is for those of counts."""
    solution = base_of(fit).solution
    problem, point = solution.problem, solution.optimum.point
    likelihood, structure = problem.likelihood, problem.structure
    width = structure.n_series * (structure.n_ages - 1)
    program = likelihood.program("predictive", partial(predictive, structure))
    random = np.random.default_rng(fit._run.config.residuals.seed if seed is None else seed)
    masks = {name: np.zeros_like(values) for name, values in problem.arrays.items() if name.endswith("_use")}
    rows, warnings = [], []
    with one_thread():
        for group in _groups(solution, width):
            if group.observations:
                known = (
                    likelihood.at(point.theta, point.mode, LOOSE, likelihood.data | masks) if len(point.mode) else point
                )
                point = known if np.isfinite(known.nll) else point
                wanted = np.array([o.row for o in group.observations] + [0] * (width - len(group.observations)))
                mean, covariance = map(
                    np.asarray, program(point.theta, point.mode, point.factor, likelihood.data, wanted)
                )
                residuals = list(_filter(group.observations, mean, covariance, random))
                rows += [
                    (*o.label, r if point is known else np.nan)
                    for o, r in zip(group.observations, residuals, strict=True)
                ]
            masks[group.mask] = masks[group.mask].copy()
            masks[group.mask][group.part] = problem.arrays[group.mask][group.part]
    table = pd.DataFrame(rows, columns=["year", "source", "kind", "age", "residual"])
    table["age"] = pd.Series([row[3] for row in rows], dtype=object)
    if missing := int(table["residual"].isna().sum()):
        warnings.append(f"{missing} one-step-ahead residuals could not be computed, and are empty.")
    summary = (
        table.groupby(["source", "kind"], sort=False)["residual"].agg(n="count", mean="mean", sd="std").reset_index()
    )
    return fit._study("residuals", {"osa_residuals": table, "osa_summary": summary}, {}, warnings)
