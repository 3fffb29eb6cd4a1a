"""Recruits come from the spawners of as many years before as their age. The stock is simulated."""

import numpy as np
import pytest
from helpers import SIMULATED, assert_banded_is_dense, estimate, evaluated, problem

import butterfish_sca as bsca
from butterfish_sca.model.simulation import with_effects_generated

RUN = SIMULATED / "recruits_at_age_3" / "run.toml"


def test_the_fit_the_table_and_projections_all_take_the_first_age():
    fit = bsca.fit(RUN, studies=False)
    ssb, pairs = fit.timeseries.set_index("year")["ssb"], fit.tables["stock_recruit"].set_index("year")
    assert pairs.index[0] == 2004 and pairs["ssb"][2020] == pytest.approx(ssb[2017])
    alpha, beta = (estimate(fit, f"recruitment.{name}")["estimate"] for name in ("alpha", "beta"))
    np.testing.assert_allclose(pairs["expected"], alpha * pairs["ssb"] / (1 + beta * pairs["ssb"]))
    points = fit.reference_points.set_index("name")
    assert points["lower"]["b_msy"] < 13920 < points["upper"]["b_msy"]  # the truth
    future = bsca.project(fit, {"msy": {"f": "msy"}}, years=150, simulations=0).table
    parents = np.array([*ssb.tail(3), *future["ssb"][:-3]])
    np.testing.assert_allclose(future["recruitment"], alpha * parents / (1 + beta * parents))
    assert future["ssb"].iloc[-1] == pytest.approx(points["estimate"]["b_msy"], rel=1e-4)


@pytest.mark.parametrize("lag", [1, 2, 5])
def test_any_lag_can_be_set_and_simulates_as_it_is_fitted(lag):
    normals, early = np.random.default_rng(0).normal(size=(19, 1)), {"recruitment.early_factor": 2.0} if lag > 1 else {}
    start = evaluated({"numbers": {"recruitment_lag": lag}, "parameters": {"fixed": early}}, {"numbers": normals}, RUN)
    generated = with_effects_generated(start.model)
    stock, population = generated.stocks[0], generated.populations()[0]
    expected = stock.numbers.recruitment.log_recruits(population.ssb[:-lag])
    np.testing.assert_allclose(population.log_recruits[lag:] - expected, 0.5 * normals[lag - 1 :, 0])
    np.testing.assert_allclose(stock.numbers.log_deviations(population), 0.5 * normals)


@pytest.mark.long
def test_the_band_widens_with_the_lag():
    model = problem(
        {"numbers": {"random": "all", "ar1": ["year"]}, "parameters": {"start": {"numbers.rho_year": 0.5}}}, RUN
    )
    assert_banded_is_dense(model.likelihood, model.theta(), model.effects())


def test_asap3_keeps_its_one_year_and_says_so():
    model = evaluated({"model": "asap3", "remove": ["numbers"]}, source=RUN)
    assert model.population.cycle.lag == 1 and any("first age is 3" in text for text in model.problem.run.files.notices)
