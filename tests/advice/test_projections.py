import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE

import butterfish_sca as bsca
from butterfish_sca.advice import projections
from butterfish_sca.fitting.basis import base_of
from butterfish_sca.model.projection import Plan


def test_each_kind_of_rule(butterfish):
    rules = [{"catch": 5000}, {"f": "spr", "share": 0.75}, {"f": "average"}]
    table = bsca.project(butterfish, {"mixed": {"rules": rules}, "steps": {"f": [0.1, "last", 0.3]}}).table
    f = butterfish.timeseries["f"]
    assert table["catch"][0] == pytest.approx(5000)
    expected = [0.75 * butterfish.summary["reference_points"]["f_spr"], f.tail(5).mean(), 0.1, f.iloc[-1], 0.3]
    np.testing.assert_allclose(table["f"][1:], expected)


def test_recruitment_can_tend_to_the_reference_mean(butterfish):
    table = bsca.project(butterfish, {"a": {"f": 0.2}}, recruitment="reference-mean").table
    gaps = np.abs(table["recruitment"] / butterfish.timeseries.query("year >= 2011")["recruitment"].mean() - 1)
    assert gaps.is_monotonic_decreasing and gaps.iloc[-1] < 1e-3


def test_a_catch_that_the_stock_cannot_supply_is_flagged(butterfish):
    study = bsca.project(butterfish, {"greedy": {"catch": [1e4, 1e7, 0]}})
    assert study.table["catch_not_supplied"].tolist() == [False, True, False]
    assert study.table["catch"][1] < 1e7 == study.table["catch_asked"][1] and study.table["f"][2] == 0
    assert "can't supply the catch in 2021" in study.warnings[0]


def test_p_star_advice_has_that_risk_on_fresh_draws(butterfish):
    advice = bsca.project(butterfish, {"a": {"p_star": 0.3}}, simulations=4000).table
    replay = bsca.project(butterfish, {"a": {"catch": advice["catch"].tolist()}}, simulations=4000, seed=7).table
    np.testing.assert_allclose(replay["p_overfishing"], 0.3, atol=0.03)


def test_stochastic_runs_are_seeded_and_agree_with_the_intervals(butterfish):
    first, same, other = (
        bsca.project(butterfish, {"a": {"f": 1.0}}, simulations=2000, seed=seed).table for seed in (1, 1, 2)
    )
    pd.testing.assert_frame_equal(first, same)
    assert not first.equals(other)
    spread = np.log(first["ssb_simulated_upper"] / first["ssb_simulated_lower"]) / (2 * 1.96)
    np.testing.assert_allclose(spread, first["ssb_cv"], rtol=0.12)


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        ({"f": "msy"}, "stock-recruit curve"),
        ({"catch": [1, 2]}, "2 values for 3"),
        ({"f": 1, "catch": 1}, "just one of"),
        ({"f": 1, "m2_scale": 2}, "needs an M2"),
    ],
)
def test_bad_scenarios_are_refused(butterfish, scenario, cause):
    with pytest.raises(bsca.InputError, match=cause):
        bsca.project(butterfish, {"a": scenario})


def test_a_draw_whose_f_spr_is_out_of_reach_can_still_be_overfished():
    """At this percentage, F%SPR is beyond 100 in some draws."""
    fit = bsca.fit(EXAMPLE / "run.toml", {"reference_points": {"spr_percent": 3.5}})
    projector = projections.projector(base_of(fit).solution, 3)
    plan = Plan(np.zeros(3, int), np.full(3, 100.0), np.array(False), np.array(True), np.array(1.0))
    status = projector.draws(base_of(fit).solution.optimum, 400, 1, np.zeros(0, int), plan).log.status
    out_of_reach = np.isclose(status.f[:, 0], 0)
    assert 0.05 < out_of_reach.mean() < 0.95 and (status.ssb[out_of_reach] < np.log(0.5)).any()
    assert np.isfinite(status.ssb).all()
