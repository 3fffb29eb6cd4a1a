"""What values each kind of field may hold. Every reader checks against these."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

MISSING = -999.0
SMALLEST, LARGEST = 1e-150, 1e100  # beyond these, squares and products vanish or overflow


@dataclass(frozen=True)
class Rule:
    low: float = -LARGEST
    high: float = LARGEST
    open_low: bool = False
    whole: bool = False
    may_be_missing: bool = False

    @property
    def optional(self) -> "Rule":
        return replace(self, may_be_missing=True)

    def first_fault(self, values: np.ndarray) -> tuple[int, str] | None:
        return next(self.faults(values), None)

    def faults(self, values: np.ndarray) -> Iterator[tuple[int, str]]:
        """The flat position of each value that breaks the rule, and why. NaN is a missing value."""
        flat = np.ravel(values)
        missing = np.isnan(flat)
        too_low = flat <= self.low if self.open_low else flat < self.low
        fraction = self.whole & ~missing & (flat != np.round(flat))
        tiny = (flat != 0) & (np.abs(flat) < SMALLEST)
        bad = tiny | too_low | (flat > self.high) | fraction | (missing & (not self.may_be_missing))
        for at in np.flatnonzero(bad).tolist():
            if missing[at]:
                yield at, "the value is missing, and this field needs one"
            elif tiny[at]:
                yield at, f"{flat[at]:g} is too near zero to compute with"
            elif fraction[at]:
                yield at, f"{flat[at]:g} is not a whole number"
            elif not too_low[at]:
                yield at, f"{flat[at]:g} is above {self.high:g}, the most that is allowed"
            elif self.low == 0 and flat[at] < 0:
                yield at, f"{flat[at]:g} is negative"
            else:
                yield at, f"{flat[at]:g} must be {'above' if self.open_low else 'at least'} {self.low:g}"


def whole(low: float, high: float) -> Rule:
    return Rule(low, high, whole=True)


ANY = Rule()
NOT_NEGATIVE = Rule(0)
POSITIVE = Rule(0, open_low=True)
PROPORTION = Rule(0, 1)
MORTALITY = Rule(0, 50, open_low=True)
MONTH = Rule(-1, 13)
YEAR = whole(0, 9999)
FLAG = whole(0, 1)
PHASE = whole(-1000, 1000)
