"""The F that rebuilds a stock in time, and how soon it could be rebuilt at all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from butterfish_sca.config.projection_settings import Rebuild, Rule
from butterfish_sca.management.projections.projected_year import Order
from butterfish_sca.management.projections.rules import Manager, chance, quantile
from butterfish_sca.management.reference_points.per_recruit import HIGHEST_F


class Plan(NamedTuple):
    f: float
    trouble: str = ""  # why the goal could not be met as it was set


def rebuilding_f(manager: Manager, before: Sequence[Rule], goal: Rebuild, limit_name: str) -> Plan:
    """One F for all years after the rules `before`, at which SSB is at its target by the goal's year."""
    from scipy.optimize import brentq

    start, _ = manager.follow(before, len(before))
    goal_year = goal.by - manager.futures.source.years[0]  # counted from 0

    def status_in_goal_year(f: float) -> np.ndarray:
        now = start
        while now.year <= goal_year:
            now = manager.after(now, manager.fished(now, Order("f", f)))
        return now.status

    def surplus(f: float) -> float:
        """Above zero if the goal is more than met."""
        return float(np.log(quantile(status_in_goal_year(f), 1 - goal.probability) + 1e-300))

    if surplus(0.0) < 0:
        best = status_in_goal_year(0.0)
        least_fishing = "the held fleets' fishing alone" if manager.held else "no fishing"
        return Plan(
            0.0,
            f"no F rebuilds the stock by {goal.by} with a probability of {goal.probability:g}. With {least_fishing} "
            f"it is {chance(best >= 1, best):.2f}, and that is what the tables show.",
        )
    f_limit = float(manager.reference_f("limit"))
    low, high = 0.0, f_limit
    while surplus(high) > 0:
        if high >= HIGHEST_F:
            trouble = f"the stock is at its target in {goal.by} whatever the F, so the tables show {limit_name}."
            return Plan(f_limit, trouble)
        low, high = high, min(3 * high, HIGHEST_F)
    f = brentq(surplus, low, high, rtol=1e-5)
    if f > f_limit:
        return Plan(
            f, f"the F that meets the goal, {f:.3g}, is above {limit_name}, {f_limit:.3g}, and so is overfishing."
        )
    return Plan(f)


def first_year_rebuilt(years: np.ndarray, p_rebuilt: np.ndarray, probability: float) -> int | None:
    reached = years[p_rebuilt >= probability - 1e-3]  # a solved F meets its goal only to within a draw or two
    return int(reached[0]) if len(reached) else None


def soonest_year(manager: Manager, before: Sequence[Rule], probability: float) -> int | None:
    """With no fishing after the rules `before`, even by held fleets. None if that is beyond the horizon."""
    now, _ = manager.follow(before, len(before))
    none_held = Manager(manager.futures, {})
    for year in manager.futures.source.years[len(before) :]:
        now = none_held.after(now, none_held.fished(now, Order("f", 0.0)))
        if chance(now.status >= 1, now.status) >= probability:
            return int(year)
    return None
