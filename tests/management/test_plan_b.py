import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE

import butterfish_sca as bsca


def test_plan_b_matches_r():
    found = bsca.plan_b(EXAMPLE / "run.toml").summary["plan_b"]
    assert found["multiplier"] == pytest.approx(1.1278, abs=5e-5)
    assert found["catch_advice"] == pytest.approx(found["multiplier"] * (4629 + 3061 + 5085) / 3)


def test_plan_b_from_plain_tables(tmp_path):
    years = np.arange(2000, 2020)
    index = 5 + 0.02 * (years - 2000) ** 2  # loess reproduces a parabola
    pd.DataFrame({"year": years, "index": index}).to_csv(tmp_path / "i.csv", index=False)
    pd.DataFrame({"year": years, "catch": 100}).to_csv(tmp_path / "c.csv", index=False)
    found = bsca.plan_b(tmp_path / "i.csv", catch=tmp_path / "c.csv").summary["plan_b"]
    assert found["catch_advice"] == pytest.approx(100 * np.sqrt(index[-1] / index[-3]))


def plan_b_of(tmp_path, years, index, /, **options):
    pd.DataFrame({"year": years, "index": index}).to_csv(tmp_path / "i.csv", index=False)
    pd.DataFrame({"year": np.arange(1960, 2020), "catch": 100}).to_csv(tmp_path / "c.csv", index=False)
    return bsca.plan_b(tmp_path / "i.csv", catch=tmp_path / "c.csv", **options)


@pytest.mark.parametrize(("missing", "used"), [(2017, [2018, 2019]), (2018, [2017, 2019]), (2019, [2017, 2018])])
def test_the_trend_is_of_the_last_three_calendar_years(tmp_path, missing, used):
    years = np.arange(2000, 2020)
    index = pd.Series(5 + 0.2 * (years - 2014) ** 2, years)
    study = plan_b_of(tmp_path, years, index.mask(years == missing))
    expected = (index[used[1]] / index[used[0]]) ** (1 / (used[1] - used[0]))
    assert study.summary["plan_b"]["multiplier"] == pytest.approx(expected) and "rests only on" in study.warnings[0]
    assert study.summary["plan_b"]["span"] == pytest.approx(9.9 / (19 if missing == 2019 else 20))


def test_the_loess_takes_the_last_33_years(tmp_path):
    years, index = np.arange(1960, 2020), np.random.default_rng(0).lognormal(size=60)
    whole, short = (plan_b_of(tmp_path, years[-n:], index[-n:]) for n in (60, 33))
    assert whole.table["year"][0] == 1987 and whole.summary["plan_b"]["span"] == pytest.approx(0.3)
    assert whole.summary["plan_b"]["multiplier"] == pytest.approx(short.summary["plan_b"]["multiplier"])
    assert len(plan_b_of(tmp_path, years, index, years=60).table) == 60


def test_one_recent_year_is_no_trend(tmp_path):
    years = np.arange(2000, 2020)
    with pytest.raises(bsca.InputError, match="at least two of 2017-2019"):
        plan_b_of(tmp_path, years, np.where(years > 2017, np.nan, 5 + years % 3))


def two_surveys(tmp_path, spring, autumn, **options):
    years = np.arange(2000, 2020)
    wide = pd.DataFrame({"year": years, "spring": spring, "autumn": autumn})
    wide.melt("year", var_name="survey", value_name="index").to_csv(tmp_path / "i.csv", index=False)
    pd.DataFrame({"year": years, "catch": 100}).to_csv(tmp_path / "c.csv", index=False)
    return bsca.plan_b(tmp_path / "i.csv", catch=tmp_path / "c.csv", **options)


def multiplier(study):
    return study.summary["plan_b"]["multiplier"]


PARABOLA = 5 + 0.02 * np.arange(21.0) ** 2  # from 2000 to 2020
BUT_2018 = np.arange(2000, 2020) != 2018


def test_a_zero_is_a_year_without_a_survey(tmp_path):
    spring = PARABOLA[:20]
    blank = two_surveys(tmp_path, spring, np.where(BUT_2018, 3 * spring, np.nan))
    zero = two_surveys(tmp_path, spring, 3 * spring * BUT_2018)
    assert multiplier(zero) == multiplier(blank)
    assert "autumn: an index of 0" in zero.notices[0]
    assert "autumn is missing in 2018" in zero.warnings[0]
    kept = two_surveys(tmp_path, spring, 3 * spring * BUT_2018, keep_zeros=True)
    assert multiplier(kept) == pytest.approx(multiplier(two_surveys(tmp_path, spring, 3 * spring * BUT_2018 + 1e-12)))
    assert "caught nothing" in kept.summary["advice_basis"]


def test_surveys_can_be_averaged_as_they_are(tmp_path):
    study = two_surveys(tmp_path, PARABOLA[:20], 100, standardise=False)
    average = (PARABOLA + 100) / 2
    assert multiplier(study) == pytest.approx(np.sqrt(average[19] / average[17]))
    assert "not standardised" in study.summary["advice_basis"]


def test_incomplete_years_can_be_left_out(tmp_path):
    study = two_surveys(
        tmp_path, PARABOLA[:20], np.where(BUT_2018, 100, np.nan), complete_years=True, standardise=False
    )
    average = (PARABOLA + 100) / 2
    assert 2018 not in set(study.table["year"])
    assert multiplier(study) == pytest.approx(np.sqrt(average[19] / average[17]))


def test_an_autumn_survey_pairs_with_the_next_spring(tmp_path):
    study = two_surveys(tmp_path, PARABOLA[:20], PARABOLA[1:], autumn_surveys=["autumn"], standardise=False)
    assert study.table["average_index"].to_numpy() == pytest.approx(PARABOLA[:20])
    assert "goes past 2019" in study.notices[0]
