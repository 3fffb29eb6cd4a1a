import pytest
from joint_operating_model import simulate
from joint_world import AGES, YEARS

import butterfish_sca as bsca


@pytest.fixture(scope="session")
def world(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("joint"), 1, 2, YEARS, AGES)


@pytest.fixture(scope="session")
def fit(world):
    return bsca.fit(world[0])
