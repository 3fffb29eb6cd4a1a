import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE, edit_table, example_tables

import butterfish_sca as bsca
from butterfish_sca.studies.diagnostics.reweight import francis_multipliers

SERIAL = bsca.Compute(workers=1)


@pytest.fixture(scope="module")
def asap3():
    return bsca.fit(EXAMPLE / "asap3_run036.toml")


@pytest.mark.parametrize(("run", "peel"), [("run.toml", 13), ("asap3_run036.toml", 6)])
def test_a_peel_equals_a_fit_to_shorter_data(run, peel):
    """These cut away the second selectivity block, and the first also four of the five surveys."""
    table = bsca.retrospective(bsca.fit(EXAMPLE / run), peel, compute=SERIAL).table.query(f"peel == {peel}")
    shorter = bsca.fit(EXAMPLE / run, {"years": [1989, 2019 - peel], "remove": ["reference_points"]})
    assert table["converged"].all() and shorter.converged
    np.testing.assert_allclose(table["ssb"], shorter.timeseries["ssb"], rtol=1e-4)


def test_rho_adjusted_status(butterfish):
    summary = bsca.retrospective(butterfish, 2).summary
    expected = butterfish.summary["status"]["ssb_over_b_spr"] / (1 + summary["mohns_rho"]["ssb"])
    assert summary["rho_adjusted_status"]["ssb_over_b_spr"] == pytest.approx(expected)


def test_historical_retrospective(butterfish, tmp_path):
    series = butterfish.timeseries[["year", "ssb"]]
    earlier = [series.head(n).assign(assessment=f"of {n}", ssb=series["ssb"] * k) for n, k in ((20, 1.1), (25, 1.3))]
    pd.concat(earlier).to_csv(tmp_path / "h.csv", index=False)
    assert bsca.historical_retrospective(butterfish, tmp_path / "h.csv").summary["historical_rho"][
        "ssb"
    ] == pytest.approx(0.2)


def test_historical_rho_takes_each_quantitys_own_last_year(butterfish, tmp_path):
    earlier = butterfish.timeseries[["year", "ssb", "f"]].head(20).assign(assessment="old")
    earlier["f"] = (0.8 * earlier["f"]).where(earlier["year"] < earlier["year"].max())
    earlier.to_csv(tmp_path / "h.csv", index=False)
    rho = bsca.historical_retrospective(butterfish, tmp_path / "h.csv").summary["historical_rho"]
    assert (rho["ssb"], rho["f"]) == pytest.approx((0, -0.2))


def test_a_profile_passes_through_the_fit_and_its_parts_add_up(butterfish):
    study = bsca.profile(butterfish, "natural_mortality", [0.86807806, 1.278], compute=SERIAL)
    np.testing.assert_allclose(
        study.table["nll"], [-695.68069, butterfish.nll], atol=1e-4
    )  # the first is WHAM's, with M estimated
    np.testing.assert_allclose(study.tables["profile_components"].groupby("value")["nll"].sum(), study.table["nll"])
    with pytest.raises(bsca.InputError, match=r"Did you mean 'q\.neamap_fall'"):
        bsca.profile(butterfish, "q.neamap_fal")


def test_jitter_returns_to_the_optimum(butterfish):
    assert bsca.jitter(butterfish, 4, compute=SERIAL).summary["jitter"] == {
        "replicates": 4,
        "converged": 4,
        "same_optimum": 4,
        "better": 0,
    }


def test_a_hindcast_does_not_see_what_it_predicts(butterfish, example):
    def doubled(table):
        table.loc[(table["survey"] == "neamap_fall") & (table["year"] == 2019), "index"] *= 2

    edit_table(example / "data" / "index.csv", doubled)
    studies = [bsca.hindcast(fit, 1, horizon=1, compute=SERIAL) for fit in (butterfish, bsca.fit(example / "run.toml"))]
    real, changed = (study.tables["hindcast"].set_index("survey").loc["neamap_fall"] for study in studies)
    assert changed["predicted"] == pytest.approx(real["predicted"], rel=1e-5) and real["naive"] == 542413.6
    expected = abs(np.log(real["predicted"] / real["observed"]) / np.log(real["naive"] / real["observed"]))
    assert studies[0].table.set_index("survey")["mase"]["neamap_fall"] == pytest.approx(expected)


def assert_hindcast_is_a_refit_without_the_year(fit, run, bias_correction=False):
    tables, errors = example_tables(), []
    observed = tables["index"].query("survey == 'neamap_fall'").set_index("year")
    for year in (2018, 2019):
        kept = {n: tables[n].query(f"survey != 'neamap_fall' or year < {year}") for n in ("index", "index_at_age")}
        totals = bsca.fit(EXAMPLE / run, {"data": kept}).tables["totals"].set_index(["source", "year"])
        median = totals["predicted"]["neamap_fall", year]
        if bias_correction:
            median /= np.sqrt(1 + observed["cv"][year] ** 2)
        errors.append(np.abs(np.log(np.array([median, observed["index"][year - 1]]) / observed["index"][year])))
    model, naive = np.mean(errors, axis=0)
    mase = bsca.hindcast(fit, 2, horizon=1, compute=SERIAL).table.set_index("survey")["mase"]
    assert mase["neamap_fall"] == pytest.approx(model / naive, rel=1e-4)


def test_francis_multipliers_find_an_overstated_sample_size():
    shares = np.array([0.1, 0.4, 0.3, 0.2])
    observed = np.random.default_rng(0).multinomial(50, shares, 4000) / 50
    table = pd.DataFrame(
        {
            "source": "a",
            "year": np.repeat(np.arange(4000), 4),
            "age": np.tile(np.arange(4), 4000),
            "observed": observed.ravel(),
            "predicted": np.tile(shares, 4000),
            "sample_size": 200,
        }
    )
    assert francis_multipliers(table)["a"] == pytest.approx(0.25, rel=0.07)


def test_reweighting_brings_the_multipliers_nearer_one(asap3):
    study = bsca.reweight(asap3)
    surveys = study.table.query("kind == 'survey'")
    for before, after in (("rmse", "rmse_after"), ("francis_multiplier", "francis_multiplier_after")):
        assert np.abs(np.log(surveys[after])).mean() < 0.5 * np.abs(np.log(surveys[before])).mean()
    refit = bsca.fit(EXAMPLE / "asap3_run036.toml", study.summary["reweighting"]["changes"])
    np.testing.assert_allclose(refit.tables["rmse"]["rmse"], study.table["rmse_after"])


@pytest.mark.long
def test_a_self_test_is_the_same_with_any_workers_or_batched(butterfish):
    one, two = (bsca.self_test(butterfish, 16, compute=bsca.Compute(workers=n)) for n in (1, 2))
    batched = bsca.self_test(butterfish, 16, batched=True, compute=SERIAL)
    assert one.summary["self_test"]["converged"] == 16
    assert abs(one.table["median_relative_error"]).max() < 0.1 and one.table["coverage"].min() > 0.85
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(table, two.tables[name], check_exact=True)
        pd.testing.assert_frame_equal(table, batched.tables[name], atol=1e-5)
    assert (
        not bsca.self_test(butterfish, 1, seed=2)
        .tables["self_test_replicates"]
        .equals(one.tables["self_test_replicates"].head(1))
    )


def test_a_self_test_without_errors_reaches_the_same_estimates(butterfish):
    whole, quick = (bsca.self_test(butterfish, 4, errors=errors, compute=SERIAL) for errors in (True, False))
    assert whole.table["coverage"].notna().all() and quick.table["coverage"].isna().all()
    for name, table in whole.tables.items():
        ours, theirs = (each.drop(columns="coverage", errors="ignore") for each in (quick.tables[name], table))
        pd.testing.assert_frame_equal(ours, theirs, atol=1e-4)


def test_a_cross_test_shows_the_bias_of_a_wrong_q(butterfish):
    wrong = bsca.fit(EXAMPLE / "run.toml", {"surveys": {"nefsc_fall_albatross": {"q": {"value": 0.1}}}})
    errors = bsca.self_test(butterfish, 6, fit_with=wrong, compute=SERIAL).summary["self_test"]["median_relative_error"]
    assert errors["ssb"] == pytest.approx(1, abs=0.35)


def test_every_study_works_on_asap3s_objective(asap3):
    assert bsca.self_test(asap3, 3, compute=SERIAL).summary["self_test"]["converged"] == 3
    assert bsca.jitter(asap3, 2, compute=SERIAL).summary["jitter"]["same_optimum"] == 2
    assert bsca.profile(asap3, "q.nefsc_fall_albatross", [0.15, 0.25], compute=SERIAL).table["nll"].gt(asap3.nll).all()
    assert_hindcast_is_a_refit_without_the_year(asap3, "asap3_run036.toml")
    totals = bsca.one_step_ahead(asap3).table.query("kind == 'total'")["residual"]
    np.testing.assert_allclose(np.sort(totals), np.sort(asap3.tables["totals"]["residual"].dropna()), atol=1e-9)
    far = bsca.project(asap3, {"a": {"f": "spr"}}, years=30, recruitment="reference-mean").table.iloc[-1]
    points = asap3.summary["reference_points"]
    assert [far["ssb"], far["catch"]] == pytest.approx([points["b_spr"], points["yield_spr"]])


@pytest.mark.long
def test_every_study_works_with_predation():
    fit = bsca.fit(EXAMPLE / "predation_fleet.toml")
    assert np.isfinite(list(bsca.retrospective(fit, 3).summary["mohns_rho"].values())).all()
    assert bsca.self_test(fit, 20).summary["self_test"]["coverage"]["m2"] > 0.85
    assert (bsca.one_step_ahead(fit).table["source"] == "predators").sum() == 31
    assert bsca.jitter(fit, 2).summary["jitter"]["same_optimum"] == 2
    assert bsca.profile(fit, "m2.predators.mean").table["converged"].all()
    assert_hindcast_is_a_refit_without_the_year(fit, "predation_fleet.toml", bias_correction=True)
    assert bsca.reweight(fit).summary["reweighting"]["converged"]


@pytest.mark.long
def test_the_butterfish_self_test_converges(butterfish):
    assert bsca.self_test(butterfish, 100).summary["self_test"]["converged"] >= 99
