"""The F that rebuilds a stock in time, and how soon it could be rebuilt at all. A status is SSB over its target."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from butterfish_sca.config.projection_settings import Rebuild, Rule
from butterfish_sca.management.projections.control_rules import chance, quantile
from butterfish_sca.management.projections.harvest import Fishery
from butterfish_sca.management.projections.predation import AllFisheries
from butterfish_sca.management.projections.projected_year import FishingTarget
from butterfish_sca.population.fishing import HIGHEST_F


class RebuildingPlan(NamedTuple):
    f: float
    trouble: str = ""  # why the goal could not be met as it was set


def rebuilding_f(
    fishery: Fishery, all_fisheries: AllFisheries, before: Sequence[Rule], goal: Rebuild, limit_name: str
) -> RebuildingPlan:
    """One F for all years after the rules `before`, at which SSB is at its target by the goal's year.

    Any other stocks keep the rules that they have in `all_fisheries`, and M2 is settled anew for each F that is tried.
    """
    from scipy.optimize import brentq

    all_fisheries.with_one_changed(fishery, before).settle(len(before))
    first_start = fishery.start_after(before)
    goal_year = goal.by - fishery.draws.forecast.years[0]  # counted from 0

    def status_in_goal_year(f: float) -> np.ndarray:
        all_fisheries.with_one_changed(fishery, [*before, Rule(f=f)]).settle(goal_year + 1)
        start = first_start
        while start.year <= goal_year:
            start = fishery.after(start, fishery.fished(start, FishingTarget("f", f)))
        return start.last_status

    @cache
    def surplus(f: float) -> float:
        """Above zero if the goal is more than met."""
        return float(np.log(quantile(status_in_goal_year(f), 1 - goal.probability) + 1e-300))

    if surplus(0.0) < 0:
        best = status_in_goal_year(0.0)
        least_fishing = "the held fleets' fishing alone" if fishery.held else "no fishing"
        return RebuildingPlan(
            0.0,
            f"no F rebuilds the stock by {goal.by} with a probability of {goal.probability:g}. With {least_fishing} "
            f"it is {chance(best >= 1, best):.2f}, and that is what the tables show.",
        )

    f_limit = float(fishery.reference_f("limit"))
    low = 0.0
    high = f_limit
    while surplus(high) > 0:
        if high >= HIGHEST_F:
            trouble = f"the stock is at its target in {goal.by} whatever the F, so the tables show {limit_name}."
            return RebuildingPlan(f_limit, trouble)
        low = high
        high = min(3 * high, HIGHEST_F)
    f = brentq(surplus, low, high, rtol=1e-5)
    if f > f_limit:
        trouble = f"the F that meets the goal, {f:.3g}, is above {limit_name}, {f_limit:.3g}, and so is overfishing."
        return RebuildingPlan(f, trouble)
    return RebuildingPlan(f)


def first_year_rebuilt(years: np.ndarray, p_rebuilt: np.ndarray, probability: float) -> int | None:
    """The first of these calendar `years` in which the chance of being rebuilt reaches this probability."""
    reached = years[p_rebuilt >= probability - 1e-3]  # a solved F meets its goal only to within a draw or two
    return int(reached[0]) if len(reached) else None


def soonest_year(
    fishery: Fishery, all_fisheries: AllFisheries, before: Sequence[Rule], probability: float
) -> int | None:
    """With no fishing after the rules `before`, even by held fleets. None if that is beyond the horizon."""
    closed = fishery.with_none_held()
    settling = all_fisheries.with_one_changed(closed, [*before, Rule(f=0.0)]).settling()
    for _ in before:
        next(settling, None)
    start = fishery.start_after(before)
    for year in fishery.draws.forecast.years[len(before) :]:
        next(settling, None)
        start = closed.after(start, closed.fished(start, FishingTarget("f", 0.0)))
        if chance(start.last_status >= 1, start.last_status) >= probability:
            return int(year)
    return None
