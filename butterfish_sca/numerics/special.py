"""Special functions, written so that their third derivatives, which the Laplace approximation needs, are cheap."""

import math
from importlib import import_module
from types import ModuleType

import numpy as np

from butterfish_sca.numerics import Array, xp

HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)  # the constant of a normal's negative log density


def log_sigmoid(x: Array) -> Array:
    """The log of the logistic curve, 1/(1 + exp(−x))."""
    return -xp.logaddexp(-x, 0.0)


def _special_functions_for(x: Array) -> ModuleType:
    return import_module("jax.scipy.special" if xp.is_jax(x) else "scipy.special")


def log_normal_below(x: Array) -> Array:
    """The log of the chance that a standard normal is below x."""
    return _special_functions_for(x).log_ndtr(x)


def normal_below(x: Array) -> Array:
    """The chance that a standard normal is below x; R's `pnorm`."""
    return _special_functions_for(x).ndtr(x)


def log_factorial(x: Array) -> np.ndarray:
    """log x!, for data. They need not be whole numbers."""
    logs = [math.lgamma(value + 1) for value in np.ravel(x).tolist()]
    return np.array(logs).reshape(np.shape(x))


def _stirling_tail(x: Array) -> Array:
    """The first five terms of Stirling's series for log Γ(x) − (x − ½)·log x + x − ½ log 2π."""
    inverse_square = 1 / x**2
    series = 1 / 1680 - inverse_square / 1188
    series = 1 / 1260 - inverse_square * series
    series = 1 / 360 - inverse_square * series
    return (1 / 12 - inverse_square * series) / x


def _rising_eight(x: Array) -> Array:
    """x(x + 1)...(x + 7), which is Γ(x + 8)/Γ(x). Its factors are taken in pairs, from both ends."""
    outer_pair = x * (x + 7)
    return outer_pair * (outer_pair + 6) * (outer_pair + 10) * (outer_pair + 12)


def log_gamma(x: Array) -> Array:
    """log Γ(x), from Stirling's series at x + 8. JAX's own is no more exact here, and its third derivative is slow."""
    raised = x + 8
    of_raised = (raised - 0.5) * xp.log(raised) - raised + HALF_LOG_TWO_PI + _stirling_tail(raised)
    return of_raised - xp.log(_rising_eight(x))


def log_rising(x: Array, k: Array) -> Array:
    """log Γ(x + k) − log Γ(x), without the cancellation that a large x brings."""
    raised = x + 8
    leading_terms = (raised - 0.5) * xp.log1p(k / raised) + k * (xp.log(raised + k) - 1)
    of_raised = leading_terms + _stirling_tail(raised + k) - _stirling_tail(raised)
    return of_raised - xp.log(_rising_eight(x + k) / _rising_eight(x))
