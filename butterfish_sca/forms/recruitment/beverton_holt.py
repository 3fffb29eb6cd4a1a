"""Beverton and Holt's curve: R = αS/(1 + βS)."""

from dataclasses import dataclass
from typing import Self

from butterfish_sca.forms.recruitment.base import StockRecruit, bend, slope_at_origin
from butterfish_sca.numerics import Array, xp


@dataclass(frozen=True)
class BevertonHolt(StockRecruit):
    name = "beverton-holt"

    log_alpha: Array
    log_beta: Array

    @classmethod
    def declare(cls, recruits: float, spawners: float) -> Self:
        # It starts through the guessed stock, halfway to its ceiling.
        return cls(slope_at_origin(2 * recruits / spawners), bend("beta", 1 / spawners))

    def log_recruits(self, spawners: Array) -> Array:
        # Divided through by βS, so that it stays exact as the curve goes flat.
        return self.log_alpha - self.log_beta - xp.log1p(xp.exp(-self.log_beta) / spawners)

    def equilibrium(self, per_recruit: Array) -> Array:
        return (xp.exp(self.log_alpha) - 1 / per_recruit) / xp.exp(self.log_beta)
