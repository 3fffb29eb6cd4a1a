"""The history, the reference points and a projection mean the same by F, catch and SSB. The stocks are simulated."""

from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import SIMULATED, evaluated, tables_of
from hypothesis import example, given, settings
from hypothesis import strategies as st

import butterfish_sca as bsca
from butterfish_sca.config.projection_settings import Assumptions, Rule
from butterfish_sca.fitting.derived_quantities import model_quantities
from butterfish_sca.fitting.solution import StockSolution
from butterfish_sca.management.projections.draws import ProjectionDraws
from butterfish_sca.management.projections.forecast import Forecast
from butterfish_sca.management.projections.harvest import Fishery
from butterfish_sca.management.projections.inputs import DrawChoices
from butterfish_sca.management.reference_points import per_recruit
from butterfish_sca.methods.catch_at_age.draw_source import projected_stock
from butterfish_sca.methods.catch_at_age.projection_inputs import inputs_of_all_stocks

WEIGHTED = SIMULATED / "weighted_f" / "run.toml"
YEARS, AGES = range(2001, 2021), list("123456")


def steady(weighting, last_age, discards, predator, f, spr_percent=40):
    """A stock whose first year is the equilibrium of the same recruitment and F as all later years have."""
    tables = tables_of(WEIGHTED)
    for name in ("catch_weight", "stock_weight", "spawning_weight"):
        tables[name][AGES] = tables[name][AGES].iloc[0].to_numpy() + 0 * tables[name][AGES]
    tables["stock"].loc[tables["stock"]["setting"] == "f_weighting", "value"] = weighting
    tables["fleets"] = pd.DataFrame({"fleet": ["trawl", "net"], "last_age": [6, last_age], "release_mortality": 0.7})
    if discards:
        tables["release"] = tables["catch_weight"].assign(**{age: 0.8 / int(age) for age in AGES})
    fixed = {f"f.{fleet}.{year}": share * f for fleet, share in (("trawl", 0.6), ("net", 0.4)) for year in YEARS}
    fixed |= {f"recruitment.{year}": 1e4 for year in YEARS[1:]} | {
        "first_numbers.age1": 1e4,
        "selectivity.net.a50": 3.5,
    }
    source = {"data": tables, "f_ages": [2, 5], "fit_discards": True, "numbers": {"initial": "equilibrium"}}
    if predator:
        eaten = pd.DataFrame({"year": YEARS, "consumption_mt": 100, "cv": 0.2})
        source["predation"] = {"mode": "fleet", "consumption": eaten, "selectivity": [1, 0.5, 0.2, 0, 0, 0]}
        fixed |= {f"m2.predators.{year}": 0.3 for year in YEARS}
    source |= {"parameters": {"fixed": fixed}, "reference_points": {"spr_percent": spr_percent}}
    fixed["first_numbers.f"] = float(evaluated(source=source).population.mortality.f[0].max())
    return evaluated(source=source)


@settings(max_examples=4, derandomize=True, deadline=None, database=None)
@example("numbers", 4, True, False, 0.5)
@example("biomass", 6, False, True, 0.2)
@given(
    st.sampled_from(["none", "numbers", "biomass"]),
    st.integers(3, 6),
    st.booleans(),
    st.booleans(),
    st.floats(0.05, 1.5),
)
def test_a_steady_stock_is_the_same_in_all_three(weighting, last_age, discards, predator, f):
    first = steady(weighting, last_age, discards, predator, f)
    unfished = per_recruit.averages(first.stock, first.population).spawners_per_recruit(0.0)
    model = steady(weighting, last_age, discards, predator, f, float(100 * first.population.ssb[-1] / 1e4 / unfished))
    fitted_catch, problem = np.exp(model.log_totals[:2, -1]).sum(), model.problem

    years = model.stock.reference.recruitment_years

    def results(theta):
        bound = problem.structure.bind(theta, problem.effects(), problem.layout.data, problem.layout.cuts)
        return model_quantities(bound), inputs_of_all_stocks(bound, np.zeros(5), [DrawChoices(True, years, True)])

    its_f = model.stock.fishing.reported.of(
        model.population.mortality.f, model.numbers, model.stock.biology.stock_weight
    )[-1]
    quantities, ahead = jax.jit(results)(problem.theta())
    history = quantities.stocks[0].log
    solution = SimpleNamespace(problem=problem, model=model.model, populations=[model.population], values=quantities)
    source = SimpleNamespace(stocks=[projected_stock(StockSolution(solution, 0))], horizon=5)
    one_draw = jax.tree.map(lambda each: np.asarray(each)[None], ahead)
    assumed = Assumptions().in_effect(Assumptions())
    draws = ProjectionDraws(Forecast(source, 0, [problem.run]), "", one_draw, assumed, stochastic=False)
    rules = [*(Rule(f=f) for f in (float(its_f), "last", "average", "spr")), Rule(catch=float(fitted_catch))]
    with np.errstate(all="ignore"):
        future = jax.tree.map(np.log, Fishery(draws).trajectory(rules)[0].outcome)
    expected = np.log([its_f, fitted_catch, model.population.ssb[-1]])
    for found in (history, history.points.spr, future):
        for logs, value in zip((found.f, found.catch, found.ssb), expected, strict=True):
            np.testing.assert_allclose(logs, value, atol=1e-8)


def test_a_projected_f_is_weighted_by_the_projected_numbers():
    fit = bsca.fit(WEIGHTED, studies=False)
    projected = bsca.project(fit, {"fixed": {"f": 0.3}}, simulations=0).table
    at_age = fit.tables["mortality_at_age"].pivot(index="year", columns="age")
    pattern, m = at_age["f"].tail(5).mean().to_numpy(), at_age["m1"].iloc[-1].to_numpy()
    numbers, z = fit.tables["numbers_at_age"]["numbers"].tail(6).to_numpy(), m + at_age["f"].iloc[-1].to_numpy()
    weights = tables_of(WEIGHTED)["catch_weight"].query("year > 2015").groupby("fleet")[AGES].mean()
    by_fleet = fit.tables["mortality_by_source"].query("year > 2015").pivot_table("rate", "source", "age")
    weight = np.average(weights, weights=by_fleet, axis=0)
    for recruits, catch in zip(projected["recruitment"], projected["catch"], strict=True):
        alive = numbers * np.exp(-z)
        numbers = np.array([recruits, *alive[:4], alive[4:].sum()])
        f = 0.3 * pattern / np.average(pattern, weights=numbers)
        z = m + f
        assert catch == pytest.approx(numbers * f / z * (1 - np.exp(-z)) @ weight)


def test_a_fleets_age_range_bounds_its_catch_everywhere():
    fit = bsca.fit(SIMULATED / "fleet_age_range" / "run.toml", studies=False)
    fitted = fit.tables["totals"].query("kind == 'catch'").groupby("year")["predicted"].sum()
    np.testing.assert_allclose(fit.timeseries["catch"], fitted)
    assert fitted[2020] == pytest.approx(3154, abs=1) and "that net kills" in fit.warnings[0]
