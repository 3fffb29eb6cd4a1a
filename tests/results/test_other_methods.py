"""A method such as a VPA gives far less than a catch-at-age model does. Whatever there is gets saved and shown."""

import math

import pandas as pd
import pytest
from helpers import EXAMPLE, cli

import butterfish_sca as bsca
from butterfish_sca.config.run import open_run
from butterfish_sca.report.figures import figure_data, figure_specs
from butterfish_sca.results import archive
from butterfish_sca.results.fit import Origin
from butterfish_sca.results.words import headline

SERIES = pd.DataFrame(
    {"year": [2001, 2002, 2003], "ssb": [900.0, 800.0, 700.0], "f": [0.2, 0.3, 0.4], "recruitment": [50.0, 70.0, 60.0]}
)
STATUS = {"year": 2003, "ssb": 700.0, "f": 0.4}
SUMMARY = {
    "name": "Made-up cod",
    "model": "vpa",
    "converged": True,
    "units": {"biomass": "mt", "numbers": "thousands"},
    "versions": {"butterfish-sca": bsca.__version__},
    "checksums": {},
    "status": STATUS,
}


def built(tables=None, lacking=(), **summary):
    summary = {key: value for key, value in (SUMMARY | summary).items() if key not in lacking}
    part = bsca.Study("fit", {"timeseries": SERIES, **(tables or {})}, summary)
    return bsca.Fit(part, Origin(open_run(EXAMPLE / "run.toml"), {}))


def saved_page(fit, folder):
    bsca.save(fit, folder)
    assert not (folder / "figures" / "NOT_DRAWN.txt").exists()
    assert headline(bsca.load(folder).summary) == headline(fit.summary)
    return (folder / "report.html").read_text("utf-8")


def test_the_least_that_a_fit_can_be(tmp_path, butterfish):
    page = saved_page(built(), tmp_path)
    assert "In 2003, SSB was 700 mt and F was 0.4." in page and "nll" not in page.split("base64")[0]
    fit = bsca.load(tmp_path)
    assert math.isnan(fit.nll) and repr(fit) == "<Fit Made-up cod: converged>" and "700" in fit._repr_html_()
    assert fit.timeseries.equals(SERIES) and headline(fit.summary)[0] == "The fit converged."
    for name in ("parameters", "reference_points"):
        assert getattr(fit, name).empty and list(getattr(fit, name)) == list(getattr(butterfish, name))
    assert bsca.figure_names(fit) == ["timeseries"] and bsca.figure(fit).axes
    done = cli("report", tmp_path)
    assert done.returncode == 0 and "SSB was 700 mt" in done.stdout


def test_one_that_did_not_converge(tmp_path):
    assert "The fit did NOT converge. Do not" in saved_page(built(converged=False, nll=None), tmp_path)


def test_a_limit_and_a_target_without_intervals(tmp_path):
    points = {"f_limit": 0.5, "b_target": 1000.0}
    tables = {
        "timeseries": SERIES.assign(f_over_f_limit=SERIES["f"] / 0.5, ssb_over_b_target=SERIES["ssb"] / 1000),
        "reference_points": pd.DataFrame({"name": list(points), "estimate": list(points.values())}),
    }
    status = STATUS | {"f_over_f_limit": 0.8, "ssb_over_b_target": 0.7}
    criteria = {"f_limit": "msy", "b_target": "msy"}
    fit = built(tables, reference_points=points, criteria=criteria, status=status, nll=math.nan, n_parameters=3)
    page = saved_page(fit, tmp_path)
    assert "FMSY = 0.5; F in 2003 was 0.4, a ratio of 0.8." in page and "converged (3 parameters)." in page
    assert bsca.figure_names(fit) == ["timeseries", "kobe"]


def test_any_one_further_table_is_enough_by_itself(tmp_path, butterfish):
    for name, table in butterfish.tables.items():
        fit = built({name: table})
        for spec in figure_specs(fit).values():
            spec.draw(figure_data(fit))
    assert "The stock at age" in saved_page(built({"numbers_at_age": butterfish.tables["numbers_at_age"]}), tmp_path)
    assert "Fits to the data" in saved_page(built(butterfish.tables), tmp_path)


@pytest.mark.parametrize(
    "changes",
    [
        *({"lacking": [key]} for key in SUMMARY),
        {"model": "state-space"},
        {"model": "asap3"},
        {"status": {"year": 2003, "ssb": 700.0}},
        {"nll": "low"},
        {"tables": {"timeseries": SERIES.drop(columns="f")}},
    ],
    ids=lambda changes: str(changes)[:30],
)
def test_what_is_required_is_checked(changes):
    with pytest.raises(bsca.InputError, match="damaged"):
        archive.unpack(archive.pack(built(**changes)), "theirs.zip")
