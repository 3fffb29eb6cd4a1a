import jax
import numpy as np
import pytest
from scipy import special

import butterfish_sca.inference  # noqa: F401  (double precision)
from butterfish_sca.numerics import xp
from butterfish_sca.numerics.roots import bracketed_root
from butterfish_sca.numerics.special import log_gamma, log_rising


def test_log_gamma():
    x = np.geomspace(1e-8, 1e7, 60)
    np.testing.assert_allclose(log_gamma(x), special.gammaln(x), rtol=1e-12, atol=1e-11)
    np.testing.assert_allclose(log_rising(x, 3.0), np.log(x * (x + 1) * (x + 2)), atol=1e-10)


def test_a_root_has_the_implicit_derivative():
    def cube_root(a):
        return bracketed_root(lambda x: a - x**3, 1e-12, 100.0)

    assert jax.value_and_grad(cube_root)(8.0) == pytest.approx((2, 1 / 12))
    assert jax.grad(jax.grad(cube_root))(8.0) == pytest.approx(-2 / 9 / 32)
    assert np.isnan(cube_root(1e7))


@pytest.mark.parametrize("array", [np.asarray, jax.numpy.asarray])
def test_a_scan_is_the_same_in_numpy_and_jax(array):
    rows = (array([1.0, 2, 3]), array([2.0, 2, 2]))
    sums, squares = xp.scan(lambda last, row: (last + row[0], (last + row[0], row[0] ** row[1])), 0.0, rows)
    assert sums.tolist() == [1, 3, 6] and squares.tolist() == [1, 4, 9] and type(sums) is type(rows[0])
