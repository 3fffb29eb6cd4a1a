"""What is given about the fish."""

from typing import NamedTuple

import numpy as np

from butterfish_sca.data.stock import Stock
from butterfish_sca.numerics import Array


class Biology(NamedTuple):
    """Arrays are [years, ages]."""

    stock_weight: Array
    maturity: Array
    spawning_weight: Array
    fecundity: Array  # their product
    spawning_time: float

    @classmethod
    def of(cls, stock: Stock) -> "Biology":
        weight = np.ones_like(stock.maturity) if stock.maturity_is_fecundity else stock.spawning_weight
        return cls(stock.stock_weight, stock.maturity, weight, stock.fecundity, float(stock.spawning_time))
