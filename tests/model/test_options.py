"""Options that no peer's result covers, on simulated stocks with a known truth."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_recovers, estimate, solution_behind
from operating_model import Scenario, simulate
from scipy import optimize

import butterfish_sca as bsca
from butterfish_sca.data.folder.write import folder_tables
from butterfish_sca.studies.diagnostics.simulate import simulate as simulate_fit

PRECISE = {"survey_cv": 0.1, "sample_size": 2000, "survival_sd": 0.05}


def fit(folder, **settings):
    return bsca.fit({"data": folder / "data", "numbers": {"random": "all"}}, settings)


def test_a_plain_stock_is_recovered_without_guesses(tmp_path):
    truth = simulate(Scenario(), 1, tmp_path)
    found = fit(tmp_path, reference_points={"spr_percent": 50})
    assert_recovers(found, "q.survey1", 0.3, 0.03)
    assert_recovers(found, "selectivity.fishery.a50", 1.5, 0.1)
    assert np.abs(np.log(found.timeseries["ssb"] / truth["ssb"])).mean() < 0.1
    assert found.summary["reference_points"]["f_spr"] == pytest.approx(truth["f_spr"][0], rel=0.1)


def test_random_recruitment_recovers_a_stock_whose_survival_is_exact(tmp_path):
    truth = simulate(Scenario(survival_sd=0), 1, tmp_path)
    found = fit(tmp_path, numbers={"random": "recruitment"})
    assert_recovers(found, "numbers.sd_recruitment", np.log(truth["recruitment"][1:]).std(), 0.05)
    assert np.abs(np.log(found.timeseries["recruitment"] / truth["recruitment"])).mean() < 0.1


def test_m_from_weight_and_by_age(tmp_path):
    scenario = Scenario(**PRECISE)
    scenario.m1 = 0.2 * scenario.weight**-0.3
    simulate(scenario, 2, tmp_path)
    known = {"survey1": {"q": {"value": 0.3, "fixed": True}, "selectivity": {"fixed": {"a50": 0.3, "slope": 0.6}}}}
    by_weight = fit(tmp_path, natural_mortality={"estimate": "weight", "value": 0.8}, surveys=known)
    assert_recovers(by_weight, "natural_mortality.weight_exponent", -0.3, 0.05)
    assert_recovers(by_weight, "natural_mortality", 0.2, 0.04)
    by_age = fit(tmp_path, natural_mortality={"estimate": "by-age", "value": 0.8}, surveys=known)
    for age in range(4):
        assert_recovers(by_age, f"natural_mortality.age{age}", scenario.m1[age], 0.05)


def test_availability_and_a_cv_scale(tmp_path):
    availability = np.random.default_rng(0).uniform(0.3, 1, 40)
    truth = simulate(Scenario(q_multiplier=availability), 3, tmp_path)
    pd.DataFrame({"year": truth["year"], "value": availability}).to_csv(tmp_path / "a.csv", index=False)
    found = fit(
        tmp_path,
        surveys={
            "survey1": {"q": {"availability": tmp_path / "a.csv"}},
            "survey2": {"cv": 0.1, "estimate_cv_scale": True},
        },
    )
    assert_recovers(found, "q.survey1", 0.3, 0.03)
    assert_recovers(found, "cv_scale.survey2", 2.47, 0.4)
    q = found.tables["catchability"].query("source == 'survey1'")["q"]
    np.testing.assert_allclose(q, estimate(found, "q.survey1")["estimate"] * availability)


@pytest.mark.long
def test_a_covariate_on_q(tmp_path):
    random = np.random.default_rng(0)
    temperature = random.normal(12, 1.5, 40)
    truth = simulate(Scenario(q_multiplier=np.exp(0.3 * (temperature - 12))), 4, tmp_path)
    observed = pd.DataFrame({"year": truth["year"], "value": random.normal(temperature, 0.2), "sd": 0.2})
    observed.drop(index=[5, 6]).to_csv(tmp_path / "t.csv", index=False)
    found = fit(tmp_path, covariates={"t": {"file": tmp_path / "t.csv", "effects": [{"on": "q", "survey": "survey1"}]}})
    assert_recovers(found, "beta.t.q.survey1", 0.3, 0.05)
    assert_recovers(found, "covariate.t.mean", 12, 0.5)
    residuals = bsca.one_step_ahead(found).table
    assert (residuals["kind"] == "covariate").sum() == 38
    counts = residuals.query("kind == 'composition'")["residual"]
    assert abs(counts.mean()) < 0.12 and 0.9 < counts.std() < 1.1


CURVES = {"beverton-holt": lambda s, a, b: a * s / (1 + b * s), "ricker": lambda s, a, b: a * s * np.exp(-b * s)}


@pytest.mark.parametrize("form", ["beverton-holt", pytest.param("ricker", marks=pytest.mark.long)])
def test_a_stock_recruit_curve_and_its_msy(tmp_path, form):
    curve = CURVES[form]
    scenario = Scenario(recruitment_sd=0.1, expected_recruits=lambda ssb: curve(ssb, 25, 1e-5), **PRECISE)
    simulate(scenario, 5, tmp_path)
    found = fit(tmp_path, numbers={"recruitment": form})
    assert_recovers(found, "recruitment.alpha", 25, 4)
    assert_recovers(found, "recruitment.beta", 1e-5, 4e-6)
    a, b = (estimate(found, f"recruitment.{name}")["estimate"] for name in ("alpha", "beta"))
    selected = found.tables["selectivity"].query("source == 'fishery' and year == 2019")["selectivity"].to_numpy()

    def equilibrium(f):
        z = 0.4 + f * selected
        numbers = np.exp(-np.cumsum([0, *z[:-1]])) / np.append(np.ones(5), 1 - np.exp(-z[-1]))
        per_recruit = numbers * np.exp(-z / 2) @ (scenario.maturity * scenario.weight)
        ssb = optimize.brentq(lambda s: curve(s, a, b) * per_recruit - s, 1e-6, 1e8) if a * per_recruit > 1 else 0
        return ssb, ssb / per_recruit * (numbers * f * selected / z * (1 - np.exp(-z))) @ scenario.weight

    f_msy = optimize.minimize_scalar(lambda f: -equilibrium(f)[1], bounds=(0.01, 1), options={"xatol": 1e-9}).x
    points, unfished = found.summary["reference_points"], equilibrium(0)[0]
    assert [points["f_msy"], points["b_msy"], points["msy"]] == pytest.approx([f_msy, *equilibrium(f_msy)], rel=1e-5)
    assert points["steepness"] == pytest.approx(curve(0.2 * unfished, a, b) / curve(unfished, a, b))
    far = bsca.project(found, {"msy": {"f": "msy"}}, years=100, simulations=0).table.iloc[-1]
    assert [far["ssb"], far["catch"]] == pytest.approx([points["b_msy"], points["msy"]], rel=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("likelihood", ["dirichlet-multinomial", "dirichlet-pool0", "logistic-normal-ar1-miss0"])
def test_residuals_of_a_models_own_simulation_are_standard_normal(tmp_path, likelihood):

    simulate(Scenario(survival_sd=0.3), 6, tmp_path)
    settings = {"composition": {"likelihood": likelihood}, "surveys": {"survey1": {"sample_size": 300}}}
    solution = solution_behind(fit(tmp_path, **settings))
    stock = simulate_fit(solution, np.random.default_rng(1)).fitted_by(solution.problem).stocks[0].inputs.stock
    for name, table in folder_tables(stock).items():
        table.to_csv(tmp_path / "data" / f"{name}.csv", index=False)
    residuals = bsca.one_step_ahead(fit(tmp_path, **settings)).table["residual"]
    assert residuals.notna().all() and abs(residuals.mean()) < 0.12 and 0.9 < residuals.std() < 1.1
