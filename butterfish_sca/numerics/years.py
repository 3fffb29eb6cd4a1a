"""Annotations that say which axis of an array is the years, so that model/padding.py can lengthen it."""

from typing import Annotated, NamedTuple

from butterfish_sca.numerics import Array


class YearAxis(NamedTuple):
    """Marks the years' axis of a field. On a field that is no array, it holds for all the arrays within."""

    axis: int
    is_weight: bool = False  # then further years get zeros, and so don't count; if not, they repeat the last


ByYear = Annotated[Array, YearAxis(-1)]  # [..., years]
YearsBy = Annotated[Array, YearAxis(-2)]  # [..., years, ages or anything else]
YearWeights = Annotated[Array, YearAxis(-1, is_weight=True)]  # [..., years]
