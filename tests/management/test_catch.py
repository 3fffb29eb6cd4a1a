"""The table of OFL and ABC."""

import numpy as np
import pandas as pd
import pytest
from helpers import cli
from scipy import stats

import butterfish_sca as bsca


def advice(fit, **settings):
    return bsca.catch_advice(fit, **{"interim_catch": [4000], "years": 2, "simulations": 4000} | settings)


def replay(fit, *rules):
    return bsca.project(fit, {"a": {"rules": list(rules)}}, simulations=8000, seed=5).table


def test_p_star_advice_has_its_risk_on_fresh_draws_and_each_ofl_follows_the_earlier_catches(butterfish):
    table = advice(butterfish, p_star=0.3).table
    assert table["year"].tolist() == [2021, 2022] and (table["abc"] < table["ofl"]).all()
    quotas = [{"catch": each} for each in (4000, *table["abc"])]
    np.testing.assert_allclose(replay(butterfish, *quotas)["p_overfishing"][1:], 0.3, atol=0.025)
    at_limit = replay(butterfish, *quotas[:2], {"f": "spr"})
    assert at_limit["catch_simulated_median"][2] == pytest.approx(table["ofl"][1], rel=0.03)


def test_the_committees_cv_sets_the_buffer(butterfish):
    table = advice(butterfish, p_star=0.4, ofl_cv=1.0).table
    np.testing.assert_allclose(table["abc"] / table["ofl"], stats.lognorm(np.sqrt(np.log(2))).ppf(0.4))


def test_a_share_of_f_spr(butterfish):
    table = advice(butterfish, f_share=0.75).table
    np.testing.assert_allclose(table["f"], 0.75 * butterfish.summary["reference_points"]["f_spr"], rtol=0.03)
    assert table["p_overfishing"].between(0.1, 0.45).all()


def test_a_control_rule_lowers_p_star_with_ssb(butterfish):
    study = advice(butterfish, p_star=[[0, 0], [4, 0.4]])
    status = [study.tables["advice_interim"]["ssb_over_b_spr"][0], study.table["ssb_over_b_spr"][0]]
    np.testing.assert_allclose(study.table["p_overfishing"], 0.1 * np.array(status), atol=0.002)


def test_a_constant_abc_is_the_most_that_keeps_every_year_within_p_star(butterfish):
    table = advice(butterfish, p_star=0.4, constant=True).table
    assert table["abc"].nunique() == 1 and table["p_overfishing"].max() == pytest.approx(0.4, abs=0.002)


def test_advice_is_steady_between_seeds(butterfish):
    first, second = (advice(butterfish, simulations=None, seed=seed).table[["ofl", "abc"]] for seed in (1, 2))
    np.testing.assert_allclose(first, second, rtol=0.01)
    assert not first.equals(second)


def test_only_advice_far_beyond_experience_gets_that_warning(butterfish):
    assert "far beyond experience" in advice(butterfish).warnings[0] and not advice(butterfish, f_share=0.03).warnings


def test_an_interim_catch_that_is_not_there(butterfish):
    study = advice(butterfish, interim_catch=[1e7])
    assert "can't supply a catch of 10,000,000 in 2020" in study.warnings[0]
    assert study.tables["advice_interim"]["catch"][0] < 1e6


def test_a_major_retrospective_pattern_is_not_passed_over(butterfish):
    peels = bsca.retrospective(butterfish, 2)
    peels.tables["mohns_rho"]["outside_90_interval"] = True
    fit = butterfish.including(peels)
    plain, adjusted = advice(fit, f_share=0.03), advice(fit, f_share=0.03, retro_adjusted=True)
    assert "no account of the major retrospective pattern" in plain.warnings[0] and not adjusted.warnings
    assert (adjusted.table["retro_adjusted"] == "ssb").all()


def test_two_methods_are_refused(butterfish):
    with pytest.raises(bsca.InputError, match="just one of p_star and f_share"):
        advice(butterfish, p_star=0.4, f_share=0.75)


@pytest.mark.long
def test_the_command_and_how_to_repeat_it(butterfish, tmp_path):
    bsca.save(butterfish, tmp_path, report=False)
    done = cli("advice", tmp_path, "--interim-catch", 4321, "--years", 2, "--f-share", 0.5)
    assert done.returncode == 0, done.stderr
    columns = ["year", "ofl", "abc", "f", "ssb", "p_overfishing", "p_overfished"]
    assert pd.read_csv(tmp_path / "advice.csv")[columns].notna().all(axis=None)
    assert "4321" in (tmp_path / "report.html").read_text("utf-8").partition('id="repeat"')[2]
