"""What was written against a release keeps working, and what it saved still opens. tests/results has more of that."""

import json

import pytest
from helpers import DATA, EXAMPLE
from surface import surface

import butterfish_sca as bsca
from butterfish_sca.cli.app import app

RELEASES = {"0.1": "saved_fit_v1.zip", "0.2": "saved_fit_v2.zip"}


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_argument_flag_and_key_is_still_there(release):
    released = json.loads((DATA / f"surface_{release}.json").read_text())
    names = [name for name in released["python"] if name.isidentifier()]
    today = surface(app, names, {flag.split()[0] for flag in released["flags"]})
    for kind, of_kind in released.items():
        assert len(of_kind) > 50 and not set(of_kind) - set(today[kind]), kind


@pytest.fixture(scope="module")
def assessment():
    return bsca.fit(EXAMPLE / "assessment.toml")


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_table_column_and_summary_key_is_still_written(release, assessment):
    released = bsca.load(DATA / RELEASES[release])
    for name, table in released.tables.items():
        assert not set(table) - set(assessment.tables[name]), name
    assert not set(released.summary) - set(assessment.summary)
