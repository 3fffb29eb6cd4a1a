"""Limits and targets that a run file takes from the whole system's equilibrium.

They are solved for in NumPy, after the compiled program has given each batch of points its F%SPR and B%SPR instead.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from butterfish_sca.config.system_settings import shares_of_unfished
from butterfish_sca.fitting.derived_quantities import ModelQuantities, Status
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.system_inputs import steady_system
from butterfish_sca.management.projections.inputs import DrawnPoints
from butterfish_sca.management.reference_points.limit_and_target import LimitAndTarget
from butterfish_sca.management.reference_points.system import DrawnSystem
from butterfish_sca.management.reference_points.system_goals import Baseline, SharesOfUnfished
from butterfish_sca.numerics import tree

Points = TypeVar("Points", LimitAndTarget, DrawnPoints)


class SystemLimits:
    """The Fs at which all stocks at once have their shares of the SSB that they would have with none fished."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        # It is sought in the first row that comes, which is the estimate or a draw near it, and then followed.
        self._goal: SharesOfUnfished | None = None

    def of_each_stock(self, drawn: DrawnSystem, own: list[Points]) -> list[Points]:
        """Each stock's `own` points, [rows], with those that it takes from the system in their place."""
        problem = self._problem
        with np.errstate(all="ignore"):
            if self._goal is None:
                estimates = steady_system(problem, problem.run, drawn).first_row
                self._goal = SharesOfUnfished(estimates, range(len(own)), shares_of_unfished(problem.run))
            goal = self._goal
            system = replace(goal.estimates, drawn=drawn)
            baseline = Baseline.of(system, goal.sought)
            f = system.at(goal.multipliers(system, baseline)).f

        chosen = []
        for position, (stock, points) in enumerate(zip(problem.stocks, own, strict=True)):
            settings = stock.run.config.reference_points
            unfished_ssb = baseline.unfished_ssb[:, position]
            if settings.f_limit == "system":
                points = points._replace(f_limit=f[:, position] if position in goal.free else np.full(len(f), np.nan))
            if settings.target == "system":
                points = points._replace(b_target=goal.shares[position] * unfished_ssb, unfished_ssb=unfished_ssb)
            chosen.append(points)
        return chosen

    def with_system_limits(self, batch: ModelQuantities) -> ModelQuantities:
        """With each stock's `criteria`, its limit F and target SSB, from the system; and the status that follows."""
        if batch.system is None:
            return batch
        own = [tree.mapped(np.exp, stock.log.criteria) for stock in batch.stocks]
        stocks = []
        for stock, criteria in zip(batch.stocks, self.of_each_stock(batch.system, own), strict=True):
            logs = tree.mapped(np.log, criteria)
            status = Status(stock.log.f - logs.f_limit[:, None], stock.log.ssb - logs.b_target[:, None])
            stocks.append(stock._replace(log=stock.log._replace(criteria=logs, status=status)))
        return batch._replace(stocks=tuple(stocks), system=None)
