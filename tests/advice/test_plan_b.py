import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE

import butterfish_sca as bsca


def test_plan_b_matches_r():
    found = bsca.plan_b(EXAMPLE / "run.toml").summary["plan_b"]
    assert found["multiplier"] == pytest.approx(1.1278, abs=5e-5)
    assert found["catch_advice"] == pytest.approx(found["multiplier"] * (4629 + 3061 + 5085) / 3)


def test_plan_b_from_plain_tables(tmp_path):
    years = np.arange(2000, 2020)
    index = 5 + 0.02 * (years - 2000) ** 2  # loess reproduces a parabola
    pd.DataFrame({"year": years, "index": index}).to_csv(tmp_path / "i.csv", index=False)
    pd.DataFrame({"year": years, "catch": 100}).to_csv(tmp_path / "c.csv", index=False)
    found = bsca.plan_b(tmp_path / "i.csv", catch=tmp_path / "c.csv").summary["plan_b"]
    assert found["catch_advice"] == pytest.approx(100 * np.sqrt(index[-1] / index[-3]))
