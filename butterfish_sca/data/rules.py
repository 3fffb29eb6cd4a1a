"""What values each kind of field may hold. Every reader checks against these."""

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
        """The flat position of the first value that breaks the rule, and why. NaN is a missing value."""
        flat = np.ravel(values)
        missing = np.isnan(flat)
        too_low = flat <= self.low if self.open_low else flat < self.low
        fraction = self.whole & ~missing & (flat != np.round(flat))
        tiny = (flat != 0) & (np.abs(flat) < SMALLEST)
        bad = tiny | too_low | (flat > self.high) | fraction | (missing & (not self.may_be_missing))
        if not bad.any():
            return None
        at = int(bad.argmax())
        if missing[at]:
            return at, "the value is missing, and this field needs one"
        if tiny[at]:
            return at, f"{flat[at]:g} is too near zero to compute with"
        if fraction[at]:
            return at, f"{flat[at]:g} is not a whole number"
        if not too_low[at]:
            return at, f"{flat[at]:g} is above {self.high:g}, the most that is allowed"
        if self.low == 0 and flat[at] < 0:
            return at, f"{flat[at]:g} is negative"
        return at, f"{flat[at]:g} must be {'above' if self.open_low else 'at least'} {self.low:g}"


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
