"""Special functions, written so that their third derivatives are cheap."""

import math
from importlib import import_module

import numpy as np

from butterfish_sca.numerics import Array, xp

HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


def log_sigmoid(x: Array) -> Array:
    """log(1/(1 + exp(−x)))"""
    return -xp.logaddexp(-x, 0.0)


def log_normal_below(x: Array) -> Array:
    """The log of the standard normal's distribution function."""
    return import_module("jax.scipy.special" if xp.is_jax(x) else "scipy.special").log_ndtr(x)


def normal_below(x: Array) -> Array:
    return import_module("jax.scipy.special" if xp.is_jax(x) else "scipy.special").ndtr(x)


def log_factorial(x: Array) -> np.ndarray:
    """Of data, which need not be whole numbers."""
    return np.array([math.lgamma(each + 1) for each in np.ravel(x).tolist()]).reshape(np.shape(x))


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
    return (y - 0.5) * xp.log(y) - y + HALF_LOG_TWO_PI + _stirling_tail(y) - xp.log(_rising_eight(x))


def log_rising(x: Array, k: Array) -> Array:
    """log Γ(x + k) − log Γ(x), without the cancellation that a large x brings."""
    y = x + 8
    main = (y - 0.5) * xp.log1p(k / y) + k * (xp.log(y + k) - 1)
    return main + _stirling_tail(y + k) - _stirling_tail(y) - xp.log(_rising_eight(x + k) / _rising_eight(x))
