"""What all one-step-ahead residuals share: the signals' mean and covariance, and the filter that runs through them.

The parameters stay at their estimates. The random effects reach each observed number through one number, its signal.
For a normal observation that is its standardised residual, and for a bin of a composition the log-odds of its share.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import jax
import numpy as np
import scipy

from butterfish_sca.fitting.solution import Solution
from butterfish_sca.inference import banded
from butterfish_sca.inference.likelihood import LOOSE
from butterfish_sca.model.stock_model import Model
from butterfish_sca.model.structure import Data
from butterfish_sca.numerics import Array, xp
from butterfish_sca.observations.base import OneStep

# A signal that is not normal is integrated over this grid, in its standard deviations.
GRID = np.linspace(-7, 7, 701)
GRID_WEIGHTS = np.exp(-0.5 * GRID**2) / np.exp(-0.5 * GRID**2).sum()
GROUP_STEP = 8  # a program takes a multiple of this many signals, so that one more seldom compiles it again


class SignalMoments:
    """For the flat vector that `signals` makes of a model, up to `most_at_once` at a time. `name` is its program's."""

    def __init__(self, solution: Solution, name: str, signals: Callable[[Model], Array], most_at_once: int) -> None:
        self._problem = solution.problem
        self._n_at_once = GROUP_STEP * math.ceil(most_at_once / GROUP_STEP)
        name, of_vectors = self._problem.layout.for_compiling(name, signals)
        self._program = self._problem.likelihood.program(name, partial(_moments, of_vectors))
        # Parameters that are integrated out stay at their estimates too, as the first data could not determine them.
        self._point = solution.optimum.point._replace(theta=solution.theta)
        self._all_data = self._problem.layout.data_of(self._problem.model, hold_integrated=True)

    def given(self, earlier: Model, positions: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of the signals at these positions, given the `earlier` data.

        That is the model with its later observations masked. The mean is NaN if the random effects have no mode then.
        Each mode that is found is the start for the next.
        """
        is_found = True
        if len(self._point.mode):
            earlier_data = self._problem.layout.data_of(earlier, hold_integrated=True)
            given_earlier = self._problem.likelihood.at(self._point.theta, self._point.mode, LOOSE, earlier_data)
            is_found = bool(np.isfinite(given_earlier.nll))
            if is_found:
                self._point = given_earlier

        point = self._point
        count = len(positions)
        wanted = np.zeros(self._n_at_once, int)
        wanted[:count] = positions
        mean, covariance = map(np.asarray, self._program(point.theta, point.mode, point.factor, self._all_data, wanted))
        return mean[:count] if is_found else np.full(count, np.nan), covariance[:count, :count]


def _moments(
    signals: Callable[..., Array], theta: Array, effects: Array, factor: banded.Factor | None, data: Data, wanted: Array
) -> tuple[Array, Array]:
    """The `wanted` signals, and their covariance when u is normal with this Cholesky `factor` of its precision."""
    values, slopes_of = jax.vjp(lambda u: signals(theta, u, data), effects)
    if factor is None:
        return values[wanted], xp.zeros((len(wanted), len(wanted)))
    (slopes,) = jax.vmap(slopes_of)(jax.nn.one_hot(wanted, len(values)))  # [wanted, u]
    whitened = banded.whiten(factor, slopes.T)
    return values[wanted], whitened.T @ whitened


def filtered(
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
