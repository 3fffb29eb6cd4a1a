"""Fits that release 0.1 saved, of models whose defaults or equations have changed since. All are simulated."""

import numpy as np
import pytest
from helpers import DATA, solution_behind

import butterfish_sca as bsca


@pytest.mark.parametrize("name", ["lag", "predator", pytest.param("asap3", marks=pytest.mark.slow)])
def test_a_fit_keeps_the_meaning_that_it_was_fitted_with_when_saved_again(name, tmp_path):
    old = bsca.load(DATA / f"saved_fit_v1_{name}.zip")
    bsca.save(old, tmp_path, report=False)
    solution = solution_behind(bsca.load(tmp_path))
    assert solution.nll == pytest.approx(old.nll, abs=1e-6)
    np.testing.assert_allclose(solution.populations[0].ssb, old.timeseries["ssb"], rtol=1e-6)


def test_projections_from_a_fit_with_wrong_reference_points_say_so():
    study = bsca.project(bsca.load(DATA / "saved_fit_v1_closed.zip"), {"quota": {"catch": 1500}})
    assert "yield_spr is 2694, not 1078" in study.warnings[0] and study.table["f"][0] == pytest.approx(0.105, abs=0.001)
