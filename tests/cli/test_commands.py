import json
import subprocess
import sys

import pandas as pd
import pytest
from helpers import cli

import butterfish_sca as bsca


def test_a_newcomers_path(tmp_path):
    assert cli("example", tmp_path / "in").returncode == 0
    done = cli("fit", tmp_path / "in" / "run.toml", "--out", tmp_path / "out", "--no-report")
    assert (
        done.returncode == 0
        and "F50% = 6.66" in done.stdout
        and "B50% = 39,678 mt" in done.stdout
        and "Fitting" in done.stderr
    )
    assert not (tmp_path / "out" / "report.html").exists()
    for study in (["selftest", "--replicates", 2], ["project", "--p-star", 0.4], ["retro", "--peels", 1]):
        assert cli(*study, tmp_path / "out", "--no-report").returncode == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["self_test"]["converged"] == 2 and {"converged", "nll", "aic", "max_gradient", "mohns_rho"} <= set(
        summary
    )
    advice = pd.read_csv(tmp_path / "out" / "projections.csv")["catch"].tolist()
    replay = bsca.project(bsca.load(tmp_path / "out"), {"quota": {"catch": advice}}, simulations=5000, seed=9).table
    assert replay["p_overfishing"].tolist() == pytest.approx([0.4] * 3, abs=0.045)  # on draws that didn't set it
    assert cli("check", tmp_path / "in" / "run.toml", "--out", tmp_path / "check").returncode == 0
    assert len(list(tmp_path.glob("check/figures/*.png"))) == 8  # six sources, their coverage, and the biology


def test_a_bare_asap3_file_gets_asap3s_objective(example):
    assert cli("convert", example / "data", "--out", example / "b.dat").returncode == 0
    assert cli("fit", example / "b.dat", "--out", example / "out", "--no-report").returncode == 0
    assert bsca.load(example / "out").nll == pytest.approx(bsca.fit(example / "asap3_run036.toml").nll)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.toml"], "absent.toml: no such file"),
        (["run.toml", "--device", "tpu:7"], "no such device"),
        (["run.toml", "--optimizer", "x"], "choose from"),
        (["run.toml", "--out", "run.toml/x"], "this is a file"),
    ],
)
def test_bad_input_exits_with_2_and_no_traceback(example, arguments, message):
    done = cli("fit", *arguments, cwd=example)
    assert done.returncode == 2 and message in done.stderr and "Traceback" not in done.stderr


def test_ctrl_c_during_the_imports_leaves_quietly(example):
    pressing = """
import signal, sys
from butterfish_sca.cli.main import main

def press(event, arguments):
    if event == "import" and arguments[0] == "pandas":
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:  # as some libraries do
            pass

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(press)
main()
"""
    command = [sys.executable, "-c", pressing, "fit", example / "run.toml", "--out", example / "out"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (130, "") and not (example / "out").exists()
