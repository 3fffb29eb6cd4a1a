"""Open, uneven and offset length classes, and tables with one odd cell. The fish are made up."""

import numpy as np
import pandas as pd
import pytest

import butterfish_sca as bsca

# Each 5 cm is one age, so the right numbers at age can be read off.
OTOLITHS = pd.DataFrame({"length": [12, 17, 22, 27, 32.5], "age": [1, 2, 3, 4, 5], "number": 30})
STRATA = pd.DataFrame({"stratum": ["a"], "area": [100]})
TOWS = pd.DataFrame({"year": 2020, "stratum": "a", "tow": [1, 2, 3], "number": [30, 0, 6]})


def keyed(lengths, otoliths=OTOLITHS, **options):
    measured = pd.DataFrame({"length": list(lengths), "number": list(lengths.values())})
    return bsca.age_length_keys(otoliths, measured, **options)


def at_age(study):
    return study.tables["at_age"]["number"].tolist()


def said(study):
    return " ".join([*study.warnings, *study.notices])


@pytest.fixture(scope="module")
def fish():
    random = np.random.default_rng(1)
    age = random.integers(1, 9, 1500).astype(float)
    length = 80 * (1 - np.exp(-0.2 * (age + 0.5))) * random.normal(1, 0.05, 1500)
    return pd.DataFrame({"age": age, "month": 7, "length": length, "weight": 1e-5 * length**3})


@pytest.mark.parametrize(
    "lengths",
    [
        {"10-14": 100, "15-19": 100, "20+": 300},
        {"10-14": 100, "15-19": 100, "20-34": 300},
        {"10": 100, "15": 100, "20+": 300},
        {"<20": 200, "20-24": 100, "25-29": 100, "30-34": 100},
    ],
)
def test_a_broad_class_takes_all_the_otoliths_within_it(lengths):
    study = keyed(lengths)
    assert at_age(study) == pytest.approx([100] * 5)
    assert "don't tell lengths apart" in study.warnings[0]


def test_classes_that_do_not_start_at_multiples_of_their_width():
    otoliths = pd.DataFrame({"length": [12, 16, 17, 21.5], "age": [1, 1, 2, 2], "number": 30})
    study = keyed({"12-16": 70, "17-21": 30}, otoliths)
    assert at_age(study) == pytest.approx([70, 30]) and not study.warnings


@pytest.mark.parametrize("classes", [("0-4", "5-9", "10-14"), ("<5", "5-9", "10-14"), (0, 5, 10)])
def test_a_class_may_start_at_zero(classes):
    otoliths = pd.DataFrame({"length": [3, 7, 12], "age": [0, 1, 2], "number": 30})
    study = keyed(dict(zip(classes, [500, 100, 100], strict=True)), otoliths, class_width=5)
    assert at_age(study) == pytest.approx([500, 100, 100])


def test_a_surveys_classes_reach_its_key():
    lengths = pd.DataFrame({"year": 2020, "stratum": "a", "tow": 1, "length": ["5-9", "10-14", "15-19", "20+"]})
    at_length = bsca.survey_index(TOWS, STRATA, lengths=lengths.assign(number=[0.0001, 1, 1, 3])).tables[
        "survey_lengths"
    ]
    assert at_length["length"].tolist() == ["[5,10)", "[10,15)", "[15,20)", "20+"]
    assert at_age(bsca.age_length_keys(OTOLITHS, at_length)) == pytest.approx([12 / 5] * 5, rel=1e-3)


def test_fish_of_an_open_class_are_no_points_of_a_curve(fish):
    written = fish.assign(length=fish["length"].astype(object).mask(fish["length"] > 60, "60+"))
    study = bsca.length_weight(written)
    assert study.table["b"][0] == pytest.approx(3)
    assert "biases growth" in bsca.growth(written).warnings[0]


def test_one_odd_cell_does_not_change_the_meaning_of_the_others(fish):
    clean = bsca.growth(fish).table
    one_fraction = fish.assign(age=[fish["age"][0] + 0.5, *fish["age"][1:]])
    assert bsca.growth(one_fraction).table["t0"][0] == pytest.approx(clean["t0"][0])

    slip_and_codes = bsca.growth(fish.assign(length=[450, *[999] * 29, *fish["length"][30:]]))
    assert slip_and_codes.table["n"][0] == 1500 - 29 and "over twice L∞" in said(slip_and_codes)

    one_plus = pd.concat([OTOLITHS, pd.DataFrame({"length": [22], "age": ["3+"], "number": [1]})])
    assert "The plus group is 3" in bsca.age_length_keys(one_plus).warnings[0]


def test_otoliths_that_no_lengths_go_with_are_named():
    otoliths = pd.concat([OTOLITHS.assign(fleet="Trawls", year=2020), OTOLITHS.assign(fleet="Trawl", year=2019)])
    lengths = OTOLITHS.drop(columns="age").assign(fleet="Trawl", year=2020)
    study = bsca.age_length_keys(otoliths, lengths)
    assert "'Trawls' has otoliths and no lengths" in said(study)
    assert "150 aged fish are in no key" in said(study)


def test_a_total_among_the_strata_a_code_among_the_catches_and_a_vessel_without_a_factor():
    with_total = pd.concat([STRATA, STRATA.assign(stratum="Total")])
    assert "no tow in any year, but count in the survey's area: Total" in said(bsca.survey_index(TOWS, with_total))
    assert "9999 in column 'number'" in said(bsca.survey_index(TOWS.assign(number=[9999, 0, 6]), STRATA))
    tows = TOWS.assign(vessel=["Bigelow", "H.B. Bigelow", "Bigelow"])
    study = bsca.survey_index(tows, STRATA, calibration=pd.DataFrame({"vessel": ["bigelow"], "factor": [2]}))
    assert "count as the standard vessel: H.B. Bigelow" in said(study)
