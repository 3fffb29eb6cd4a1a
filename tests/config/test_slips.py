import pandas as pd
import pytest
from helpers import EXAMPLE, SHARED, example_tables, needs_shared

import butterfish_sca as bsca

AGES = [f"age{age}" for age in range(5)]


@pytest.mark.parametrize(
    ("table", "rows", "columns", "factor", "said"),
    [
        ("catch", "year == 2005", ["catch"], 1000, "catch.csv, line 18: the catch of fishery in 2005 is about"),
        ("catch", "year >= 2017", ["catch"], 1000, "line 30: the catch of fishery in 2017-2019"),
        ("catch", "year == 2005", ["catch"], 0.001, "in 2005 is about 1/"),
        ("index", "survey == 'neamap_fall'", ["cv"], 100, "the CV of neamap_fall"),
        ("catch", "year == 1989", ["cv"], 100, "catch.csv, line 2: the CV of fishery"),
        ("catch_weight", "year > 0", AGES, 1000, "catch_weight.csv, line 2: the catch weights of fishery are about"),
        ("spawning_weight", "year == 2019", AGES, 1000, "spawning_weight.csv, line 32"),
    ],
)
def test_a_slip_in_a_table(table, rows, columns, factor, said):
    frame = example_tables()[table].astype(dict.fromkeys(columns, float))
    frame.loc[frame.eval(rows), columns] *= factor
    (warning,) = bsca.check(EXAMPLE / "run.toml", {"data": {table: frame}}).warnings
    assert said in warning


def test_all_weights_in_grams_unless_the_units_say_so():
    tables = {name: table for name, table in example_tables().items() if "weight" in name}
    for table in tables.values():
        table[AGES] *= 1000
    assert "Are they in g?" in bsca.check(EXAMPLE / "run.toml", {"data": tables}).warnings[0]
    assert not bsca.check(EXAMPLE / "run.toml", {"data": tables, "units": {"numbers": "millions"}}).warnings


def test_consumption_in_kg_and_a_share_for_a_percentage():
    eaten = pd.read_csv(EXAMPLE / "predation" / "consumption.csv").eval("consumption_mt = 1000 * consumption_mt")
    changes = {"predation": {"consumption": eaten}, "reference_points": {"spr_percent": 0.4}}
    first, second = bsca.check(EXAMPLE / "predation_fleet.toml", changes).warnings
    assert "Is it in kg?" in first and "Did you mean 40?" in second


@needs_shared
def test_the_real_stocks_get_none():
    assert not [text for path in SHARED.glob("data/asap3/*.dat") for text in bsca.check(path).warnings]


def test_a_predators_cv_in_percent_is_traced_to_where_it_was_given():
    def warning(**predation):
        (text,) = bsca.check(EXAMPLE / "predation_fleet.toml", {"predation": predation}).warnings
        return text

    eaten = pd.read_csv(EXAMPLE / "predation" / "consumption.csv").assign(cv=30)
    assert "predation.consumption.csv: the CV of predators" in warning(consumption=eaten)
    assert "key 'predation.cv': the CV of predators" in warning(cv=30.0)
    assert "key 'predation.predators.hake.cv': the CV of hake" in warning(predators={"hake": {"cv": 30.0}})
