"""Ricker's curve: R = αS·exp(−βS)."""

import math
from dataclasses import dataclass
from typing import Self

from butterfish_sca.forms.recruitment.base import StockRecruit, bend, slope_at_origin
from butterfish_sca.numerics import Array, xp


@dataclass(frozen=True)
class Ricker(StockRecruit):
    name = "ricker"

    log_alpha: Array
    log_beta: Array

    @classmethod
    def declare(cls, recruits: float, spawners: float) -> Self:
        # It starts through the guessed stock, where crowding has halved survival.
        return cls(slope_at_origin(2 * recruits / spawners), bend("beta", math.log(2) / spawners))

    def log_recruits(self, spawners: Array) -> Array:
        return self.log_alpha + xp.log(spawners) - xp.exp(self.log_beta) * spawners

    def equilibrium(self, per_recruit: Array) -> Array:
        return (self.log_alpha + xp.log(per_recruit)) / (xp.exp(self.log_beta) * per_recruit)
