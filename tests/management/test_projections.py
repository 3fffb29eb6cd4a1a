import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE, estimate

import butterfish_sca as bsca
from butterfish_sca.results.shown import shown_projections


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
        ({"rebuild": {"by": 2019}}, "from 2020"),
        ({"rules": [{"rebuild": {"by": 2022}}, {"f": 0.1}]}, "must be the last rule"),
        ({"f": "spr", "share": "10:40"}, "the higher first"),
        ({"f": "spr", "share": [[1, 1], [0.5, 0]]}, "SSB rising"),
        ({"f": 1, "fleets": {"fishry": {"f": 0.1}}}, "no such fleet"),
        ({"f": 1, "maturity": [0, 1]}, "2 values for the 5 ages"),
        ({"f": 1, "recruitment": "two-stage"}, "needs ssb_threshold"),
        ({"f": 1, "recruitment": "two-stage", "ssb_threshold": 5}, "each stage needs some years"),
        ({"f": 1, "recruitment_years": [1950, 2000]}, "1989-2019"),
    ],
)
def test_bad_scenarios_are_refused(butterfish, scenario, cause):
    with pytest.raises(bsca.InputError, match=cause):
        bsca.project(butterfish, {"a": scenario})


def test_a_draw_whose_f_spr_is_out_of_reach_can_still_be_overfished():
    """At this percentage, F%SPR is beyond 100 in some draws."""
    fit = bsca.fit(EXAMPLE / "run.toml", {"reference_points": {"spr_percent": 3.5}})
    table = bsca.project(fit, {"all_out": {"f": 100.0}}, simulations=400).table
    # Such a draw's limit counts as 100, so it is not overfishing at 100.
    assert 0.05 < table["p_overfishing"][0] < 0.95
    assert table["p_overfished"].notna().all() and np.isfinite(table["ssb_over_b_spr_simulated_lower"]).all()


def test_the_last_rule_repeats(butterfish):
    table = bsca.project(butterfish, {"a": {"rules": [{"catch": 5000}, {"f": 0.4}]}}, simulations=0).table
    assert [table["catch"][0], *table["f"][1:]] == pytest.approx([5000, 0.4, 0.4])


def test_what_is_shown_is_on_one_basis(butterfish):
    table = shown_projections(bsca.project(butterfish, {"limit": {"f": "spr"}, "p": {"p_star": 0.4}}).table)
    first = table.query("year == 2020").set_index("scenario")
    assert first["catch"]["p"] < first["catch"]["limit"] and first["f"]["p"] < first["f"]["limit"]
    assert (table["ssb"] == table["ssb_simulated_median"]).all()


def test_the_risk_as_a_quota_is_that_of_the_same_catches(butterfish):
    at_f = bsca.project(butterfish, {"a": {"f": "spr", "share": 0.75}}).table
    quotas = bsca.project(butterfish, {"a": {"catch": at_f["catch_simulated_median"].tolist()}}).table
    np.testing.assert_allclose(at_f["p_overfishing_as_quota"], quotas["p_overfishing"])
    assert (at_f["p_overfishing_as_quota"] > at_f["p_overfishing"]).all()


@pytest.mark.parametrize("recruitment", ["reference-mean", "resample"])
def test_a_long_projection_at_f_spr_has_a_mean_ssb_of_b_spr(butterfish, recruitment):
    table = bsca.project(butterfish, {"a": {"f": "spr"}}, years=30, recruitment=recruitment, simulations=4000).table
    target = butterfish.reference_points.set_index("name").loc["b_spr"]
    mean_of_draws = target["estimate"] * np.exp(target["cv"] ** 2 / 2)
    assert table["ssb_simulated_mean"].tail(15).mean() == pytest.approx(mean_of_draws, rel=0.02)


def test_centring_lowers_recruits_by_half_their_variance(butterfish):
    centred, plain = (
        bsca.project(butterfish, {"a": {"f": 0.2}}, recruitment="reference-mean", centred=each).table.iloc[-1]
        for each in (True, False)
    )
    sd, rho = (estimate(butterfish, f"numbers.{name}")["estimate"] for name in ("sd_recruitment", "rho_year"))
    ratio = centred["recruitment_simulated_median"] / plain["recruitment_simulated_median"]
    assert ratio == pytest.approx(np.exp(-0.5 * sd**2 / (1 - rho**2) * (1 - rho**3)))
    assert centred["recruitment"] == plain["recruitment"]
