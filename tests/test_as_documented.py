"""The notebooks, the manual's commands, and fresh installs."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from helpers import ROOT
from nbclient import NotebookClient

pytestmark = pytest.mark.slow


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path, tmp_path):
    notebook = NotebookClient(nbformat.read(path, 4), timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    shown = {kind for cell in notebook.cells for output in cell.get("outputs", []) for kind in output.get("data", {})}
    assert {"image/png", "text/html"} <= shown


@pytest.mark.parametrize(
    "page",
    [p for p in sorted(ROOT.glob("docs/*.md")) if re.search("```(sh|python)", p.read_text("utf-8"))],
    ids=lambda p: p.stem,
)
def test_a_pages_commands_work(page, tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    run("butterfish-sca", "example", "butterfish", cwd=tmp_path, env=environment)
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        run(*(["bash", "-ec"] if language == "sh" else ["python", "-c"]), code, cwd=tmp_path, env=environment)


@pytest.mark.parametrize("how", ["wheel", "git"])
def test_a_fresh_install_runs_the_example(how, tmp_path):
    if how == "git" and not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    run(sys.executable, "-m", "venv", tmp_path / "env")
    tools = tmp_path / "env" / "bin"
    if how == "wheel":
        run(tools / "pip", "wheel", "--no-deps", "-w", tmp_path, ROOT)
    run(tools / "pip", "install", next(tmp_path.glob("*.whl")) if how == "wheel" else f"git+{ROOT.as_uri()}")
    run(tools / "butterfish-sca", "example", "in", cwd=tmp_path)
    assert "B50% = 39,678 mt" in run(tools / "butterfish-sca", "fit", "in/run.toml", "--out", "out", cwd=tmp_path)
    assert "F50% = 6.66" in (tmp_path / "out" / "report.html").read_text("utf-8")
