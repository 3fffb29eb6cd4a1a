"""Local optima, and what the verdict says."""

import json
import tomllib

import numpy as np
import pytest
from helpers import EXAMPLE, SHARED, cli, needs_shared
from operating_model import Scenario, simulate

import butterfish_sca as bsca
from butterfish_sca.fitting import search

MULTINOMIAL = {"composition": {"likelihood": "multinomial"}}


def test_the_best_optimum_is_reported_with_the_way_to_the_other():
    fit = bsca.fit(EXAMPLE / "run.toml", MULTINOMIAL)
    assert fit.nll == pytest.approx(449.977, abs=0.01)
    assert fit.tables["optima"]["nll"].tolist() == pytest.approx(
        [449.977, 452.36], abs=0.01
    )  # WHAM stops at the second
    line = next(text for text in fit.notices if "2 optima" in text).partition("[parameters]: ")[2]
    other = bsca.fit(EXAMPLE / "run.toml", MULTINOMIAL | {"parameters": tomllib.loads(line)})
    assert (
        other.summary["status"]["ssb"] == pytest.approx(fit.tables["optima"]["ssb"][1])
        and "not the best" in other.warnings[0]
    )
    off = bsca.fit(EXAMPLE / "run.toml", MULTINOMIAL | {"parameters": {"search": False}})
    assert off.nll == pytest.approx(other.nll) and "optima" not in off.tables


def test_a_large_fit_asks_for_the_search_that_it_needs(monkeypatch):
    monkeypatch.setattr(search, "MANY_EFFECTS", 100)
    fit = bsca.fit(EXAMPLE / "run.toml", MULTINOMIAL)
    assert "optima" not in fit.tables and any("only with --search" in text for text in fit.warnings)


def test_a_clean_fit_is_searched_only_when_asked(butterfish, monkeypatch):
    asked = bsca.fit(EXAMPLE / "run.toml", {"parameters": {"search": True}})
    assert asked.nll == butterfish.nll and any("no other optimum" in text for text in asked.notices)
    with pytest.raises(bsca.InputError, match="finds only 1"):
        bsca.fit(EXAMPLE / "run.toml", {"parameters": {"optimum": 2}})
    monkeypatch.setattr(search, "other_starts", lambda *_: pytest.fail("it searched"))
    assert bsca.fit(EXAMPLE / "run.toml").nll == butterfish.nll


@pytest.mark.long
def test_a_collapsed_composition_error_is_named_and_never_offered_for_fixing(tmp_path):
    simulate(Scenario(years=20, surveys=1, survival_sd=0.4, sample_size=10**7), 1, tmp_path)
    settings = {"numbers": {"random": "all"}, "composition": {"likelihood": "logistic-normal-miss0"}}
    fit = bsca.fit({"data": tmp_path / "data", **settings})
    assert "Process error has absorbed" in fit.warnings[0] and "dispersion." in fit.warnings[0]
    assert not any('"dispersion.' in text for text in fit.warnings)


def case(name, changes=None):
    return bsca.fit(SHARED / name / "run.toml", changes)


@needs_shared
@pytest.mark.long
class TestRealStocks:
    def test_pollock_is_at_least_as_good_as_whams_optimum(self):
        fit = case("cases/pollock_two_optima")
        assert fit.converged and fit.nll < -912.753 + 0.01 and len(fit.tables["optima"]) > 1
        assert any("Try another form" in text for text in fit.warnings) and "Export to R" not in str(fit.notices)

    def test_plaice_converges_with_its_first_years_left_open(self):
        fit, expected = (
            case("cases/plaice_first_year"),
            json.loads((SHARED / "cases/plaice_first_year/expected.json").read_text()),
        )
        assert (
            fit.converged
            and fit.nll == pytest.approx(expected["nll"], abs=0.05)
            and "SSB in 1980-1984" in fit.warnings[0]
        )
        np.testing.assert_allclose(fit.timeseries["ssb"][10:], expected["timeseries"]["ssb"][10:], rtol=0.01)

    def test_winter_flounder_says_what_broke_and_a_remedy_that_it_names_works(self):
        fit = case("cases/winter_flounder_degenerate")
        assert not fit.converged and "Process error has absorbed" in fit.warnings[0] and "2005" in fit.warnings[0]
        assert case("cases/winter_flounder_degenerate", {"numbers": {"random": "recruitment", "ar1": []}}).converged

    def test_asap3_keeps_the_optimum_that_it_comes_to_and_warns_of_a_better_one(self):
        start = {"phases": False, "search": True}
        fit = case("reference/asap_pollock", {"parameters": start})
        optima = fit.tables["optima"]
        assert fit.nll == case("reference/asap_pollock", {"parameters": start | {"search": False}}).nll
        assert optima["nll"][0] < fit.nll - 1 and "optimum = 1" in fit.warnings[0] and len(fit.warnings) < 6

    def test_the_notices_line_gives_asap3s_reference_points(self):
        fit = case("reference/asap_atlantic_herring")
        line = next(text for text in fit.notices if "To get ASAP3's" in text).partition("[reference_points]: ")[2]
        theirs = case("reference/asap_atlantic_herring", {"reference_points": tomllib.loads(line)})
        assert [each.summary["reference_points"]["f_msy"] for each in (fit, theirs)] == pytest.approx(
            [0.319, 0.378], abs=0.001
        )

    def test_whams_predator_fleet_is_still_to_be_had(self):
        expected = json.loads((SHARED / "cases/predation_fleet_as_wham/expected.json").read_text())
        assert case("cases/predation_fleet_as_wham").nll == pytest.approx(expected["nll"], abs=1e-3)


def test_spawners_that_no_source_sees_are_warned_of(tmp_path):
    simulate(Scenario(years=20, surveys=1), 1, tmp_path)
    settings = {"data": tmp_path / "data", "parameters": {"search": False}}
    fitted = bsca.fit(settings)
    fleet, survey = fitted.tables["selectivity"]["source"].unique()
    dome = {"selectivity": {"form": "by-age", "fixed": {str(age): 1.0 if age == 2 else 0.1 for age in range(6)}}}
    domed = bsca.fit(settings, {"fleets": {fleet: dome}, "surveys": {survey: dome}})
    assert any("is at age 3 and older" in text for text in domed.warnings)
    assert not any("barely see" in text for text in fitted.warnings)


@pytest.mark.slow
def test_a_better_optimum_that_jitter_finds_can_be_adopted(tmp_path):
    local = bsca.fit(EXAMPLE / "run.toml", MULTINOMIAL | {"parameters": {"search": False}})
    bsca.save(local, tmp_path, report=False)
    done = cli("jitter", tmp_path, "--replicates", 3, "--spread", 2, "--adopt", "--no-report", "--workers", 1)
    assert done.returncode == 0 and "local optimum" in done.stdout
    assert bsca.load(tmp_path / "adopted").nll == pytest.approx(449.977, abs=0.01)
    assert bsca.load(tmp_path).nll == local.nll
    changes = tomllib.loads((tmp_path / "jitter_optimum.toml").read_text())
    assert bsca.fit(EXAMPLE / "run.toml", MULTINOMIAL | changes).nll == pytest.approx(449.977, abs=0.01)


@needs_shared
@pytest.mark.long
def test_mackerels_lower_nll_is_found_and_is_a_collapse():
    run, search = SHARED / "faults" / "mackerel_two_optima" / "run.toml", {"search": True}
    fit = bsca.fit(run, {"parameters": search})
    optima = fit.tables["optima"]
    assert optima["nll"].tolist() == pytest.approx([-1393.55, -1416.08], abs=0.01)
    assert optima["proper"].tolist() == [True, False] and any("without end" in text for text in fit.warnings)
    assert bsca.fit(run, {"parameters": {"fixed": {"dispersion.Combined": 0.01}}}).nll < -1430
