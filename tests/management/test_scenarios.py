"""Scenarios against a projection written here in plain NumPy. The stock is simulated, and has two fleets."""

import numpy as np
import pandas as pd
import pytest
from helpers import SIMULATED, tables_of
from scipy.optimize import brentq

import butterfish_sca as bsca

AGES, FLEETS = list("123456"), ["trawl", "net"]
TABLES = tables_of(SIMULATED / "weighted_f" / "run.toml")
TABLES["stock"].loc[TABLES["stock"]["setting"] == "f_weighting", "value"] = "none"


@pytest.fixture(scope="module")
def fit():
    return bsca.fit({"data": TABLES, "numbers": {"random": "recruitment"}, "reference_points": {"spr_percent": 45}})


def recent(name):
    return TABLES[name].query("year > 2015")[AGES].mean().to_numpy()


class ByHand:
    """From the fit's tables. `f` is each fleet's mean F over all ages, and numbers may have rows of draws."""

    def __init__(self, fit):
        rates = fit.tables["mortality_by_source"].query("year > 2015").pivot_table("rate", "source", "age")
        self.usual_f = rates.loc[FLEETS].mean(axis=1).to_numpy()
        self.shape = rates.loc[FLEETS].to_numpy() / self.usual_f[:, None]
        self.weight = TABLES["catch_weight"].query("year > 2015").groupby("fleet")[AGES].mean().loc[FLEETS].to_numpy()
        self.m, self.fecundity = recent("natural_mortality"), recent("maturity") * recent("spawning_weight")
        self.numbers = fit.tables["numbers_at_age"]["numbers"].tail(6).to_numpy()
        self.z = self.m + fit.tables["mortality_at_age"]["f"].tail(6).to_numpy()

    def age(self, recruits):
        alive = self.numbers * np.exp(-self.z)
        self.numbers = np.stack([recruits, *alive.T[:4], alive.T[4] + alive.T[5]], axis=-1)

    def split(self, total):
        return total * self.usual_f / self.usual_f.sum()

    def fish(self, f):
        """Each fleet's catch, and SSB."""
        at_age = np.asarray(f)[..., None] * self.shape
        self.z = self.m + at_age.sum(-2)
        dying = self.numbers * (1 - np.exp(-self.z)) / self.z
        return (at_age * self.weight * dying[..., None, :]).sum(-1), self.numbers * np.exp(
            -0.3 * self.z
        ) @ self.fecundity


def project(fit, **scenario):
    return bsca.project(fit, {"a": scenario}, years=8, simulations=4000)


def test_a_fixed_f_with_the_numbers_and_f_at_age(fit):
    study, hand = project(fit, f=0.3), ByHand(fit)
    for row in study.table.itertuples():
        hand.age(row.recruitment)
        catches, ssb = hand.fish(hand.split(0.3))
        at_age = study.tables["projected_at_age"].query(f"year == {row.year}")
        np.testing.assert_allclose([row.catch, row.ssb], [catches.sum(), ssb])
        np.testing.assert_allclose(at_age[["numbers", "f"]].T, [hand.numbers, hand.z - hand.m])


def test_a_held_fleet_keeps_its_f_and_the_other_makes_up_the_quota(fit):
    study, hand = project(fit, catch=2500, fleets={"net": {"f": 0.05}}), ByHand(fit)
    for row in study.table.itertuples():
        hand.age(row.recruitment)
        trawl = brentq(lambda f: hand.fish([f, 0.05])[0].sum() - 2500, 0, 5)
        np.testing.assert_allclose([row.f, row.ssb], [trawl + 0.05, hand.fish([trawl, 0.05])[1]])
    np.testing.assert_allclose(study.tables["projected_by_fleet"].query("fleet == 'net'")["f"], 0.05)


def test_each_fleet_takes_its_own_catch(fit):
    study = project(fit, fleets={"trawl": {"catch": [900, 1000]}, "net": {"catch": 300}})
    by_fleet = study.tables["projected_by_fleet"].pivot(index="year", columns="fleet", values="catch")
    np.testing.assert_allclose(by_fleet[FLEETS].iloc[[0, -1]], [[900, 300], [1000, 300]], rtol=1e-5)


def test_held_fleets_that_exceed_the_total_close_the_others(fit):
    study = project(fit, catch=100, fleets={"net": {"catch": 300}})
    assert study.table["catch"].tolist() == pytest.approx([300] * 8) and "held fleets alone" in study.warnings[0]


def test_the_users_own_future_biology(fit):
    m, maturity, shape = [[0.3] * 6, [0.6] * 6], [0, 0, 1, 1, 1, 1], np.array([0, 0, 1, 1, 1, 1.0])
    given = {"natural_mortality": m, "maturity": maturity, "catch_weight": {"net": [2] * 6}}
    table, hand = project(fit, f=0.3, selectivity={"trawl": shape.tolist()}, **given).table, ByHand(fit)
    hand.fecundity, hand.weight, hand.shape = maturity * recent("spawning_weight"), hand.weight.copy(), hand.shape
    hand.weight[1], hand.shape[0] = 2, shape / shape.mean()
    for row in table.itertuples():
        hand.age(row.recruitment)
        hand.m = 0.3 if row.year == 2021 else 0.6
        catches, ssb = hand.fish(hand.split(0.3))
        np.testing.assert_allclose([row.catch, row.ssb], [catches.sum(), ssb])


def test_the_40_10_rule_follows_last_years_depletion(fit):
    table, points = project(fit, f="spr", share="40:10").table, fit.summary["reference_points"]
    depletion = np.append(fit.timeseries["ssb"].iloc[-1], table["ssb"][:-1]) / (points["b_spr"] / 0.45)
    expected = np.where(depletion < 0.4, 0.4 / depletion * (depletion - 0.1) / 0.3, 1).clip(0) * points["f_spr"]
    np.testing.assert_allclose(table["f"], expected)
    assert (depletion < 0.4).any()


def test_stochastic_runs_agree_with_resampling_by_hand(fit):
    study = project(fit, f=0.2, recruitment="resample", recruitment_years=[2003, 2014])
    hand, random, pool = ByHand(fit), np.random.default_rng(1), fit.timeseries.query("2003 <= year <= 2014")
    hand.numbers = np.tile(study.tables["starting_numbers"].to_numpy(), (20, 1))
    hand.numbers[:, 0] = random.choice(pool["recruitment"], 20_000)
    for row in study.table.itertuples():
        ssb = hand.fish(hand.split(0.2))[1]
        found = [row.ssb_simulated_lower, row.ssb_simulated_median, row.ssb_simulated_upper]
        np.testing.assert_allclose(found, np.quantile(ssb, [0.025, 0.5, 0.975]), rtol=0.05)
        assert row.p_rebuilt == pytest.approx(np.mean(ssb >= fit.summary["reference_points"]["b_spr"]), abs=0.05)
        hand.age(random.choice(pool["recruitment"], 20_000))


def test_two_stages_take_the_recruits_of_like_parents(fit):
    ssb, recruits = fit.timeseries["ssb"].to_numpy(), fit.timeseries["recruitment"].to_numpy()
    threshold = float(np.median(ssb))
    table = project(fit, f=[3.0] * 3 + [0.0] * 5, recruitment="two-stage", ssb_threshold=threshold).table
    few, many = recruits[1:][ssb[:-1] < threshold].mean(), recruits[1:][ssb[:-1] >= threshold].mean()
    parents = np.append(ssb[-1], table["ssb"][:-1])
    np.testing.assert_allclose(table["recruitment"], np.where(parents < threshold, few, many))
    assert table["recruitment"].round().nunique() == 2


def test_the_rebuilding_f_meets_its_goal_on_fresh_draws(fit):
    study = project(fit, rules=[{"catch": 2000}, {"rebuild": {"by": 2027, "probability": 0.7}}])
    about = study.tables["projection_scenarios"].iloc[0]
    rules = [{"catch": 2000}, {"f": float(about["rebuilding_f"])}]
    replay = bsca.project(fit, {"a": {"rules": rules}}, years=8, simulations=4000, seed=9).table.set_index("year")
    assert replay["p_rebuilt"][2027] == pytest.approx(0.7, abs=0.03)
    closed = project(fit, rules=[{"catch": 2000}, {"f": 0.0}]).table
    assert about["soonest_year_rebuilt"] == closed.query("p_rebuilt >= 0.7")["year"].min() < about["year_rebuilt"]


def test_a_goal_that_no_fishing_misses_is_said_and_closes_the_fishery(fit):
    study = project(fit, rebuild={"by": 2021, "probability": 0.9})
    assert (study.table["f"] == 0).all() and "no F rebuilds the stock by 2021" in study.warnings[0]


@pytest.mark.parametrize("kind", [True, "at-age"])
def test_a_retro_adjustment_divides_the_survivors_by_one_plus_rho(fit, kind):
    peeled = fit.including(bsca.retrospective(fit, 3))
    rho = peeled.summary["mohns_rho"]["ssb"] if kind is True else peeled.tables["mohns_rho_at_age"]["rho"].to_numpy()
    study, hand = project(peeled, f=0.3, retro_adjusted=kind), ByHand(fit)
    hand.numbers = hand.numbers / (1 + rho)
    hand.age(study.table["recruitment"][0])
    np.testing.assert_allclose(study.tables["projected_at_age"]["numbers"][:6], hand.numbers)
    assert "Mohn's rho" in study.tables["projection_scenarios"]["description"][0]


def test_the_bootstrap_file_has_a_row_of_ages_for_each_draw(fit, tmp_path):
    study = project(fit, f=0.3)
    bsca.save(study, tmp_path, report=False)
    numbers, first = np.loadtxt(tmp_path / "starting_numbers.bsn"), pd.read_csv(tmp_path / "projected_at_age.csv")[:6]
    assert numbers.shape == (1000, 6)
    np.testing.assert_allclose(np.median(numbers, axis=0), first["numbers"], rtol=0.08)


def test_the_further_reference_points_by_hand():
    further = {"other_spr_percents": [30], "overfished_below": 0.9}
    fit = bsca.fit({"data": TABLES, "numbers": {"random": "recruitment"}, "reference_points": further})
    hand, points = ByHand(fit), fit.summary["reference_points"]

    def per_recruit(f):
        z = hand.m + hand.split(f) @ hand.shape
        hand.numbers = np.exp(-np.append(0, np.cumsum(z[:-1]))) / np.append(np.ones(5), 1 - np.exp(-z[-1]))
        catches, ssb = hand.fish(hand.split(f))
        return catches.sum(), ssb

    def slope(f):
        return (per_recruit(f + 1e-6)[0] - per_recruit(f - 1e-6)[0]) / 2e-6

    assert slope(points["f_0.1"]) == pytest.approx(0.1 * slope(0), rel=1e-5) and abs(slope(points["f_max"])) < 1e-6
    assert per_recruit(points["f_spr_30"])[1] == pytest.approx(0.3 * per_recruit(0)[1])
    assert points["f_two_thirds_m"] == pytest.approx(2 / 3 * hand.m.mean())
    assert points["b_0.1"] == pytest.approx(points["mean_recruitment"] * per_recruit(points["f_0.1"])[1])
    assert fit.summary["status"]["overfished"] == (fit.summary["status"]["ssb_over_b_spr"] < 0.9)


def test_a_years_own_reference_points_are_those_of_averaging_over_it_alone(fit):
    settings = {"spr_percent": 45, "average_years": [2008, 2008]}
    alone = bsca.fit({"data": TABLES, "numbers": {"random": "recruitment"}, "reference_points": settings})
    row, points = fit.tables["reference_points_by_year"].set_index("year").loc[2008], alone.reference_points[:3]
    np.testing.assert_allclose(row[points["name"]], points["estimate"])
    np.testing.assert_allclose(row[points["name"] + "_cv"], points["cv"], rtol=1e-3)
