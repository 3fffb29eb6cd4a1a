"""A new year, and the bridge to it."""

import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE, cli, problem, tables_of

import butterfish_sca as bsca
from butterfish_sca.config.edits import edited_stock
from butterfish_sca.config.run import open_run
from butterfish_sca.studies.updating.bridge import _steps
from butterfish_sca.studies.updating.differences import Stage, changes, differ

TO_2018 = {"years": [1989, 2018], "remove": ["reference_points"]}
ONE_CORE = bsca.Compute(1)


def filled(folder, value):
    for path in folder.rglob("*.csv"):
        path.write_text(path.read_text().replace("FILL", value))


def test_a_new_year_is_marked_refused_until_filled_and_leaves_the_old_years_alone(tmp_path):
    assert cli("update", EXAMPLE / "predation_fleet.toml", "--out", tmp_path).returncode == 0
    with pytest.raises(bsca.InputError) as raised:
        bsca.check(tmp_path / "run.toml")
    assert all(f"{name}.csv, line" in str(raised.value) for name in ("catch", "catch_at_age", "index", "index_at_age"))
    assert "nefsc_fall_albatross,2020" not in (tmp_path / "data" / "index.csv").read_text()
    assert (tmp_path / "consumption.csv").read_text().count("FILL") == 1
    filled(tmp_path, "7")
    old, new = (
        problem(source=path).stocks[0].inputs for path in (EXAMPLE / "predation_fleet.toml", tmp_path / "run.toml")
    )
    assert not differ(new.stock.between(1989, 2019).fleets, old.stock.fleets)
    assert not differ(new.stock.between(1989, 2019).surveys, old.stock.surveys)
    assert new.predators[0].catch.total[-2:].tolist() == [old.predators[0].catch.total[-1], 7]
    fleet = new.stock.fleets[0]
    for carried in (new.stock.maturity, fleet.catch.weight, fleet.catch.cv, fleet.catch.sample_size, fleet.blocks):
        np.testing.assert_array_equal(carried[-1], carried[-2])


def test_a_new_year_keeps_the_recruitment_cv_with_a_row_or_without(tmp_path):
    bsca.update(EXAMPLE / "asap3_run036.toml", tmp_path)
    filled(tmp_path, "7")
    table = pd.read_csv(path := tmp_path / "data" / "asap3.csv")
    cvs = table.query("setting == 'recruitment_cv'")
    assert cvs["of"].iloc[-1] == "2020" and cvs["value"].iloc[-1] == cvs["value"].iloc[-2]
    table.loc[cvs.index, "value"] = 0.45
    table.drop(cvs.index[-1]).to_csv(path, index=False)
    assert problem(source=tmp_path / "run.toml").stocks[0].inputs.stock.asap3["recruitment_cv"][-1] == 0.45
    assert any("no recruitment_cv for 2020" in text for text in bsca.check(tmp_path / "run.toml").notices)


def test_a_bridge_has_a_step_for_each_difference_and_each_is_the_fit_that_a_user_would_make(butterfish):
    catch = tables_of(EXAMPLE / "run.toml")["catch"]
    revised = {"data": {"catch": catch.assign(catch=catch["catch"].mask(catch["year"] == 2010, lambda c: c * 2))}}
    old = bsca.fit(EXAMPLE / "run.toml", TO_2018 | revised)
    study = bsca.bridge(old, EXAMPLE / "run.toml", compute=ONE_CORE)
    steps = study.table
    assert steps["step"][1:3].tolist() == ["Revised data of fishery", "Catch and biology of 2019"]
    assert steps["step"].iloc[-1] == "Settings of reference_points" and steps["step"][3].endswith(" in 2019")
    by_hand = [old, bsca.fit(EXAMPLE / "run.toml", TO_2018), butterfish]
    expected = [fit.timeseries.set_index("year")["ssb"][2018] for fit in by_hand]
    assert steps["ssb"].iloc[[0, 1, -1]].tolist() == pytest.approx(expected, rel=1e-5) and set(steps["year"]) == {2018}
    assert np.prod(1 + steps["ssb_change_percent"][1:] / 100) == pytest.approx(expected[-1] / expected[0], rel=1e-5)
    assert list(study.tables["bridge"])[:5] == ["step", "year", "ssb", "f", "recruitment"]


@pytest.mark.parametrize("other", ["predation_fleet.toml", "asap3_run036.toml", "predation_covariate.toml"])
@pytest.mark.parametrize("backwards", [False, True])
def test_the_steps_are_valid_models_that_end_at_the_new_one(other, backwards):
    tables = tables_of(EXAMPLE / "run.toml")
    fewer = {name: t.query("survey != 'neamap_fall'") for name, t in tables.items() if "survey" in t}
    fewer["selectivity"] = tables["selectivity"].query("block != 'neamap_fall'")
    fewer["asap3"] = tables["asap3"].query("of != 'neamap_fall'")
    first = open_run(EXAMPLE / "run.toml").changed(TO_2018 | {"data": fewer})
    start, end = [Stage.of(first), Stage.of(open_run(EXAMPLE / other))][:: -1 if backwards else 1]
    steps = list(_steps(start, list(changes(start, end))))
    assert any(f"neamap_fall {'dropped' if backwards else 'added'}" in change.name for change, _ in steps)
    assert steps[-1][1].digest == end.run("").digest


def test_history_takes_fits_saved_fits_and_their_series(butterfish, tmp_path):
    old = bsca.fit(EXAMPLE / "run.toml", TO_2018)
    bsca.save(old, tmp_path, report=False)
    rho = old.timeseries["ssb"].iloc[-1] / butterfish.timeseries["ssb"].iloc[-2] - 1
    study = bsca.historical_retrospective(butterfish, [old, tmp_path, tmp_path / "timeseries.csv"])
    assert set(study.table["assessment"]) == {"to 2018", "to 2018 (2)", "to 2018 (3)", "this fit"}
    named = bsca.fit(EXAMPLE / "run.toml", {"retrospective": {"history": tmp_path}})
    assert [each.summary["historical_rho"]["ssb"] for each in (study, named)] == pytest.approx([rho, rho])


def test_a_changed_edit_keeps_its_place():
    def stage(value):
        edits = {"a": {"of": "natural_mortality", "value": value}, "b": {"of": "natural_mortality", "scale": 2.0}}
        return Stage.of(open_run(EXAMPLE / "run.toml").changed({"edits": edits}))

    ((_, run),) = _steps(stage(0.3), list(changes(stage(0.3), stage(0.4))))
    assert edited_stock(run)[0].natural_mortality[0, 0] == 0.8


def test_an_updated_asap3_file_has_no_revisions_and_keeps_its_new_catch(tmp_path):
    bsca.convert(EXAMPLE / "asap3_run036.toml", tmp_path / "stock.dat")
    old = {"data": tmp_path / "stock.dat", "edits": {"c": {"of": "catch", "first_year": 2019, "value": 500.0}}}
    bsca.update(old, tmp_path / "next")
    filled(tmp_path / "next", "777")
    new = open_run(tmp_path / "next" / "run.toml")
    assert not [each for each in changes(Stage.of(open_run(old)), Stage.of(new)) if "Revised" in each.name]
    assert edited_stock(new)[0].fleets[0].catch.total[-2:].tolist() == [500, 777]
