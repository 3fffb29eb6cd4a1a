"""The years that reference points and projections average over."""

from typing import NamedTuple

import numpy as np

from butterfish_sca.model.context import Context
from butterfish_sca.numerics import Array

Span = tuple[int, int]


def reference_spans(context: Context) -> tuple[Span, Span]:
    """Of the averages, and of recruitment. In a peel, the first moves back and the second is cut."""
    settings, years, last = context.config.reference_points, context.stock.years, context.last_year
    cut, first = int(years[-1]) - last, int(years[0])
    average = settings.average_years or [int(years[-1]) - 4, int(years[-1])]
    recruitment = settings.recruitment_years or [first, last]
    back = min(cut, max(average[1] - last, 0))
    start = recruitment[0] if recruitment[0] <= last else max(first, recruitment[0] - cut)
    return (max(average[0] - back, first), average[1] - back), (start, min(recruitment[1], last))


class Reference(NamedTuple):
    average_years: Array  # [years]: weights that sum to 1
    recruitment_years: Array
    spr_share: float

    @classmethod
    def of(cls, context: Context) -> "Reference":
        years = context.stock.years
        average, recruitment = ((years >= first) & (years <= last) for first, last in reference_spans(context))
        share = context.config.reference_points.spr_percent / 100
        return cls(average / np.sum(average), recruitment / np.sum(recruitment), share)
