import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from butterfish_sca.config.prepare import prepare
from butterfish_sca.config.run import open_run
from butterfish_sca.fitting.problem import Problem

ROOT = Path(__file__).parents[1]
EXAMPLE, DATA, SHARED = ROOT / "inputs" / "butterfish", ROOT / "tests" / "data", ROOT.parent / "shared"
WHAM = json.loads((DATA / "wham_butterfish.json").read_text())
COMMAND = [sys.executable, "-m", "butterfish_sca"]
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="other stocks' files are not part of the project")


def cli(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, check=False, **options)


def problem(changes=None, source=EXAMPLE / "run.toml", **masks):
    run = open_run(source).changed(changes or {})
    return Problem(run, prepare(run), **masks)


def edit_table(path, change):
    table = pd.read_csv(path)
    change(table)
    table.to_csv(path, index=False)


def estimate(fit, name):
    return fit.parameters.set_index("name").loc[name]


def assert_recovers(fit, name, truth, widest):
    """The truth lies within three standard errors, and these are small enough for that to mean something."""
    row = estimate(fit, name)
    assert fit.converged
    assert abs(row["estimate"] - truth) < 3 * row["se"] < 3 * widest
