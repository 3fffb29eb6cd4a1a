"""The hockey stick: R = α·min(S, S*), rising in proportion to the spawners up to a breakpoint S*, and then flat.

The corner is rounded, as the Laplace approximation needs smooth derivatives. With g = 0.05·S*:

    R = α/2 · (S + √(S*² + g²) − √((S − S*)² + g²))

That is 2.4% below the corner at the breakpoint, and within 0.2% of the stick below half of it and above twice it.
"""

import math
from dataclasses import dataclass
from typing import Self

from butterfish_sca.forms.recruitment.base import StockRecruit, bend, slope_at_origin
from butterfish_sca.numerics import Array, xp

ROUNDING = 0.05  # g over S*; a judgement, whose effect is given above
_AT_ORIGIN = math.hypot(1, ROUNDING)  # √((S − S*)² + g²) over S*, with no spawners


@dataclass(frozen=True)
class HockeyStick(StockRecruit):
    name = "hockey-stick"

    log_alpha: Array
    log_breakpoint: Array

    @classmethod
    def declare(cls, recruits: float, spawners: float) -> Self:
        # It starts with its corner at the guessed stock, so that data lie on both sides of it.
        return cls(slope_at_origin(recruits / spawners), bend("breakpoint", spawners))

    def log_recruits(self, spawners: Array) -> Array:
        relative_ssb = spawners / xp.exp(self.log_breakpoint)
        # The equation above, with its difference of roots as a quotient, which loses no digits at either end.
        root = xp.sqrt((relative_ssb - 1) ** 2 + ROUNDING**2)
        return self.log_alpha + xp.log(spawners * (1 + _AT_ORIGIN) / (relative_ssb + _AT_ORIGIN + root))

    def equilibrium(self, per_recruit: Array) -> Array:
        # With x = S/S*, the stock replaces itself where x + √((x − 1)² + ROUNDING²) reaches this.
        reach = xp.maximum(xp.exp(self.log_alpha) * per_recruit * (1 + _AT_ORIGIN) - _AT_ORIGIN, _AT_ORIGIN)
        relative_ssb = (reach**2 - _AT_ORIGIN**2) / (2 * (reach - 1))
        return relative_ssb * xp.exp(self.log_breakpoint) / per_recruit
