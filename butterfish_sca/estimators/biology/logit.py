"""Multinomial logistic regression on one variable: for age at length, and for maturity."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

RIDGE = 1e-6  # keeps the estimates finite when the classes don't overlap


class Logit(NamedTuple):
    coefficients: np.ndarray  # [intercept and slope, classes after the first], on standardised x
    covariance: np.ndarray
    centre: float
    spread: float

    def chances(self, x: np.ndarray) -> np.ndarray:
        """[x, classes]"""
        return np.asarray(softmax(_scores(_design(x, self.centre, self.spread), self.coefficients), axis=1))


def _design(x: np.ndarray, centre: float, spread: float) -> np.ndarray:
    return np.column_stack([np.ones(len(x)), (x - centre) / spread])


def _scores(design: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    return np.column_stack([np.zeros(len(design)), design @ coefficients.reshape(2, -1)])


def fit_logit(x: np.ndarray, counts: np.ndarray) -> Logit:
    """`counts` are [x, classes], and every class has some."""
    totals = counts.sum(1)
    centre = float(np.average(x, weights=totals))
    spread = float(np.sqrt(np.average((x - centre) ** 2, weights=totals))) or 1.0
    design, size = _design(x, centre, spread), 2 * (counts.shape[1] - 1)

    def nll(values: np.ndarray) -> tuple[float, np.ndarray]:
        logs = log_softmax(_scores(design, values), axis=1)
        slope = design.T @ (totals[:, None] * np.exp(logs) - counts)[:, 1:]
        return -(counts * logs).sum() + RIDGE * values @ values / 2, slope.ravel() + RIDGE * values

    def information(values: np.ndarray) -> np.ndarray:
        p = softmax(_scores(design, values), axis=1)[:, 1:]
        within = totals[:, None, None] * (p[:, :, None] * np.eye(p.shape[1]) - p[:, :, None] * p[:, None])
        return np.einsum("xi,xj,xab->iajb", design, design, within).reshape(size, size) + RIDGE * np.eye(size)

    if not size:
        return Logit(np.zeros((2, 0)), np.zeros((0, 0)), centre, spread)
    found = minimize(nll, np.zeros(size), jac=True, hess=information, method="trust-exact", options={"gtol": 1e-7})
    return Logit(found.x.reshape(2, -1), np.linalg.inv(information(found.x)), centre, spread)
