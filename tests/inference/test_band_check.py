"""A Hessian's band is declared by hand, so a fit checks it."""

import numpy as np
import pytest
from helpers import solution_behind

from butterfish_sca.inference.band_check import BandError, band_gap, check_band
from butterfish_sca.inference.colouring import Pattern
from butterfish_sca.inference.laplace import Laplace, Term
from butterfish_sca.inference.likelihood import Likelihood
from butterfish_sca.runtime.devices import find_device


def ties_years_two_apart(theta, effects, data):
    return 0.5 * ((effects - data) ** 2).sum() + 0.5 * theta[0] * ((effects[2:] - effects[:-2]) ** 2).sum()


def with_band(band, strength):
    laplace = Laplace([Term(ties_years_two_apart, band, 12)], Pattern(12, 1, band), np.ones(12, bool))
    likelihood = Likelihood(laplace, f"two apart, band {band}", np.linspace(0, 1, 12), find_device(None), 12)
    return likelihood, likelihood.at(np.array([strength]), np.zeros(12))


@pytest.mark.parametrize("strength", [0.01, 0.1])
def test_a_band_that_is_too_narrow_is_refused_every_time(strength):
    (right, at_right), (narrow, at_narrow) = with_band(2, strength), with_band(1, strength)
    assert np.isfinite(at_narrow.nll) and abs(at_narrow.nll - at_right.nll) > 1e-6  # wrong, and in silence
    assert band_gap(right, at_right) < 1e-12
    for _ in range(2):
        with pytest.raises(BandError, match="not in your files"):
            check_band(narrow, at_narrow)


def test_the_examples_band_is_wide_enough(butterfish):
    solution = solution_behind(butterfish)
    assert band_gap(solution.problem.likelihood, solution.optimum.point) < 1e-6
