import os
import shutil
from pathlib import Path

import pytest

# Compiled programs are kept between test runs, and apart from the user's own.
os.environ["XDG_CACHE_HOME"] = str(Path(__file__).parents[1] / ".pytest_cache" / "compiled")

from helpers import EXAMPLE

import butterfish_sca as bsca


@pytest.fixture(scope="session")
def butterfish():
    return bsca.fit(EXAMPLE / "run.toml")


@pytest.fixture
def example(tmp_path):
    """A copy of the bundled inputs that a test may change."""
    return Path(shutil.copytree(EXAMPLE, tmp_path / "example"))


LOWESTOFT = {
    **{
        f"{name}.dat": f"A made-up stock\n1 2\n2001 2003\n1 3\n{body}\n"
        for name, body in {
            "cn": "1\n100 50 10\n90 60 12\n80 70 14",
            "cw": "2\n1 2 3",
            "sw": "2\n1 2 3",
            "mo": "2\n0 0.5 1",
            "nm": "2\n0.5 0.3 0.2",
            "pf": "3\n0.25",
            "pm": "3\n0.25",
        }.items()
    },
    "survey.dat": "A made-up survey\n101\nNorth Sea Q3\n2002 2003\n1 1 0.4 0.6\n1 2\n2 20 10\n1 5 3\n",
}


@pytest.fixture
def lowestoft(tmp_path):
    (tmp_path / "lowestoft").mkdir()
    for name, text in LOWESTOFT.items():
        (tmp_path / "lowestoft" / name).write_text(text)
    return tmp_path / "lowestoft"
