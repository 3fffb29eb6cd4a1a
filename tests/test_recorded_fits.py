"""A spread of models against what release 0.1 gave for them. Series are of every fifth year."""

import json

import numpy as np
import pytest
from helpers import DATA, EXAMPLE

import butterfish_sca as bsca

RECORDED = json.loads((DATA / "recorded_fits.json").read_text())
IN_EVERY_RUN = ("asap3", "random_recruits", "predator_ar1")  # of CI; the others take their turns


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=pytest.mark.slow if name in IN_EVERY_RUN else pytest.mark.long) for name in RECORDED],
)
def test_the_results_are_as_recorded(name):
    recorded = RECORDED[name]
    # The manual's key for that release's projections of an ASAP3 model.
    as_released = {"projection": {"recruitment": "continue"}} if name.startswith("asap3") else {}
    fit = bsca.fit(EXAMPLE / recorded["run"], recorded["changes"] | as_released)
    assert fit.converged and fit.nll == pytest.approx(recorded["nll"], abs=1e-5)
    points = [[fit.summary["reference_points"][key], value] for key, value in recorded["reference_points"].items()]
    np.testing.assert_allclose(*np.array(points, float).T, rtol=1e-4)  # one that doesn't exist is NaN
    projected = bsca.project(fit, recorded["scenarios"], simulations=0).table
    for table, columns in ((fit.timeseries[::5], recorded["timeseries"]), (projected, recorded["projections"])):
        for column, values in columns.items():
            np.testing.assert_allclose(table[column], values, rtol=1e-3, atol=1e-6, err_msg=column)
