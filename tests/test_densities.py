"""Each density against SciPy's."""

import numpy as np
import pytest
from helpers import problem
from scipy import special, stats

from butterfish_sca.model import compositions, fields, objective, observations
from butterfish_sca.model.selectivity import CURVES


def pooled(observed, predicted):
    seen, result = np.flatnonzero(observed > 0), np.zeros_like(predicted)
    for age, share in enumerate(predicted):
        result[next((older for older in seen if older >= age), seen[-1])] += share
    return result


def scipy_nll(name, observed, predicted, n, dispersion, rho):
    observed, predicted, seen = observed / observed.sum(), predicted / predicted.sum(), observed > 0
    if name.endswith("multinomial"):
        counts, alpha = n * observed, dispersion * n * predicted
        ways = special.gammaln(n + 1) - special.gammaln(counts + 1).sum()
        if name == "multinomial":
            return -(ways + counts @ np.log(predicted))
        rising = special.gammaln(alpha + counts) - special.gammaln(alpha)
        return -(ways + rising.sum() + special.gammaln(alpha.sum()) - special.gammaln(alpha.sum() + n))
    predicted = (pooled(observed, predicted) if name.endswith("pool0") else predicted)[seen]
    observed, predicted = observed[seen], predicted / predicted.sum()
    if name.startswith("dirichlet"):
        return -stats.dirichlet(dispersion * predicted).logpdf(observed)
    ages = np.flatnonzero(seen)[:-1]
    covariance = dispersion**2 / n * (rho * ("ar1" in name)) ** abs(ages[:, None] - ages)
    normal = stats.multivariate_normal(np.log(predicted[:-1] / predicted[-1]), covariance)
    return np.log(observed).sum() - normal.logpdf(np.log(observed[:-1] / observed[-1]))


@pytest.mark.parametrize("name", compositions.DENSITIES)
def test_compositions(name):
    # A second likelihood on one survey shows that each series gets its own.
    model = problem(
        {"composition": {"likelihood": name}, "surveys": {"neamap_fall": {"likelihood": "dirichlet-miss0"}}}
    )
    model.inputs.stock.fleets[0].catch.at_age[3, 1] = 0  # a gap between positive ages
    model = type(model)(model.run, model.inputs)
    parameters = model.structure.unpack_parameters(model.parameters.theta())
    predicted = np.random.default_rng(0).uniform(0.1, 5, model.samples.proportions.shape)
    found = compositions.nll(model.structure, parameters, model.arrays, np.log(predicted))
    for row, stream in enumerate(model.inputs.streams):
        ages, series = slice(stream.age_range[0], None), stream.series
        dispersion = np.exp(parameters["log_dispersion"][row])
        expected = sum(
            scipy_nll(
                stream.likelihood,
                series.at_age[year, ages],
                predicted[row, year, ages],
                series.sample_size[year],
                float(dispersion),
                0.4,
            )
            for year in np.flatnonzero(series.sample_size > 0)
        )
        assert found[row] == pytest.approx(expected, rel=1e-10)


def test_log_gamma():
    x = np.geomspace(1e-8, 1e7, 60)
    np.testing.assert_allclose(compositions.log_gamma(x), special.gammaln(x), rtol=1e-12, atol=1e-11)
    np.testing.assert_allclose(compositions.log_rising(x, 3.0), np.log(x * (x + 1) * (x + 2)), atol=1e-10)


@pytest.mark.parametrize("decoupled", [False, True])
def test_the_numbers_field(decoupled):
    values = {"sd_recruitment": 0.6, "sd_survival": 0.2, "rho_year": 0.5, "rho_age": -0.4} | (
        {"rho_recruitment": 0.8} if decoupled else {}
    )
    model = problem(
        {
            "numbers": {"ar1": ["year", "age"], "decouple_recruitment": decoupled},
            "parameters": {"fixed": {"numbers": values}},
        }
    )
    process = fields.process(
        model.structure, 0, model.structure.unpack_parameters(model.parameters.theta()), model.arrays
    )
    years, ages = np.divmod(np.arange(4 * 5), 5)
    sd = np.where(ages == 0, 0.6, 0.2) / np.sqrt((1 - 0.5**2) * (1 - 0.4**2))
    correlation = 0.5 ** abs(years[:, None] - years) * (-0.4) ** abs(ages[:, None] - ages)
    if decoupled:
        sd[ages == 0] = 0.6 / np.sqrt(1 - 0.8**2)
        correlation[np.not_equal.outer(ages == 0, ages == 0)] = 0
        correlation[np.ix_(ages == 0, ages == 0)] = 0.8 ** abs(np.arange(4)[:, None] - np.arange(4))
    covariance, x = np.outer(sd, sd) * correlation, np.random.default_rng(0).normal(size=(4, 5))
    assert fields.nll(process, x) == pytest.approx(
        -stats.multivariate_normal(-(sd**2) / 2, covariance).logpdf(x.ravel())
    )
    loadings = np.array([np.ravel(fields.generate(process, e.reshape(4, 5)) - process.mean) for e in np.eye(20)])
    np.testing.assert_allclose(loadings.T @ loadings, covariance, atol=1e-12)


def test_selectivity_curves():
    ages, values = np.arange(1, 9), np.array([2.5, 0.7, 6.0, 1.2])
    rising, falling = stats.logistic(2.5, 0.7), stats.logistic(6.0, 1.2)
    curves = {
        "logistic": rising.cdf(ages),
        "decreasing-logistic": rising.sf(ages),
        "double-logistic": rising.cdf(ages) * falling.sf(ages),
    }
    for form, curve in curves.items():
        np.testing.assert_allclose(CURVES[form](values, 8), curve / curve.max())


def evaluated(model, effects=None):
    parameters, effects, state = objective.unpack(
        model.structure, model.parameters.theta(), model.effects(effects), model.arrays
    )
    return (model.structure, parameters, effects, model.arrays, state)


def test_an_a50_is_typed_as_a_true_age():
    model = problem(
        {"surveys": {"neamap_fall": {"selectivity": {"form": "logistic", "fixed": {"a50": 1.0, "slope": 0.1}}}}}
    )
    np.testing.assert_allclose(evaluated(model)[-1].mortality.selectivity[3, 0], [0, 0.5, 1, 1, 1], atol=1e-4)


def test_a_survey_can_borrow_a_fleets_selectivity():
    selected = evaluated(
        problem(
            {
                "surveys": {"neamap_fall": {"selectivity": {"fleet": "fishery"}}},
                "parameters": {"start": {"selectivity.fishery_2014.age0": 0.07}},
            }
        )
    )[-1].mortality.selectivity
    np.testing.assert_array_equal(selected[3], selected[0])
    assert selected[3, -1, 0] == pytest.approx(0.07) and selected[3, 0, 0] == pytest.approx(0.5)


def test_totals_with_a_cv_scale_and_bias_correction():
    model = problem(
        {
            "surveys": {"neamap_fall": {"estimate_cv_scale": True}},
            "parameters": {"start": {"cv_scale.neamap_fall": 1.7}},
        }
    )
    parts, index = evaluated(model), model.inputs.stock.surveys[2].index
    state, seen = parts[-1], index.total > 0
    numbers = np.exp(state.log_numbers - state.mortality.z * 9 / 12) * state.mortality.selectivity[3]
    predicted, sd = model.parameters["q.neamap_fall"].value * numbers.sum(1), 1.7 * np.sqrt(np.log1p(index.cv**2))
    expected = -stats.norm(np.log(predicted) - sd**2 / 2, sd).logpdf(np.log(index.total))[seen].sum()
    assert objective.data_terms(*parts)["total"][3] == pytest.approx(expected)


def test_a_random_walk_covariate_with_gaps_and_lags(example):
    (example / "x.csv").write_text("year,value,sd\n1986,10,0.5\n1987,12,0.5\n1990,11,0.2\n2021,15,0.4\n")
    effects = [{"on": "natural_mortality", "lag": 2}, {"on": "q", "survey": "neamap_fall"}]
    fixed = {
        "covariate.x.start": 9.5,
        "covariate.x.sd": 0.7,
        "beta.x.natural_mortality.lag2": 0.02,
        "beta.x.q.neamap_fall": -0.1,
    }
    model = problem(
        {
            "covariates": {"x": {"file": "x.csv", "process": "random-walk", "effects": effects}},
            "parameters": {"fixed": fixed},
        },
        example / "run.toml",
    )
    x, scale = 9.5 + np.cumsum([0, *np.random.default_rng(0).normal(size=35)]), np.std([10, 12, 11, 15])
    parts = evaluated(model, {"covariate.x": (x[1:, None] - 9.5) / scale})
    np.testing.assert_allclose(parts[-1].mortality.m1[:, 0], 1.278 * np.exp(0.02 * x[1:32]))
    np.testing.assert_allclose(np.diff(observations.predict(*parts).log_q[2]), -0.1 * np.diff(x[3:34]))
    observed = -stats.norm(x[[0, 1, 4, 35]], [0.5, 0.5, 0.2, 0.4]).logpdf([10, 12, 11, 15]).sum()
    assert objective.data_terms(*parts)["covariates"] == pytest.approx(observed)
    # The field is of x over its spread, whose density differs by that Jacobian.
    assert objective.process_terms(*parts)["field1"] + 35 * np.log(scale) == pytest.approx(
        -stats.norm(0, 0.7).logpdf(np.diff(x)).sum()
    )


@pytest.mark.parametrize("form", ["beverton-holt", "ricker", "random-walk"])
def test_age_0_recruits_come_from_the_same_years_spawners(form):
    fixed = {} if form == "random-walk" else {"recruitment.alpha": 200.0, "recruitment.beta": 1e-5}
    model = problem({"numbers": {"recruitment": form}, "parameters": {"fixed": fixed}})
    state = evaluated(model, {"numbers": np.random.default_rng(0).normal(13, 1, (30, 5))})[-1]
    numbers, stock = np.exp(state.log_numbers), model.inputs.stock
    ssb = (numbers * np.exp(-0.5 * state.mortality.z) * stock.maturity * stock.spawning_weight).sum(1)[1:]
    expected = {
        "beverton-holt": 200 * ssb / (1 + 1e-5 * ssb),
        "ricker": 200 * ssb * np.exp(-1e-5 * ssb),
        "random-walk": numbers[:-1, 0],
    }
    np.testing.assert_allclose(np.exp(state.log_expected_recruits[1:]), expected[form])


def test_equilibrium_numbers_reproduce_themselves():
    model = problem({"numbers": {"initial": "equilibrium"}, "parameters": {"fixed": {"first_numbers.f": 0.6}}})
    state = evaluated(model)[-1]
    numbers = np.exp(state.log_numbers[0])
    alive = numbers * np.exp(-1.278 - 0.6 * state.mortality.selectivity[0, 0])
    np.testing.assert_allclose(numbers[1:], [*alive[:3], alive[3:].sum()])


def test_asap3_penalties_that_no_reference_case_has(example):
    text = (example / "data" / "asap3.csv").read_text()
    for old, new in {
        "phase_q_steps,,-1": "phase_q_steps,,3",
        "lambda_q_steps,neamap_spring,0": "lambda_q_steps,neamap_spring,2",
        "phase_steepness,,-1": "phase_steepness,,2",
        "lambda_steepness,,0": "lambda_steepness,,3",
        "lambda_scaler,,0": "lambda_scaler,,1",
        "lambda_recruitment,,0": "lambda_recruitment,,1",
        "lambda_first_numbers,,0": "lambda_first_numbers,,1",
        "maximum_f,,5": "maximum_f,,0.04",
        "likelihood_constants,,0": "likelihood_constants,,1",
    }.items():
        assert old in text
        text = text.replace(old, new)
    (example / "data" / "asap3.csv").write_text(text)
    start = {
        "q_step.neamap_spring.2018": 1.5,
        "recruitment.steepness": 0.6,
        "recruitment.r0": 6e6,
        "recruitment_deviation.2000": 0.4,
    }
    model = problem({"parameters": {"start": start}}, example / "asap3_run036.toml")
    parts = evaluated(model)
    state, terms, stock = parts[-1], objective.process_terms(*parts), model.inputs.stock
    sd, constant = np.sqrt(np.log(1.81)), 0.5 * np.log(2 * np.pi)
    assert "q_step.neamap_spring.2017" not in model.parameters  # not surveyed
    assert np.exp(np.diff(observations.predict(*parts).log_q[4]))[-3:] == pytest.approx([1, 1.5, 1])
    assert terms["penalty_q_steps"] == pytest.approx(2 * (np.log(sd) + np.log(1.5) ** 2 / (2 * sd**2) + 10 * constant))
    assert terms["penalty_steepness"] == pytest.approx(-3 * stats.norm(0, sd).logpdf(np.log(0.6)))
    assert terms["penalty_scaler"] == pytest.approx(np.log(8e6) - stats.norm(np.log(8e6), sd).logpdf(np.log(6e6)))
    assert terms["penalty_maximum_f"] == pytest.approx(31 * 1000 * (0.1 - 0.04) ** 2)
    survivors = np.exp(-1.278 * np.arange(5)) / [1, 1, 1, 1, 1 - np.exp(-1.278)]
    s0, ssb = 6e6 * survivors @ stock.fecundity[-1] * np.exp(-0.639), np.array([state.ssb[0], *state.ssb[:-1]])
    expected = np.log(4 * 0.6 * 6e6 * ssb / (s0 * 0.4 + 2 * ssb))
    deviations = state.log_numbers[:, 0] - expected
    assert deviations[np.array([0, 11])] == pytest.approx([-0.4, 0.4])
    assert terms["penalty_recruitment"] == pytest.approx(
        expected.sum() - stats.norm(0, np.sqrt(np.log(2))).logpdf(deviations).sum()
    )
    z = np.asarray(state.mortality.z[0])
    target = expected[0] - np.cumsum([0, *z[:-1]]) - np.log([1, 1, 1, 1, 1 - np.exp(-z[-1])])
    squares = ((state.log_numbers[0] - target) ** 2).sum()
    assert terms["penalty_first_numbers"] == pytest.approx(
        target.sum() + np.log(sd) + squares / (2 * sd**2) + 5 * constant
    )
