"""Short cuts through the yearly parameters, against one difference for each. The stock is simulated."""

import copy

import numpy as np
import pytest
from helpers import solution_behind
from operating_model import Scenario, simulate

import butterfish_sca as bsca
from butterfish_sca.inference.hessian import hessian


def test_years_that_lie_far_apart_share_their_differences(tmp_path):
    simulate(Scenario(96, 3, 1, survival_sd=0.25), 1, tmp_path)
    solution = solution_behind(bsca.fit({"data": tmp_path / "data", "numbers": {"random": "all"}}))
    short, point, free = solution.problem.likelihood, solution.optimum.point, solution.optimum.interior
    plain = copy.copy(short)
    plain.years = None
    for ours, theirs in zip(short.curvature(point, free), plain.curvature(point, free), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-8)
    for central in (False, True):
        matrices = [hessian(each, point, free, central)[0] for each in (short, plain)]
        assert not np.array_equal(*matrices)
        np.testing.assert_allclose(*(np.linalg.inv(each).diagonal() ** 0.5 for each in matrices), rtol=1e-4)


def test_more_random_effects_than_a_fit_can_finish_are_refused_before_it_begins(tmp_path):
    simulate(Scenario(430, 60, 1, m1=0.04), 1, tmp_path)
    with pytest.raises(bsca.InputError, match=r"numbers.random.*25,740 random effects are over the limit.*plus_group"):
        bsca.check({"data": tmp_path / "data", "numbers": {"random": "all"}})
