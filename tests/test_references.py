"""Other stocks, against what ASAP3 and WHAM got for them."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import SHARED, needs_shared

import butterfish_sca as bsca
from butterfish_sca.studies.diagnostics.reweight import francis_multipliers

pytestmark = [pytest.mark.slow, needs_shared]


@pytest.mark.parametrize("case", sorted(SHARED.glob("reference/*")), ids=lambda path: path.name)
def test_reference_case(case):
    command = Path(sys.executable).with_name("butterfish-sca")
    done = subprocess.run(
        [sys.executable, SHARED / "tools" / "check_reference.py", "--command", command, case],
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("name", ["asap_gom_cod", "asap_pollock"])
def test_francis_multipliers_match_asap3s(name):
    case = SHARED / "reference" / name
    expected = json.loads((case / "expected.json").read_text())["for_debugging"]["francis_multipliers"]
    expected = np.hstack([expected[f"Neff.stage2.mult.{kind}"] for kind in ("catch", "discard", "index")])
    np.testing.assert_allclose(
        francis_multipliers(bsca.fit(case / "run.toml").tables["compositions"]), expected[expected != 1], rtol=1e-3
    )
