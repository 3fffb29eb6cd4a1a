"""The gamma model of a survey's catchability: Q ~ Gamma(shape, rate), with gamma priors on both."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, gammaln, softmax


class GammaPrior(NamedTuple):
    shape: float
    rate: float


# The priors of catchability's own shape and rate. Together they centre it on 0.145, with a CV of 50%.
# They are those of Brodziak, Legault and Col, in chapter 14 of the NEFSC's EMAX documentation.
SHAPE_PRIOR = GammaPrior(shape=16.0, rate=4.0)
RATE_PRIOR = GammaPrior(shape=16.0, rate=0.58)
LOWEST_SHARE_OF_MEDIAN = 0.01  # a judgement


def inverse_moments(observed: Sequence[float]) -> tuple[float, float]:
    """The mean of 1/Q and of its square, given these observed catchabilities, by quadrature.

    A mean of draws would be at the mercy of the smallest. Strictly neither moment is finite, so a Q below a hundredth
    of its median is ruled out.
    """
    observed_q = np.array(observed, float)
    n_observed = len(observed_q)
    # Both grids have equal steps on the log scale, so the densities below are those of the logs.
    shape = np.geomspace(0.05, 200, 1200)[:, None]  # [shapes, 1]
    q = np.geomspace(1e-9, 1e4, 3000)  # [values of Q]

    # Given the shape, the rate's posterior is Gamma(a, b). With the rate integrated out, Q/b is beta prime (shape, a).
    a = RATE_PRIOR.shape + n_observed * shape
    b = RATE_PRIOR.rate + observed_q.sum()
    log_prior = SHAPE_PRIOR.shape * np.log(shape) - SHAPE_PRIOR.rate * shape
    log_likelihood = shape * np.log(observed_q).sum() - n_observed * gammaln(shape) + gammaln(a) - a * np.log(b)
    log_density_of_q = shape * np.log(q / b) - (shape + a) * np.log1p(q / b) - betaln(shape, a)  # [shapes, values]
    probability = softmax(log_prior + log_likelihood + log_density_of_q).sum(0)  # [values of Q]

    median = q[np.searchsorted(probability.cumsum(), 0.5)]
    probability[q < LOWEST_SHARE_OF_MEDIAN * median] = 0.0
    return float(np.average(1 / q, weights=probability)), float(np.average(1 / q**2, weights=probability))
