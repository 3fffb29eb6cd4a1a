"""Each density against SciPy's, on the butterfish samples."""

import numpy as np
import pytest
from helpers import evaluated, example_tables
from scipy import special, stats

WITH_A_PEER = [
    *("multinomial", "dirichlet-multinomial", "dirichlet-miss0", "dirichlet-pool0"),
    *("logistic-normal-miss0", "logistic-normal-pool0", "logistic-normal-ar1-miss0"),
]


def pooled(observed, predicted):
    seen, result = np.flatnonzero(observed > 0), np.zeros_like(predicted)
    for age, share in enumerate(predicted):
        result[next((older for older in seen if older >= age), seen[-1])] += share
    return result


def scipy_nll(name, observed, predicted, n, dispersion, rho):
    observed, predicted, seen = observed / observed.sum(), predicted / predicted.sum(), observed > 0
    if name.endswith("multinomial"):
        counts, alpha = n * observed, dispersion * n * predicted
        ways = special.gammaln(n + 1) - special.gammaln(counts + 1).sum()
        if name == "multinomial":
            return -(ways + counts @ np.log(predicted))
        rising = special.gammaln(alpha + counts) - special.gammaln(alpha)
        return -(ways + rising.sum() + special.gammaln(alpha.sum()) - special.gammaln(alpha.sum() + n))
    predicted = (pooled(observed, predicted) if name.endswith("pool0") else predicted)[seen]
    observed, predicted = observed[seen], predicted / predicted.sum()
    if name.startswith("dirichlet"):
        return -stats.dirichlet(dispersion * predicted).logpdf(observed)
    ages = np.flatnonzero(seen)[:-1]
    covariance = dispersion**2 / n * (rho * ("ar1" in name)) ** abs(ages[:, None] - ages)
    normal = stats.multivariate_normal(np.log(predicted[:-1] / predicted[-1]), covariance)
    return np.log(observed).sum() - normal.logpdf(np.log(observed[:-1] / observed[-1]))


@pytest.mark.parametrize("name", WITH_A_PEER)
def test_compositions(name):
    at_age = example_tables()["catch_at_age"]
    at_age.loc[3, "age1"] = 0  # a gap between positive ages
    # A second likelihood on one survey shows that each series gets its own.
    surveys = {"neamap_fall": {"likelihood": "dirichlet-miss0"}}
    model = evaluated({"data": {"catch_at_age": at_age}, "composition": {"likelihood": name}, "surveys": surveys})
    predicted = np.random.default_rng(0).uniform(0.1, 5, model.specification.samples.ages.values.shape)
    found = model.ages.nll(np.log(predicted))
    for row, stream in enumerate(model.specification.inputs.observed_series):
        ages, series = slice(stream.age_range[0], None), stream.data
        dispersion = model.values.get(f"dispersion.{stream.name}", 1)
        expected = sum(
            scipy_nll(
                stream.likelihood,
                series.at_age[y, ages],
                predicted[row, y, ages],
                series.sample_size[y],
                dispersion,
                0.4,
            )
            for y in np.flatnonzero(series.sample_size > 0)
        )
        assert found[row] == pytest.approx(expected, rel=1e-10)
