"""The estimators that start from trips, tows and single fish, against closed forms and published answers."""

import json
import runpy

import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE, SHARED, cli, needs_shared
from scipy import optimize, special

import butterfish_sca as bsca

RAW = SHARED / "data" / "raw"


def frame(columns, *rows):
    return pd.DataFrame(rows, columns=columns.split())


TRIPS = frame("year stratum discarded kept_all", (2000, "a", 1, 10), (2000, "a", 3, 20), (2000, "a", 2, 30))
FLEETS = frame("year stratum kept_all trips", (2000, "a", 600, 30))
TOWS = frame(
    "year stratum tow number",
    *((2000, "a", tow, number) for tow, number in enumerate([0, 4, 8])),
    *((2000, "b", tow, number) for tow, number in enumerate([10, 30])),
)
STRATA = frame("stratum area", ("a", 300), ("b", 100))
VARIANCE = 0.75**2 * 16 / 3 + 0.25**2 * 200 / 2  # of their mean, which is 8


def test_discards_in_closed_form():
    study = bsca.discards(TRIPS, FLEETS, landings=frame("year landings", (2000, 140)))
    se = 600 * np.sqrt((1 - 3 / 30) * (0 + 1 + 1) / 2 / 3) / 20
    assert study.table[["discards", "cv"]].iloc[0].tolist() == pytest.approx([60, se / 60])
    assert study.tables["catch"][["catch", "cv"]].iloc[0].tolist() == pytest.approx([200, se / 200])


def test_the_combined_ratios_variance_is_that_of_repeated_sampling():
    random = np.random.default_rng(1)
    kept = random.gamma(4, np.repeat([1, 3], [200, 100]))
    whole = pd.DataFrame({"stratum": "a", "quarter": np.repeat([1, 2], [200, 100]), "kept_all": kept})
    whole["discarded"] = kept * random.gamma(4, np.repeat([0.1, 0.02], [200, 100]))
    totals = whole.groupby(["stratum", "quarter"]).agg(kept_all=("kept_all", "sum"), trips=("kept_all", "size"))
    trips = pd.concat(whole.groupby("quarter").sample(40, random_state=year).assign(year=year) for year in range(300))
    table = bsca.discards(trips, pd.concat(totals.assign(year=year) for year in range(300))).table
    assert table["discards"].mean() == pytest.approx(whole["discarded"].sum(), rel=0.01)
    assert table["cv"].mean() == pytest.approx(table["discards"].std() / table["discards"].mean(), rel=0.12)


def test_unobserved_strata_and_years_borrow_and_are_listed():
    more = frame("year stratum kept_all trips", (2000, "b", 100, 9), (2000, "c", 300, 9), (2001, "a", 50, 9))
    study = bsca.discards(TRIPS, pd.concat([FLEETS, more]))
    lent = np.sqrt(1 / 3) / 20  # the ratio's error, which b and c share
    assert study.table["discards"].tolist() == pytest.approx([100, 5]) and "2001" in study.warnings[0]
    assert study.table["cv"][0] >= np.hypot(600 * np.sqrt(0.9) * lent, 400 * lent) / 100 - 1e-12
    assert "2000 b; 2000 c" in " ".join(study.notices) and "2001 a" in " ".join(study.notices)


@needs_shared
def test_the_reports_discards_from_their_strata():
    """Two trips with each stratum's published ratio and CV stand for its own."""
    folder = SHARED / "data" / "butterfish"
    strata = pd.read_csv(folder / "discards_by_stratum.csv").fillna(0)
    trips = pd.concat(
        strata.assign(kept_all=k, discarded=strata["ratio"] * (k + side * strata["cv"] * (1 + 1e3) / 2)).eval(
            "discarded = abs(discarded)"
        )
        for k, side in ((1, 1), (1e3, -1))
    )
    strata = strata.assign(trips=10**9)
    ours = bsca.discards(trips, strata, columns={"stratum": "region+mesh"}).table
    published = pd.read_csv(folder / "published" / "discards.csv")
    assert np.median(np.abs(ours["discards"] / published["discards"] - 1)) < 0.005
    assert np.median(np.abs(ours["cv"] - published["cv"])) < 0.005


def test_the_stratified_mean_in_closed_form_a_tow_and_over_the_area():
    study = bsca.survey_index(TOWS.assign(weight=TOWS["number"] / 2), STRATA)
    assert study.table[["index", "cv"]].iloc[0].tolist() == pytest.approx([8, np.sqrt(VARIANCE) / 8])
    assert study.tables["survey_means"]["weight"][0] == 4 and study.tables["positive_tows"]["mean"][0] == 80
    assert bsca.survey_index(TOWS, STRATA, swept_area=0.5).table["index"][0] == pytest.approx(8 * 400 / 0.5)
    assert "fails the screen" in bsca.survey_index(TOWS, STRATA, min_positive=0.9).warnings[0]


def test_one_tow_a_missed_stratum_and_a_year_that_sampled_too_little():
    tows = pd.concat([TOWS[:4], TOWS[:3].assign(year=2001), TOWS[3:].assign(year=2002)])
    study = bsca.survey_index(tows, STRATA)
    np.testing.assert_allclose(study.table["index"], [5.5, 4, np.nan])
    assert study.table["cv"][0] == pytest.approx(np.sqrt(0.75**2 * 16 / 3 + 0.25**2 * 100) / 5.5)
    assert "2000 b" in study.notices[0] and "2001 (75% sampled)" in study.notices[1] and "2002" in study.warnings[0]


def test_calibration_divides_the_catch_and_adds_its_error():
    tows = TOWS.assign(vessel="new", number=2 * TOWS["number"])
    row = bsca.survey_index(tows, STRATA, calibration=frame("vessel factor cv", ("new", 2, 0.1))).table.iloc[0]
    assert [row["index"], row["cv"]] == pytest.approx([8, np.sqrt(VARIANCE / 64 + 0.01)])


def test_the_index_at_length_adds_up_with_subsamples_and_unmeasured_tows():
    lengths = frame(
        "year stratum tow length", (2000, "a", 1, 10), (2000, "a", 1, 12), (2000, "a", 2, 12), (2000, "b", 0, 10)
    )
    study = bsca.survey_index(TOWS, STRATA, lengths=lengths)
    small = 0.75 * 2 / 3 + 0.25 * (10 + 30) / 2
    assert study.tables["survey_lengths"]["number"].tolist() == pytest.approx([small, 8 - small])


def test_columns_are_mapped_and_faults_name_the_users_own():
    theirs = TOWS.rename(columns={"number": "EXPCATCHNUM", "stratum": "str"})
    names = {"number": "expcatchnum", "stratum": "str"}
    assert bsca.survey_index(theirs, STRATA, columns=names).table["index"][0] == 8
    with pytest.raises(bsca.InputError, match="line 2, column 'expcatchnum': -1 is negative"):
        bsca.survey_index(theirs.eval("EXPCATCHNUM = EXPCATCHNUM - 1"), STRATA, columns=names)
    for columns, cause in (
        ({}, "--column"),
        (names | {"weight": "kg"}, "no table has 'kg'"),
        ({"numbr": "a"}, "'number'"),
    ):
        with pytest.raises(bsca.InputError, match=cause):
            bsca.survey_index(theirs, STRATA, columns=columns)


def test_keys_by_season_with_a_hole_and_a_year_without_ages():
    ages = frame(
        "year season length age number",
        *((2000, "spring", *row) for row in ((10, 1, 30), (10, 2, 10), (20, 1, 10), (20, 2, 30))),
        (2000, "fall", 10, 1, 30),
    )
    lengths = frame(
        "year season length number", (2000, "spring", 10, 100), (2000, "fall", 10, 50), (2001, "spring", 15, 80)
    )
    study = bsca.age_length_keys(ages, lengths, length_weight=(1e-5, 3))
    np.testing.assert_allclose(study.tables["catch_at_age"][["age1", "age2"]], [[125, 25], [40, 40]], rtol=1e-5)
    np.testing.assert_allclose(study.tables["catch_weight"]["age2"], [0.01, 1e-5 * 15**3])
    assert "2001 spring" in study.notices[0] and "none aged" in study.notices[1]
    catch = frame("year catch", (2000, 3), (2001, 5))
    raised = bsca.age_length_keys(ages, lengths, length_weight=(1e-5, 3), catch=catch).table
    assert (raised["number"] * raised["weight"]).groupby(raised["year"]).sum().tolist() == pytest.approx([3, 5])
    pooled = bsca.age_length_keys(ages, lengths, pool=[(2000, 2001)])
    assert "2000-2001 pooled" in pooled.notices[0]


@needs_shared
@pytest.mark.parametrize(
    ("smooth", "known"),
    [
        (False, [0.4164, 0.1672, 0.1139, 0.1892, 0.0616, 0.0330, 0.0163, 0.0025]),
        (True, [0.4164, 0.1672, 0.1124, 0.1913, 0.0600, 0.0330, 0.0170, 0.0027]),
    ],
)
def test_the_published_key(smooth, known):
    study = bsca.age_length_keys(RAW / "lengths_and_ages.csv", class_width=5, smooth=smooth)
    np.testing.assert_allclose(study.table["proportion"], known, atol=6e-5)


@needs_shared
def test_kimuras_hake_and_the_condition_series_and_the_stomachs_as_they_are():
    table = bsca.growth(RAW / "hake_length_at_age.csv", by="sex").table.set_index("group")
    females = table.loc["F", ["l_inf", "l_inf_se", "k", "k_se", "t0", "t0_se"]]
    np.testing.assert_allclose(females.astype(float), [61.233, 1.214, 0.29625, 0.02874, -0.0573, 0.1753], rtol=1e-3)
    assert bsca.regimes(RAW / "butterfish_condition.csv", changes=1).summary["regimes"]["change_years"] == [2001]
    stomachs = bsca.stomach_means(RAW / "nefsc_stomachs_2022.csv")
    assert stomachs.table["predator"].nunique() == 4 and any("333 stomachs were blown" in t for t in stomachs.notices)


def test_stomachs_counted_by_sex_are_weighted_by_both():
    names = "pdcomnam year season cruise6 station pdid catsex pdlen numlen catnum pynam pyamtw"
    rows = [(1, 1, 1, 30, 2, 2, "squid", 6), (1, 2, 2, 30, 4, 4, "EMPTY", 0), (2, 1, 1, 30, 3, 3, "squid", 12)]
    stomachs = frame(
        names,
        *(("hake", 2000, "FALL", 1, *row) for row in rows),
        ("hake", 2000, "FALL", 1, 2, 2, 1, 30, 3, 3, "BLOWN", None),
    )
    assert bsca.stomach_means(stomachs, min_stomachs=1).table["prey_g"][0] == pytest.approx((6 * 3 + 3 * 12) / 9)


def test_growth_and_weight_agree_with_plain_least_squares(tmp_path):
    random = np.random.default_rng(1)
    age = random.integers(1, 9, 300)
    length = 50 * (1 - np.exp(-0.3 * (age + 0.5))) * random.normal(1, 0.08, 300)
    fish = pd.DataFrame({"age": age, "length": length, "weight": 1e-5 * length**3.1 * random.lognormal(0, 0.1, 300)})
    fish.to_csv(tmp_path / "fish.csv", index=False)
    assert cli("growth", tmp_path / "fish.csv", "--out", tmp_path / "out").returncode == 0
    found = json.loads((tmp_path / "out" / "summary.json").read_text())["growth"]
    values, covariance = optimize.curve_fit(
        lambda a, top, k, t0: top * (1 - np.exp(-k * (a - t0))), age, length, [50, 0.3, 0]
    )
    assert [found[name] for name in ("l_inf", "k", "t0", "k_se")] == pytest.approx(
        [*values, covariance[1, 1] ** 0.5], rel=1e-4
    )
    power = bsca.length_weight(fish).table.iloc[0]
    assert [power["b"], power["log_a"]] == pytest.approx(np.polyfit(np.log(length), np.log(fish["weight"]), 1))
    with pytest.raises(bsca.InputError, match="three ages"):
        bsca.growth(fish.query("age < 3"))


def test_maturity_with_two_ages_is_their_own_shares():
    fish = pd.DataFrame(
        {"year": 2000, "age": np.repeat([1, 2], 100), "mature": np.repeat([1, 0, 1, 0], [20, 80, 80, 20])}
    )
    study = bsca.maturity(pd.concat([fish, frame("year age mature", (2002, 1, 0), (2002, 2, 1))]))
    own = study.tables["maturity_by_year"].iloc[0]
    assert [own["half"], own["slope"], own["slope_se"]] == pytest.approx(
        [1.5, 2 * special.logit(0.8), (2 / 16) ** 0.5], rel=1e-5
    )
    np.testing.assert_allclose(study.tables["maturity"]["age1"], [0.2, 20 / 101, 20 / 101], rtol=1e-5)
    assert "2001-2002" in study.notices[0]


def test_the_reports_natural_mortality_and_its_prior_in_a_run(tmp_path):
    weights = frame("year age1 age2", (2000, 0.01, 0.1))
    study = bsca.natural_mortality(max_age=6, l_inf=21.7, k=0.387, length=11, weights=weights)
    assert study.table["m"][:3].round(2).tolist() == [0.73, 0.95, 1.19]
    young, old = study.tables["natural_mortality"].iloc[0, 1:]
    assert [young / old, (young + old) / 2] == pytest.approx([10**0.305, study.table["m"][3]])
    assert bsca.check(EXAMPLE / "run.toml", study.summary["natural_mortality"]["changes"]).summary["n_parameters"] == 76


def test_regimes_are_found_where_they_are_and_seldom_in_noise():
    random, years = np.random.default_rng(1), np.arange(1980, 2020)
    values = np.repeat([0, 3, 1], [12, 15, 13]) + random.normal(0, 0.4, 40)
    study = bsca.regimes(pd.DataFrame({"year": years, "value": np.exp(values)}), log=True)
    assert study.summary["regimes"] == {"change_years": [1992, 2007], "recruitment_years": [2007, 2019]}
    assert study.table["mean"][1] == pytest.approx(np.exp(values[12:27].mean()))
    found = [
        len(bsca.regimes(pd.DataFrame({"year": years, "value": random.normal(size=40)})).table) for _ in range(100)
    ]
    assert np.mean(np.array(found) > 1) < 0.1


def test_from_simulated_trips_tows_and_otoliths_to_a_fit_that_recovers_the_truth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLE / "raw" / "simulate.py"), run_name="__main__")
    found = runpy.run_path(str(EXAMPLE / "raw" / "assess.py"))
    assert found["fit"].converged
    for name in ("ssb", "f"):
        errors = np.log(found["fit"].timeseries[name] / found["truth"][name])
        assert abs(errors.mean()) < 0.1 and errors.abs().max() < 0.3


def test_a_thin_quarter_leaves_the_other_quarters_their_weights():
    trips = pd.DataFrame(
        {"year": 2000, "stratum": "a", "quarter": [1, 1, 2, 2], "discarded": [1, 1.2, 10, 12], "kept_all": 10}
    )
    fleets = frame(
        "year stratum quarter kept_all trips",
        (2000, "a", 1, 9000, 900),
        (2000, "a", 2, 1000, 100),
        (2000, "a", 3, 10, 1),
    )
    assert bsca.discards(trips, fleets).table["discards"][0] == pytest.approx(900 * 1.1 + 101 * 11)


def test_trips_that_kept_nothing_keep_their_discards():
    trips = pd.concat([TRIPS, frame("year stratum discarded kept_all", (2000, "b", 400, 0), (2000, "b", 600, 0))])
    study = bsca.discards(trips, pd.concat([FLEETS, frame("year stratum kept_all trips", (2000, "b", 0, 10))]))
    assert study.table["discards"][0] == pytest.approx(60 + 5000)
    assert "Check the units" in bsca.discards(TRIPS.eval("kept_all = kept_all * 2204"), FLEETS).warnings[0]


def test_odd_but_ordinary_tows():
    tows, strata = TOWS.replace({"stratum": {"a": "01010", "b": "2.0"}}), STRATA.assign(stratum=[1010, 2])
    assert bsca.survey_index(tows.assign(weight=[None, 1, 1, 1, 1]), strata).table["index"][0] == 8
    assert bsca.survey_index(tows.rename(columns={"number": "weight"}), strata, units="weight").table["index"][0] == 8
    assert "survey=season" in bsca.survey_index(tows.assign(season=list("ssfsf")), strata).warnings[0]


def test_one_measure_of_maturity_that_fails_leaves_the_other():
    fish = frame("length age mature", (10, 1, 0), (12, 1, 0), (11, 2, 1), (13, 2, 1))
    study = bsca.maturity(fish)
    assert study.summary["maturity"]["l50"] == pytest.approx(11.5) and "no A50" in study.warnings[0]
