"""From untidy tows, trips, lengths and otoliths of a simulated stock to its truth, by the manual's steps."""

import fish_by_fish as stock
import numpy as np
import pandas as pd
import pytest

import butterfish_sca as bsca

pytestmark = pytest.mark.slow
AGES = range(1, stock.PLUS_GROUP + 1)


def estimated_tables(folder):
    """The data folder's tables, with those for a fit to lengths beside them; and the growth curve."""
    otoliths = folder / "otoliths.csv"
    catch = bsca.discards(folder / "trips.csv", folder / "fleets.csv", landings=folder / "landings.csv").tables["catch"]
    survey = bsca.survey_index(folder / "tows.csv", folder / "strata.csv", lengths=folder / "tow_lengths.csv").tables
    power = bsca.length_weight(otoliths, class_width=1).summary["length_weight"]
    keys = {"length_weight": (power["a"], power["b"]), "first_age": 1, "plus_group": stock.PLUS_GROUP}
    caught = bsca.age_length_keys(folder / "port_otoliths.csv", folder / "port_lengths.csv", **keys).tables
    surveyed = bsca.age_length_keys(otoliths, survey["survey_lengths"], class_width=1, **keys).tables
    maturity = bsca.maturity(otoliths, first_age=1, plus_group=stock.PLUS_GROUP).tables["maturity"]
    settings = {"spawning_time": stock.SPAWNING_TIME, "f_first_age": 6, "f_last_age": 7}
    tables = {
        "stock": pd.DataFrame(settings.items(), columns=["setting", "value"]),
        "surveys": pd.DataFrame({"survey": ["spring"], "month": [stock.SURVEY_MONTH]}),
        "natural_mortality": maturity.assign(**{f"age{age}": stock.M for age in AGES}),
        "maturity": maturity,
        "spawning_weight": surveyed["index_weight"],
        "catch": catch.assign(sample_size=300),
        "catch_at_age": caught["catch_at_age"],
        "catch_weight": caught["catch_weight"],
        "index": survey["index"].assign(sample_size=300),
        "index_at_age": surveyed["index_at_age"],
    }
    of_lengths = {"index_at_length": surveyed["measured_at_length"], "index_age_at_length": surveyed["aged_at_length"]}
    return tables, of_lengths, bsca.growth(otoliths, class_width=1).summary["growth"]


@pytest.fixture(scope="module")
def sampled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw")
    truth = stock.write(folder, seed=1)
    return truth, *estimated_tables(folder)


def assert_near_the_truth(fit, truth):
    """A slip of convention moves the level of all years, so that is held closer than any one year."""
    assert fit.converged
    for name in ("ssb", "f"):
        errors = fit.timeseries[name].to_numpy() / truth[name].to_numpy() - 1
        assert abs(errors.mean()) < 0.05 and np.abs(errors).max() < 0.15, name
    assert fit.tables["catchability"]["q"].mean() == pytest.approx(stock.SURVEY_Q, rel=0.06)


def test_the_estimators_and_a_fit_to_ages_recover_the_truth(sampled):
    truth, tables, _, growth = sampled
    assert [growth["l_inf"], growth["k"], growth["cv"]] == pytest.approx(
        [stock.L_INF, stock.K, stock.LENGTH_CV], rel=0.03
    )
    assert growth["t0"] == pytest.approx(stock.T0, abs=0.04)
    assert_near_the_truth(bsca.fit({"data": tables}), truth)


@pytest.mark.parametrize("with_otoliths", [False, True])
def test_so_does_a_fit_to_the_surveys_lengths(sampled, with_otoliths):
    truth, tables, of_lengths, growth = sampled
    data = {name: table for name, table in (tables | of_lengths).items() if name != "index_at_age"}
    curve = {name: growth[name] for name in ("l_inf", "k", "t0", "cv")}
    if not with_otoliths:
        del data["index_age_at_length"]
    assert_near_the_truth(bsca.fit({"data": data, "growth": curve | {"estimate": with_otoliths}}), truth)
