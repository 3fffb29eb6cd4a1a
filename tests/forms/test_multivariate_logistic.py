import numpy as np
import pytest
from helpers import evaluated


def test_the_density_is_that_of_centred_log_residuals_over_the_ages_seen():
    model = evaluated({"composition": {"likelihood": "multivariate-logistic"}})
    samples, logs = model.specification.samples.ages, model.log_ages
    assert not samples.proportions[samples.used].all()
    for row, stream in enumerate(model.specification.inputs.observed_series):
        expected = 0
        for year in np.flatnonzero(samples.used[row]):
            seen = samples.proportions[row, year] > 0
            log_p, count = np.log(samples.proportions[row, year, seen]), seen.sum()
            variance = model.values[f"dispersion.{stream.name}"] ** 2 / samples.size[row, year]
            expected += count * np.var(log_p - logs[row, year, seen]) / (2 * variance) + log_p.sum()
            expected += (count - 1) / 2 * np.log(2 * np.pi * variance) + np.log(count) / 2
        assert model.ages.nll(logs)[row] == pytest.approx(expected)
