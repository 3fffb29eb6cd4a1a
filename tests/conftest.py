import os
import shutil
from pathlib import Path

import pytest

# Compiled programs are kept between test runs, and apart from the user's own.
os.environ["XDG_CACHE_HOME"] = str(Path(__file__).parents[1] / ".pytest_cache" / "compiled")

from helpers import EXAMPLE, LOWESTOFT

import butterfish_sca as bsca


@pytest.fixture(scope="session")
def butterfish():
    return bsca.fit(EXAMPLE / "run.toml")


@pytest.fixture
def example(tmp_path):
    """A copy of the bundled inputs that a test may change."""
    return Path(shutil.copytree(EXAMPLE, tmp_path / "example"))


@pytest.fixture
def lowestoft(tmp_path):
    (tmp_path / "lowestoft").mkdir()
    for name, text in LOWESTOFT.items():
        (tmp_path / "lowestoft" / name).write_text(text)
    return tmp_path / "lowestoft"
