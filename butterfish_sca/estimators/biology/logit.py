"""Multinomial logistic regression on one variable x: for age at length, and for maturity.

The log odds of each category against the first are intercept + slope·z, where z is x standardised.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

RIDGE = 1e-6  # a penalty on the squared coefficients, which keeps them finite when categories don't overlap


class Logit(NamedTuple):
    """A fitted regression."""

    coefficients: np.ndarray  # [intercept and slope, categories after the first], on standardised x
    covariance: np.ndarray  # of the coefficients, flattened
    centre: float  # the mean of x
    spread: float  # its standard deviation

    def chances(self, x: np.ndarray) -> np.ndarray:
        """The probability of each category, [x, categories]."""
        design = _design_matrix(x, self.centre, self.spread)
        return np.asarray(softmax(_log_odds(design, self.coefficients), axis=1))


def _design_matrix(x: np.ndarray, centre: float, spread: float) -> np.ndarray:
    return np.column_stack([np.ones(len(x)), (x - centre) / spread])


def _log_odds(design: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """The log odds against the first category, [x, categories]."""
    return np.column_stack([np.zeros(len(design)), design @ coefficients.reshape(2, -1)])


def fit_logit(x: np.ndarray, counts: np.ndarray) -> Logit:
    """The regression of most likelihood for the `counts` [x, categories], in which every category has some."""
    totals = counts.sum(1)  # [x]
    centre = float(np.average(x, weights=totals))
    spread = float(np.sqrt(np.average((x - centre) ** 2, weights=totals)))
    if spread == 0:
        spread = 1.0
    design = _design_matrix(x, centre, spread)  # [x, 2]
    n_free = counts.shape[1] - 1  # the categories after the first
    n_coefficients = 2 * n_free
    if n_free == 0:
        return Logit(np.zeros((2, 0)), np.zeros((0, 0)), centre, spread)

    def nll_and_gradient(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        log_chances = log_softmax(_log_odds(design, coefficients), axis=1)
        nll = -(counts * log_chances).sum() + RIDGE * coefficients @ coefficients / 2
        expected = totals[:, None] * np.exp(log_chances)
        gradient = design.T @ (expected - counts)[:, 1:]
        return nll, gradient.ravel() + RIDGE * coefficients

    def hessian(coefficients: np.ndarray) -> np.ndarray:
        chances = softmax(_log_odds(design, coefficients), axis=1)[:, 1:]
        # The multinomial's covariance n·(diag(p) − p·pᵀ) at each x, [x, free categories, free categories].
        covariance_of_one = chances[:, :, None] * np.eye(n_free) - chances[:, :, None] * chances[:, None]
        covariance = totals[:, None, None] * covariance_of_one
        information = np.einsum("xi,xj,xab->iajb", design, design, covariance)
        return information.reshape(n_coefficients, n_coefficients) + RIDGE * np.eye(n_coefficients)

    start = np.zeros(n_coefficients)
    optimum = minimize(nll_and_gradient, start, jac=True, hess=hessian, method="trust-exact", options={"gtol": 1e-7})
    return Logit(optimum.x.reshape(2, -1), np.linalg.inv(hessian(optimum.x)), centre, spread)
