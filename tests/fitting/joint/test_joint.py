"""Joint fits, against the equations as benchmarks/joint_operating_model.py has them. The stocks are simulated."""

import copy
import json
import re

import numpy as np
import pandas as pd
import pytest
import tomli_w
from helpers import SHARED, assert_banded_is_dense, assert_recovers, cli, needs_shared, solution_behind
from joint_operating_model import M1, OTHER_FOOD, RATIO, SPREAD, predation
from joint_world import AGES, RATION, STOCKS, WEIGHT, YEARS, at_age, changed, matrix
from scipy.optimize import minimize

import butterfish_sca as bsca
from butterfish_sca.inference.hessian import hessian
from butterfish_sca.observations.diets import PooledDiets
from butterfish_sca.population.food_web.feeding import Choice, Meals


def prey_tables(world):
    return {path.stem: pd.read_csv(path) for path in world[0]["stocks"]["prey"]["data"].glob("*.csv")}


def test_m2_is_of_one_named_age_and_the_predators_add_up_to_it(fit):
    prey = fit.stocks["prey"]
    at_age = prey.tables["mortality_at_age"].query(f"age == {prey.summary['m2_age']}")["m2"]
    by_predator = fit.tables["predation_by_year"].query("prey == 'prey'").groupby("year")["m2"].sum()
    np.testing.assert_allclose([prey.timeseries["m2"], by_predator], [at_age, at_age], rtol=1e-4)


def test_one_ration_in_grams(world):
    ration = pd.read_csv(world[0]["predation"]["ration"])
    ration.loc[ration.index[-1], "ration"] *= 1000
    with pytest.raises(bsca.InputError, match="age 3 in"):
        bsca.check(world[0], {"predation": {"ration": ration}})


def test_the_equations_hold_in_the_output(world):
    fit = bsca.fit(world[0], {"predation": {"suitability": "diet"}})
    numbers, m2, f = (
        at_age(fit, "numbers_at_age", "numbers"),
        *(at_age(fit, "mortality_at_age", k) for k in ("m2", "f")),
    )
    suitability = matrix(fit.tables["suitability"], "suitability")
    by_hand = [predation(n, M1 + own, WEIGHT, RATION, suitability) for n, own in zip(numbers, f, strict=True)]
    np.testing.assert_allclose(m2, [each for each, _ in by_hand], rtol=1e-5, atol=1e-9)
    biomass = numbers * (1 - np.exp(-M1 - f - m2)) / (M1 + f + m2) * WEIGHT
    diet = matrix(pd.read_csv(world[0]["predation"]["diet"]), "proportion")
    rates = diet / biomass[:, None]
    implied = (rates / (rates.sum(2) + (1 - diet.sum(1)) / OTHER_FOOD)[..., None]).mean(0)
    np.testing.assert_allclose(suitability, implied, rtol=1e-4)
    predicted = np.mean([each for _, each in by_hand], axis=0)
    np.testing.assert_allclose(matrix(fit.tables["diet_fit"], "predicted"), predicted, atol=1e-4)
    eaten = fit.tables["predation_at_age"].query("prey == 'prey'").groupby("year")["consumption"].sum()
    np.testing.assert_allclose(eaten, (m2 * biomass)[:, :AGES].sum(1), rtol=1e-5)
    np.testing.assert_allclose(eaten, fit.stocks["prey"].timeseries["consumption"], rtol=1e-5)
    assert fit.tables["likelihood"]["nll"].sum() == pytest.approx(fit.nll)


def test_it_follows_the_truth(world, fit):
    found, truth = fit.stocks["prey"].timeseries, world[1]["prey"]
    truth = truth | {"m2": truth["m2"][:, fit.stocks["prey"].summary["m2_age"]]}
    assert fit.converged and truth["m2"].mean() > 0.2
    for name in ("ssb", "m2"):
        assert np.mean(np.abs(np.log(found[name] / truth[name])) < 2.5 * found[f"{name}_cv"]) > 0.8
        assert np.corrcoef(found[name], truth[name])[0, 1] > 0.8


def test_the_hessians_short_cut_changes_no_error(fit):
    solution = solution_behind(fit)
    likelihood, optimum = solution.problem.likelihood, solution.optimum
    plain = copy.copy(likelihood)
    plain.years = None
    exact = hessian(plain, optimum.point, optimum.interior)[0]
    assert not np.array_equal(exact, optimum.hessian)
    np.testing.assert_allclose(*(np.linalg.inv(each).diagonal() ** 0.5 for each in (optimum.hessian, exact)), rtol=5e-3)


def test_its_own_suitability_from_a_file_gives_the_same_fit(world, fit):
    again = bsca.fit(world[0], {"predation": {"suitability": fit.tables["suitability"]}})
    np.testing.assert_allclose(again.timeseries["ssb"], fit.timeseries["ssb"], rtol=1e-4)


def test_from_the_mean_diet_the_years_diets_average_to_the_observed(world, fit):
    numbers, f = at_age(fit, "numbers_at_age", "numbers"), at_age(fit, "mortality_at_age", "f")
    suitability = matrix(fit.tables["suitability"], "suitability")
    diets = [predation(n, M1 + own, WEIGHT, RATION, suitability)[1] for n, own in zip(numbers, f, strict=True)]
    observed = matrix(pd.read_csv(world[0]["predation"]["diet"]), "proportion")
    np.testing.assert_allclose(np.mean(diets, axis=0), observed, rtol=2e-4)
    assert fit.converged and not any("every year's" in text for text in fit.notices)


def test_a_pooled_diet_is_fitted_best_by_the_suitability_that_made_it():
    random = np.random.default_rng(1)
    biomass, true = random.lognormal(10, 1, (30, 3)), np.array([[0.1, 0.3, 0.05]])
    available = true * biomass
    mean = (available / (available.sum(1, keepdims=True) + 0.55 * OTHER_FOOD)).mean(0, keepdims=True)
    diets = PooledDiets(
        500 * mean[None], 500 * (1 - mean.sum(1))[None], np.array([[500]]), np.full(30, 1 / 30), biomass, np.zeros(3)
    )

    def nll(log_suitability):
        suitability = np.exp(log_suitability)[None]
        return diets.nll(Meals.of(1.0, biomass, Choice(suitability, (1 - suitability.sum(1)) * OTHER_FOOD)))[0]

    best = minimize(nll, np.log([0.2, 0.2, 0.2]))
    np.testing.assert_allclose(np.exp(best.x), true[0], rtol=1e-3)


@pytest.mark.parametrize(
    ("other_food", "seals", "warning"),
    [
        (1, 20, None),
        (1000, 20, "other_food.*times the biomass of all the stocks"),
        (0.001, 20, "other_food.*would eat all of it"),
        (1, 0.02, "predator_numbers.*seals would eat about 1/"),
        (1, 2000, "predator_numbers.*seals would eat about .* times"),
    ],
)
def test_other_food_and_given_numbers_in_other_units(world, other_food, seals, warning):
    food = world[0]["predation"]
    diet = pd.DataFrame({"predator": "seals", "prey": "prey", "prey_age": range(4), "proportion": 0.04})
    tables = {
        "diet": pd.concat([pd.read_csv(food["diet"]), diet.assign(sample_size=500)]),
        "ration": pd.concat([pd.read_csv(food["ration"]), pd.DataFrame({"predator": ["seals"], "ration": 900})]),
        "predator_numbers": pd.DataFrame({"predator": ["seals"], "numbers": seals}),
    }
    found = bsca.check(world[0], {"predation": tables | {"other_food": other_food * OTHER_FOOD}}).warnings
    assert (len(found) == 1 and re.search(warning, found[0])) if warning else not found


@pytest.mark.parametrize("factor", [0.001, 1000])
def test_one_stock_in_other_units(world, factor):
    data = prey_tables(world)
    data["catch"]["catch"] *= factor
    found = bsca.check(changed(world[0], prey={"data": data})).warnings
    assert any("predator1 would eat" in text and "must have the same" in text for text in found)


def test_a_predator_that_eats_nothing_leaves_the_separate_fits(world):
    diet = pd.read_csv(world[0]["predation"]["diet"]).assign(proportion=0.0)
    assert_same_as_apart(bsca.fit(world[0], {"predation": {"diet": diet}}), world[0]["stocks"])


def assert_same_as_apart(joint, stocks):
    apart = {name: bsca.fit(own, {"parameters": {"search": False}}) for name, own in stocks.items()}
    assert joint.nll == pytest.approx(sum(each.nll for each in apart.values()), abs=1e-5)
    for name, own in apart.items():
        columns = ["ssb", "f", "ssb_cv", "f_over_f_spr_cv"]
        np.testing.assert_allclose(joint.stocks[name].timeseries[columns], own.timeseries[columns], rtol=3e-3)


@pytest.mark.long
def test_without_links_any_years_and_modes_give_the_separate_fits(world):
    prey, predator = (
        {"years": [1983, 1999], "numbers": {"random": "recruitment"}},
        {"years": [1980, 1996], "numbers": {}},
    )
    stocks = changed(world[0], prey=prey, predator1=predator)["stocks"]
    assert_same_as_apart(bsca.fit({"stocks": stocks}), stocks)


@pytest.mark.long
def test_by_size_with_other_years_and_a_predator_of_given_numbers(world):
    settings, food = (
        changed(world[0], prey={"years": [1982, 1999]}, predator1={"years": [1980, 1997]}),
        world[0]["predation"],
    )
    seals = pd.DataFrame({"predator": "seals", "prey": "prey", "prey_age": range(4), "sample_size": 500})
    tables = {
        "diet": pd.concat([pd.read_csv(food["diet"]), seals.assign(proportion=[0.01, 0.05, 0.06, 0.03])]),
        "ration": pd.concat([pd.read_csv(food["ration"]), pd.DataFrame({"predator": ["seals"], "ration": 900})]),
        "predator_numbers": pd.DataFrame({"predator": ["seals"], "numbers": 20, "weight": 90}),
    }
    fit = bsca.fit(settings, {"predation": tables | {"suitability": "size"}})
    assert_recovers(fit, "preference.predator1.ratio", RATIO, 0.3 * RATIO)
    assert_recovers(fit, "preference.predator1.spread", SPREAD, 0.3)
    solution = solution_behind(fit)
    assert_banded_is_dense(solution.problem.likelihood, solution.optimum.point.theta, solution.optimum.point.mode)

    def mean_numbers(own):
        z = own.tables["mortality_at_age"].set_index(["year", "age"])[["m1", "m2", "f"]].sum(axis=1)
        wide = (own.tables["numbers_at_age"]["numbers"].to_numpy() * (1 - np.exp(-z)) / z).unstack()
        return wide.reindex(range(1980, 2000), method="nearest").to_numpy()

    mean = np.hstack([*map(mean_numbers, fit.stocks.values()), np.full((YEARS, 1), 20)])
    suitability = matrix(fit.tables["suitability"], "suitability", (*STOCKS, "seals"))[: 2 * AGES + 1]
    available = mean[:, :-1] * WEIGHT @ suitability.T + (1 - suitability.sum(1)) * OTHER_FOOD
    m2 = mean * np.append(RATION, 900) / available @ suitability
    found = fit.stocks["prey"].tables["mortality_at_age"]["m2"].to_numpy().reshape(-1, AGES)
    np.testing.assert_allclose(found, m2[2:, :AGES], rtol=1e-4)
    assert bsca.self_test(fit, 2).summary["self_test"]["converged"] == 2
    peels = bsca.retrospective(fit, 3).tables["retrospective"]
    assert peels.groupby("stock")["peel"].unique().map(list).to_dict() == {"prey": [0, 1, 2, 3], "predator1": [0, 3]}
    with pytest.raises(bsca.InputError, match="end in the same year"):
        bsca.project(fit)


def test_a_saved_fit_projects_the_stocks_together(fit, tmp_path):
    bsca.save(fit, tmp_path, report=False)
    rules = {
        "fished": {"f": 0.3, "stocks": {"predator1": {"f": 0.6}}},
        "spared": {"f": 0.3, "stocks": {"predator1": {"f": 0.0}}},
    }
    study = bsca.project(bsca.load(tmp_path), rules, years=5, simulations=1000)
    ahead = study.tables["projected_at_age"].query("scenario == 'spared'")
    numbers, f = (ahead.pivot(index="year", columns=["stock", "age"], values=k).to_numpy() for k in ("numbers", "f"))
    suitability, prey = matrix(fit.tables["suitability"], "suitability"), study.table.query("stock == 'prey'")
    for year in range(4):
        m2 = predation(numbers[year], M1 + f[year], WEIGHT, RATION, suitability)[0]
        np.testing.assert_allclose(numbers[year + 1, 1:3], (numbers[year] * np.exp(-M1 - f[year] - m2))[:2])
        assert prey.query("scenario == 'spared'")["m2"].iloc[year] == pytest.approx(
            m2[fit.stocks["prey"].summary["m2_age"]]
        )
    last = prey.groupby("scenario").last()
    assert last["catch_simulated_median"]["spared"] < 0.9 * last["catch_simulated_median"]["fished"]
    assert last["p_overfished"]["spared"] > last["p_overfished"]["fished"]


@pytest.mark.long
def test_a_peel_is_a_fit_to_the_shorter_data(world, fit):
    peel = bsca.retrospective(fit, 1).table.query("peel == 1")
    shorter = {"years": [1980, 1998]}
    again = bsca.fit(changed(world[0], prey=shorter, predator1=shorter))
    np.testing.assert_allclose(peel["ssb"], again.timeseries["ssb"], rtol=1e-3)


def test_a_self_test_has_each_stocks_errors(fit):
    study = bsca.self_test(fit, 4, compute=bsca.Compute(1))
    errors = study.table.set_index(["stock", "quantity"])
    assert study.summary["self_test"]["converged"] == 4 and errors["coverage"]["prey", "m2"] > 0.7
    assert abs(errors["median_relative_error"]["prey", "m2"]) < 0.15


@pytest.mark.long
def test_the_commands(world, tmp_path):
    settings = json.loads(json.dumps(world[0], default=str))
    for name, own in settings["stocks"].items():
        (tmp_path / "runs").mkdir(exist_ok=True)
        (tmp_path / "runs" / f"{name}.toml").write_text(tomli_w.dumps(own))
    settings["stocks"] = {name: f"runs/{name}.toml" for name in STOCKS}
    (tmp_path / "run.toml").write_text(tomli_w.dumps(settings))
    (tmp_path / "set.toml").write_text('base = "run.toml"\nruns.low.stocks.prey.natural_mortality.value = 0.2')
    for command in ("check run.toml", "sensitivity set.toml --out set", "retro set/runs/base --peels 2 --out fit"):
        done = cli(*command.split(), cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    assert pd.read_csv(tmp_path / "set" / "comparison.csv").groupby("stock")["ssb"].nunique().eq(2).all()
    assert "Who eats whom" in (tmp_path / "fit" / "report.html").read_text("utf-8")
    assert (tmp_path / "fit/stocks/prey/figures/retrospective.png").exists() and not list(tmp_path.rglob("NOT_DRAWN*"))
    assert bsca.compare({"prey": bsca.load(tmp_path / "fit/stocks/prey")}).table["rho_ssb"].notna().all()


def test_one_stock_of_it_is_no_base_for_a_study(fit):
    with pytest.raises(bsca.InputError, match="one stock of"):
        bsca.project(fit.stocks["prey"])


@pytest.mark.parametrize(
    ("table", "change", "cause"),
    [
        ("diet", {"proportion": 0.6}, r"diet.csv.*line 2.*sum to .*above 1"),
        ("diet", {"prey": "pray"}, "'pray' is not among the stocks.*prey"),
        ("diet", {"prey_age": lambda table: table["prey_age"] + 1}, "column 'prey_age'.*has the ages 0-3"),
        ("ration", {"ration": lambda table: 1000 * table["ration"]}, "times its weight in a year. Check the units"),
        ("ration", {"ration": lambda table: table["ration"] / 365}, "times its weight in a year. Check the units"),
        ("ration", {"ration": [1, 2, np.nan, 4]}, "no ration for predator1 at age 2"),
    ],
)
def test_bad_tables(world, table, change, cause):
    with pytest.raises(bsca.InputError, match=cause):
        bsca.check(world[0], {"predation": {table: pd.read_csv(world[0]["predation"][table]).assign(**change)}})


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"stocks": {"prey": {"estimation": "reml"}}}, "goes in the joint run file"),
        ({"numbers": {"random": "all"}}, "a stock's own run file"),
        ({"remove": ["predation.ration"]}, "ration is needed"),
        ({"stocks": {"prey": {"model": "asap3"}}}, "state-space"),
        ({"projection": {"scenarios": {"a": {"stocks": {"cod": {"f": 1}}}}}}, "no such stock"),
        ({"parameters": {"fixed": {"prey.q.survey9": 1}}}, "no such parameter"),
    ],
)
def test_bad_settings(world, changes, cause):
    with pytest.raises(bsca.InputError, match=cause):
        bsca.check(world[0], changes)


def test_a_stock_with_nothing_to_set_its_last_f_fails_the_whole_fit(world):
    data = prey_tables(world)
    for name in ("catch", "catch_at_age", "index", "index_at_age"):
        data[name] = data[name].query("year < year.max()")
    failed = bsca.fit(changed(world[0], prey={"data": data}))
    assert not failed.converged and not any(own.summary["converged"] for own in failed.stocks.values())
    assert any("prey.f." in text for text in failed.warnings)
    assert any("each stock converges alone" in text for text in failed.warnings)


def test_predators_that_want_more_than_there_is(world):
    only_prey = pd.DataFrame({"predator": "predator1", "predator_age": range(4), "prey": "prey", "prey_age": 0})
    fixed = {"parameters": {"fixed": {f"{name}.q.survey1": 0.3 for name in STOCKS}}}
    ration = pd.read_csv(world[0]["predation"]["ration"]).eval("ration = 25 * ration")
    with pytest.raises(bsca.InputError, match="not settle"):
        bsca.fit(world[0], fixed | {"predation": {"suitability": only_prey.assign(suitability=1.0), "ration": ration}})


@pytest.mark.long
@needs_shared
def test_the_bering_sea_beside_ceattle():
    case = SHARED / "cases" / "joint_bering_sea"
    fit, peer = bsca.fit(case / "run.toml"), pd.read_csv(case / "peer_state.csv")
    assert fit.converged and not fit.warnings
    for name, own in fit.stocks.items():
        theirs = peer[peer["stock"] == name].eval("biomass = numbers * weight").groupby("year")["biomass"].sum()
        assert own.timeseries["biomass"].mean() == pytest.approx(theirs.mean(), rel=0.1)
        assert np.corrcoef(own.timeseries["biomass"], theirs)[0, 1] > 0.95
    ours = fit.stocks["pollock"].tables["mortality_at_age"].query("age == 1")["m2"]
    assert ours.mean() == pytest.approx(peer.query("stock == 'pollock' and age == 1")["m2"].mean(), rel=0.15)
