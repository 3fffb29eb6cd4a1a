"""The draws that projections start from."""

import numpy as np
import pytest
from helpers import SHARED, SIMULATED, needs_shared

import butterfish_sca as bsca
from butterfish_sca.forms.recruitment.beverton_holt import BevertonHolt
from butterfish_sca.forms.recruitment.hockey_stick import HockeyStick
from butterfish_sca.forms.recruitment.ricker import Ricker
from butterfish_sca.management.advice.agreement import draw_warnings
from butterfish_sca.management.projections.inputs import DrawnCurve
from butterfish_sca.management.projections.normal_draws import _stretched


def test_the_last_year_of_the_draws_is_the_fits(butterfish):
    last_year = bsca.project(butterfish).summary["last_year_of_draws"]
    for name in ("ssb", "f"):
        np.testing.assert_allclose(last_year[name]["draws"], last_year[name]["fit"], rtol=0.06)
    assert not draw_warnings(last_year, "They")
    last_year["ssb"]["draws"][0] /= 2
    assert "don't agree with the fit" in draw_warnings(last_year, "They")[0]


def test_a_longer_projection_starts_with_the_same_draws(butterfish):
    short, long = (bsca.project(butterfish, {"a": {"f": 1.0}}, years=n, simulations=500).table for n in (2, 5))
    np.testing.assert_allclose(short.filter(like="simulated"), long.filter(like="simulated")[:2], rtol=1e-7)


@pytest.mark.parametrize("form", [BevertonHolt, Ricker, HockeyStick])
def test_a_stretched_curve_is_the_one_that_has_the_drawn_recruits(form):
    log_bend = np.log(100) if form is HockeyStick else -np.log(100)
    fitted, other = form(np.log(2.0), log_bend), form(np.log(3.0), log_bend + 0.4)
    relative_ssb, middle = np.array([0.3, 1, 3]), np.array([110.0])
    drawn = DrawnCurve([], middle, other.log_recruits(100 * relative_ssb)[None], np.zeros(1), np.ones(1))
    curve = _stretched(drawn, fitted, 100.0, relative_ssb)
    ssb = np.geomspace(1, 500, 9)  # the draw's own SSB is 1.1 times as large
    stretched = curve.log_factor + fitted.log_recruits(curve.spawner_factor * 1.1 * ssb)
    np.testing.assert_allclose(stretched, other.log_recruits(ssb), atol=2e-3)


@pytest.mark.slow
def test_a_curve_that_the_data_leave_open_hardly_widens_next_years_ssb():
    run = SIMULATED / "half_discarded" / "run.toml"
    curved = bsca.fit(run, {"numbers": {"recruitment": "beverton-holt"}})
    table = bsca.project(curved, {"a": {"f": "last"}}).table.iloc[0]
    for end in ("lower", "upper"):
        assert table[f"ssb_simulated_{end}"] == pytest.approx(table[f"ssb_{end}"], rel=0.03)


@needs_shared
@pytest.mark.long
@pytest.mark.parametrize("stock", ["atlantic_herring", "pollock"])
def test_an_estimated_steepness_gives_the_advice_of_a_fixed_one(stock):
    settings = {"data": SHARED / "data" / "asap3" / f"{stock}.dat", "model": "asap3"}
    free = bsca.fit(settings)
    steepness = free.parameters.set_index("name")["estimate"]["recruitment.steepness"]
    held = bsca.fit(settings | {"parameters": {"fixed": {"recruitment.steepness": steepness}}})
    first_years = [bsca.catch_advice(fit, recruitment="continue").table.iloc[0] for fit in (free, held)]
    for name in ("ofl", "ssb_lower"):
        assert first_years[0][name] == pytest.approx(first_years[1][name], rel=0.03)
