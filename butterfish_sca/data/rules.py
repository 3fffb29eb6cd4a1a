"""What values each kind of field may hold. Every reader checks against these."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

MISSING = -999.0  # how ASAP3 files mark a missing value
SMALLEST = 1e-150  # the square of a smaller number may vanish in double precision
LARGEST = 1e100  # the product of a few larger numbers overflows


@dataclass(frozen=True)
class ValueRule:
    """The range that a field's numbers must lie in, and whether they must be whole or may be missing."""

    low: float = -LARGEST
    high: float = LARGEST
    open_low: bool = False  # `low` itself is not allowed
    whole: bool = False
    may_be_missing: bool = False

    @property
    def optional(self) -> "ValueRule":
        return replace(self, may_be_missing=True)

    def first_fault(self, values: np.ndarray) -> tuple[int, str] | None:
        """The first of `faults`, or None if all values keep to the rule."""
        return next(self.faults(values), None)

    def faults(self, values: np.ndarray) -> Iterator[tuple[int, str]]:
        """The flat position of each value that breaks the rule, and why. NaN is a missing value."""
        flat = np.ravel(values)
        is_missing = np.isnan(flat)
        is_too_low = flat <= self.low if self.open_low else flat < self.low
        is_too_high = flat > self.high
        is_fraction = self.whole & ~is_missing & (flat != np.round(flat))
        is_tiny = (flat != 0) & (np.abs(flat) < SMALLEST)
        is_faulty = is_tiny | is_too_low | is_too_high | is_fraction
        if not self.may_be_missing:
            is_faulty |= is_missing

        for position in np.flatnonzero(is_faulty).tolist():
            value = flat[position]
            if is_missing[position]:
                cause = "the value is missing, and this field needs one"
            elif is_tiny[position]:
                cause = f"{value:g} is too near zero to compute with"
            elif is_fraction[position]:
                cause = f"{value:g} is not a whole number"
            elif not is_too_low[position]:
                cause = f"{value:g} is above {self.high:g}, the most that is allowed"
            elif self.low == 0 and value < 0:
                cause = f"{value:g} is negative"
            else:
                cause = f"{value:g} must be {'above' if self.open_low else 'at least'} {self.low:g}"
            yield position, cause


def whole(low: float, high: float) -> ValueRule:
    """The rule for a whole number from `low` to `high`."""
    return ValueRule(low, high, whole=True)


ANY = ValueRule()
NOT_NEGATIVE = ValueRule(0)
POSITIVE = ValueRule(0, open_low=True)
PROPORTION = ValueRule(0, 1)
MORTALITY = ValueRule(0, 50, open_low=True)  # per year; the upper limit is a judgement
MONTH = ValueRule(-1, 13)  # as in ASAP3: 1 is 1 January, 13 is the year's end, and −1 is the year's mean
YEAR = whole(0, 9999)
FLAG = whole(0, 1)  # 0 is no, and 1 is yes
PHASE = whole(-1000, 1000)  # as in ASAP3: when a parameter joins the fit; a negative phase fixes it
