"""Tables of what a model was given. They need no fit, so `check` has them too."""

import numpy as np
import pandas as pd

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.samples import AgedCounts, Counts
from butterfish_sca.results.columns import grid


def input_tables(inputs: Inputs, natural_mortality: np.ndarray) -> dict[str, pd.DataFrame]:
    """The biology and the catch weights. `natural_mortality` is [years, ages]: the data's, or the fitted M1."""
    stock = inputs.stock
    biology = grid(year=stock.years, age=stock.ages) | {
        "natural_mortality": natural_mortality.ravel(),
        "maturity": stock.maturity.ravel(),
        "spawning_weight": stock.spawning_weight.ravel(),
        "stock_weight": stock.stock_weight.ravel(),
    }
    catch_weights = grid(source=[fleet.name for fleet in stock.fleets], year=stock.years, age=stock.ages)
    catch_weights["weight"] = np.ravel([fleet.catch.weight for fleet in stock.fleets])
    return {"biology": pd.DataFrame(biology), "catch_weights": pd.DataFrame(catch_weights)}


def counts_table(inputs: Inputs, counts: Counts, is_shown: np.ndarray) -> pd.DataFrame:
    """The observed proportions in these of [rows, years, bins]."""
    rows, years, bins = np.nonzero(is_shown)
    names = np.array([series.name for series in inputs.observed_series], object)
    columns = {"source": names[counts.series[rows]], "year": inputs.stock.years[years]}
    if isinstance(counts, AgedCounts):
        columns["length"] = counts.lengths[rows]
    columns[counts.kind] = counts.labels[rows, bins]
    columns["observed"] = counts.proportions[is_shown]
    return pd.DataFrame(columns)
