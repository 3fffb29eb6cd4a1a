"""The years that reference points and projections average over."""

from typing import NamedTuple

import numpy as np

from butterfish_sca.data.text import spans
from butterfish_sca.numerics.years import YearWeights
from butterfish_sca.population.context import Context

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


def _within(context: Context, span: Span) -> np.ndarray:
    return (context.stock.years >= span[0]) & (context.stock.years <= span[1])


def average_years_with(context: Context, removals: np.ndarray) -> np.ndarray:
    """[years]: the averaging years that had `removals`. If none had, as many of the last years before that did."""
    average, removals = _within(context, reference_spans(context)[0]), removals & context.active
    if (average & removals).any() or not removals.any():
        return average & removals if removals.any() else average
    years, count, end = np.flatnonzero(removals), int(average.sum()), np.flatnonzero(average)[-1]
    chosen = years[years < end][-count:] if years[0] < end else years[:count]
    return np.isin(np.arange(len(average)), chosen)


def usual_weight(context: Context, weight: np.ndarray, removals: np.ndarray) -> np.ndarray:
    """[ages]: a fleet's or predator's weights count only in years when it took fish. A zero means none were weighed."""
    return np.array([own[average_years_with(context, removals & (own > 0))].mean() for own in weight.T])


def weight_notices(context: Context) -> list[str]:
    """Of the zeros that `usual_weight` passes over, where a fleet did fish."""
    notices, average = [], _within(context, reference_spans(context)[0])
    for fleet, fished, counted in zip(context.stock.fleets, context.fished, context.samples.in_range, strict=False):
        weighed = (fleet.catch.weight > 0) & fished[:, None]
        if (ages := (~weighed[average & fished]).any(0) & weighed.any(0) & counted[0]).any():
            notices.append(
                f"{fleet.name}: the catch weight of age {spans(np.array(context.stock.ages)[ages])} is 0 in some "
                "averaging years. Yield and projections take the mean of the years that have one."
            )
    return notices


class Reference(NamedTuple):
    """The years are [years]: weights that sum to 1."""

    average_years: YearWeights
    pattern_years: YearWeights  # of F at age
    recruitment_years: YearWeights
    spr_share: float
    f_limit: str | float  # as [reference_points] has them
    b_target: str | float

    @classmethod
    def of(cls, context: Context) -> "Reference":
        average, recruitment = (_within(context, span) for span in reference_spans(context))
        pattern = average_years_with(context, context.any_fished)
        settings = context.config.reference_points
        return cls(
            average / average.sum(),
            pattern / pattern.sum(),
            recruitment / recruitment.sum(),
            settings.spr_percent / 100,
            settings.f_limit,
            settings.target,
        )


def pattern_warnings(context: Context) -> list[str]:
    """Where the pattern of F at age is not that of today's fishery."""
    years, (span, _) = context.stock.years, reference_spans(context)
    pattern = average_years_with(context, context.any_fished)
    if not (pattern & _within(context, span)).any():
        return [
            f"No fleet fished in {spans(years[_within(context, span)])}, so reference points and projections take the "
            f"pattern of F at age and the catch weights of {spans(years[pattern])}. A reopened fishery may differ."
        ]
    last_open = context.fished[:, np.flatnonzero(context.any_fished)[-1]]
    warnings, pattern_of = [], "is in the pattern of F at age that reference points and projections use."
    for fleet, fished, is_fishing in zip(context.stock.fleets, context.fished[:, pattern], last_open, strict=True):
        if fished.any() and not is_fishing:
            warnings.append(
                f"{fleet.name} has stopped fishing, but its F of {spans(years[pattern][fished])} {pattern_of}"
            )
        elif is_fishing and not fished.all():
            warnings.append(f"{fleet.name} fishes now, but its F of 0 in {spans(years[pattern][~fished])} {pattern_of}")
    return [" ".join([*warnings, "Check reference_points.average_years."])] if warnings else []
