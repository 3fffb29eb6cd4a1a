"""The biology and weights that a model was given."""

import numpy as np
import pandas as pd

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.fitting.tables.columns import grid


def input_tables(inputs: Inputs, natural_mortality: np.ndarray) -> dict[str, pd.DataFrame]:
    stock = inputs.stock
    biology = {"natural_mortality": natural_mortality, "maturity": stock.maturity}
    biology |= {"spawning_weight": stock.spawning_weight, "stock_weight": stock.stock_weight}
    by_fleet = grid(source=[fleet.name for fleet in stock.fleets], year=stock.years, age=stock.ages)
    return {
        "biology": pd.DataFrame(grid(year=stock.years, age=stock.ages) | {k: np.ravel(v) for k, v in biology.items()}),
        "catch_weights": pd.DataFrame(by_fleet | {"weight": np.ravel([fleet.catch.weight for fleet in stock.fleets])}),
    }
