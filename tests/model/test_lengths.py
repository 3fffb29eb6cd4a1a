"""Length compositions, ageing error and a sample's own plus group. The stock is simulated."""

import numpy as np
import pandas as pd
import pytest
from helpers import SIMULATED, assert_recovers, evaluated, solution_behind, tables_of
from scipy import stats

import butterfish_sca as bsca
from butterfish_sca.forms.compositions import FORMS
from butterfish_sca.observations.compositions import LengthCompositions
from butterfish_sca.studies.diagnostics.simulate import simulate

AGES, EDGES = list("123456"), np.arange(10, 80, 5.0)
CLASSES = [f"length{edge:g}" for edge in EDGES]
GROWTH = {"l_inf": 70.0, "k": 0.3, "t0": -0.2, "cv": 0.12, "plus_group_survival": 0.0}


def tables():
    return tables_of(SIMULATED / "weighted_f" / "run.toml")


def chances(time):
    mean = 70 * (1 - np.exp(-0.3 * (np.arange(1, 7)[:, None] + time + 0.2)))
    return np.diff(stats.norm(mean, 0.12 * mean).cdf([-np.inf, *EDGES[1:], np.inf]))


def measured():
    """The spring survey's fish were measured, and not aged."""
    data, random = tables(), np.random.default_rng(1)
    is_spring = data["index_at_age"]["survey"] == "spring"
    aged, data["index_at_age"] = data["index_at_age"][is_spring], data["index_at_age"][~is_spring]
    counts = [random.multinomial(own, chances(0.25)).sum(0) for own in aged[AGES].to_numpy(int)]
    data["index_at_length"] = pd.DataFrame(counts, columns=CLASSES).assign(
        survey="spring", year=aged["year"].to_numpy()
    )
    return data


def key(matrix, columns):
    return pd.DataFrame(matrix, columns=columns).assign(age=range(1, 7))


def data_nll(data, **settings):
    model = evaluated(source={"data": data, **settings})
    return model.stock.data_nll(model.population)


@pytest.fixture(scope="module")
def fit():
    growth = {"l_inf": 60, "k": 0.4, "t0": -0.2, "cv": 0.2, "estimate": ["l_inf", "k", "cv"]}
    return bsca.fit({"data": measured(), "numbers": {"random": "recruitment"}, "growth": growth})


@pytest.mark.parametrize("likelihood", FORMS)
def test_lengths_that_tell_the_age_are_ages(likelihood):
    data, settings = tables(), {"composition": {"likelihood": likelihood}}
    expected = data_nll(data, **settings)
    data["catch_at_length"], data["length_at_age"] = data.pop("catch_at_age"), key(np.eye(6), AGES)
    assert data_nll(data, **settings) == pytest.approx(expected)


def test_a_growth_curve_is_its_table_at_the_surveys_time_of_year():
    keys = pd.concat([key(chances(0.25), CLASSES).assign(source="spring"), key(chances(0.9), CLASSES)])
    assert data_nll(measured(), growth=GROWTH) == pytest.approx(data_nll(measured() | {"length_at_age": keys}))


def test_ageing_error_and_a_plus_group_by_hand():
    reading = 0.8 * np.eye(6) + 0.1 * np.eye(6, k=1) + 0.1 * np.eye(6, k=-1) + np.diag([0.1, 0, 0, 0, 0, 0.1])
    reading[1] = [0.3, 0.7, 0, 0, 0, 0]
    fleets = {"trawl": {"ageing_error": key(reading, AGES), "plus_group": 4}}
    model = evaluated(source={"data": tables(), "fleets": fleets})

    def pooled(values):
        return np.column_stack([values[:, :3], values[:, 3:].sum(1)]) / values.sum(1, keepdims=True)

    predicted = pooled(np.exp(model.log_ages[0]) @ reading)
    counts = np.round(200 * pooled(tables()["catch_at_age"].query("fleet == 'trawl'")[AGES].to_numpy()))
    expected = -sum(stats.multinomial(200, p).logpmf(n) for n, p in zip(counts, predicted, strict=True))
    assert model.ages.nll(model.ages.predict(model.observable))[0] == pytest.approx(expected)


def test_growth_is_recovered(fit):
    for name, widest in (("l_inf", 5), ("k", 0.03), ("cv", 0.02)):
        assert_recovers(fit, f"growth.{name}", GROWTH[name], widest)
    assert fit.tables["length_compositions"].groupby("year")["predicted"].sum().to_numpy() == pytest.approx(1)


def test_residuals_simulation_and_figures(fit):
    residuals = bsca.one_step_ahead(fit)
    of_lengths = residuals.table.query("kind == 'length'")
    assert abs(of_lengths["residual"].mean()) < 0.2 and 0.85 < of_lengths["residual"].std() < 1.15
    solution = solution_behind(fit)
    again = simulate(solution, np.random.default_rng(1), new_effects=False).fitted_by(solution.problem)
    predicted = fit.tables["length_compositions"].groupby("length")["predicted"].mean()
    np.testing.assert_allclose(again.stocks[0].samples.lengths.proportions[2].mean(0), predicted, atol=0.015)
    assert len(bsca.figure(fit, "lengths_spring").axes) == 4 and bsca.figure(residuals, "osa_residuals_by_age").axes


def test_a_predators_lengths_are_predicted_from_what_it_eats():
    eaten = pd.DataFrame({"year": range(2001, 2021), "consumption_mt": 100, "cv": 0.2})
    lengths = pd.DataFrame([[40, 50, 10, 300]], columns=["5", "20", "32.5", "sample_size"])
    predation = {"mode": "fleet", "consumption": eaten, "lengths": lengths}
    model = evaluated(source={"data": tables(), "growth": GROWTH, "predation": predation})
    rates, mean = model.population.mortality, 70 * (1 - np.exp(-0.3 * (np.arange(1, 7)[:, None] + 0.7)))
    by_class = np.diff(stats.norm(mean, 0.12 * mean).cdf([-np.inf, 20, 32.5, np.inf]))
    dying = model.numbers * rates.m2 / rates.z * (1 - np.exp(-rates.z)) @ by_class
    measured_prey = model.stock.observation(LengthCompositions)
    shares = measured_prey.shares(measured_prey.predict(model.observable))[2]
    np.testing.assert_allclose(shares, dying / dying.sum(1, keepdims=True))
    assert model.specification.samples.lengths.size[2].sum() == pytest.approx(300)


def test_convert_keeps_them_or_refuses(tmp_path):
    data = measured() | {"length_at_age": key(chances(0.25), CLASSES)}
    (tmp_path / "in").mkdir()
    for name, table in data.items():
        table.to_csv(tmp_path / "in" / f"{name}.csv", index=False)
    bsca.convert(tmp_path / "in", tmp_path / "out")
    assert data_nll(tmp_path / "out") == pytest.approx(data_nll(data))
    with pytest.raises(bsca.InputError, match="length compositions"):
        bsca.convert(tmp_path / "in", tmp_path / "stock.dat")


@pytest.mark.parametrize(
    ("table", "settings", "cause"),
    [
        (None, {}, "need a length_at_age table"),
        (key(0.5 * chances(0), CLASSES), {}, "line 2.*sum to 0.5"),
        (key(chances(0), CLASSES)[:5], {}, "no row for age 6"),
        (key(chances(0), [*CLASSES[:-1], "length99"]), {}, "not those of length_at_age"),
        (None, {"growth": GROWTH | {"t0": 2}}, "must be below 1.25"),
        (None, {"growth": GROWTH | {"l_inf": 0.7}}, "units of l_inf"),
        (None, {"growth": GROWTH, "fleets": {"net": {"plus_group": 9}}}, "from 2 to 6"),
    ],
)
def test_bad_input(table, settings, cause):
    with pytest.raises(bsca.InputError, match=cause):
        bsca.check({"data": measured() | ({} if table is None else {"length_at_age": table}), **settings})
