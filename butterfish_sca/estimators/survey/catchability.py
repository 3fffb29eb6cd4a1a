"""The gamma model of a survey's catchability: Q ~ Gamma(shape, rate), with gamma priors on both."""

from collections.abc import Sequence

import numpy as np
from scipy.special import betaln, gammaln, softmax

# Gamma (shape, rate) priors of catchability's own shape and rate: they centre it on 0.145, with a CV of 50%.
SHAPE_PRIOR, RATE_PRIOR = (16.0, 4.0), (16.0, 0.58)
LOWEST_SHARE_OF_MEDIAN = 0.01


def inverse_moments(observed: Sequence[float]) -> tuple[float, float]:
    """The mean of 1/Q and of its square, given these observed catchabilities, by quadrature.

    A mean of draws would be at the mercy of the smallest. Strictly neither moment is finite, so a Q below a hundredth
    of its median is ruled out.
    """
    shape, seen = np.geomspace(0.05, 200, 1200)[:, None], np.array(observed, float)
    # Given the shape, the rate's posterior is a gamma with these parameters, and Q's is a beta prime.
    a, b = RATE_PRIOR[0] + len(seen) * shape, RATE_PRIOR[1] + seen.sum()
    log_prior = SHAPE_PRIOR[0] * np.log(shape) - SHAPE_PRIOR[1] * shape  # for equal steps of its log
    log_likelihood = shape * np.log(seen).sum() - len(seen) * gammaln(shape) + gammaln(a) - a * np.log(b)
    q = np.geomspace(1e-9, 1e4, 3000)
    log_density = shape * np.log(q / b) - (shape + a) * np.log1p(q / b) - betaln(shape, a)
    weights = softmax(log_prior + log_likelihood + log_density).sum(0)
    weights *= q >= LOWEST_SHARE_OF_MEDIAN * q[np.searchsorted(weights.cumsum(), 0.5)]
    return float(np.average(1 / q, weights=weights)), float(np.average(1 / q**2, weights=weights))
