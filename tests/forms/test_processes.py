import numpy as np
import pytest
from helpers import evaluated
from scipy import stats


@pytest.mark.parametrize("decoupled", [False, True])
def test_the_numbers_field(decoupled):
    values = {"sd_recruitment": 0.6, "sd_survival": 0.2, "rho_year": 0.5, "rho_age": -0.4}
    if decoupled:
        values["rho_recruitment"] = 0.8
    numbers = {"ar1": ["year", "age"], "decouple_recruitment": decoupled}
    process = evaluated({"numbers": numbers, "parameters": {"fixed": {"numbers": values}}}).stock.numbers.process
    years, ages = np.divmod(np.arange(4 * 5), 5)
    sd = np.where(ages == 0, 0.6, 0.2) / np.sqrt((1 - 0.5**2) * (1 - 0.4**2))
    correlation = 0.5 ** abs(years[:, None] - years) * (-0.4) ** abs(ages[:, None] - ages)
    if decoupled:
        sd[ages == 0] = 0.6 / np.sqrt(1 - 0.8**2)
        correlation[np.not_equal.outer(ages == 0, ages == 0)] = 0
        correlation[np.ix_(ages == 0, ages == 0)] = 0.8 ** abs(np.arange(4)[:, None] - np.arange(4))
    covariance, x = np.outer(sd, sd) * correlation, np.random.default_rng(0).normal(size=(4, 5))
    assert process.nll(x) == pytest.approx(-stats.multivariate_normal(-(sd**2) / 2, covariance).logpdf(x.ravel()))
    loadings = np.array([np.ravel(process.generate(e.reshape(4, 5))) + sd**2 / 2 for e in np.eye(20)])
    np.testing.assert_allclose(loadings.T @ loadings, covariance, atol=1e-12)
