import jax
import numpy as np
import pytest

from butterfish_sca.inference.row_batches import first_rows


@pytest.mark.parametrize(("most", "size"), [(3, 4), (8, 4), (10, 4)])
def test_the_rows_asked_for_are_right_however_the_batches_fall(most, size):
    a, b = np.arange(2.0 * most).reshape(most, 2), np.arange(most) + 1.0
    program = jax.jit(lambda *rows, count: first_rows(lambda a, b: (a * b[:, None], -b), rows, count, size))
    for count in range(1, most + 1):
        product, negative = program(a, b, count=count)
        np.testing.assert_array_equal(product[:count], (a * b[:, None])[:count])
        np.testing.assert_array_equal(negative[:count], -b[:count])
