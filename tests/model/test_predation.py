import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE, assert_recovers, edit_table, problem
from operating_model import Scenario, simulate

import butterfish_sca as bsca

# As WHAM would fit it.
FLEET = {
    "mode": "fleet",
    "consumption": "predation/consumption.csv",
    "residual_mortality": 1.25,
    "selectivity": [1, 0.5, 0.25, 0.1, 0.1],
    "zeros": "missing",
    "integrate_m2": False,
}


COVARIATE = FLEET | {"mode": "covariate", "integrate_m2": None}


@pytest.fixture(scope="module")
def fleet():
    return bsca.fit(EXAMPLE / "run.toml", {"predation": FLEET})


def test_m2_is_natural_mortality_and_never_fishing(fleet):
    # WHAM's fit with the predators as a second fleet, and reference points computed from it.
    assert fleet.nll == pytest.approx(-681.77233, abs=1e-4)
    points = fleet.summary["reference_points"]
    assert [points["f_spr"], points["b_spr"], points["yield_spr"]] == pytest.approx(
        [6.814367, 33212.48, 36140.964], rel=1e-4
    )
    at_age = fleet.tables["mortality_at_age"]
    np.testing.assert_allclose(at_age.query("age == 3")["f"], fleet.timeseries["f"])
    np.testing.assert_allclose(at_age.query("age == 1")["m2"], 0.5 * fleet.timeseries["m2"])
    np.testing.assert_allclose(
        fleet.tables["totals"].query("source == 'fishery'")["predicted"], fleet.timeseries["catch"]
    )
    scaling = fleet.tables["m2_scaling"].set_index("m2_scale")
    assert scaling["f_spr"][1] == pytest.approx(points["f_spr"]) and scaling["b_spr"].is_monotonic_decreasing


def test_m2_in_projections(fleet):
    scenarios = {
        "same": {"f": "spr", "recruitment": "reference-mean"},
        "double": {"f": 0.2, "m2_scale": 2},
        "single": {"f": 0.2},
    }
    table = bsca.project(fleet, scenarios, simulations=0).table.set_index("scenario")
    np.testing.assert_allclose(table["m2"]["same"], fleet.timeseries["m2"].tail(5).mean())
    np.testing.assert_allclose(table["m2"]["double"], 2 * table["m2"]["single"])
    assert (table["ssb"]["double"].to_numpy() < table["ssb"]["single"].to_numpy()).all()


def test_zero_and_missing_years_take_the_mean_of_the_others(example):
    def with_gaps(table):
        table.loc[table["year"] == 2000, ["consumption_mt", "cv"]] = [0, np.nan]
        return table.query("year != 2019")

    edit_table(example / "predation" / "consumption.csv", with_gaps)
    fit = bsca.fit(example / "run.toml", {"predation": FLEET})
    m2 = fit.timeseries.set_index("year")["m2"]
    assert fit.converged and fit.summary["n_parameters"] == 104
    np.testing.assert_allclose(m2[[2000, 2019]], np.exp(np.log(m2.drop([2000, 2019])).mean()))
    assert any("zero or missing in 2000, 2019" in text for text in fit.notices)


def test_a_fleet_of_the_data_can_be_declared_a_predator(example, fleet):
    eaten = (
        pd.read_csv(example / "predation" / "consumption.csv")
        .query("year >= 1989")
        .rename(columns={"consumption_mt": "catch"})
    )
    for name, extra in (("catch", eaten), ("catch_weight", None), ("fleets", None)):
        table = pd.read_csv(example / "data" / f"{name}.csv")
        pd.concat([(table if extra is None else extra).assign(fleet="hake"), table]).to_csv(
            example / "data" / f"{name}.csv", index=False
        )
    (example / "data" / "asap3.csv").unlink()
    bsca.convert(example / "data", example / "two.dat")
    declared = {key: value for key, value in FLEET.items() if key != "consumption"} | {"fleet": "hake"}
    fit = bsca.fit(example / "run.toml", {"data": "two.dat", "first_age": 0, "predation": declared})
    np.testing.assert_allclose(fit.reference_points["estimate"], fleet.reference_points["estimate"], rtol=1e-6)


def test_context_leaves_the_fit_unchanged(butterfish):
    fit = bsca.fit(EXAMPLE / "predation_context.toml")
    table = fit.tables["predation"].set_index("year")
    assert fit.nll == butterfish.nll and not fit.timeseries["m2"].any() and not fit.warnings
    assert table["consumption"][2016] == 30769 and table["catch"][2016] == 2731
    assert table["approximate_m2"][2016] == pytest.approx(30769 / table["mean_biomass"][2016])


@pytest.mark.parametrize(("slip", "words"), [(1e-3, "implausibly small"), (1e3, "Is it in kg?")])
def test_a_slip_of_units_is_warned_of(slip, words):
    fit = bsca.fit(EXAMPLE / "predation_context.toml", {"predation": {"consumption_multiplier": slip}})
    assert words in fit.warnings[0]


@pytest.mark.long
def test_two_predators_with_random_m2_and_estimated_selectivity_are_recovered(tmp_path):
    scenario = Scenario(m2=(0.2, 0.8), consumption_cv=0.15, sample_size=300)
    truth = simulate(scenario, 1, tmp_path)
    predators = {
        "seals": {"consumption_multiplier": 0.75, "composition": tmp_path / "prey_ages.csv"},
        "gannets": {"consumption_multiplier": 0.25, "selectivity": scenario.prey_selectivity},
    }
    predation = {
        "mode": "fleet",
        "consumption": tmp_path / "consumption.csv",
        "residual_mortality": 0.4,
        "random": {"ar1": ["year"]},
        "predators": predators,
    }
    fit = bsca.fit({"data": tmp_path / "data", "numbers": {"random": "all"}, "predation": predation})
    assert_recovers(fit, "selectivity.seals.age2", 0.5625, 0.05)
    assert np.median(np.abs(fit.timeseries["m2"] / truth["m2"] - 1)) < 0.12
    eaten = fit.tables["removals"].groupby("source")["removals"].sum()
    assert eaten["seals"] / eaten["gannets"] == pytest.approx(3, rel=0.05)
    future = bsca.project(fit, {"on": {"f": 0.2}, "flat": {"f": 0.2, "m2": "average"}}, simulations=0).table.set_index(
        "scenario"
    )
    np.testing.assert_allclose(future["m2"]["flat"], fit.timeseries["m2"].tail(5).mean())
    assert future["m2_cv"]["on"].is_monotonic_increasing and future["m2"]["on"].nunique() == 3


def test_a_covariate_drives_m2(tmp_path):
    scenario = Scenario(m2=(0.2, 0.8), survival_sd=0.05, sample_size=1000)
    truth = simulate(scenario, 2, tmp_path)
    pd.DataFrame({"year": truth["year"], "value": 5e6 * truth["m2"]}).to_csv(tmp_path / "seals.csv", index=False)
    predation = {
        "mode": "covariate",
        "covariate": "seals",
        "residual_mortality": 0.4,
        "selectivity": scenario.prey_selectivity,
    }
    covariates = {"seals": {"file": tmp_path / "seals.csv", "log": True, "sd": 0.02}}
    known = {"survey1": {"selectivity": {"fixed": {"a50": 0.3, "slope": 0.6}}}}
    fit = bsca.fit(
        {
            "data": tmp_path / "data",
            "numbers": {"random": "all"},
            "covariates": covariates,
            "predation": predation,
            "surveys": known,
        }
    )
    assert_recovers(fit, "beta.seals.m2.predators", 1, 0.15)
    assert_recovers(fit, "m2.predators.mean", np.exp(np.log(truth["m2"]).mean()), 0.05)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        (
            {"predation": COVARIATE, "natural_mortality": {"estimate": True}},
            "only their sum is known",
        ),
        ({"predation": {"mode": "fleet", "selectivity": FLEET["selectivity"]}}, "nothing tells M2 from M1"),
        ({"predation": FLEET | {"selectivity": None}}, "without prey-age compositions"),
        ({"predation": FLEET | {"selectivity": [1, 1]}}, "2 values for 5 ages"),
        ({"predation": FLEET | {"mean_m2": 0.1}}, "free each year"),
        ({"predation": {"mode": "fleet", "fleet": "fishery"}}, "at least one must fish"),
        ({"predation": COVARIATE | {"predators": {"a": {}, "b": {}}}}, "all but one"),
    ],
)
def test_what_cannot_be_identified_is_refused(changes, reason):
    with pytest.raises(bsca.InputError, match=reason):
        problem(changes)
