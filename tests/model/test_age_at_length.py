"""Conditional age-at-length, and the older fish of the plus group. The stock is simulated."""

import numpy as np
import pandas as pd
import pytest
from helpers import SIMULATED, assert_recovers, evaluated, solution_behind, tables_of
from scipy import stats

import butterfish_sca as bsca
from butterfish_sca.observations.compositions import AgesAtLength
from butterfish_sca.studies.diagnostics.simulate import simulate

AGES, EDGES = list("123456"), np.arange(10, 80, 5.0)
GROWTH = {"l_inf": 70.0, "k": 0.3, "t0": -0.2, "cv": 0.12, "plus_group_survival": 0.5}
SPRING = 2  # among the series


def chances():
    """[ages, classes], in spring. Half of the plus group is older than 6, a quarter older than 7, and so on."""
    mean = 70 * (1 - np.exp(-0.3 * (np.arange(1, 60)[:, None] + 0.25 + 0.2)))
    by_age = np.diff(stats.norm(mean, 0.12 * mean).cdf([-np.inf, *EDGES[1:], np.inf]))
    return np.vstack([by_age[:5], 0.5 ** np.arange(1, 55) @ by_age[5:]])


def sampled():
    """The spring survey's fish were measured, and then up to eight of each class were aged."""
    data, random = tables_of(SIMULATED / "weighted_f" / "run.toml"), np.random.default_rng(1)
    is_spring = data["index_at_age"]["survey"] == "spring"
    true_ages, data["index_at_age"] = data["index_at_age"][is_spring], data["index_at_age"][~is_spring]
    lengths, otoliths = [], []
    for year, at_age in zip(true_ages["year"], true_ages[AGES].to_numpy(int), strict=True):
        fish = random.multinomial(at_age, chances()).T  # [classes, ages]
        lengths.append(["spring", year, *fish.sum(1)])
        for edge, in_class in zip(EDGES, fish, strict=True):
            if in_class.any():
                otoliths.append(
                    ["spring", year, edge, *random.multivariate_hypergeometric(in_class, min(8, sum(in_class)))]
                )
    data["index_at_length"] = pd.DataFrame(lengths, columns=["survey", "year", *EDGES])
    data["index_age_at_length"] = pd.DataFrame(otoliths, columns=["survey", "year", "length", *AGES])
    return data


def nll_of_aged_fish(data, **settings):
    model = evaluated(source={"data": data, "growth": GROWTH, **settings})
    aged = model.stock.observation(AgesAtLength)
    return aged.nll(aged.predict(model.observable)).sum(), model


@pytest.fixture(scope="module")
def fit():
    growth = {"l_inf": 60, "k": 0.4, "t0": 0.0, "cv": 0.2, "estimate": True}
    return bsca.fit({"data": sampled(), "numbers": {"random": "recruitment"}, "growth": growth})


@pytest.mark.parametrize("is_read_with_error", [False, True])
def test_the_likelihood_by_bayes_rule(is_read_with_error):
    reading = 0.8 * np.eye(6) + 0.1 * np.eye(6, k=1) + 0.1 * np.eye(6, k=-1) + np.diag([0.1, 0, 0, 0, 0, 0.1])
    settings = {"ageing_error": pd.DataFrame(reading, columns=AGES).assign(age=range(1, 7)), "plus_group": 5}
    data = sampled()
    nll, model = nll_of_aged_fish(data, surveys={"spring": settings} if is_read_with_error else {})
    expected = 0
    for _, row in data["index_age_at_length"].iterrows():
        at_age = np.exp(model.log_ages[SPRING, row["year"] - 2001])
        shares, counts = at_age * chances()[:, list(EDGES).index(row["length"])], row[AGES].to_numpy(int)
        if is_read_with_error:
            shares, counts = (np.append(x[:4], x[4:].sum()) for x in (shares @ reading, counts))
        expected -= stats.multinomial(counts.sum(), shares / shares.sum()).logpmf(counts)
    assert nll == pytest.approx(expected, rel=1e-6)


def test_they_leave_the_likelihood_of_the_other_data_alone():
    data = sampled()
    of_aged_fish, whole = nll_of_aged_fish(data)
    del data["index_age_at_length"]
    rest = evaluated(source={"data": data, "growth": GROWTH})
    assert whole.stock.data_nll(whole.population) == pytest.approx(rest.stock.data_nll(rest.population) + of_aged_fish)


def test_shares_with_their_sample_size_are_counts():
    data = sampled()
    expected, _ = nll_of_aged_fish(data)
    counts = data["index_age_at_length"]
    shares = counts.assign(**{age: counts[age] / counts[AGES].sum(axis=1) for age in AGES})
    shares["length"] = [f"{edge:g}-{edge + 4:g}" for edge in counts["length"]]
    with_size = shares.assign(sample_size=counts[AGES].sum(axis=1))
    assert nll_of_aged_fish(data | {"index_age_at_length": with_size})[0] == pytest.approx(expected)
    with pytest.raises(bsca.InputError, match="need a sample_size"):
        nll_of_aged_fish(data | {"index_age_at_length": shares})


def test_classes_that_do_not_suit_the_lengths_are_refused():
    data = sampled()
    every_other = data["index_age_at_length"].query("length % 10 == 0")
    with pytest.raises(bsca.InputError, match="2 times as wide"):
        nll_of_aged_fish(data | {"index_age_at_length": every_other})
    with pytest.raises(bsca.InputError, match="go with a length composition"):
        nll_of_aged_fish(data | {"index_age_at_length": every_other.assign(survey="fall")})


def test_fish_that_the_lengths_or_the_ages_cannot_hold_are_refused():
    data = sampled()
    otoliths = data["index_age_at_length"]
    for lengths, cause in (
        (otoliths["length"].astype(object).mask(otoliths["length"] == 25, "<30"), "spans several"),
        (10 * otoliths["length"], "Give both one unit"),
    ):
        with pytest.raises(bsca.InputError, match=cause):
            nll_of_aged_fish(data | {"index_age_at_length": otoliths.assign(length=lengths)})
    with pytest.raises(bsca.InputError, match="aged fish are outside its ages, 2 to 6"):
        nll_of_aged_fish(data | {"surveys": data["surveys"].assign(first_age=2)})


def test_a_folder_keeps_them_when_it_is_converted_cut_or_pooled(tmp_path):
    source = {"data": sampled(), "growth": GROWTH, "years": [2003, 2018], "plus_group": 5}
    bsca.convert(source, tmp_path / "data")
    written = pd.read_csv(tmp_path / "data" / "index_age_at_length.csv")
    kept = source["data"]["index_age_at_length"].query("2003 <= year <= 2018")
    assert written["age5"].tolist() == (kept["5"] + kept["6"]).tolist()
    expected, _ = nll_of_aged_fish(**source)
    assert nll_of_aged_fish(tmp_path / "data")[0] == pytest.approx(expected)


@pytest.mark.slow
class TestAFit:
    def test_growth_and_the_plus_group_are_recovered(self, fit):
        for name, widest in (("l_inf", 4), ("k", 0.03), ("t0", 0.06), ("cv", 0.005), ("plus_group_survival", 0.2)):
            assert_recovers(fit, f"growth.{name}", GROWTH[name], widest)
        parts = fit.tables["likelihood"].set_index("component")["nll"]
        assert parts["spring: age at length"] > 0

    def test_a_peel_leaves_out_the_last_years_otoliths(self, fit):
        peel = bsca.retrospective(fit, 2, compute=bsca.Compute(1)).table.query("peel == 2")
        growth = {"l_inf": 60, "k": 0.4, "t0": 0.0, "cv": 0.2, "estimate": True}
        shorter = bsca.fit(
            {"data": sampled(), "numbers": {"random": "recruitment"}, "growth": growth, "years": [2001, 2018]}
        )
        np.testing.assert_allclose(peel["ssb"], shorter.timeseries["ssb"], rtol=1e-4)

    def test_residuals_are_standard_and_the_report_shows_the_fit(self, fit, tmp_path):
        study = bsca.one_step_ahead(fit)
        residuals = study.table.query("kind == 'age_at_length'")["residual"]
        assert abs(residuals.mean()) < 0.15 and residuals.std() == pytest.approx(1, abs=0.12)
        bsca.save(study, tmp_path)
        assert (tmp_path / "figures" / "age_at_length_spring.png").exists()

    def test_simulated_otoliths_keep_their_numbers_in_each_class(self, fit):
        fitted = solution_behind(fit)
        real = fitted.problem.stocks[0].samples.aged
        drawn = simulate(fitted, np.random.default_rng(1)).fitted_by(fitted.problem).stocks[0].samples.aged
        np.testing.assert_allclose(drawn.size, real.size)
        assert not np.allclose(drawn.values, real.values)
