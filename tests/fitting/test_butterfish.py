"""17-NAA5 against WHAM's results on the same data, and the ways that a fit can go wrong."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, EXAMPLE, WHAM, cli, edit_table, estimate, problem

import butterfish_sca as bsca
from butterfish_sca.inference.lbfgs import minimise_lbfgs


def test_the_fit_agrees_with_wham(butterfish):
    assert butterfish.converged and not butterfish.warnings
    assert butterfish.nll == pytest.approx(WHAM["nll"], abs=1e-4)
    assert butterfish.summary["n_parameters"] == WHAM["n_parameters"]
    for name, values in WHAM["timeseries"].items():
        np.testing.assert_allclose(butterfish.timeseries[name], values, rtol=1e-3 if name.endswith("_cv") else 1e-5)
    for name, value in WHAM["reference_points"].items():
        assert butterfish.summary["reference_points"][name] == pytest.approx(value, rel=1e-5)
    assert butterfish.tables["likelihood"]["nll"].sum() == pytest.approx(butterfish.nll)


def test_peels_agree_with_wham(butterfish):
    assert bsca.retrospective(butterfish, 7).summary["mohns_rho"] == pytest.approx(WHAM["mohns_rho"], abs=1e-5)


def test_projections_agree_with_wham(butterfish):
    scenarios = {
        "no_fishing": {"f": 0},
        "status_quo": {"f": "last"},
        "f50": {"f": "spr"},
        "quota": {"catch": [10000, 12000, 14000]},
    }
    for name, table in bsca.project(butterfish, scenarios).table.groupby("scenario"):
        for column, values in WHAM["projections"][name].items():
            np.testing.assert_allclose(table[column], values, rtol=1e-3)


def test_one_step_ahead_residuals_agree_with_wham(butterfish):
    ours = bsca.one_step_ahead(butterfish).table.astype({"age": float})
    both = pd.read_csv(DATA / "wham_osa_residuals.csv").merge(ours, on=["year", "source", "kind", "age"], how="outer")
    assert np.sqrt(((both["residual_x"] - both["residual_y"]) ** 2).mean(skipna=False)) < 0.05


def test_status_ratios_carry_the_reference_points_uncertainty(butterfish):
    last, cv = butterfish.timeseries.iloc[-1], butterfish.reference_points.set_index("name")["cv"]
    for ratio, top, bottom in (("f_over_f_spr", "f", "f_spr"), ("ssb_over_b_spr", "ssb", "b_spr")):
        assert abs(last[f"{ratio}_cv"] - last[f"{top}_cv"]) > 0.03
        assert abs(last[f"{top}_cv"] - cv[bottom]) < last[f"{ratio}_cv"] < last[f"{top}_cv"] + cv[bottom]


@pytest.mark.long
def test_lbfgs_reaches_the_same_optimum(butterfish):
    fit = bsca.fit(EXAMPLE / "run.toml", optimizer="lbfgs", device="cpu")
    assert fit.converged
    np.testing.assert_allclose(fit.timeseries["ssb"], butterfish.timeseries["ssb"], rtol=1e-6)


def test_lbfgs_gets_there_without_the_final_polish(butterfish):
    model = problem()
    reached = minimise_lbfgs(model.likelihood, model.likelihood.at(model.theta(), model.effects()), model.box)
    assert reached.nll == pytest.approx(butterfish.nll, abs=1e-5)


def test_anything_can_be_fixed_by_name(butterfish):
    fixed = {"numbers.sd_survival": 0.2, "f.fishery.2000": 0.1, "dispersion.fishery": 3.0}
    fit = bsca.fit(EXAMPLE / "run.toml", {"parameters": {"fixed": fixed}})
    assert fit.summary["n_parameters"] == 72 and fit.nll > butterfish.nll
    assert {name: estimate(fit, name)["estimate"] for name in fixed} == pytest.approx(fixed)


def test_a_bound_is_named_with_a_line_that_fixes_it(example):
    run = example / "run.toml"
    run.write_text(run.read_text() + "\n[natural_mortality]\nestimate = true\n")
    fit = bsca.fit(run)
    assert fit.converged and fit.summary["at_bound"] == ["selectivity.fishery_1989.age2"]
    assert fit.parameters.query("status == 'estimated'")["se"].gt(0).all()
    run.write_text(run.read_text() + "\n[parameters.fixed]\n" + fit.warnings[0].partition("[parameters.fixed]: ")[2])
    mended = bsca.fit(run)
    assert not mended.warnings and mended.nll == pytest.approx(fit.nll, abs=1e-6)


@pytest.mark.long
def test_a_free_albatross_q_is_named_as_confounded_and_never_shown_as_a_success(example, tmp_path):
    run = example / "run.toml"
    run.write_text(run.read_text().replace("fixed = true", "fixed = false") + "\n[retrospective]\npeels = 2\n")
    done = cli("fit", run, "--out", tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert done.returncode == 1 and "did NOT converge" in done.stdout and "retried" in done.stdout
    assert summary["converged"] is False and summary["status"]["overfished"] is None and "mohns_rho" not in summary
    assert any({"q.nefsc_fall_albatross", "recruitment.mean"} <= set(group) for group in summary["confounded"])
    assert (tmp_path / "out" / "NOT_CONVERGED.txt").exists()
    assert "did NOT converge" in (tmp_path / "out" / "report.html").read_text()


def test_an_unreachable_spr_target_is_said_so():
    fit = bsca.fit(EXAMPLE / "run.toml", {"reference_points": {"spr_percent": 1}})
    assert fit.converged and fit.summary["reference_points"]["f_spr"] is None
    assert "can't be reached" in fit.warnings[0] and fit.summary["status"]["overfishing"] is None
    assert "needs f_spr" in bsca.project(fit, {"a": {"f": "spr"}}).warnings[0]


def test_gaps_in_the_catch(example):
    def with_gaps(table):
        table.loc[table["year"] == 1995, "catch"] = np.nan
        table.loc[table["year"] == 2005, "catch"] = 0

    edit_table(example / "data" / "catch.csv", with_gaps)
    edit_table(example / "data" / "catch_at_age.csv", lambda table: table.drop(index=16))
    fit = bsca.fit(example / "run.toml")
    assert fit.converged and fit.timeseries.set_index("year")["f"][2005] == 0
    assert any("missing in 1995" in text for text in fit.notices) and any(
        "zero in 2005" in text for text in fit.notices
    )


def test_a_last_year_with_nothing_to_set_its_f_is_not_a_success(example):
    edit_table(example / "data" / "catch.csv", lambda table: table.drop(index=30))
    for name in ("catch_at_age", "index", "index_at_age"):
        edit_table(example / "data" / f"{name}.csv", lambda table: table.query("year < 2019"))
    fit = bsca.fit(example / "run.toml")
    assert not fit.converged and any("f.fishery.2019" in text for text in fit.warnings)
