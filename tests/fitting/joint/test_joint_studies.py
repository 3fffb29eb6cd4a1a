"""The studies of one stock, on several. The stocks are simulated."""

import numpy as np
import pandas as pd
import pytest

import butterfish_sca as bsca

ONE_CORE = bsca.Compute(1)


def test_jitters_return_to_each_stocks_estimate(fit):
    study = bsca.jitter(fit, 1, spread=0.2, compute=ONE_CORE)
    np.testing.assert_allclose(study.table["ssb"], fit.timeseries.groupby("stock", sort=False)["ssb"].last(), rtol=1e-3)
    assert study.summary["jitter"]["same_optimum"] == 1


def test_a_profile_is_a_fit_with_that_parameter_fixed(world, fit):
    table = bsca.profile(fit, "prey.numbers.sd_recruitment", [0.3], compute=ONE_CORE).table
    fixed = bsca.fit(world[0], {"parameters": {"fixed": {"prey.numbers.sd_recruitment": 0.3}}})
    np.testing.assert_allclose(table["ssb"], fixed.timeseries.groupby("stock", sort=False)["ssb"].last(), rtol=1e-3)
    with pytest.raises(bsca.InputError, match=r"prey\.natural_mortality"):
        bsca.profile(fit, "natural_mortality")


def test_history_is_by_stock(fit, tmp_path):
    earlier = fit.timeseries.query("year < 1998").eval("ssb = ssb * (1 + 0.2 * (stock == 'prey'))")
    earlier.to_csv(tmp_path / "timeseries.csv", index=False)
    stocks = bsca.history(fit, tmp_path / "timeseries.csv").summary["stocks"]
    assert [own["historical_rho"]["ssb"] for own in stocks.values()] == pytest.approx([0.2, 0])
    with pytest.raises(bsca.InputError, match="has no stock prey"):
        bsca.history(fit, fit.stocks["predator1"])


@pytest.mark.long
def test_hindcasts_reweighting_and_a_profile_of_m1(world, fit):
    skill = bsca.hindcast(fit, 1, horizon=1, compute=ONE_CORE).table
    assert skill.groupby("stock").size().to_dict() == {"prey": 2, "predator1": 2} and (skill["mase"] > 0).all()
    study = bsca.reweight(fit)
    again = bsca.fit(world[0], study.summary["reweighting"]["changes"])
    reweighted = study.tables["reweighted_timeseries"].query("run == 'reweighted'")
    np.testing.assert_allclose(reweighted["ssb"], again.timeseries["ssb"], rtol=1e-6)
    table = bsca.profile(fit, "prey.natural_mortality", [0.3], compute=ONE_CORE).table
    np.testing.assert_allclose(table["nll"], fit.nll, atol=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("suitability", ["diet", "size"])
def test_residuals_of_true_yearly_diets_are_standard_normal(world, suitability):
    diet = world[0]["predation"]["diet"].with_name("yearly_diet.csv")
    study = bsca.residuals(bsca.fit(world[0], {"predation": {"diet": diet, "suitability": suitability}}))
    for residuals in (study.tables["diet_residuals"]["residual"], study.table["residual"]):
        assert len(residuals) > 300 and abs(residuals.mean()) < 0.15 and 0.85 < residuals.std() < 1.15


@pytest.mark.long
def test_a_cross_test_shows_what_leaving_out_predation_costs(world, fit):
    alone = bsca.fit(world[0]["stocks"]["prey"], {"parameters": {"search": False}})
    errors = bsca.self_test(fit, 3, fit_with=alone, compute=ONE_CORE).table
    assert set(errors["stock"]) == {"prey"}
    assert errors.set_index("quantity")["median_relative_error"]["f_spr"] < -0.3
    with pytest.raises(bsca.InputError, match="doesn't simulate prey"):
        bsca.self_test(alone, 1, fit_with=fit)


@pytest.mark.long
def test_without_links_restricted_likelihood_is_each_stocks_own(world):
    reml = {"estimation": "reml", "parameters": {"search": False}}
    joint = bsca.fit({"stocks": world[0]["stocks"]}, reml)
    apart = [bsca.fit(own, reml) for own in world[0]["stocks"].values()]
    assert joint.converged and joint.nll == pytest.approx(sum(each.nll for each in apart), abs=1e-4)
    np.testing.assert_allclose(joint.timeseries["ssb_cv"], pd.concat(f.timeseries["ssb_cv"] for f in apart), rtol=5e-3)


@pytest.mark.long
def test_short_chains_of_the_posterior_lie_near_the_fit(fit):
    posterior = bsca.sample(fit, 300, chains=2, compute=ONE_CORE)
    compared = posterior.tables["posterior_comparison"].query("quantity == 'ssb'")
    assert set(compared["stock"]) == set(fit.stocks) and compared["shift"].abs().mean() < 2
    assert not posterior.summary["posterior"]["converged"] and "have not mixed" in posterior.warnings[0]
