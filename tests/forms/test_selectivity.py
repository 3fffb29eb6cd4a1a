import numpy as np
from scipy import stats

from butterfish_sca.forms.selectivity import FORMS


def test_the_logistic_curves():
    ages, values = np.arange(1, 9), np.array([2.5, 0.7, 6.0, 1.2])
    rising, falling = stats.logistic(2.5, 0.7), stats.logistic(6.0, 1.2)
    for form, own, curve in (
        ("logistic", values[:2], rising.cdf(ages)),
        ("decreasing-logistic", values[:2], rising.sf(ages)),
        ("double-logistic", values, rising.cdf(ages) * falling.sf(ages)),
    ):
        np.testing.assert_allclose(FORMS[form].curve(own, 8), curve / curve.max())
