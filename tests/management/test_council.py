"""A council's own limit, target and rules. The stock is simulated: two fleets, which discard half their catch."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, EXAMPLE, SIMULATED, cli, evaluated
from scipy import optimize, stats

import butterfish_sca as bsca
from butterfish_sca.management.reference_points.additional import additional_points
from butterfish_sca.numerics import tree

RUN = SIMULATED / "half_discarded" / "run.toml"
SERIAL = bsca.Compute(1)
F_LIMIT, B_TARGET = 0.12, 16_000.0


@pytest.fixture(scope="module")
def fit():
    return bsca.fit(RUN)


@pytest.fixture(scope="module")
def adopted():
    return bsca.fit(RUN, {"reference_points": {"f_limit": F_LIMIT, "b_target": B_TARGET}})


def advice(fit, **settings):
    return bsca.catch_advice(fit, **{"simulations": 2000} | settings)


def project(fit, scenario, **settings):
    return bsca.project(fit, {"a": scenario}, **{"simulations": 2000} | settings)


def said(study, text):
    return any(text in warning for warning in study.warnings)


class TestDeadCatch:
    def test_the_ofl_is_baranovs_dead_catch(self, fit):
        path = project(fit, {"f": "spr"}, simulations=0, years=1)
        at_age = path.tables["projected_at_age"]
        m = fit.tables["mortality_at_age"].groupby("age")["m1"].last().to_numpy()
        weights = fit.tables["catch_weights"].query("year > 2015").groupby("age")["weight"].mean().to_numpy()
        z = m + at_age["f"]
        dead = (at_age["numbers"] * at_age["f"] / z * (1 - np.exp(-z)) * weights).sum()
        table = advice(fit).table
        assert table["ofl"][0] == pytest.approx(dead, rel=0.03)
        np.testing.assert_allclose(table[["landings", "discards"]], table[["abc", "abc"]] / 2)

    def test_landings_alone_are_half_of_it(self, fit):
        dead = advice(fit, interim_catch=[3000])
        landed = advice(fit, interim_catch=[1500], catch_counts="landings")
        np.testing.assert_allclose(dead.table[["ofl", "abc"]], 2 * landed.table[["ofl", "abc"]], rtol=1e-5)
        np.testing.assert_allclose(dead.table[["ssb", "discards"]], landed.table[["ssb", "discards"]], rtol=1e-5)
        assert "all dead catch" in dead.summary["advice_basis"] and "landings alone" in landed.summary["advice_basis"]

    def test_a_projections_catch_stays_landings_unless_asked(self, fit):
        landed = project(fit, {"catch": 1000}, simulations=0).table
        dead = project(fit, {"catch": 2000, "catch_counts": "dead"}, simulations=0).table
        np.testing.assert_allclose(landed[["ssb", "landings"]], dead[["ssb", "landings"]])

    def test_held_fleets_leave_the_ofl_and_abc_alone(self, fit):
        free = advice(fit, years=1)
        held = advice(fit, years=1, fleets={"trawl": {"catch": 1.5 * free.table["ofl"][0]}})
        pd.testing.assert_frame_equal(held.table[["ofl", "abc"]], free.table[["ofl", "abc"]])
        assert said(held, "above the OFL") and held.table["p_overfishing"][0] > 0.9
        at_f = advice(fit, years=1, f=0.05, fleets={"trawl": {"catch": 1.5 * free.table["ofl"][0]}})
        assert at_f.table["abc"][0] == advice(fit, years=1, f=0.05).table["abc"][0]

    def test_a_held_fleet_that_changes_the_f_of_the_abc_is_named(self, fit):
        free, held = advice(fit, years=1, f=0.09), advice(fit, years=1, f=0.09, fleets={"net": {"catch": 1200}})
        assert held.table["abc"][0] == free.table["abc"][0]
        assert said(held, f"needs an F of {held.table['f'][0]:.3g} and not {free.table['f'][0]:.3g}")

    def test_advice_of_landings_is_not_compared_with_that_of_dead_catch(self, fit):
        fits = {kind: fit.including(advice(fit, catch_counts=kind)) for kind in ("dead", "landings")}
        assert said(bsca.compare(fits), "those of landings leave out dead discards")


class TestLimitAndTarget:
    @pytest.mark.parametrize("run", [RUN, SIMULATED / "weighted_f" / "run.toml"], ids=["plain F", "weighted F"])
    @pytest.mark.parametrize(("f_limit", "name"), [("f0.1", "0.1"), ("two-thirds-m", "two_thirds_m")])
    def test_a_derived_limit_and_its_per_recruit_target(self, run, f_limit, name):
        model = evaluated({"reference_points": {"f_limit": f_limit}}, source=run)
        logs = model.reported.log
        one_draw = tree.mapped(lambda x: np.asarray(x)[None], logs).drawn_logs(model.stock.fishing.n_fleets)
        expected = additional_points(model.stock, model.population.mortality, one_draw, [])
        assert logs.criteria.f_limit == pytest.approx(expected[f"f_{name}"][0])
        assert logs.criteria.b_target == pytest.approx(expected[f"b_{name}"][0])

    def test_fmsy_brings_bmsy_and_needs_a_curve(self):
        changes = {"reference_points": {"f_limit": "msy"}}
        logs = evaluated(changes | {"numbers": {"recruitment": "beverton-holt"}}, source=RUN).reported.log
        assert logs.criteria[:2] == logs.points.msy[:2]
        with pytest.raises(bsca.InputError, match=r"reference_points\.f_limit.*stock-recruit curve"):
            bsca.check(RUN, changes)

    def test_status_follows_adopted_numbers(self, fit, adopted):
        series, status = adopted.timeseries, adopted.summary["status"]
        np.testing.assert_allclose(series["ssb_over_b_target"], series["ssb"] / B_TARGET)
        np.testing.assert_allclose(series["f_over_f_limit_upper"], series["f_upper"] / F_LIMIT, rtol=1e-5)
        np.testing.assert_allclose(series["ssb_over_b_spr"], fit.timeseries["ssb_over_b_spr"], rtol=1e-5)
        assert status["overfished"] == (status["ssb"] < B_TARGET / 2) != fit.summary["status"]["overfished"]
        chances = adopted.tables["status_probabilities"].query("overfished")["probability"].sum()
        assert chances == pytest.approx(
            stats.norm.cdf(np.log(B_TARGET / 2 / status["ssb"]) / series["ssb_cv"].iloc[-1])
        )
        compared = bsca.compare({"usual": fit, "adopted": adopted}).table
        assert compared["b_target"].tolist() == pytest.approx([fit.summary["reference_points"]["b_spr"], B_TARGET])

    def test_risks_and_the_ofl_follow_them(self, adopted):
        table = project(adopted, {"f": [0.99 * F_LIMIT, 1.01 * F_LIMIT, "limit"]}).table
        assert table["p_overfishing"].tolist() == [0, 1, 0]
        np.testing.assert_allclose(table["ssb_over_b_target"], table["ssb"] / B_TARGET)
        at_limit = project(adopted, {"f": F_LIMIT, "catch_counts": "dead"}).table
        assert advice(adopted).table["ofl"][0] == pytest.approx(at_limit["catch_simulated_median"][0])

    def test_a_long_run_target_is_where_a_long_projection_settles(self, tmp_path):
        changes = {"reference_points": {"b_target": "long-run"}, "projection": {"recruitment_years": [2001, 2005]}}
        bsca.save(bsca.fit(RUN, changes, studies=False), tmp_path, report=False)
        fit = bsca.load(tmp_path)
        study = project(fit, {"f": "limit"}, years=60, seed=7)
        settled = study.table.tail(20)
        target = fit.summary["reference_points"]["b_target"]
        assert settled["ssb_simulated_median"].mean() == pytest.approx(target, rel=0.02)
        assert settled["p_rebuilt"].mean() == pytest.approx(0.5, abs=0.04)
        assert abs(target / fit.summary["reference_points"]["b_spr"] - 1) > 0.05 and not said(study, "long run")

    def test_a_target_in_another_unit_is_queried(self):
        fit = bsca.fit(RUN, {"reference_points": {"f_limit": F_LIMIT, "b_target": B_TARGET / 1000}})
        assert said(fit, "reference_points.b_target")


class TestMethods:
    def test_an_abc_at_an_f(self, fit):
        table = advice(fit, f=[0.05, 0.1]).table
        np.testing.assert_allclose(table["f"], [0.05, 0.1, 0.1], rtol=0.01)
        whole = advice(fit, f="limit").table
        np.testing.assert_allclose(whole["abc"], whole["ofl"])

    def test_an_abc_at_the_rebuilding_f(self, fit):
        goal = {"by": 2030, "probability": 0.7}
        study = advice(fit, interim_catch=[2000], rebuild=goal)
        f = study.summary["advice_f"]
        replay = project(fit, {"rules": [{"catch": 2000}, {"f": f}], "catch_counts": "dead"}, years=10, seed=3).table
        assert replay["p_rebuilt"].iloc[-1] == pytest.approx(0.7, abs=0.03)
        assert study.table["abc"][0] == pytest.approx(replay["catch_simulated_median"][1], rel=0.02)
        assert study.table["year"].tolist() == [2022, 2023, 2024] and (study.table["abc"] < study.table["ofl"]).all()

    def test_a_rebuilding_f_above_the_limit_gives_way_to_it(self, fit):
        study = advice(fit, rebuild={"by": 2060, "probability": 0.1})
        assert said(study, "The ABC is that at F40%") and (study.table["abc"] <= study.table["ofl"]).all()

    def test_each_year_has_its_own_ofl_cv(self, fit):
        table = advice(fit, ofl_cv=[0.6, 1.0]).table
        sds = np.sqrt(np.log1p(np.square([0.6, 1.0, 1.0])))
        np.testing.assert_allclose(table["abc"] / table["ofl"], np.exp(stats.norm.ppf(0.4) * sds))
        np.testing.assert_allclose(table["p_overfishing_at_ofl_cv"], 0.4)

    def test_the_mean_of_the_years_abcs(self, fit):
        varying, constant = advice(fit, ofl_cv=1.0).table, advice(fit, ofl_cv=1.0, constant="mean").table
        np.testing.assert_allclose(constant["abc"], varying["abc"].mean())
        assert constant["ofl"][0] == varying["ofl"][0] and constant["ofl"][1] < varying["ofl"][1]

    @pytest.mark.parametrize("rule_ssb", ["last-year", "this-year"])
    def test_40_10_cuts_the_catch_at_p_star(self, fit, rule_ssb):
        table = advice(fit, p_star=0.45, ofl_cv=0.6, f_share="40:10", rule_ssb=rule_ssb).table
        status = table["ssb_over_b_spr"].shift(1 if rule_ssb == "last-year" else 0).to_numpy()
        depletion = 0.4 * status[1:]
        cut = np.minimum(0.4 / depletion * (depletion - 0.1) / 0.3, 1)
        buffer = np.exp(stats.norm.ppf(0.45) * np.sqrt(np.log(1.36)))
        np.testing.assert_allclose((table["abc"] / table["ofl"])[1:], buffer * cut, rtol=1e-3)
        assert cut.max() < 0.99

    def test_a_new_p_star_keeps_the_run_files_40_10_and_another_method_says_that_it_does_not(self):
        fit = bsca.fit(RUN, {"advice": {"p_star": 0.4, "f_share": "40:10", "simulations": 2000}})
        assert advice(fit, p_star=0.3).table["abc"][0] < fit.tables["advice"]["abc"][0]
        assert "advice.p_star and advice.f_share is not used" in advice(fit, f=0.1).notices[0]

    def test_a_rule_on_the_same_years_ssb_allows_for_the_fishing_before_spawning(self, fit):
        table = project(fit, {"f": 0.5, "share": [[0, 0], [2, 2]], "rule_ssb": "this-year"}, simulations=0).table
        np.testing.assert_allclose(table["f"], 0.5 * table["ssb_over_b_spr"])

    def test_a_rule_reads_the_same_year_by_default_when_fish_spawn_on_1_january(self):
        fit = bsca.fit(RUN, {"spawning_time": 0.0})
        study = project(fit, {"f": 0.5, "share": [[0, 0], [2, 2]]}, simulations=0)
        np.testing.assert_allclose(study.table["f"], 0.5 * study.table["ssb_over_b_spr"])
        assert "the same year's SSB" in study.tables["projection_scenarios"]["description"][0]

    def test_each_stage_draws_from_its_own_years(self, fit):
        stages = {"recruitment_years_below": [2003, 2003], "recruitment_years_above": [2010, 2010]}
        recruits = fit.timeseries.set_index("year")["recruitment"]
        for threshold, year in ((1e9, 2003), (1e-3, 2010)):
            study = project(fit, {"f": 0.1, "ssb_threshold": threshold, **stages})
            np.testing.assert_allclose(study.table["recruitment_simulated_median"], recruits[year], rtol=1e-3)
            assert said(study, "in the units of SSB")


@pytest.mark.slow
def test_the_f_that_reserves_prey_leaves_their_share_in_the_long_run(butterfish):
    fit = bsca.fit(EXAMPLE / "predation_fleet.toml", studies=False)
    assumed = {"m2": "average", "recruitment": "reference-mean"}

    def eaten(f):
        return project(fit, {"f": f, **assumed}, simulations=0, years=60).table["consumption"].iloc[-1]

    study = project(fit, {"prey_share": 0.97, **assumed}, simulations=0, years=60)
    f = study.tables["projection_scenarios"]["prey_f"][0]
    assert f == pytest.approx(optimize.brentq(lambda f: eaten(f) / eaten(0) - 0.97, 0, 5, xtol=1e-3), abs=2e-3)
    assert study.table["consumption"].iloc[-1] / eaten(0) == pytest.approx(0.97, abs=1e-4)
    assert advice(fit, prey_share=0.97, **assumed).summary["advice_f"] == pytest.approx(f)
    assert said(advice(fit, prey_share=0.01, **assumed), "fishes at the limit")
    with pytest.raises(bsca.InputError, match="prey_share needs an M2"):
        advice(butterfish, prey_share=0.5)


class TestWhatAdviceRestsOn:
    def test_the_basis_names_each_assumption(self, adopted):
        lines = advice(adopted, interim_catch=[2000], recruitment="resample").summary["advice_basis"].splitlines()
        for text in ("Flimit = 0.12", "16,000", "resampled from 2001-2020", "2016-2020", "2,000 in 2021", "not adjust"):
            assert any(text in line for line in lines), text

    def test_recruits_that_depart_from_the_target_are_named_with_both_numbers(self, fit):
        recruits = fit.timeseries.set_index("year")["recruitment"]
        best = int(recruits.idxmax())
        (warning,) = advice(fit, recruitment="resample", recruitment_years=[best, best]).warnings[-1:]
        target = fit.summary["reference_points"]["b_spr"]
        assert f"{recruits[best] / recruits.mean():.2f} times B40% = {target:,.0f}" in warning
        assert "advice.recruitment" in warning and not advice(fit, recruitment="resample").warnings

    @pytest.mark.parametrize(
        ("settings", "key"),
        [
            ({"ofl_cv": 60}, "advice.ofl_cv"),
            ({"interim_catch": [30_000]}, "advice.interim_catch"),
            ({"interim_catch": [3]}, "advice.interim_catch"),
            ({"f_share": 75}, "For 75%, write 0.75"),
            ({"p_star": [[2000, 0], [8000, 0.4]]}, "SSB over its target"),
            ({"stock_weight": [80, 280, 560, 880, 1200, 1600]}, "advice.stock_weight"),
            ({"fleets": {"net": {"catch": 1}}}, "advice.fleets.net"),
        ],
    )
    def test_slips_are_queried_by_check_and_by_advice(self, fit, settings, key):
        assert said(bsca.check(RUN, {"advice": settings}), key) and said(advice(fit, years=1, **settings), key)

    def test_draws_too_many_for_any_machine_are_refused(self, fit, monkeypatch):
        monkeypatch.setattr("butterfish_sca.management.projections.memory._machine_bytes", lambda: 4e9)
        with pytest.raises(bsca.InputError, match="100,000 simulations of 200 years"):
            project(fit, {"f": 0.1}, years=200, simulations=100_000)


class TestNothingStale:
    def test_new_peels_redo_the_advice_that_the_old_ones_adjusted(self, fit, tmp_path):
        first = fit.including(bsca.retrospective(fit, 1, compute=SERIAL))
        bsca.save(advice(first, retro_adjusted=True, years=2), tmp_path, report=False)
        old = bsca.load(tmp_path)
        peels = bsca.retrospective(fit, 3, compute=SERIAL)
        assert said(old.including(peels), "The advice came before Mohn's rho")

        notices = bsca.save(peels, tmp_path, report=False)
        right = advice(fit.including(peels), retro_adjusted=True, years=2).table["abc"]
        np.testing.assert_allclose(pd.read_csv(tmp_path / "advice.csv")["abc"], right)
        assert "the advice was done again" in notices[0] and not np.allclose(old.tables["advice"]["abc"], right)
        assert not said(bsca.load(tmp_path), "came before")

    def test_a_new_fit_says_that_it_removes_the_old_ones_advice(self, fit, tmp_path):
        bsca.save(advice(fit), tmp_path, report=False)
        assert "removed: advice.csv" in bsca.save(fit, tmp_path, report=False)[0]


class TestDefaults:
    def test_asap3_resamples_the_reference_points_recruits(self):
        fit = bsca.fit(EXAMPLE / "asap3_run036.toml", studies=False)
        study = project(fit, {"f": "spr"}, years=30)
        assert study.summary["projection"]["recruitment"] == "resample" and not said(study, "long run")
        assert study.table["ssb_simulated_mean"].tail(10).mean() == pytest.approx(
            fit.summary["reference_points"]["b_spr"], rel=0.05
        )

    def test_an_older_saved_fit_keeps_its_own(self):
        study = project(bsca.load(DATA / "saved_fit_v1_asap3.zip"), {"f": 0.1}, simulations=0)
        assert (study.summary["projection"]["recruitment"], study.summary["projection"]["rule_ssb"]) == (
            "continue",
            "last-year",
        )


def test_a_set_gives_each_runs_advice_and_a_decision_table(tmp_path):
    (tmp_path / "base.toml").write_text(f"extends = '{RUN}'\nadvice = {{ years = 2, simulations = 1000 }}")
    (tmp_path / "set.toml").write_text('base = "base.toml"\nruns.high_m.natural_mortality.value = 0.45')
    done = cli("sensitivity", "set.toml", "--out", "out", "--workers", 1, cwd=tmp_path)
    assert done.returncode == 0 and "The OFL is the median catch at F40%" in done.stdout
    by_run = pd.read_csv(tmp_path / "out" / "advice.csv").set_index("run")
    decisions = pd.read_csv(tmp_path / "out" / "decision_table.csv").set_index(["abc_run", "true_run"]).sort_index()
    columns = ["year", "abc", "ofl", "f", "ssb", "p_overfishing"]
    for run in ("base", "high_m"):
        np.testing.assert_allclose(decisions.loc[run, run][columns], by_run.loc[run][columns])

    base = bsca.load(tmp_path / "out" / "runs" / "base")
    replay = project(
        base, {"catch": by_run["abc"]["high_m"].tolist(), "catch_counts": "dead"}, years=2, simulations=1000
    )
    np.testing.assert_allclose(decisions.loc["high_m", "base"]["ssb"], replay.table["ssb_simulated_median"])
    assert "Each run&#39;s ABC taken" in (tmp_path / "out" / "report.html").read_text("utf-8")
