import os
import shutil
from pathlib import Path

import pytest

from butterfish_sca.runtime.xla_flags import tune_this_process

# Compiled programs are kept between test runs, and apart from the user's own.
os.environ["XDG_CACHE_HOME"] = str(Path(__file__).parents[1] / ".pytest_cache" / "compiled")

tune_this_process()  # so that the tests and the commands that they run share their programs

from helpers import EXAMPLE, LOWESTOFT  # noqa: E402  (this loads JAX, and so must come after)

import butterfish_sca as bsca  # noqa: E402

N_TURNS = 24  # CI runs one in this many of the long tests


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


def pytest_addoption(parser):
    parser.addoption("--turn", metavar="COMMIT", help="of the long tests, run only those whose turn it is at this hash")


def pytest_collection_modifyitems(config, items):
    """The long tests are dealt into groups, and a commit's hash picks one."""
    commit = config.getoption("--turn")
    if not commit:
        return
    long_tests = [item for item in items if item.get_closest_marker("long")]
    turn = int(commit, 16) % N_TURNS
    waiting = [item for position, item in enumerate(long_tests) if position % N_TURNS != turn]
    config.hook.pytest_deselected(items=waiting)
    items[:] = [item for item in items if item not in waiting]
