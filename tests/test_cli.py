import json
import re
import subprocess
import sys

import pandas as pd
import pytest
from helpers import ROOT, cli

import butterfish_sca as bsca
from butterfish_sca.config import schema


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
    assert pd.read_csv(tmp_path / "out" / "projections.csv")["p_overfishing"].tolist() == pytest.approx(
        [0.4] * 3, abs=0.002
    )
    assert cli("check", tmp_path / "in" / "run.toml", "--out", tmp_path / "check").returncode == 0
    assert len(list(tmp_path.glob("check/figures/*.png"))) == 7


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


@pytest.mark.parametrize(
    ("modules", "heavy"),
    [
        ("cli.main", {"jax", "numpy", "pandas"}),
        ("config.prepare archive saving report.page estimators.consumption", {"jax"}),
        ("fitting.assess", {"matplotlib", "optax"}),
    ],
)
def test_heavy_imports_wait_until_they_are_needed(modules, heavy):
    code = "".join(f"import butterfish_sca.{name}\n" for name in modules.split()) + "import sys; print(*sys.modules)"
    assert not heavy & set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


def test_the_docs_name_every_key_and_public_name():
    sections = [each for each in vars(schema).values() if isinstance(each, type) and issubclass(each, schema.Section)]
    keys = {key for section in sections for key in section.model_fields}
    for page, names in (("run-file.md", keys), ("python.md", set(bsca.__all__))):
        code = " ".join(re.findall(r"`([^`]+)`", (ROOT / "docs" / page).read_text("utf-8").replace("```", "")))
        assert not names - set(re.findall(r"\w+", code))
    assert all(getattr(bsca, name) for name in bsca.__all__)
