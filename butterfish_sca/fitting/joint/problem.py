"""A joint model, ready for the optimiser, and the rounds in which what it holds settles."""

import copy
from typing import Any, Self

import numpy as np

from butterfish_sca.config.run import Run
from butterfish_sca.errors import InputError
from butterfish_sca.fitting.joint.rounds import Rounds
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.inference.likelihood import LOOSE, Point
from butterfish_sca.inference.optimum import Optimum, finish, roughly
from butterfish_sca.inference.trust_region import Quadratic, Watcher, in_funnel
from butterfish_sca.model.joint.held import FixedPoint, Held
from butterfish_sca.model.joint.inputs import JointInputs
from butterfish_sca.model.joint.specification import JointSpecification

SETTLED = 1e-5  # the largest relative change in suitability, or change in M2, that another round would make
MOST_ROUNDS, MOST_LOOSE_ROUNDS = 60, 8


class JointProblem(JointSpecification, Problem):
    def __init__(
        self,
        run: Run,
        joint: JointInputs,
        device: str | None = None,
        last_year: int | None = None,
        held: Held | None = None,
    ) -> None:
        JointSpecification.__init__(self, run, joint, last_year, held)
        self._lay_out(device)
        self.loose_at_start = np.zeros(0, bool)
        if self.held and held is None:
            fixed = self._implied_at(self.theta(), self.effects())[1]
            self.loose_at_start = fixed.is_loose
            self._hold(self.held._replace(m2=fixed.m2, passes=min(fixed.passes, 4)))
            self._lay_out(device)

    def _implied_at(self, theta: np.ndarray, effects: np.ndarray) -> tuple[Held, FixedPoint]:
        with np.errstate(all="ignore"):
            return self.implied(self.assembly.bind(theta, effects))

    def peeled(self, peel: int) -> "JointProblem":
        return JointProblem(self.joint_run, self.joint, self.device, int(self.joint.years[-1]) - peel, self.held)

    def holding(self, held: Held) -> Self:
        other = copy.copy(self)
        vars(other).pop("likelihood", None)
        other._hold(held)
        other._lay_out(self.device)
        return other

    def stored(self) -> dict[str, Any]:
        return {"held": self.held.stored()} if self.held else {}

    def optimised(
        self, point: Point, quadratic: Quadratic | None, watch: Watcher | None, for_errors: bool
    ) -> tuple[Self, Optimum]:
        """Each round is fitted only as closely as the next one's change warrants."""
        problem, rounds, n_loose = self, Rounds(), 0
        for _ in range(MOST_ROUNDS):
            if problem.held is None:
                return super().optimised(point, quadratic, watch, for_errors)
            gain = float(np.clip((0.2 * rounds.change) ** 2, 1e-11, 1e-2))
            point, quadratic = roughly(problem.likelihood, point, problem.box, gain, quadratic, watch)
            implied, fixed = problem._implied_at(point.theta, point.mode)
            held = rounds.next(problem.held, implied)
            if rounds.change < SETTLED or (rounds.is_near and in_funnel(point, problem.box)):
                optimum = finish(problem.likelihood, point, problem.box, quadratic, watch, for_errors)
                point, quadratic, rounds = optimum.point, optimum.quadratic(problem.box.free), Rounds()
                implied, fixed = problem._implied_at(point.theta, point.mode)
                held = rounds.next(problem.held, implied)
                if (in_funnel(point, problem.box) or rounds.change < 5 * SETTLED) and not fixed.is_loose.any():
                    return problem, optimum
            if (n_loose := n_loose + 1 if fixed.is_loose.any() else 0) == MOST_LOOSE_ROUNDS:
                raise self._unsettled(fixed.is_loose)
            if rounds.is_near and fixed.passes > held.passes:
                held, rounds = held._replace(passes=fixed.passes), Rounds()
            problem = problem.holding(held)
            if not rounds.is_near:
                problem = problem.holding(held._replace(m2=problem._implied_at(point.theta, point.mode)[0].m2))
            point = problem.likelihood.at(point.theta, point.mode, LOOSE)
            if not np.isfinite(point.nll):
                if fixed.is_loose.any():
                    raise self._unsettled(fixed.is_loose)
                return problem, Optimum.failed(point, problem.box)
        cause = (
            f"suitability and M2 did not settle in {MOST_ROUNDS} rounds of fitting: they still change by "
            f"{rounds.change:.2g}. Check that each stock fits alone, and the units of ration and other_food. Fixing a "
            "q of each prey can help"
        )
        raise self.joint_run.fault("predation", cause)

    def refuse_unsettled_start(self) -> None:
        """For a fit whose likelihood could not be computed: this is then the cause."""
        if self.loose_at_start.any():
            raise self._unsettled(self.loose_at_start)

    def _unsettled(self, is_loose: np.ndarray) -> InputError:
        assert self.joint.food is not None
        year, prey = np.argwhere(is_loose)[0]
        name, age = self.joint.food.classes.labels[prey]
        cause = (
            f"the M2 of {name} at age {age} does not settle in {self.joint.years[year]}: its predators want more than "
            "there is. Check the units of the rations and of other_food, and the diet shares"
        )
        return self.joint_run.fault("predation", cause)
