import numpy as np
import pytest
from helpers import assert_recovers
from operating_model import Scenario, simulate

import butterfish_sca as bsca
from butterfish_sca.forms.recruitment import FORMS


def test_the_curve_is_a_stick_with_a_rounded_corner():
    curve, spawners = FORMS["hockey-stick"](np.log(30), np.log(1000)), np.array([1e-9, 100, 500, 1000, 2000, 1e15])
    over_stick = np.exp(curve.log_recruits(spawners)) / (30 * np.minimum(spawners, 1000))
    np.testing.assert_allclose(over_stick, [1, 1, 1, 0.976, 1, 1], atol=0.002)


@pytest.mark.long
def test_a_fit_recovers_it_and_fishes_near_its_corner_at_msy(tmp_path):
    simulate(
        Scenario(recruitment_sd=0.15, expected_recruits=lambda ssb: 15 * min(ssb, 7e4), survey_cv=0.1), 5, tmp_path
    )
    fit = bsca.fit({"data": tmp_path / "data", "numbers": {"random": "all", "recruitment": "hockey-stick"}})
    assert_recovers(fit, "recruitment.alpha", 15, 2)
    assert_recovers(fit, "recruitment.breakpoint", 7e4, 1e4)
    assert fit.summary["reference_points"]["b_msy"] == pytest.approx(7e4, rel=0.25)
