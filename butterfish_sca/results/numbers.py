"""A number as people read it."""

import pandas as pd


def number(value: float | None) -> str:
    """The value to three significant digits, or as a whole number from a hundred up."""
    if value is None or pd.isna(value):
        return "n/a"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"
