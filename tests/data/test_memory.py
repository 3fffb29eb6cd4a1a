"""pandas tables in place of files."""

import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE, example_tables, problem

import butterfish_sca as bsca

CONSUMPTION = pd.read_csv(EXAMPLE / "predation" / "consumption.csv")


def assert_same_model(first, second):
    assert first.structure == second.structure and first.parameters == second.parameters
    for ours, theirs in zip(first.layout.data.arrays, second.layout.data.arrays, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_tables_give_the_fit_of_their_files_and_are_saved_with_it(butterfish, tmp_path):
    tables = example_tables()
    fit = bsca.fit(EXAMPLE / "run.toml", {"data": tables})
    assert fit.nll == butterfish.nll
    tables["catch"]["catch"] = 0  # too late to matter
    bsca.save(fit, tmp_path, report=False)
    pd.testing.assert_frame_equal(bsca.project(bsca.load(tmp_path)).table, bsca.project(butterfish).table)


def test_a_table_stands_for_any_file_however_it_is_typed_or_indexed():
    tables = {name.upper(): table.convert_dtypes()[::-1] for name, table in example_tables().items()}
    tables |= {"SURVEYS": tables["SURVEYS"][::-1], "ASAP3": EXAMPLE / "data" / "asap3.csv"}
    tables["CATCH"] = tables["CATCH"].astype({"fleet": "category"}).set_index(["fleet", "year"])
    run = EXAMPLE / "predation_fleet.toml"
    predation = {"consumption": CONSUMPTION.set_index("year")}
    assert_same_model(problem({"data": tables, "predation": predation}, run), problem(source=run))


def test_one_table_replaces_its_file_and_leaves_the_others():
    catch = example_tables()["catch"]
    model = problem({"data": {"catch": catch.assign(catch=2 * catch["catch"])}})
    np.testing.assert_array_equal(model.stocks[0].inputs.stock.fleets[0].catch.total, 2 * catch["catch"])
    assert len(model.stocks[0].inputs.stock.surveys) == 5


def test_check_takes_tables():
    assert bsca.check({"data": example_tables()}).table.equals(bsca.check(EXAMPLE / "data").table)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda t: t | {"catch": t["catch"].replace({"year": {1990: 1989}})},
            "catch.csv, line 3, column 'year': duplicate",
        ),
        (lambda t: t | {"catch": t["catch"].assign(cv=np.inf)}, "line 2, column 'cv': 'inf' is not a number"),
        (lambda t: t | {"catch": t["catch"].drop(columns="fleet")}, "no column for 'fleet'"),
        (lambda t: t | {"catch": t["catch"][:0]}, "a header and no rows"),
        (lambda t: t | {"catch": [1, 2]}, "table 'catch': a pandas table or a file's path is needed"),
        (lambda t: t | {"Catch": t["catch"]}, "name the same table"),
        (lambda t: {"catch": t["catch"]}, "natural_mortality.csv is missing"),
        (lambda t: t["catch"], "give its tables by name"),
    ],
)
def test_faults_are_named_as_a_files_are(change, message):
    with pytest.raises(bsca.InputError, match=message):
        bsca.check({"data": change(example_tables())})
