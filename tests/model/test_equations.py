"""The model's parts at given values, against arithmetic done here. Nothing is compiled."""

import numpy as np
import pandas as pd
import pytest
from helpers import evaluated, example_tables, problem
from scipy import stats

from butterfish_sca.model.simulation import with_effects_generated
from butterfish_sca.observations.covariates import CovariateObservations
from butterfish_sca.population import survival


def test_an_a50_is_typed_as_a_true_age():
    own = {"selectivity": {"form": "logistic", "fixed": {"a50": 1.0, "slope": 0.1}}}
    selected = evaluated({"surveys": {"neamap_fall": own}}).population.mortality.selectivity
    np.testing.assert_allclose(selected[3, 0], [0, 0.5, 1, 1, 1], atol=1e-4)


def test_a_survey_can_borrow_a_fleets_selectivity():
    borrowing = {"neamap_fall": {"selectivity": {"fleet": "fishery"}}}
    model = evaluated({"surveys": borrowing, "parameters": {"start": {"selectivity.fishery_2014.age0": 0.07}}})
    selected = model.population.mortality.selectivity
    np.testing.assert_array_equal(selected[3], selected[0])
    assert selected[3, -1, 0] == pytest.approx(0.07) and selected[3, 0, 0] == pytest.approx(0.5)


@pytest.mark.parametrize("by", [["year"], ["year", "age"]])
def test_a_selectivity_parameter_fixed_by_name_does_not_move_with_a_random_effect(by):
    changes = {
        "fleets": {"fishery": {"selectivity": {"random": {"by": by}}}},
        "parameters": {"fixed": {"selectivity.fishery_1989.age1": 0.4}},
    }
    blocks = problem(changes).layout.blocks
    effects = {block.name: np.random.default_rng(0).normal(size=block.shape) for block in blocks[1:]}
    selected = evaluated(changes, effects).population.mortality.selectivity[0, :25]
    assert np.ptp(selected[:, 0]) > 0.3 and selected[:, 1] == pytest.approx(0.4)


def test_totals_with_a_cv_scale_and_bias_correction():
    start = {"cv_scale.neamap_fall": 1.7}
    model = evaluated({"surveys": {"neamap_fall": {"estimate_cv_scale": True}}, "parameters": {"start": start}})
    rates, index = model.population.mortality, model.specification.inputs.stock.surveys[2].index
    numbers = model.numbers * np.exp(-rates.z * 9 / 12) * rates.selectivity[3]
    predicted, sd = model.values["q.neamap_fall"] * numbers.sum(1), 1.7 * np.sqrt(np.log1p(index.cv**2))
    expected = -stats.norm(np.log(predicted) - sd**2 / 2, sd).logpdf(np.log(index.total))[index.total > 0].sum()
    assert model.totals.nll(model.log_totals)[3] == pytest.approx(expected)


def test_month_minus_one_is_the_mean_over_the_year():
    surveys = example_tables()["surveys"]
    surveys.loc[surveys["survey"] == "neamap_fall", "month"] = -1
    model = evaluated({"data": {"surveys": surveys}})
    rates, times = model.population.mortality, (np.arange(2000) + 0.5) / 2000
    present = np.mean([model.numbers * np.exp(-rates.z * time) for time in times], axis=0) * rates.selectivity[3]
    np.testing.assert_allclose(np.exp(model.log_totals[3]), model.values["q.neamap_fall"] * present.sum(1), rtol=1e-6)
    np.testing.assert_allclose(np.exp(model.log_ages[3]), present, rtol=1e-6, atol=1e-9)


def test_discards_die_and_are_fitted_but_are_not_catch():
    tables, released = example_tables(), np.array([0.8, 0.5, 0.2, 0.1, 0.1])
    release = tables["catch_weight"].assign(**{f"age{age}": share for age, share in enumerate(released)})
    discards = tables["catch"][["fleet", "year"]].assign(discards=300.0, cv=0.4)
    data = {"release": release, "discards": discards, "fleets": tables["fleets"].assign(release_mortality=0.6)}
    model = evaluated({"data": data, "fit_discards": True, "bias_correction": False})
    caught = np.array([model.values[f"f.fishery.{year}"] for year in range(1989, 2020)])[:, None]
    caught = caught * model.population.mortality.selectivity[0]
    landed, dead = caught * (1 - released), caught * released * 0.6
    z, weight = 1.278 + landed + dead, tables["catch_weight"].filter(like="age").to_numpy()
    np.testing.assert_allclose(model.population.mortality.z, z)
    tonnes = [(model.numbers * f / z * (1 - np.exp(-z)) * weight).sum(1) for f in (landed, dead)]
    np.testing.assert_allclose(np.exp(model.log_totals[:2]), tonnes)
    expected = -stats.norm(np.log(tonnes[1]), np.sqrt(np.log(1.16))).logpdf(np.log(300)).sum()
    assert model.totals.nll(model.log_totals)[1] == pytest.approx(expected)
    left_out = evaluated({"data": data})
    np.testing.assert_allclose(left_out.population.mortality.z, 1.278 + caught)
    assert any("left out of the fit" in text for text in left_out.problem.run.files.notices)


@pytest.mark.parametrize("weighting", ["none", "numbers", "biomass"])
def test_reported_f_is_weighted_as_asked(weighting):
    tables = example_tables()
    settings = tables["stock"].set_index("setting")
    settings.loc["f_weighting"] = weighting
    model = evaluated({"data": {"stock": settings}, "f_ages": [1, 3]})
    weight = tables["spawning_weight"].filter(like="age").to_numpy()
    weights = {"none": np.ones_like(weight), "numbers": model.numbers, "biomass": model.numbers * weight}[weighting]
    expected = np.average(model.population.mortality.f[:, 1:4], axis=1, weights=weights[:, 1:4])
    np.testing.assert_allclose(np.exp(model.reported.log.f), expected)


def test_with_random_recruitment_survival_is_exact():
    log_recruits = np.random.default_rng(0).normal(15, 0.5, (30, 1))
    fixed = {"recruitment.mean": 3e6, "numbers.sd_recruitment": 0.4}
    changes = {"numbers": {"random": "recruitment", "ar1": []}, "parameters": {"fixed": fixed}}
    model = evaluated(changes, {"numbers": log_recruits})
    numbers = [model.numbers[0]]
    for recruits, z in zip(np.exp(log_recruits[:, 0]), model.population.mortality.z, strict=False):
        alive = numbers[-1] * np.exp(-z)
        numbers.append([recruits, *alive[:3], alive[3] + alive[4]])
    np.testing.assert_allclose(model.numbers, numbers)
    expected = -stats.norm(np.log(3e6) - 0.4**2 / 2, 0.4).logpdf(log_recruits).sum()
    assert model.stock.process_nll(model.population) == pytest.approx(expected)


def test_a_random_walk_covariate_with_gaps_and_lags():
    table = pd.DataFrame({"year": [1986, 1987, 1990, 2021], "value": [10, 12, 11, 15], "sd": [0.5, 0.5, 0.2, 0.4]})
    effects = [{"on": "natural_mortality", "lag": 2}, {"on": "q", "survey": "neamap_fall"}]
    fixed = {
        "covariate.x.start": 9.5,
        "covariate.x.sd": 0.7,
        "beta.x.natural_mortality.lag2": 0.02,
        "beta.x.q.neamap_fall": -0.1,
    }
    x, scale = 9.5 + np.cumsum([0, *np.random.default_rng(0).normal(size=35)]), np.std([10, 12, 11, 15])
    model = evaluated(
        {
            "covariates": {"x": {"file": table, "process": "random-walk", "effects": effects}},
            "parameters": {"fixed": fixed},
        },
        {"covariate.x": (x[1:, None] - 9.5) / scale},
    )
    np.testing.assert_allclose(model.population.mortality.m1[:, 0], 1.278 * np.exp(0.02 * x[1:32]))
    np.testing.assert_allclose(np.diff(model.log_q[2]), -0.1 * np.diff(x[3:34]))
    (covariate,) = model.stock.covariates
    observed = model.stock.observation(CovariateObservations)
    assert observed.nll(observed.predict(model.observable)).sum() == pytest.approx(
        -stats.norm(x[[0, 1, 4, 35]], table["sd"]).logpdf(table["value"]).sum()
    )
    # The deviations are of x over its spread, whose density differs by that Jacobian.
    assert covariate.deviations.nll() + 35 * np.log(scale) == pytest.approx(
        -stats.norm(0, 0.7).logpdf(np.diff(x)).sum()
    )


@pytest.mark.parametrize("form", ["beverton-holt", "ricker", "random-walk"])
def test_age_0_recruits_come_from_the_same_years_spawners(form):
    fixed = {} if form == "random-walk" else {"recruitment.alpha": 200.0, "recruitment.beta": 1e-5}
    effects = {"numbers": np.random.default_rng(0).normal(13, 1, (30, 5))}
    model = evaluated({"numbers": {"recruitment": form}, "parameters": {"fixed": fixed}}, effects)
    stock = model.specification.inputs.stock
    ssb = (model.numbers * np.exp(-0.5 * model.population.mortality.z) * stock.maturity * stock.spawning_weight).sum(1)[
        1:
    ]
    expected = {
        "beverton-holt": 200 * ssb / (1 + 1e-5 * ssb),
        "ricker": 200 * ssb * np.exp(-1e-5 * ssb),
        "random-walk": model.numbers[:-1, 0],
    }
    np.testing.assert_allclose(np.exp(model.population.log_expected_recruits()), expected[form])


@pytest.mark.parametrize("random", ["recruitment", "all"])
def test_a_simulation_leaves_the_deviations_that_were_drawn(random):
    """So the step that simulates and the expectation that is fitted agree."""
    normals = np.random.default_rng(0).normal(size=(30, 5 if random == "all" else 1))
    start = evaluated({"numbers": {"random": random, "recruitment": "ricker"}}, {"numbers": normals})
    generated = with_effects_generated(start.model)
    stock, population = generated.stocks[0], generated.populations()[0]
    np.testing.assert_allclose(
        stock.numbers.log_deviations(population), stock.numbers.process.generate(normals), atol=1e-12
    )


def test_equilibrium_numbers_reproduce_themselves():
    model = evaluated({"numbers": {"initial": "equilibrium"}, "parameters": {"fixed": {"first_numbers.f": 0.6}}})
    z, numbers = 1.278 + 0.6 * model.population.mortality.selectivity[0, 0], model.numbers[0]
    alive = numbers * np.exp(-z)
    np.testing.assert_allclose(numbers[1:], [*alive[:3], alive[3:].sum()])
    np.testing.assert_allclose(np.exp(survival.log_survivors(np.log(numbers), z)), numbers[1:])
