"""Ages, classes, keys, designs and quarters mean the same in every estimator. The fish are simulated."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import butterfish_sca as bsca


def frame(names, *rows):
    return pd.DataFrame(rows, columns=names.split())


@pytest.fixture(scope="module")
def fish():
    random = np.random.default_rng(1)
    age, month = random.integers(1, 9, 4000), random.integers(1, 13, 4000)
    length = 80 * (1 - np.exp(-0.2 * (age + (month - 1) / 12 + 0.5))) * random.normal(1, 0.05, 4000)
    mature = 1 * (random.logistic(40, 3, 4000) < length)
    weight = 1e-5 * length**3 * random.lognormal(0, 0.05, 4000)
    return pd.DataFrame(
        {"year": 2020, "age": age, "month": month, "length": length, "mature": mature, "weight": weight}
    )


def in_classes(fish, width):
    return fish.assign(length=width * (fish["length"] // width))


def test_growth_counts_the_part_of_the_year_once(fish):
    dated = bsca.growth(fish)
    assert dated.table["t0"][0] == pytest.approx(-0.5, abs=0.04) and not dated.warnings
    decimal = bsca.growth(fish.assign(age=fish["age"] + (fish["month"] - 1) / 12))
    assert decimal.table["t0"][0] == pytest.approx(dated.table["t0"][0])
    undated = fish.drop(columns="month")
    assert "would count it twice" in bsca.growth(undated).warnings[0]
    assert bsca.growth(undated, month=7).table["t0"][0] == pytest.approx(bsca.growth(undated).table["t0"][0] + 0.5)


@pytest.mark.parametrize(("estimator", "name"), [("growth", "l_inf"), ("length_weight", "b"), ("maturity", "half")])
def test_a_class_has_the_length_of_its_middle(fish, estimator, name):
    estimate = getattr(bsca, estimator)
    classed = in_classes(fish, 4)
    written = classed.assign(length=[f"{edge:g}-{edge + 3:g}" for edge in classed["length"]])
    by_option = estimate(classed, class_width=4).table[name][0]
    assert by_option == pytest.approx(estimate(fish).table[name][0], rel=0.012)
    assert estimate(written).table[name][0] == pytest.approx(by_option)
    assert "--class-width 4" in estimate(classed).warnings[0]


@pytest.mark.parametrize("estimator", ["growth", "length_weight", "maturity"])
def test_a_row_with_a_count_is_that_many_fish(fish, estimator):
    rows = fish[:300].assign(number=np.random.default_rng(1).integers(1, 6, 300))
    singly = rows.loc[rows.index.repeat(rows["number"])].drop(columns="number")
    estimate = getattr(bsca, estimator)
    pd.testing.assert_frame_equal(estimate(rows).table, estimate(singly).table, rtol=1e-5)
    numbered = estimate(singly.assign(number=np.arange(len(singly)) + 1))
    pd.testing.assert_frame_equal(numbered.table, estimate(singly).table)
    assert "numbers the fish" in str(numbered.notices)


def test_codes_for_unknown_are_counted_and_left_out(fish):
    unknown = fish[:50].assign(age=99, mature=-1)
    study = bsca.maturity(pd.concat([fish, unknown]))
    pd.testing.assert_frame_equal(study.table, bsca.maturity(fish).table)
    assert "50 rows of 4050 are left out" in str(study.notices)
    with_unaged = bsca.age_length_keys(pd.concat([fish, unknown]), fish)
    pd.testing.assert_frame_equal(with_unaged.table, bsca.age_length_keys(fish, fish).table)


def test_a_half_beyond_the_fish_is_not_given_in_silence(fish):
    assert "lies outside the lengths" in bsca.maturity(fish.query("length > 45").drop(columns="age")).warnings[0]


def test_otoliths_read_as_a_plus_group(fish):
    read_so = fish.assign(age=fish["age"].astype(str).mask((fish["age"] >= 6) & (fish.index % 2 == 0), "6+"))
    pd.testing.assert_frame_equal(bsca.age_length_keys(read_so).table, bsca.age_length_keys(fish, plus_group=6).table)
    with pytest.raises(bsca.InputError, match="can't be split"):
        bsca.age_length_keys(read_so, plus_group=8)


def test_a_key_takes_the_classes_of_the_coarser_table_and_weighs_their_middles(fish):
    catch = frame("year catch", (2020, fish["weight"].sum()))
    study = bsca.age_length_keys(in_classes(fish, 1), in_classes(fish, 5), length_weight=(1e-5, 3), catch=catch)
    np.testing.assert_allclose(study.table["number"], fish.groupby("age").size(), rtol=0.01)
    assert study.summary["age_length_keys"]["class_width"] == 5


def test_a_borrowed_key_is_of_the_same_year(fish):
    without_threes = fish.query("age != 3").assign(year=2021)
    both = pd.concat([fish, without_threes])
    study = bsca.age_length_keys(both.assign(survey="fall"), both.assign(fleet="trawl"))
    np.testing.assert_allclose(study.table.query("year == 2021")["number"], np.bincount(without_threes["age"])[1:])
    assert "that year's other sources" in str(study.notices)


class TestSurveys:
    TOWS = frame("year stratum tow number weight", (2000, "a", 1, 10, 5), (2000, "a", 2, 30, 15), (2000, "a", 3, 0, 0))
    STRATA = frame("stratum area", ("a", 100))

    @pytest.mark.parametrize("lacking", [0, None])
    def test_a_tow_that_was_only_weighed_or_only_counted(self, lacking):
        tows = pd.concat([self.TOWS, frame("year stratum tow number weight", (2000, "a", 4, lacking, 40))])
        study = bsca.survey_index(tows, self.STRATA)
        assert study.table["index"][0] == (10 + 30 + 80) / 4 and "weighed and not counted" in study.notices[0]
        tows = pd.concat([self.TOWS, frame("year stratum tow number weight", (2000, "a", 4, 200, lacking))])
        assert bsca.survey_index(tows, self.STRATA, units="weight").table["index"][0] == (5 + 15 + 100) / 4

    def test_each_year_has_the_strata_of_its_own_design(self):
        later = pd.concat([self.TOWS.assign(year=year, stratum=name) for year in (2001, 2002) for name in "bc"])
        tows, strata = (
            pd.concat([self.TOWS, later]),
            frame("year stratum area", (2000, "a", 100), (2001, "b", 30), (2001, "c", 70)),
        )
        np.testing.assert_allclose(bsca.survey_index(tows, strata, swept_area=1).table["index"], 100 * 40 / 3)
        assert (
            "If it was restratified" in bsca.survey_index(tows, strata.drop(columns="year"), swept_area=1).warnings[-1]
        )

    def test_unmeasured_tows_are_as_if_measured_alike_and_take_no_memory_for_each_class(self):
        tows = pd.DataFrame({"year": 2000, "stratum": "a", "tow": range(5000), "number": np.arange(5000) % 7 + 1})
        lengths = pd.DataFrame({"year": 2000, "stratum": "a", "tow": 0, "length": np.arange(1.0, 301)})
        tracemalloc.start()
        study = bsca.survey_index(tows, self.STRATA, lengths=lengths)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        at_length, (index, cv) = study.tables["survey_lengths"], study.table.loc[0, ["index", "cv"]]
        np.testing.assert_allclose(at_length[["number", "cv"]], np.tile([index / 300, cv], (300, 1)))
        assert peak < 5000 * 300 * 8


@pytest.mark.parametrize(
    "names",
    [
        [1, 3, 4],
        ["Q1", "Q3", "Q4"],
        ["2001Q1", "2001-Q3", "Q4 2001"],
        ["winter", "summer", "autumn"],
        ["Feb", "Aug", "Nov"],
    ],
)
def test_a_quarter_without_trips_joins_the_nearest_in_time(names):
    trips = pd.DataFrame({"quarter": np.repeat([names[0], names[2]], 2), "discarded": [1, 1, 50, 52], "kept_all": 100})
    fleets = pd.DataFrame({"quarter": names, "kept_all": [1000, 10_000, 1000], "trips": [10, 100, 10]})
    study = bsca.discards(*(table.assign(year=2001, stratum="a") for table in (trips, fleets)))
    assert study.table["discards"][0] == pytest.approx(10 * 1 + 110 * 51)


def test_lorenzens_m_is_scaled_over_chosen_ages():
    weights = frame("year age1 age2 age3", (2000, 0.01, 0.1, 0.5), (2001, 0.02, 0.2, 0.4))
    m = bsca.natural_mortality(weights=weights, scale_ages=[2, 3], scale_to=0.2).table
    assert m[["age2", "age3"]].to_numpy().mean() == pytest.approx(0.2)
    assert m["age1"][0] / m["age2"][0] == pytest.approx(10**0.305)
    with pytest.raises(bsca.InputError, match="from 1 to 3"):
        bsca.natural_mortality(weights=weights, scale_ages=[2, 9], max_age=10)
