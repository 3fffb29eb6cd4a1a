"""The notebooks, the manual's commands, and fresh installs."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
import pytest
from helpers import EXAMPLE, ROOT
from nbclient import NotebookClient

import butterfish_sca as bsca

# The other pages run MCMC, joint fits or hundreds of refits.
IN_CI = ("tutorial", "data", "raw-data", "outputs", "python", "advice", "projections")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.long
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path, tmp_path):
    notebook = NotebookClient(nbformat.read(path, 4), timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    shown = {kind for cell in notebook.cells for output in cell.get("outputs", []) for kind in output.get("data", {})}
    assert {"image/png", "text/html"} <= shown


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=pytest.mark.slow if page.stem in IN_CI else pytest.mark.long)
        for page in sorted(ROOT.glob("docs/*.md"))
        if re.search("```(sh|python)", page.read_text("utf-8"))
    ],
)
def test_a_pages_commands_work(page, tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    run("butterfish-sca", "example", "butterfish", cwd=tmp_path, env=environment)
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        run(*(["bash", "-ec"] if language == "sh" else ["python", "-c"]), code, cwd=tmp_path, env=environment)


def test_the_run_file_for_wham_users_is_valid():
    text = re.search("```toml\n(.*?)```", (ROOT / "docs" / "from-asap3-and-wham.md").read_text("utf-8"), re.DOTALL)[1]
    text = text.replace('"stock.dat"', repr(str(EXAMPLE / "data"))).replace("fleet1", "fishery")
    assert bsca.check(tomllib.loads(text.replace("index1", "neamap_fall"))).summary["n_parameters"] > 60


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_can_be_read_without_running_it(path):
    outputs = [output for cell in nbformat.read(path, 4).cells for output in cell.get("outputs", [])]
    assert any("image/png" in each.get("data", {}) for each in outputs)
    assert not any(each.output_type == "error" for each in outputs)


@pytest.mark.parametrize(
    "how",
    [
        pytest.param("wheel", marks=pytest.mark.slow),
        *(pytest.param(how, marks=pytest.mark.long) for how in ("git", "lowest versions", "python3.13")),
    ],
)
def test_a_fresh_install_runs_the_example(how, tmp_path):
    if how == "git" and not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    python, wanted = how if how.startswith("python") else sys.executable, [ROOT]
    if subprocess.run(f'"{python}" -V', shell=True, capture_output=True, check=False).returncode:
        pytest.skip(f"no {python} here")
    run(python, "-m", "venv", tmp_path / "env")
    tools = tmp_path / "env" / "bin"
    if how == "wheel":
        run(tools / "pip", "wheel", "--no-deps", "-w", tmp_path, ROOT)
        wanted = list(tmp_path.glob("*.whl"))
    if how == "lowest versions":
        needs = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
        wanted += [re.sub(r">=([\d.]+).*", r"==\1", each) for each in needs]
    run(tools / "pip", "install", "--no-compile", *([f"git+{ROOT.as_uri()}"] if how == "git" else wanted))
    run(tools / "butterfish-sca", "example", "in", cwd=tmp_path)
    assert "B50% = 39,678 mt" in run(tools / "butterfish-sca", "fit", "in/run.toml", "--out", "out", cwd=tmp_path)
    assert "F50% = 6.66" in (tmp_path / "out" / "report.html").read_text("utf-8")
