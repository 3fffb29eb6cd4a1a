"""One name for each thing in the command line, Python and R; and the earlier releases' names, which still work."""

import inspect
import re

import pandas as pd
import pytest
from helpers import EXAMPLE, ROOT, cli
from typer.testing import CliRunner

import butterfish_sca as bsca
from butterfish_sca.cli import app, main

OLD_COMMANDS = {
    "retro": "retrospective",
    "selftest": "self-test",
    "planb": "plan-b",
    "stomachs": "estimate stomach-means",
    "abundance": "estimate predator-abundance",
    "combine": "estimate combine-indices",
    "discards": "estimate discards",
    "survey-index": "estimate survey-index",
    "age-length-keys": "estimate age-length-keys",
    "growth": "estimate growth",
    "length-weight": "estimate length-weight",
    "maturity": "estimate maturity",
    "natural-mortality": "estimate natural-mortality",
    "regimes": "estimate regimes",
    "consumption": "estimate consumption",
    "prey-ages": "estimate prey-ages",
}
OLD_FUNCTIONS = {
    "catch_advice": "advice",
    "historical_retrospective": "history",
    "one_step_ahead": "residuals",
    "write_example": "example",
}
OLD_R_FUNCTIONS = {"bsca_retro": "bsca_retrospective"}
R_CODE = "".join(path.read_text("utf-8") for path in ROOT.glob("r/R/*.R"))


def invoke(*arguments):
    done = CliRunner().invoke(app.app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def listed_in_help(*group):
    return set(re.findall(r"^  ([a-z][a-z-]+)  ", invoke(*group, "--help"), re.MULTILINE))


def test_the_three_interfaces_have_the_same_names():
    estimators = listed_in_help("estimate")
    commands = {name.replace("-", "_") for name in (listed_in_help() - {"estimate"}) | estimators}
    in_python = {name for name in bsca.__all__ if inspect.isfunction(getattr(bsca, name))}
    in_r = set(re.findall(r"^(bsca_\w+) <-", R_CODE, re.MULTILINE)) - set(OLD_R_FUNCTIONS)
    assert len(estimators) >= 13
    # A command always loads and saves. Python's `save` writes the report, and its figures are matplotlib's.
    assert in_python - {"load", "save", "figure", "figure_names"} == commands - {"report"}
    assert in_r - {"bsca_load", "bsca_save", "bsca_engine"} == {f"bsca_{name}" for name in commands}
    assert listed_in_help() >= main.NEED_THE_ENGINE


def test_each_r_function_calls_its_namesake():
    pairs = re.findall(r'^bsca_(\w+) <- (?:study|from_data)\("(\w+)"\)', R_CODE, re.MULTILINE)
    assert len(pairs) > 20 and all(in_r == in_python for in_r, in_python in pairs)


@pytest.mark.parametrize(("old", "new"), OLD_COMMANDS.items())
def test_an_old_command_is_the_new_one_out_of_sight(old, new):
    _, _, old_help = invoke(old, "--help").partition("\n\n")
    _, _, new_help = invoke(*new.split(), "--help").partition("\n\n")
    assert old_help == new_help and old not in listed_in_help()


@pytest.mark.parametrize(("old", "new"), OLD_FUNCTIONS.items())
def test_an_old_function_is_the_new_one_out_of_sight(old, new):
    imported = {}
    exec(f"from butterfish_sca import {old}", imported)
    assert imported[old] is getattr(bsca, old) is getattr(bsca, new)
    assert old not in bsca.__all__ and old not in dir(bsca)


def test_the_manual_lists_every_old_name():
    upgrading = (ROOT / "docs" / "upgrading.md").read_text("utf-8")
    for old, new in (OLD_COMMANDS | OLD_FUNCTIONS | OLD_R_FUNCTIONS).items():
        assert f"`{old}`" in upgrading, old
        assert old not in OLD_R_FUNCTIONS or f"{old} <- {new}" in R_CODE


def test_prey_ages_takes_log_a_by_either_flag(tmp_path):
    given = [EXAMPLE / "predation" / "prey_lengths.csv", "--ages", 0, 4, "--growth", 21.7, 0.387, -1.46, "--no-report"]
    invoke("prey-ages", *given, "--length-weight", -10.85, 3, "--out", tmp_path / "old")
    invoke("estimate", "prey-ages", *given, "--length-weight-log-a-b", -10.85, 3, "--out", tmp_path / "new")
    assert (tmp_path / "old" / "prey_weight.csv").read_bytes() == (tmp_path / "new" / "prey_weight.csv").read_bytes()
    with pytest.raises(bsca.InputError, match="give --length-weight-log-a-b"):
        invoke("estimate", "prey-ages", *given)
    with pytest.raises(bsca.InputError, match="just one of"):
        invoke("estimate", "prey-ages", *given, "--length-weight", -10.85, 3, "--length-weight-log-a-b", -10.85, 3)


@pytest.mark.parametrize("flag", ["--length-weight", "--length-weight-a-b"])
def test_age_length_keys_takes_a_by_either_flag(tmp_path, flag):
    pd.DataFrame({"year": 2000, "length": [10, 20] * 30, "age": [1, 2] * 30}).to_csv(tmp_path / "a.csv", index=False)
    invoke("estimate", "age-length-keys", tmp_path / "a.csv", flag, 1e-5, 3, "--out", tmp_path, "--no-report")
    assert pd.read_csv(tmp_path / "at_age.csv")["weight"].tolist() == pytest.approx([0.01, 0.08])
    assert "--length-weight " not in invoke("estimate", "age-length-keys", "--help")


@pytest.mark.parametrize("arguments", [["--help"], ["fit", "--help"], ["check", EXAMPLE / "run.toml"]])
def test_help_and_check_load_no_jax(arguments, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    done = cli(*arguments, cwd=tmp_path)
    assert done.returncode == 0 and "typer" in done.stderr and not re.search(r"\| +jax\b", done.stderr)
