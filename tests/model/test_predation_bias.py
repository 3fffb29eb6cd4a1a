"""Predation must not bias the fit: a free M2, zeros, and an error that all years share."""

import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE, SIMULATED, assert_banded_is_dense, estimate, evaluated, problem
from scipy import stats

import butterfish_sca as bsca

EATEN = pd.read_csv(EXAMPLE / "predation" / "consumption.csv").set_index("year")
FLEET = {"mode": "fleet", "consumption": EATEN, "selectivity": [1, 0.5, 0.25, 0.1, 0.1]}


def fit(**predation):
    return bsca.fit(EXAMPLE / "run.toml", {"predation": FLEET | predation})


def with_zeros(*years):
    table = EATEN.astype(float)
    table.loc[list(years)] = [0, np.nan]
    return table


def test_a_predator_that_eats_next_to_nothing_changes_nothing(butterfish):
    idle = fit(consumption_multiplier=1e-4, cv=0.05)
    for column in ("ssb", "ssb_cv", "f"):
        np.testing.assert_allclose(idle.timeseries[column], butterfish.timeseries[column], rtol=1e-3)
    assert idle.summary["n_parameters"] == 75 and idle.summary["n_integrated"] == 31
    row, last = estimate(idle, "m2.predators.2019"), idle.timeseries.iloc[-1]
    assert [row["estimate"], row["se"]] == pytest.approx([last["m2"], last["m2"] * last["m2_cv"]], rel=1e-4)


@pytest.mark.long
def test_an_integrated_m2_can_be_fixed_and_peeled():
    fixed = bsca.fit(EXAMPLE / "run.toml", {"predation": FLEET, "parameters": {"fixed": {"m2.predators.2000": 0.5}}})
    assert fixed.timeseries.set_index("year")["m2"][2000] == pytest.approx(0.5)
    peel = bsca.retrospective(fit(), 1).table.query("peel == 1")
    shorter = bsca.fit(
        EXAMPLE / "run.toml", {"predation": FLEET, "years": [1989, 2018], "remove": ["reference_points"]}
    )
    np.testing.assert_allclose(peel["ssb"], shorter.timeseries["ssb"], rtol=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("zeros", ["censored", "missing"])
def test_an_integrated_m2_keeps_the_hessian_as_banded_as_it_claims(zeros):
    model = problem({"predation": FLEET | {"consumption": with_zeros(2000), "zeros": zeros}})
    pattern = model.structure.pattern  # its steps count the spare years too
    assert pattern.border == (pattern.steps - 1 if zeros == "missing" else 0)
    assert_banded_is_dense(model.likelihood, model.theta(), model.effects())


@pytest.mark.long
def test_a_data_fleets_zero_is_real():
    found = bsca.fit(SIMULATED / "episodic_kills" / "run.toml", studies=False)
    assert found.summary["status"]["ssb"] == pytest.approx(8740, rel=0.005) and (found.timeseries["m2"] > 0).sum() == 3


def test_a_gap_among_real_zeros_is_no_full_kill():
    table = EATEN.astype(float)
    table.loc[:2012, "consumption_mt"], table.loc[2019, "consumption_mt"] = 0, np.nan
    m2 = evaluated({"predation": FLEET | {"consumption": table, "zeros": "none-eaten"}}).population.mortality.m2[:, 0]
    assert m2[-1] == pytest.approx(stats.gmean(m2[-7:-1]) * 6 / 30)


def test_real_zeros_hold_under_asap3s_objective_and_with_a_random_m2():
    for changes in ({"model": "asap3", "remove": ["numbers"]}, {"predation": {"random": {}}}):
        model = evaluated(changes, source=SIMULATED / "episodic_kills" / "run.toml")
        assert (model.population.mortality.m2.max(1) > 1e-20).sum() == 3


def test_a_zero_from_stomachs_means_little_so_a_split_series_gives_the_pooled_total():
    share = np.where(np.isin(EATEN.index, [2005, 2017]), 0, 0.7)
    parts = [
        EATEN.assign(predator=name, consumption_mt=EATEN["consumption_mt"] * own)
        for name, own in (("a", share), ("b", 1 - share))
    ]
    split = fit(consumption=pd.concat(parts), predators={"a": {}, "b": {}}, cv=0.3)
    pooled, smallest = (
        fit(cv=0.3).timeseries.set_index("year")["consumption"],
        parts[0]["consumption_mt"].replace(0, np.inf).min(),
    )
    by_predator = split.tables["removals"].set_index(["source", "year"])["removals"]
    assert 0 < by_predator["a", 2017] < smallest and split.timeseries["consumption"].sum() == pytest.approx(
        pooled.sum(), rel=0.03
    )


def test_with_a_random_m2_a_zero_has_the_censored_likelihood():
    table = with_zeros(2000)
    predation = FLEET | {"consumption": table, "random": {}, "cv": 0.4}
    censored, missing = (
        evaluated({"predation": predation | {"zeros": z, "mean_m2": 0.001}}) for z in ("censored", "missing")
    )
    sd, limit = np.sqrt(np.log(1.16)), table["consumption_mt"].replace(0, np.inf).min()
    below = stats.norm(censored.log_totals[1, 11] - sd**2 / 2, sd).logcdf(np.log(limit))
    assert censored.stock.data_nll(censored.population) - missing.stock.data_nll(missing.population) == pytest.approx(
        -below
    )


def test_a_zero_drives_a_covariates_m2_low():
    driver = (
        problem({"predation": FLEET | {"mode": "covariate", "consumption": with_zeros(2000)}})
        .stocks[0]
        .inputs.covariates
    )
    assert driver["predators_consumption"].years[driver["predators_consumption"].value.argmin()] == 2000


def test_a_shared_error_widens_m2_by_its_own_deviation_and_leaves_its_level():
    """Exactly so where M2 is too small for the other data to bear on it."""
    exact, shared = (
        fit(consumption_multiplier=0.001),
        fit(consumption=EATEN.assign(scale_cv=0.5), consumption_multiplier=0.001),
    )
    np.testing.assert_allclose(
        shared.timeseries["m2_cv"], np.hypot(exact.timeseries["m2_cv"], np.sqrt(np.log(1.25))), rtol=0.01
    )
    np.testing.assert_allclose(shared.timeseries["m2"], exact.timeseries["m2"], rtol=0.02)
    assert fit(consumption_multiplier=0.001, scale_cv=0.5).nll == pytest.approx(shared.nll)


@pytest.mark.long
def test_the_bundled_predators_selectivity_falls_with_age():
    found = bsca.fit(EXAMPLE / "predation_fleet.toml")
    selectivity = found.tables["selectivity"].query("source == 'predators' and year == 2019")["selectivity"]
    assert selectivity.is_monotonic_decreasing and not found.warnings


def test_a_predators_m2_starts_from_its_curve():
    curve = {"form": "decreasing-logistic", "fixed": {"a50": 1.5, "slope": 0.5}}
    by_curve = evaluated({"predation": FLEET | {"selectivity": curve}})
    by_age = evaluated({"predation": FLEET | {"selectivity": by_curve.population.mortality.selectivity[1, 0].tolist()}})
    np.testing.assert_allclose(by_curve.population.mortality.m2, by_age.population.mortality.m2)


def test_asap3_refuses_another_likelihood_for_a_predator():
    with pytest.raises(bsca.InputError, match=r"predation\.likelihood.*no such option"):
        problem({"predation": FLEET | {"likelihood": "dirichlet-miss0"}}, EXAMPLE / "asap3_run036.toml")
