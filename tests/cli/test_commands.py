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
    for study in (["self-test", "--replicates", 2], ["project", "--p-star", 0.4], ["retrospective", "--peels", 1]):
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


def test_a_scenario_found_impossible_after_the_fit_loses_neither_it_nor_the_earlier_result(example):
    impossible = '{ f = 0.1, recruitment = "two-stage", ssb_threshold = 1 }'
    (example / "late.toml").write_text(f'extends = "run.toml"\nprojection.scenarios.late = {impossible}')
    (example / "mended.toml").write_text("projection = { simulations = 0, scenarios.mended.f = 0.1 }")
    assert cli("fit", "run.toml", "--no-report", cwd=example).returncode == 0
    earlier, kept = example / "results" / "saved_fit.zip", "results/checkpoints/unfinished/saved_fit.zip"
    before = earlier.read_bytes()
    done = cli("fit", "late.toml", "--no-report", cwd=example)
    assert done.returncode == 2 and "ssb_threshold" in done.stderr and "The fit itself is kept" in done.stderr
    assert earlier.read_bytes() == before and bsca.load(example / kept).nll == bsca.load(earlier).nll
    done = cli("project", kept, "--scenarios", "mended.toml", "--out", "mended", "--no-report", cwd=example)
    assert done.returncode == 0 and set(pd.read_csv(example / "mended" / "projections.csv")["scenario"]) == {"mended"}


def test_an_interrupted_fit_resumes_its_peels(example):
    pressing = """
from butterfish_sca.cli import display, main

def say(self, text, *_):
    if text == "Fits: 2 of 3":
        raise KeyboardInterrupt

display.Display.say = say
main.main()
"""
    (example / "peels.toml").write_text('extends = "run.toml"\nretrospective.peels = 3')
    arguments = ["fit", example / "peels.toml", "--workers", "1", "--no-report", "--out", example / "out"]
    done = subprocess.run([sys.executable, "-c", pressing, *arguments], capture_output=True, check=False)
    assert done.returncode == 130 and bsca.load(example / "out" / "checkpoints" / "unfinished").converged
    assert "2 fits were already saved" in cli(*arguments).stdout and not (example / "out" / "checkpoints").exists()
    resumed = bsca.load(example / "out").summary["mohns_rho"]
    assert resumed == pytest.approx(bsca.fit(example / "peels.toml").summary["mohns_rho"], abs=1e-12)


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
