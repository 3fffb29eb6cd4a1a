"""Restricted likelihood, and priors as penalties."""

import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE, SIMULATED, assert_banded_is_dense, estimate, example_tables, problem, solution_behind

import butterfish_sca as bsca

RUN, REML = EXAMPLE / "run.toml", {"estimation": "reml"}


@pytest.fixture(scope="module")
def restricted():
    return bsca.fit(RUN, REML)


def test_it_raises_the_variances_and_widens_the_intervals(restricted, butterfish):
    last = restricted.timeseries.iloc[-1]
    assert restricted.converged and last["ssb"] == pytest.approx(81_000, rel=0.02)
    assert (restricted.timeseries["ssb_cv"] > butterfish.timeseries["ssb_cv"]).all()
    assert (
        estimate(restricted, "numbers.sd_survival")["estimate"]
        > estimate(butterfish, "numbers.sd_survival")["estimate"]
    )
    assert restricted.summary["n_parameters"] + restricted.summary["n_integrated"] == butterfish.summary["n_parameters"]


def test_it_stays_banded_with_each_f_in_its_year(restricted):
    model, point = problem(REML), solution_behind(restricted).optimum.point
    assert model.structure.pattern.width == 6 and model.structure.pattern.border < 40
    assert_banded_is_dense(model.likelihood, point.theta, point.mode)


def test_a_change_of_a_surveys_units_changes_nothing(restricted):
    index = example_tables()["index"]
    index.loc[index["survey"] == "neamap_fall", "index"] *= 1000
    other = bsca.fit(RUN, REML | {"data": {"index": index}})
    np.testing.assert_allclose(other.timeseries[["ssb", "ssb_cv"]], restricted.timeseries[["ssb", "ssb_cv"]], rtol=1e-3)


@pytest.mark.long
def test_a_peel_is_a_fit_to_the_shorter_data_and_a_saved_fit_projects(restricted, tmp_path):
    bsca.save(restricted, tmp_path, report=False)
    saved = bsca.load(tmp_path)
    pd.testing.assert_frame_equal(bsca.project(saved).table, bsca.project(restricted).table)
    peels = bsca.retrospective(saved, 2)
    assert not peels.warnings and abs(peels.summary["mohns_rho"]["ssb"]) < 0.3


@pytest.mark.long
def test_aic_is_not_compared_across_fixed_effects(restricted, butterfish):
    no_rho = bsca.fit(RUN, REML | {"parameters": {"fixed": {"numbers.rho_year": 0.0}}})
    fixed_q = bsca.fit(
        RUN, REML | {"parameters": {"fixed": {"q.neamap_fall": estimate(restricted, "q.neamap_fall")["estimate"]}}}
    )
    table = bsca.compare({"a": restricted, "b": no_rho, "c": fixed_q, "d": butterfish}).table.set_index("run")
    assert table["aic_group"]["a"] == table["aic_group"]["b"]
    assert table["aic_group"]["a"] not in table["aic_group"][["c", "d"]].tolist()


def test_maximum_likelihood_says_when_it_matters():
    precise = {"fleets": {"fishery": {"cv": 0.05}}}
    plain, better = bsca.fit(RUN, precise), bsca.fit(RUN, precise | REML)
    change = better.summary["status"]["ssb"] / plain.summary["status"]["ssb"] - 1
    (said,) = (text for text in plain.warnings + plain.notices if "reml" in text)
    assert abs(change) > 0.05 and ("higher" if change > 0 else "lower") in said


@pytest.mark.long
def test_the_other_studies(restricted):
    assert bsca.self_test(restricted, 4).summary["self_test"]["converged"] == 4
    assert bsca.jitter(restricted, 3).table["nll"].min() == pytest.approx(restricted.nll, abs=1e-4)
    q = estimate(restricted, "q.neamap_fall")["estimate"]
    profile = bsca.profile(restricted, "q.neamap_fall", [0.6 * q, q, 1.6 * q]).table
    assert profile["converged"].all() and profile.loc[profile["nll"].idxmin(), "value"] == pytest.approx(q)
    assert 0.8 < bsca.one_step_ahead(restricted).table["residual"].std() < 1.2
    assert bsca.hindcast(restricted, 1, horizon=1).tables["hindcast_mase"]["mase"].between(0, 20).any()


@pytest.mark.long
def test_with_a_predator_that_eats_next_to_nothing(restricted):
    eaten = {"mode": "fleet", "consumption": "predation/consumption.csv", "selectivity": [1, 0.5, 0.25, 0.1, 0.1]}
    idle = bsca.fit(RUN, REML | {"predation": eaten | {"consumption_multiplier": 1e-4}})
    np.testing.assert_allclose(idle.timeseries["ssb"], restricted.timeseries["ssb"], rtol=1e-3)


def test_a_prior_and_the_data_add_their_precisions(butterfish):
    was = estimate(butterfish, "q.neamap_fall")
    sd = was["se"] / was["estimate"]
    prior = {"median": was["estimate"] * np.exp(0.2 * sd), "cv": np.sqrt(np.expm1(sd**2))}
    now = estimate(bsca.fit(RUN, {"parameters": {"priors": {"q.neamap_fall": prior}}}), "q.neamap_fall")
    assert np.log(now["estimate"] / was["estimate"]) == pytest.approx(0.1 * sd, rel=0.03)
    assert now["se"] / now["estimate"] == pytest.approx(sd / np.sqrt(2), rel=0.02)
    unused = bsca.fit(RUN, {"parameters": {"priors": {"q.neamap_fall": prior}, "priors_in_fit": False}})
    assert unused.nll == pytest.approx(butterfish.nll)


@pytest.mark.long
def test_a_tight_prior_sets_steepness():
    priors = {"recruitment.steepness": {"mean": 0.62, "sd": 0.002}}
    fit = bsca.fit(SIMULATED / "recruits_at_age_3" / "run.toml", {"parameters": {"priors": priors}}, studies=False)
    assert fit.summary["reference_points"]["steepness"] == pytest.approx(0.62, abs=0.003)


@pytest.mark.parametrize(
    ("priors", "cause"),
    [
        ({"q.neamap_fal": {"median": 1, "cv": 1}}, "no such parameter"),
        ({"q.neamap_fall": {"median": 1, "sd": 1}}, "median and cv"),
        ({"numbers.rho_year": {"median": 0.5, "cv": 1}}, "can be negative"),
        ({"recruitment.steepness": {"mean": 0.7, "sd": 0.1}}, "needs a stock-recruit curve"),
    ],
)
def test_bad_priors_are_refused(priors, cause):
    with pytest.raises(bsca.InputError, match=cause):
        problem({"parameters": {"priors": priors}})
