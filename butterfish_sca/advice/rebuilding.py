"""The F that rebuilds a stock in time, and how soon it could be rebuilt at all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from butterfish_sca.advice.rules import Manager, chance, quantile
from butterfish_sca.config.future import Rebuild, Rule
from butterfish_sca.model.per_recruit import HIGHEST_F
from butterfish_sca.model.projection import Order


class Plan(NamedTuple):
    f: float
    trouble: str = ""  # why the goal could not be met as it was set


def rebuilding_f(manager: Manager, before: Sequence[Rule], goal: Rebuild) -> Plan:
    """One F for all years after the rules `before`, at which SSB is at its target by the goal's year."""
    from scipy.optimize import brentq

    futures = manager.futures
    start, _ = manager.follow(before, len(before))

    def last_status(f: float) -> np.ndarray:
        now = start
        while now.year <= goal.by - futures.source.years[0]:
            now = manager.after(now, manager.fished(now, Order("f", f)))
        return now.status

    def surplus(f: float) -> float:
        return float(np.log(quantile(last_status(f), 1 - goal.probability) + 1e-300))

    if surplus(0.0) < 0:
        best, closed = last_status(0.0), "the held fleets' fishing alone" if manager.held else "no fishing"
        return Plan(
            0.0,
            f"no F rebuilds the stock by {goal.by} with a probability of {goal.probability:g}. With {closed} it is "
            f"{chance(best >= 1, best):.2f}, and that is what the tables show.",
        )
    f_spr = float(np.exp(futures.solution.values.log.points.spr.f))
    low, high = 0.0, f_spr
    while surplus(high) > 0:
        if high >= HIGHEST_F:
            return Plan(f_spr, f"the stock is at its target in {goal.by} whatever the F, so the tables show F%SPR.")
        low, high = high, min(3 * high, HIGHEST_F)
    f = brentq(surplus, low, high, rtol=1e-5)
    above = f"the F that meets the goal, {f:.3g}, is above F%SPR, {f_spr:.3g}, and so is overfishing."
    return Plan(f, above if f > f_spr else "")


def first_year_rebuilt(years: np.ndarray, p_rebuilt: np.ndarray, probability: float) -> int | None:
    reached = years[p_rebuilt >= probability - 1e-3]  # a solved F meets its goal only to within a draw or two
    return int(reached[0]) if len(reached) else None


def soonest_year(manager: Manager, before: Sequence[Rule], probability: float) -> int | None:
    """With no fishing after the rules `before`, even by held fleets. None if that is beyond the horizon."""
    (now, _), manager = manager.follow(before, len(before)), Manager(manager.futures, {})
    for year in manager.futures.source.years[len(before) :]:
        now = manager.after(now, manager.fished(now, Order("f", 0.0)))
        if chance(now.status >= 1, now.status) >= probability:
            return int(year)
    return None
