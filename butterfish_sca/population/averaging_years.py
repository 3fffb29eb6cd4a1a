"""The years that reference points and projections average over."""

from typing import NamedTuple

import numpy as np

from butterfish_sca.data.text import spans
from butterfish_sca.numerics.years import YearWeights
from butterfish_sca.population.context import Context

DEFAULT_AVERAGING_YEARS = 5  # the last ones, as in WHAM
Span = tuple[int, int]  # the first and the last calendar year


def average_span(context: Context) -> Span:
    """The years of average biology and F at age. In a peel, they move back as far as they must."""
    years = context.stock.years
    last_of_data = int(years[-1])
    default = [last_of_data - DEFAULT_AVERAGING_YEARS + 1, last_of_data]
    first, last = context.config.reference_points.average_years or default
    years_back = min(last_of_data - context.last_year, max(last - context.last_year, 0))
    return max(first - years_back, int(years[0])), last - years_back


def recruitment_span(context: Context) -> Span:
    """The years of mean recruitment. A peel cuts their end, and moves their start back only if it masks them all."""
    years = context.stock.years
    first, last = context.config.reference_points.recruitment_years or [int(years[0]), context.last_year]
    if first > context.last_year:
        n_peeled = int(years[-1]) - context.last_year
        first = max(int(years[0]), first - n_peeled)
    return first, min(last, context.last_year)


def _is_within(context: Context, span: Span) -> np.ndarray:
    """[years]"""
    return (context.stock.years >= span[0]) & (context.stock.years <= span[1])


def average_years_with(context: Context, has_removals: np.ndarray) -> np.ndarray:
    """[years]: true for the averaging years that had removals.

    If none of them had, as many other years that did stand in: the last before them, or else the first after.
    """
    is_average = _is_within(context, average_span(context))
    has_removals = has_removals & context.active
    if not has_removals.any():
        return is_average
    if (is_average & has_removals).any():
        return is_average & has_removals

    candidates = np.flatnonzero(has_removals)
    count = int(is_average.sum())
    earlier = candidates[candidates < np.flatnonzero(is_average)[-1]]
    chosen = earlier[-count:] if len(earlier) else candidates[:count]
    return np.isin(np.arange(len(is_average)), chosen)


def usual_weight(context: Context, weight: np.ndarray, has_removals: np.ndarray) -> np.ndarray:
    """[ages]: the mean of a fleet's or a predator's `weight`, [years, ages], in the averaging years when it took fish.

    A weight of zero means that none were weighed, and doesn't count.
    """
    means = []
    for at_one_age in weight.T:
        years = average_years_with(context, has_removals & (at_one_age > 0))
        means.append(at_one_age[years].mean())
    return np.array(means)


def weight_notices(context: Context) -> list[str]:
    """Notices of the zeros that `usual_weight` passes over, where a fleet did fish."""
    is_average = _is_within(context, average_span(context))
    notices = []
    for position, fleet in enumerate(context.stock.fleets):
        fished = context.fished[position]  # [years]
        is_weighed = (fleet.catch.weight > 0) & fished[:, None]  # [years, ages]
        has_gap = (~is_weighed[is_average & fished]).any(0)  # [ages]
        passed_over = has_gap & is_weighed.any(0) & context.samples.in_range[position, 0]
        if passed_over.any():
            ages = spans(np.array(context.stock.ages)[passed_over])
            notices.append(
                f"{fleet.name}: the catch weight of age {ages} is 0 in some "
                "averaging years. Yield and projections take the mean of the years that have one."
            )
    return notices


class ReferenceSettings(NamedTuple):
    """What the run file's [reference_points] chooses. The years are [years]: weights that sum to 1."""

    average_years: YearWeights  # of biology and M
    pattern_years: YearWeights  # of F at age: those of the averaging years in which there was fishing
    recruitment_years: YearWeights
    spr_share: float  # of the unfished spawners per recruit
    f_limit: str | float  # the name of a way to derive it, or a number
    b_target: str | float

    @property
    def uses_the_system(self) -> bool:
        """Whether its limit or its target is that of all stocks together."""
        return isinstance(self.b_target, str) and self.b_target == "system"

    @classmethod
    def of(cls, context: Context) -> "ReferenceSettings":
        settings = context.config.reference_points
        is_average = _is_within(context, average_span(context))
        is_pattern = average_years_with(context, context.any_fished)
        is_recruitment = _is_within(context, recruitment_span(context))
        return cls(
            average_years=is_average / is_average.sum(),
            pattern_years=is_pattern / is_pattern.sum(),
            recruitment_years=is_recruitment / is_recruitment.sum(),
            spr_share=settings.spr_percent / 100,
            f_limit=settings.f_limit,
            b_target=settings.target,
        )


def pattern_warnings(context: Context) -> list[str]:
    """A warning, if the pattern of F at age is not that of today's fishery."""
    years = context.stock.years
    is_average = _is_within(context, average_span(context))
    is_pattern = average_years_with(context, context.any_fished)
    if not (is_pattern & is_average).any():
        return [
            f"No fleet fished in {spans(years[is_average])}, so reference points and projections take the "
            f"pattern of F at age and the catch weights of {spans(years[is_pattern])}. A reopened fishery may differ."
        ]

    last_fished_year = np.flatnonzero(context.any_fished)[-1]
    pattern_years = years[is_pattern]
    ending = "is in the pattern of F at age that reference points and projections use."
    sentences = []
    for fleet, fished in zip(context.stock.fleets, context.fished, strict=True):
        is_fishing = fished[last_fished_year]
        fished_then = fished[is_pattern]
        if fished_then.any() and not is_fishing:
            when = spans(pattern_years[fished_then])
            sentences.append(f"{fleet.name} has stopped fishing, but its F of {when} {ending}")
        elif is_fishing and not fished_then.all():
            when = spans(pattern_years[~fished_then])
            sentences.append(f"{fleet.name} fishes now, but its F of 0 in {when} {ending}")
    if not sentences:
        return []
    return [" ".join([*sentences, "Check reference_points.average_years."])]
