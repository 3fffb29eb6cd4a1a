"""ASAP3's objective, against a small one worked out here from its equations with plain loops."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import evaluated
from scipy import stats

YEARS, M, MATURE, WEIGHT = [2001, 2002, 2003], 0.3, [0, 0.6, 1], [0.5, 1.2, 2.0]
RELEASED, CATCH, DISCARDS, INDEX = [0.6, 0.2, 0], [210, 260, 190], [30, 0, 25], [95, 0, 120]
CATCH_AGES, DISCARD_AGES, INDEX_AGES = [[2, 5, 3], [1, 6, 3], [0, 5, 5]], [7, 2, 1], [[5, 3, 2], [4, 4, 2], [6, 3, 1]]
SETTINGS = {
    **{
        "lambda_catch": 2,
        "lambda_discards": 0.5,
        "lambda_survey": 1.5,
        "lambda_recruitment": 1,
        "lambda_first_numbers": 1,
    },
    **{"lambda_first_f": 1, "lambda_f_steps": 3, "lambda_q": 1, "lambda_scaler": 1, "lambda_steepness": 2},
    **{"guess_first_f": 0.3, "guess_q": 0.1, "guess_scaler": 900, "guess_steepness": 0.8, "phase_steepness": 2},
    **{"cv_first_f": 0.5, "cv_f_steps": 0.2, "cv_q": 0.9, "cv_steepness": 0.3, "maximum_f": 0.45},
}
VALUES = {
    **{"f.trawl.2001": 0.4, "f_step.trawl.2002": 1.25, "f_step.trawl.2003": 0.7, "q.spring": 0.08},
    **{"first_numbers.age2": 500, "first_numbers.age3": 400, "recruitment.r0": 1100, "recruitment.steepness": 0.7},
    **{"recruitment_deviation.2002": 0.3, "recruitment_deviation.2003": -0.1, "selectivity.trawl.a50": 1.7},
}


def tables():
    def at_age(values, **labels):
        return pd.DataFrame(np.broadcast_to(values, (3, 3)), columns=["age1", "age2", "age3"]).assign(
            year=YEARS, **labels
        )

    def owner(name):
        if name.endswith(("_q", "survey")):
            return "spring"
        return "trawl" if name.endswith(("catch", "discards", "first_f", "f_steps")) else ""

    curves = [
        ("trawl", "a50", 1.5, 1, 2),
        ("trawl", "slope", 0.4, -1, 2),
        ("spring", "a50", 1, -1, 0),
        ("spring", "slope", 0.5, -1, 0),
    ]
    return {
        "stock": pd.DataFrame({"setting": ["spawning_time", "f_first_age", "f_last_age"], "value": [0.25, 2, 3]}),
        "natural_mortality": at_age(M),
        "maturity": at_age(MATURE),
        "spawning_weight": at_age(WEIGHT),
        "fleets": pd.DataFrame({"fleet": ["trawl"], "release_mortality": 0.5}),
        "catch": pd.DataFrame({"fleet": "trawl", "year": YEARS, "catch": CATCH, "cv": 0.1, "sample_size": 40}),
        "catch_at_age": at_age(CATCH_AGES, fleet="trawl"),
        "catch_weight": at_age(WEIGHT, fleet="trawl"),
        "discards": pd.DataFrame({"fleet": "trawl", "year": YEARS, "discards": DISCARDS, "cv": 0.3, "sample_size": 10}),
        "discards_at_age": at_age([DISCARD_AGES, [0, 0, 0], DISCARD_AGES], fleet="trawl"),
        "release": at_age(RELEASED, fleet="trawl"),
        "surveys": pd.DataFrame({"survey": ["spring"], "month": 4}),
        "index": pd.DataFrame({"survey": "spring", "year": YEARS, "index": INDEX, "cv": 0.2, "sample_size": 25}),
        "index_at_age": at_age(INDEX_AGES, survey="spring"),
        "selectivity": pd.DataFrame(curves, columns=["block", "parameter", "value", "phase", "lambda"]).assign(
            form="logistic", cv=0.6
        ),
        "asap3": pd.DataFrame(
            [(name, owner(name), value) for name, value in SETTINGS.items()], columns=["setting", "of", "value"]
        ),
    }


def sd(cv):
    return math.sqrt(math.log(1 + cv**2))


def lognormal(value, about, cv):
    return math.log(sd(cv)) + math.log(value / about) ** 2 / (2 * sd(cv) ** 2)


def multinomial(size, seen, predicted):
    return -size * sum(s / sum(seen) * math.log(p / sum(predicted)) for s, p in zip(seen, predicted, strict=True) if p)


def logistic(a50, slope):
    curve = 1 / (1 + np.exp(-(np.arange(1, 4) - a50) / slope))
    return curve / curve[-1]


def per_recruit(z):
    return np.array([1, math.exp(-z[0]), math.exp(-z[0] - z[1]) / (1 - math.exp(-z[2]))])


def by_hand():
    fecundity, released = np.multiply(MATURE, WEIGHT), np.array(RELEASED)
    s0 = 1100 * per_recruit([M] * 3) @ fecundity * math.exp(-0.25 * M)
    numbers, total, spawners = np.array([0, 500, 400.0]), 0.0, None
    for year, (full_f, deviation) in enumerate(zip([0.4, 0.5, 0.35], [-0.2, 0.3, -0.1], strict=True)):
        landed, dead = (full_f * logistic(1.7, 0.4) * share for share in (1 - released, released * 0.5))
        z = M + landed + dead
        spawners = spawners or numbers * np.exp(-0.25 * z) @ fecundity
        expected = 4 * 0.7 * 1100 * spawners / (s0 * 0.3 + 2.5 * spawners)
        numbers[0] = expected * math.exp(deviation)
        total += lognormal(numbers[0], expected, 1) + 1000 * max(full_f - 0.45, 0) ** 2
        if year == 0:
            target = expected * per_recruit(z)
            total += np.log(target).sum() + math.log(sd(1)) + (np.log(numbers / target) ** 2).sum() / (2 * sd(1) ** 2)
        catch, discards = (numbers * f / z * (1 - np.exp(-z)) for f in (landed, dead))
        total += 2 * lognormal(CATCH[year] + 1e-5, catch @ WEIGHT + 1e-5, 0.1) + multinomial(
            40, CATCH_AGES[year], catch
        )
        total += 0.5 * lognormal(DISCARDS[year] + 1e-5, discards @ WEIGHT + 1e-5, 0.3)
        if DISCARDS[year]:
            total += multinomial(10, DISCARD_AGES, discards)
        if INDEX[year]:
            seen = numbers * logistic(1, 0.5) * np.exp(-z * 3 / 12)
            total += 1.5 * lognormal(INDEX[year], 0.08 * seen.sum(), 0.2) + multinomial(25, INDEX_AGES[year], seen)
        spawners, alive = numbers * np.exp(-0.25 * z) @ fecundity, numbers * np.exp(-z)
        numbers = np.array([0, alive[0], alive[1] + alive[2]])
    total += 3 * (math.log(sd(0.2)) + (math.log(1.25) ** 2 + math.log(0.7) ** 2) / (2 * sd(0.2) ** 2))
    total += lognormal(0.4, 0.3, 0.5) + lognormal(0.08, 0.1, 0.9) + lognormal(1100, 900, 1)
    return total + 2 * lognormal(0.7, 0.8, 0.3) + 2 * lognormal(1.7, 1.5, 0.6)


def test_the_whole_objective():
    model = evaluated(source={"data": tables(), "model": "asap3", "parameters": {"start": VALUES}})
    assert {p.name for p in model.problem.free} == set(VALUES)
    found = model.stock.data_nll(model.population) + model.stock.process_nll(model.population)
    assert found == pytest.approx(by_hand(), rel=1e-12)


def test_log_q_is_searched_within_asap3s_bounds_but_can_be_fixed_beyond_them():
    source = {"data": tables(), "model": "asap3"}
    assert np.log(evaluated(source=source).problem.parameters["q.spring"].bounds) == pytest.approx([-30, 5])
    assert evaluated({"parameters": {"fixed": {"q.spring": 1e3}}}, source=source).values["q.spring"] == pytest.approx(
        1e3
    )


def test_the_penalties_and_constants_that_no_reference_case_has(example):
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
    model = evaluated({"parameters": {"start": start}}, source=example / "asap3_run036.toml")
    state, stock = model.population, model.specification.inputs.stock
    terms = model.stock.penalties.terms(model.stock, state)
    sd, constant = np.sqrt(np.log(1.81)), 0.5 * np.log(2 * np.pi)
    assert "q_step.neamap_spring.2017" not in model.values  # not surveyed
    assert np.exp(np.diff(model.log_q[4]))[-3:] == pytest.approx([1, 1.5, 1])
    assert terms["q_steps"] == pytest.approx(2 * (np.log(sd) + np.log(1.5) ** 2 / (2 * sd**2) + constant))
    assert terms["steepness"] == pytest.approx(-3 * stats.norm(0, sd).logpdf(np.log(0.6)))
    assert terms["scaler"] == pytest.approx(np.log(8e6) - stats.norm(np.log(8e6), sd).logpdf(np.log(6e6)))
    assert terms["maximum_f"] == pytest.approx(31 * 1000 * (0.1 - 0.04) ** 2)
    survivors = np.exp(-1.278 * np.arange(5)) / [1, 1, 1, 1, 1 - np.exp(-1.278)]
    s0, ssb = 6e6 * survivors @ stock.fecundity[-1] * np.exp(-0.639), np.array([state.ssb[0], *state.ssb[:-1]])
    expected = np.log(4 * 0.6 * 6e6 * ssb / (s0 * 0.4 + 2 * ssb))
    deviations = state.log_numbers[:, 0] - expected
    assert deviations[np.array([0, 11])] == pytest.approx([-0.4, 0.4])
    assert terms["recruitment"] == pytest.approx(
        expected.sum() - stats.norm(0, np.sqrt(np.log(2))).logpdf(deviations).sum()
    )
    z = np.asarray(state.mortality.z[0])
    target = expected[0] - np.cumsum([0, *z[:-1]]) - np.log([1, 1, 1, 1, 1 - np.exp(-z[-1])])
    squares = ((state.log_numbers[0] - target) ** 2).sum()
    assert terms["first_numbers"] == pytest.approx(target.sum() + np.log(sd) + squares / (2 * sd**2) + constant)
