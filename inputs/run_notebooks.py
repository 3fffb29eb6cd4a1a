"""Run the notebooks and keep their outputs, and redraw the README's figure.

usage: python inputs/run_notebooks.py
"""

import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

import butterfish_sca as bsca

ROOT = Path(__file__).parents[1]

for path in sorted(ROOT.glob("notebooks/*.ipynb")):
    with tempfile.TemporaryDirectory() as folder:
        notebook = nbformat.read(path, 4)
        NotebookClient(notebook, timeout=900, record_timing=False, resources={"metadata": {"path": folder}}).execute()
    nbformat.write(notebook, path)

fit = bsca.fit(ROOT / "inputs" / "butterfish" / "predation_fleet.toml")
bsca.figure(fit, "mortality").savefig(ROOT / "docs" / "mortality.png", dpi=90, metadata={"Software": None})
