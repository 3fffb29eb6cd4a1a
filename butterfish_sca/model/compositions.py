"""Likelihoods of age compositions.

Arrays are [series, years, ages]. `cells` marks the ages that enter a year's density. The parts of each density
that depend on the data alone are in `composition_constant`.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from butterfish_sca.model.fields import HALF_LOG_TWO_PI
from butterfish_sca.model.structure import Arrays, Structure

LOG_SMALLEST_SHARE = float(np.log(1e-15))  # ASAP3's floor under a predicted proportion


class Sample(NamedTuple):
    """The series that share one likelihood."""

    log_predicted: Array  # pooled if need be, and not rescaled
    observed: Array  # proportions, or for the logistic normal log-ratios
    cells: Array
    size: Array  # [series, years, 1]
    dispersion: Array  # [series, 1, 1]
    rho: Array  # [series, 1, 1]
    oldest: Array  # one-hot: the oldest cell
    previous: Array | None  # [series, years, ages, ages] one-hot: the next younger cell

    @property
    def log_shares(self) -> Array:
        """Zero outside the cells."""
        total = (jnp.exp(self.log_predicted) * self.cells).sum(-1, keepdims=True)
        return self.cells * jnp.maximum(self.log_predicted - jnp.log(total), LOG_SMALLEST_SHARE)

    @property
    def shares(self) -> Array:
        return jnp.exp(self.log_shares)


def _stirling_tail(x: Array) -> Array:
    r = 1 / x**2
    return (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / x


def _rising_eight(x: Array) -> Array:
    """x(x + 1)...(x + 7)"""
    pair = x * (x + 7)
    return pair * (pair + 6) * (pair + 10) * (pair + 12)


def log_gamma(x: Array) -> Array:
    """Stirling's series, eight steps up. JAX's own is no more exact here, and its third derivative is slow."""
    y = x + 8
    return (y - 0.5) * jnp.log(y) - y + HALF_LOG_TWO_PI + _stirling_tail(y) - jnp.log(_rising_eight(x))


def log_rising(x: Array, k: Array) -> Array:
    """log Γ(x + k) − log Γ(x), without the cancellation that a large x brings."""
    y = x + 8
    main = (y - 0.5) * jnp.log1p(k / y) + k * (jnp.log(y + k) - 1)
    return main + _stirling_tail(y + k) - _stirling_tail(y) - jnp.log(_rising_eight(x + k) / _rising_eight(x))


def _multinomial(sample: Sample) -> Array:
    return -sample.size * sample.observed * sample.log_shares


def _dirichlet_multinomial(sample: Sample) -> Array:
    total = sample.dispersion * sample.size
    alpha = total * sample.shares
    return sample.oldest * log_rising(total, sample.size) - log_rising(alpha, sample.size * sample.observed)


def _dirichlet(sample: Sample) -> Array:
    alpha = sample.dispersion * sample.shares
    log_observed = jnp.log(jnp.where(sample.observed > 0, sample.observed, 1.0))
    return log_gamma(alpha) - alpha * log_observed - sample.oldest * log_gamma(sample.dispersion)


def log_ratio_residuals(sample: Sample) -> tuple[Array, Array]:
    """Standardised residuals of the log-ratios, each given the younger ones, and their deviations."""
    log_predicted, ratios = sample.log_predicted, sample.cells - sample.oldest
    errors = ratios * (sample.observed - log_predicted + (sample.oldest * log_predicted).sum(-1, keepdims=True))
    sd = sample.dispersion / jnp.sqrt(sample.size)
    if sample.previous is not None:
        ages = np.arange(errors.shape[-1])
        gap = (sample.previous * (ages[:, None] - ages)).sum(-1)
        rho = jnp.where(gap > 0, jnp.exp(gap * jnp.log(sample.rho)), 0.0) * ratios
        errors = errors - rho * (sample.previous * errors[..., None, :]).sum(-1)
        sd = sd * jnp.sqrt(1 - rho**2)
    return errors * (1 / sd), sd


def _logistic_normal(sample: Sample) -> Array:
    residuals, sd = log_ratio_residuals(sample)
    return 0.5 * residuals**2 + (1 - sample.oldest) * jnp.log(sd)


DENSITIES: dict[str, Callable[[Sample], Array]] = {
    "multinomial": _multinomial,
    "dirichlet-multinomial": _dirichlet_multinomial,
    "dirichlet-miss0": _dirichlet,
    "dirichlet-pool0": _dirichlet,
    "logistic-normal-miss0": _logistic_normal,
    "logistic-normal-pool0": _logistic_normal,
    "logistic-normal-ar1-miss0": _logistic_normal,
}


def samples(
    structure: Structure, parameters: Arrays, arrays: Arrays, log_predicted: Array
) -> Iterator[tuple[str, np.ndarray, Sample]]:
    """Each likelihood in use, with its series' positions and their Sample."""
    for name in dict.fromkeys(structure.likelihoods):
        if name == "none":
            continue
        own = np.flatnonzero(np.array(structure.likelihoods) == name)
        rows = slice(own[0], own[-1] + 1) if own[-1] - own[0] == len(own) - 1 else own
        cells, expected = arrays["composition_cells"][rows], log_predicted[rows]
        if name.endswith("pool0"):
            expected = jnp.log(
                (arrays["composition_pool"][rows] * jnp.exp(expected)[..., None, :]).sum(-1) + (1 - cells)
            )
        yield (
            name,
            own,
            Sample(
                log_predicted=expected,
                observed=arrays["composition_observed"][rows],
                cells=cells,
                size=arrays["composition_size"][rows][..., None],
                dispersion=jnp.exp(parameters["log_dispersion"][rows])[:, None, None],
                rho=(0.5 + 0.5 * jnp.tanh(parameters["composition_rho"][rows] / 2))[:, None, None],
                oldest=arrays["composition_oldest"][rows],
                previous=arrays["composition_previous"][rows] if "ar1" in name else None,
            ),
        )


def nll(structure: Structure, parameters: Arrays, arrays: Arrays, log_predicted: Array) -> Array:
    """By series."""
    total = (arrays["composition_use"] * arrays["composition_constant"]).sum(1)
    for name, own, sample in samples(structure, parameters, arrays, log_predicted):
        counted = sample.cells * arrays["composition_use"][own][..., None]
        total += (counted * DENSITIES[name](sample)).sum((1, 2)) @ np.eye(structure.n_series)[own]
    return total
