"""Years without fishing: fleets that start, stop or pause. The stocks are simulated."""

import numpy as np
import pytest
from helpers import SIMULATED, evaluated, tables_of

import butterfish_sca as bsca
from butterfish_sca.management.reference_points import per_recruit
from butterfish_sca.population.averaging_years import pattern_warnings, weight_notices

CLOSED, MORATORIUM = SIMULATED / "closed_years" / "run.toml", SIMULATED / "moratorium" / "run.toml"


@pytest.fixture(scope="module")
def closed():
    return bsca.fit(CLOSED)


def test_weights_count_only_in_years_with_fishing(closed):
    assert closed.summary["reference_points"]["yield_spr"] == pytest.approx(2694, rel=0.002)
    assert closed.tables["projections"].query("scenario == 'quota'")["f"].iloc[0] == pytest.approx(0.105, abs=0.001)


@pytest.mark.parametrize("how", ["no rows", "empty cells", "nonsense"])
def test_a_closed_years_weights_may_be_anything_or_absent(closed, how):
    weights = tables_of(CLOSED)["catch_weight"]
    is_closed = weights["year"].between(2017, 2019)
    weights.loc[is_closed, weights.filter(like="age").columns] = 99 if how == "nonsense" else np.nan
    fit = bsca.fit(
        CLOSED, {"data": {"catch_weight": weights[~is_closed] if how == "no rows" else weights}}, studies=False
    )
    assert fit.summary["reference_points"] == pytest.approx(closed.summary["reference_points"], rel=1e-5)


def test_a_fished_year_still_needs_weights():
    with pytest.raises(bsca.InputError, match="no row for trawl 2016"):
        bsca.check(CLOSED, {"data": {"catch_weight": tables_of(CLOSED)["catch_weight"].query("year != 2016")}})


def test_a_moratorium_takes_the_pattern_of_the_last_years_with_fishing():
    fit = bsca.fit(MORATORIUM)
    assert fit.summary["reference_points"]["f_spr"] == pytest.approx(0.232, abs=0.001)
    assert any("No fleet fished in 2016-2020" in text and "2011-2015" in text for text in fit.warnings)
    assert not fit.tables["projections"].query("scenario == 'last'")["catch"].any()
    peels = bsca.retrospective(fit, 2, compute=bsca.Compute(workers=1))
    assert np.isnan(peels.summary["mohns_rho"]["f"]) and peels.summary["rho_adjusted_status"]["overfishing"] is False


def test_an_f_of_zero_makes_no_retrospective_pattern_major():
    fit = bsca.fit(MORATORIUM, studies=False)
    peels = bsca.retrospective(fit, 6, compute=bsca.Compute(workers=1))
    f = peels.tables["mohns_rho"].set_index("quantity").loc["f"]
    assert f["estimate"] == f["adjusted"] == 0 and abs(f["rho"]) > 0 and not f["outside_90_interval"]


def test_peels_that_end_in_a_closure_are_left_out_of_the_rho_of_f(closed):
    peels = bsca.retrospective(closed, 4, compute=bsca.Compute(workers=1))
    f = peels.table.query("year == 2016").set_index("peel")["f"]
    assert peels.summary["mohns_rho"]["f"] == pytest.approx(f[4] / f[0] - 1) and "2017-2019" in peels.notices[0]


def with_net_closed(condition):
    tables = tables_of(SIMULATED / "weighted_f" / "run.toml")
    tables["catch"].loc[tables["catch"].eval(f"fleet == 'net' and {condition}"), "catch"] = 0
    for name in ("catch_at_age", "catch_weight"):
        tables[name] = tables[name].query(f"not (fleet == 'net' and {condition})")
    return {"data": tables}


def nets_weights(first, last):
    weights = tables_of(SIMULATED / "weighted_f" / "run.toml")["catch_weight"]
    return weights.query(f"fleet == 'net' and {first} <= year <= {last}").iloc[:, 2:].mean()


@pytest.mark.parametrize(
    ("condition", "warning", "fished"),
    [
        ("year > 2018", "net has stopped fishing, but its F of 2016-2018", (2016, 2018)),
        ("year < 2019", "net fishes now, but its F of 0", (2019, 2020)),
    ],
)
def test_a_fleet_that_stops_or_starts_within_the_averages_is_named(condition, warning, fished):
    model = evaluated(source=with_net_closed(condition))
    assert warning in pattern_warnings(model.specification.context)[0]
    np.testing.assert_allclose(model.stock.fishing.usual_weight[1], nets_weights(*fished))


def test_a_fleet_that_starts_after_the_averages_has_its_own_weights_and_no_share_of_the_pattern():
    model = evaluated({"reference_points": {"average_years": [2005, 2009]}}, source=with_net_closed("year < 2019"))
    mean, trawl = per_recruit.averages(model.stock, model.population), model.population.mortality.selectivity[0, 0]
    np.testing.assert_allclose(mean.pattern, trawl / trawl.mean())
    np.testing.assert_allclose(model.stock.fishing.usual_weight[1], nets_weights(2019, 2020))


def test_a_fleet_that_never_fishes_has_no_selectivity_to_estimate():
    model = evaluated({"years": [2001, 2015]}, source=with_net_closed("year < 2019"))
    assert not [p.name for p in model.problem.free if "net" in p.name]


def test_asap3s_objective_stays_with_a_zero_catch_and_says_what_it_does():
    fit = bsca.fit(SIMULATED / "asap3_zero_catch" / "run.toml")
    assert fit.nll == pytest.approx(27949.739, abs=0.01) and not any("did not fish" in text for text in fit.notices)
    assert any("zero in 2013" in text and "2012, 2014" in text and '"state-space"' in text for text in fit.warnings)


def test_a_weight_of_zero_at_one_age_is_not_averaged_in():
    run = SIMULATED / "weighted_f" / "run.toml"
    weight = tables_of(run)["catch_weight"]
    expected = weight.query("fleet == 'trawl' and year in (2016, 2020)")["6"].mean()
    weight.loc[weight["year"].between(2017, 2019), "6"] = 0
    model = evaluated({"data": {"catch_weight": weight}}, source=run)
    assert model.stock.fishing.usual_weight[0, -1] == pytest.approx(expected)
    assert "trawl: the catch weight of age 6 is 0" in weight_notices(model.specification.context)[0]
