"""The errors of a joint fit's inputs, and its type III response. The stocks are simulated."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, problem, solution_behind
from joint_operating_model import M1, simulate
from joint_world import AGES, WEIGHT, YEARS, at_age, long_run, matrix, one_year

import butterfish_sca as bsca


def prey(fit):
    return fit.stocks["prey"].timeseries


def log_change(fit, other, step):
    return np.log(prey(other)[["ssb", "m2"]] / prey(fit)[["ssb", "m2"]]).to_numpy() / step


def variance(fit):
    return prey(fit)[["ssb_cv", "m2_cv"]].to_numpy() ** 2


def test_a_rations_error_adds_what_a_refit_with_another_ration_shows(world, fit):
    """With a suitability from diets, that refit changes the suitability too."""
    ration = pd.read_csv(world[0]["predation"]["ration"]).eval("ration = 1.01 * ration")
    slope = log_change(fit, bsca.fit(world[0], {"predation": {"ration": ration}}), np.log(1.01))
    uncertain = bsca.fit(world[0], {"predation": {"ration_cv": 0.3}})
    np.testing.assert_allclose(prey(uncertain)["ssb"], prey(fit)["ssb"], rtol=1e-5)
    added = np.sqrt(variance(uncertain) - variance(fit))
    np.testing.assert_allclose(added, np.abs(slope) * np.sqrt(np.log1p(0.3**2)), rtol=0.05, atol=0.003)
    assert "ration_cv" in " ".join(fit.notices) and "ration_cv" not in " ".join(uncertain.notices)


def test_the_draws_have_the_errors_too(world):
    fit = bsca.fit(world[0], {"predation": {"ration_cv": 0.3}})
    first = bsca.project(fit, {"a": {"f": 0.3}}, years=1, simulations=4000).table.iloc[0]
    for end in ("lower", "upper"):
        assert first[f"m2_simulated_{end}"] == pytest.approx(first[f"m2_{end}"], rel=0.06)


@pytest.mark.long
def test_other_foods_error_with_a_suitability_from_a_file(world, fit):
    from_file = {"suitability": fit.tables["suitability"]}
    exact = bsca.fit(world[0], {"predation": from_file})
    more = {"other_food": 1.01 * world[0]["predation"]["other_food"]}
    slope = log_change(exact, bsca.fit(world[0], {"predation": from_file | more}), np.log(1.01))
    uncertain = bsca.fit(world[0], {"predation": from_file | {"other_food_cv": 0.3}})
    added = np.sqrt(variance(uncertain) - variance(exact))
    np.testing.assert_allclose(added, np.abs(slope) * np.sqrt(np.log1p(0.3**2)), rtol=0.05, atol=0.003)


@pytest.mark.long
def test_the_diets_error_is_the_spread_of_refits_to_other_stomachs(world):
    diet = pd.read_csv(world[0]["predation"]["diet"])
    few, very_many = (bsca.fit(world[0], {"predation": {"diet": diet.assign(sample_size=n)}}) for n in (300, 1e9))
    shares = matrix(diet, "proportion")
    random, changes = np.random.default_rng(1), []
    for _ in range(30):
        drawn = random.multinomial(300, np.column_stack([shares, 1 - shares.sum(1)]))[:, :-1] / 300
        other = diet[diet["proportion"] > 0].assign(proportion=np.maximum(drawn[shares > 0], 1e-9))
        changes.append(log_change(few, bsca.fit(world[0], {"predation": {"diet": other}}), 1))
    added = np.sqrt(variance(few) - variance(very_many)).mean(0)
    np.testing.assert_allclose(added, np.std(changes, axis=0, ddof=1).mean(0), rtol=0.35)  # 30 refits give ±26%


def test_the_default_suitability_follows_the_diets(world):
    pooled = pd.read_csv(world[0]["predation"]["diet"])
    for diet, method in ((pooled, "mean-diet"), (pooled.assign(year=1990), "diet")):
        assert problem({"predation": {"diet": diet}}, world[0]).data.food.method == method


@pytest.mark.slow
def test_a_joint_fit_of_release_0_2_keeps_its_meaning_and_gives_advice():
    old = bsca.load(DATA / "saved_fit_v2_joint.zip")
    solution = solution_behind(old)
    assert solution.problem.data.food.method == "diet" and solution.nll == pytest.approx(old.nll, abs=1e-6)
    np.testing.assert_allclose(solution.stocks[0].errors.log.m2, prey(old)["m2_cv"], rtol=1e-3)
    advice = bsca.advice(old, simulations=500).table
    assert len(advice) == 6 and (advice["abc"] < advice["ofl"]).all()


@pytest.mark.long
@pytest.mark.parametrize("from_diets", [False, True])
def test_a_type_3_response(tmp_path, from_diets):
    world = simulate(tmp_path, 1, 2, YEARS, AGES, type_3=True)
    given = "mean-diet" if from_diets else tmp_path / "suitability.csv"
    fit = bsca.fit(world[0], {"predation": {"response": "type-3", "suitability": given}})
    truth = world[1]["prey"]["m2"][:, fit.stocks["prey"].summary["m2_age"]]
    assert truth.mean() > 0.1 and np.mean(np.abs(np.log(prey(fit)["m2"] / truth)) < 2.5 * prey(fit)["m2_cv"]) > 0.8
    suitability = matrix(fit.tables["suitability"], "suitability")
    years = zip(at_age(fit, "numbers_at_age", "numbers"), at_age(fit, "mortality_at_age", "f"), strict=True)
    m2, _, diets = zip(*(one_year(numbers, M1 + f, WEIGHT, suitability, power=2) for numbers, f in years), strict=True)
    assert fit.converged
    np.testing.assert_allclose(at_age(fit, "mortality_at_age", "m2"), m2, rtol=1e-4, atol=1e-9)
    observed = matrix(pd.read_csv(world[0]["predation"]["diet"]), "proportion")
    if from_diets:
        np.testing.assert_allclose(np.mean(diets, axis=0), observed, rtol=5e-4)
    share = bsca.system_points(fit).table.query("point == 'share'")
    np.testing.assert_allclose(long_run(fit, share["f"], power=2)[0], share["ssb"], rtol=1e-4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"ration_cv": 30}, "ration_cv"),
        ({"ration_cv": {"cod": 0.2}}, "no such predator"),
        ({"ration_cv": {"prey": 0.2}}, "eats none of the stocks"),
        ({"predator_numbers_cv": 0.2}, "no predator's numbers are given"),
        ({"suitability": "size", "suitability_cv": 0.2}, "has its own error"),
        ({"response": "III"}, "type-3"),
    ],
)
def test_bad_settings(world, changes, cause):
    with pytest.raises(bsca.InputError, match=cause):
        bsca.check(world[0], {"predation": changes})


def test_a_trace_in_a_few_stomachs_has_a_bounded_error(world):
    one = {"predator": "predator1", "predator_age": 3, "prey": "prey", "sample_size": 20}
    diet = pd.DataFrame([one | {"prey_age": 0, "proportion": 0.2}, one | {"prey_age": 1, "proportion": 1e-6}])
    sd = problem({"predation": {"diet": diet}}, world[0]).food_web.error_sd
    assert sd["error.diet.predator1.prey.age0"] == pytest.approx(np.sqrt(np.log(1 + 1 / 4)))
    assert sd["error.diet.predator1.prey.age1"] == pytest.approx(np.sqrt(np.log(2)))
