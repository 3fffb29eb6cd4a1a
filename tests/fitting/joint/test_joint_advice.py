"""Advice and reference points of stocks that eat each other. The stocks are simulated."""

import numpy as np
import pandas as pd
import pytest
from helpers import cli
from joint_operating_model import M1
from joint_world import AGES, STOCKS, WEIGHT, changed, long_run, matrix, one_year

import butterfish_sca as bsca

BY_THE_SYSTEM = {"reference_points": {"spr_percent": 50, "f_limit": "system"}}


@pytest.fixture(scope="module")
def points(fit):
    return bsca.system_points(fit, floor=0.4)


def point(study, name):
    return study.table[study.table["point"] == name].set_index("stock")


class TestSystemPoints:
    @pytest.mark.parametrize("name", ["recent_f", "unfished", "share", "most_yield"])
    def test_a_long_run_at_a_point_ends_at_its_ssb_and_yield(self, fit, points, name):
        rows = point(points, name)
        np.testing.assert_allclose(long_run(fit, rows["f"]), rows[["ssb", "yield"]].T, rtol=1e-4)

    def test_the_engines_own_projection_ends_there_too(self, fit, points):
        rows = point(points, "share")
        scenario = {"stocks": {name: {"f": f} for name, f in rows["f"].items()}}
        table = bsca.project(fit, {"a": scenario}, years=60, simulations=0, recruitment="reference-mean").table
        np.testing.assert_allclose(table.groupby("stock", sort=False)["ssb"].last(), rows["ssb"], rtol=1e-4)

    def test_the_shares_are_met_with_the_others_as_stated(self, fit, points):
        np.testing.assert_allclose(point(points, "share")["ssb"], 0.5 * point(points, "unfished")["ssb"])
        recent_f = fit.stocks["predator1"].timeseries["f"].tail(5).mean()
        alone = point(points, "share_others_recent").loc["prey"]
        unfished_ssb = long_run(fit, [0, recent_f])[0][0]
        assert point(points, "unfished_others_recent")["ssb"]["prey"] == pytest.approx(unfished_ssb, rel=1e-4)
        assert long_run(fit, [alone["f"], recent_f])[0][0] == pytest.approx(unfished_ssb / 2, rel=1e-4)
        assert alone["other_stocks"] == f"predator1 at F = {recent_f:.4g}"

    def test_no_nearby_fs_give_more_yield_within_the_floors(self, fit, points):
        best = point(points, "most_yield")
        floors = 0.4 * point(points, "unfished")["ssb"].to_numpy()
        assert (best["ssb"] > 0.9999 * floors).all() and (best["f_cv"] > 0).all()
        for change in ([1.05, 1], [0.95, 1], [1, 1.05], [1, 0.95], [1.05, 1.05], [0.95, 0.95]):
            ssb, catch = long_run(fit, best["f"] * change)
            assert (ssb < floors).any() or catch.sum() < best["yield"].sum()

    def test_the_trade_off_is_of_equilibria(self, fit, points):
        row = points.tables["system_trade_off"].iloc[100]
        ssb, catch = long_run(fit, [row["prey_f"], row["predator_f"]])
        np.testing.assert_allclose(row[["prey_ssb", "prey_yield"]].astype(float), [ssb[0], catch[0]], rtol=1e-4)
        assert len(bsca.figure(points, "trade_off").axes) == 3

    def test_leaving_prey_helps_a_predator_more_if_its_weight_follows_its_food(self, fit, points):
        hungry = bsca.system_points(fit, weight_elasticity=0.5)
        rows = point(hungry, "share")
        np.testing.assert_allclose(long_run(fit, rows["f"], elasticity=0.5)[0], rows["ssb"], rtol=1e-4)

        def gain(study, elasticity):
            """In the unfished predator's SSB, from not fishing the prey."""
            ends = study.tables["system_trade_off"].query("predator_f == 0").iloc[[0, -1]]
            by_hand = [long_run(fit, [f, 0], elasticity)[0][1] for f in ends["prey_f"]]
            np.testing.assert_allclose(ends["predator_ssb"], by_hand, rtol=1e-6)
            return by_hand[0] - by_hand[1]

        assert gain(hungry, 0.5) > gain(points, 0.0)  # without it, more prey only spares the predator's own young
        scenario = {"stocks": {name: {"f": f} for name, f in rows["f"].items()}}
        assumed = {"recruitment": "reference-mean", "weight_elasticity": 0.5}
        table = bsca.project(fit, {"a": scenario}, years=60, simulations=0, **assumed).table
        np.testing.assert_allclose(table.groupby("stock", sort=False)["ssb"].last(), rows["ssb"], rtol=1e-4)

    def test_a_share_that_no_f_leaves_is_empty_and_explained(self, fit):
        study = bsca.system_points(fit, share={"predator1": 0.99, "prey": 1e-30})
        assert np.isnan(point(study, "share")["f"]["prey"]) and "no F leaves prey" in study.warnings[0]

    @pytest.mark.parametrize(
        ("settings", "cause"),
        [({"share": 40}, "share"), ({"floor": {"cod": 0.2}}, "no such stock"), ({"recruitment": "curve"}, "no stock")],
    )
    def test_bad_settings(self, fit, settings, cause):
        with pytest.raises(bsca.InputError, match=cause):
            bsca.system_points(fit, **settings)


class TestAdvice:
    def test_each_stocks_abc_has_its_risk_with_all_taking_theirs(self, fit):
        table = bsca.advice(fit, p_star=0.4, stocks={"predator1": {"p_star": 0.2}}, simulations=2000).table
        np.testing.assert_allclose(table["p_overfishing"], [0.4] * 3 + [0.2] * 3, atol=0.01)
        quotas = {name: {"catch": rows["abc"].tolist()} for name, rows in table.groupby("stock")}
        projected = bsca.project(fit, {"a": {"stocks": quotas}}, simulations=2000).table
        np.testing.assert_allclose(projected["ssb_simulated_median"], table["ssb"], rtol=1e-3)
        np.testing.assert_allclose(projected["p_overfishing"], table["p_overfishing"], atol=0.002)

    def test_sparing_the_predator_costs_the_prey(self, fit):
        def last_abc(predator_f):
            study = bsca.advice(fit, stocks={"predator1": {"f": predator_f}}, simulations=1000)
            return study.table.query("stock == 'prey'")["abc"].iloc[-1]

        assert last_abc(0.0) < 0.9 * last_abc(1.0)

    def test_two_stocks_meet_their_rebuilding_goals_together(self, fit):
        goals = {name: {"rebuild": {"by": 2004, "probability": p}} for name, p in zip(STOCKS, (0.6, 0.7), strict=True)}
        table = bsca.project(fit, {"a": {"stocks": goals}}, simulations=1000).table
        np.testing.assert_allclose(table.query("year == 2004")["p_rebuilt"], [0.6, 0.7], atol=0.006)

    def test_a_stocks_new_method_replaces_its_old_one(self, world):
        in_file = {"advice": {"simulations": 500, "stocks": {"predator1": {"f_share": 0.75}}}}
        fit = bsca.fit(world[0], in_file, studies=False)
        table = bsca.advice(fit, stocks={"predator1": {"f": 0.2}}).table
        assert table.query("stock == 'predator1'")["f"].iloc[0] == pytest.approx(0.2, rel=0.01)
        assert "predator1 keeps its own method" in bsca.advice(fit, p_star=0.3).notices[-1]

    def test_m2_scale_and_average(self, fit):
        rules = {"double": {"f": 0.3, "stocks": {"prey": {"m2_scale": 2}}}, "usual": {"f": 0.3, "m2": "average"}}
        study = bsca.project(fit, rules, simulations=0)
        prey = study.table.query("stock == 'prey'").set_index("scenario")["m2"]
        np.testing.assert_allclose(prey["usual"], fit.stocks["prey"].timeseries["m2"].tail(5).mean(), rtol=1e-6)
        first = study.tables["projected_at_age"].query("scenario == 'double' and year == year.min()")
        m2 = np.zeros(2 * AGES)
        for _ in range(30):  # the extra M2 stands as other mortality
            extra = m2 * (np.arange(2 * AGES) < AGES)
            z = M1 + first["f"].to_numpy() + extra
            m2 = one_year(first["numbers"].to_numpy(), z, WEIGHT, matrix(fit.tables["suitability"], "suitability"))[0]
        assert prey["double"].iloc[0] == pytest.approx(2 * m2[fit.stocks["prey"].summary["m2_age"]], rel=1e-6)

    @pytest.mark.parametrize(
        ("settings", "cause"),
        [
            ({"interim_catch": [100]}, "each stock has its own"),
            ({"stocks": {"prey": {"interim_catch": [100]}}}, "prey has 1, predator1 has 0"),
            ({"stocks": {"pray": {"p_star": 0.3}}}, "no such stock"),
            ({"stocks": {"prey": {"years": 2}}}, "the same for all stocks"),
            ({"weight_elasticity": {"cod": 0.2}}, "no such stock"),
        ],
    )
    def test_bad_settings(self, fit, settings, cause):
        with pytest.raises(bsca.InputError, match=cause):
            bsca.advice(fit, **settings)


@pytest.mark.slow
def test_predators_that_eat_nothing_leave_each_stock_its_own_advice_and_points(world):
    diet = pd.read_csv(world[0]["predation"]["diet"]).assign(proportion=0.0)
    # Without its M2 the prey's data leave this slope open, and a CV along a flat direction is mostly rounding.
    determined = changed(world[0], prey={"parameters": {"fixed": {"selectivity.survey1.slope": 0.5}}})
    joint = bsca.fit(determined, {"predation": {"diet": diet}})
    shares = point(bsca.system_points(joint), "share")
    advice = bsca.advice(joint).table
    for name, settings in determined["stocks"].items():
        alone = bsca.fit(settings, {"parameters": {"search": False}})
        own = alone.reference_points.set_index("name").loc[["f_spr", "b_spr", "yield_spr"]]
        np.testing.assert_allclose(shares.loc[name, ["f", "ssb", "yield"]].astype(float), own["estimate"], rtol=1e-4)
        np.testing.assert_allclose(shares.loc[name, ["f_cv", "ssb_cv", "yield_cv"]].astype(float), own["cv"], rtol=5e-3)
        its_advice = advice[advice["stock"] == name]  # the draws are others, so there is Monte Carlo error
        np.testing.assert_allclose(its_advice[["ofl", "abc"]], bsca.advice(alone).table[["ofl", "abc"]], rtol=0.01)


@pytest.mark.long
def test_status_and_advice_by_the_systems_points(world, tmp_path):
    fit = bsca.fit(changed(world[0], prey=BY_THE_SYSTEM, predator1=BY_THE_SYSTEM))
    shares = point(bsca.system_points(fit), "share")
    for name, stock in fit.stocks.items():
        own = stock.reference_points.set_index("name").loc[["f_limit", "b_target"]]
        np.testing.assert_allclose(own["estimate"], shares.loc[name, ["f", "ssb"]].astype(float), rtol=1e-6)
        np.testing.assert_allclose(own["cv"], shares.loc[name, ["f_cv", "ssb_cv"]].astype(float), rtol=1e-3)
    bsca.save(fit, tmp_path, report=False)
    saved = bsca.load(tmp_path)
    table = bsca.project(saved, {"a": {"f": "limit"}}, years=60, simulations=0, recruitment="reference-mean").table
    np.testing.assert_allclose(table.groupby("stock")["ssb_over_b_target"].last(), 1, rtol=1e-4)
    assert "Fsystem" in bsca.advice(saved, simulations=500).summary["stocks"]["prey"]["advice_basis"]


@pytest.mark.long
def test_advice_that_rebuilds_one_stock_and_a_rule_that_reserves_prey(fit):
    goal = {"prey": {"rebuild": {"by": 2005, "probability": 0.8}}, "predator1": {"f": 0.2}}
    study = bsca.advice(fit, stocks=goal, simulations=2000)
    rules = {"prey": {"f": study.summary["stocks"]["prey"]["advice_f"]}, "predator1": {"f": 0.2}}
    table = bsca.project(fit, {"a": {"stocks": rules}}, years=6, simulations=2000).table
    assert table.query("stock == 'prey'")["p_rebuilt"].iloc[-1] == pytest.approx(0.8, abs=0.03)

    def eaten(rule):
        scenario = {"f": "average", "stocks": {"prey": rule}}
        table = bsca.project(fit, {"a": scenario}, years=60, simulations=0).table
        return table.query("stock == 'prey'")["consumption"].iloc[-1]

    assert eaten({"prey_share": 0.95}) == pytest.approx(0.95 * eaten({"f": 0.0}), rel=1e-3)


@pytest.mark.long
def test_the_commands_and_their_report(fit, tmp_path):
    bsca.save(fit, tmp_path, report=False)
    for command in ("system-points --share 0.45 --no-report", "residuals --no-report", "advice --p-star 0.35"):
        name, *options = command.split()
        done = cli(name, tmp_path, *options)
        assert done.returncode == 0 and "predator1" in done.stdout, done.stderr
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "All at their shares" in page and "acceptable biological catch of prey" in page
    assert (tmp_path / "figures" / "trade_off.png").exists() and not list(tmp_path.rglob("NOT_DRAWN*"))
