"""Fitting a joint model in rounds, until what it holds fixed is what its estimates imply.

Each round fits with the suitability, M2 and numbers held, and then works out what the estimates imply for them. To hold
just that in the next round would overshoot: more suitability makes for more prey, which implies less suitability. So
Anderson's (1965) method takes the mix of the last rounds that would change least, and far out its step is cut short.
"""

import numpy as np

from butterfish_sca.errors import InputError
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.inference.likelihood import LOOSE, Point
from butterfish_sca.inference.optimum import Optimum, finish, minimise_past_funnels
from butterfish_sca.inference.trust_region import Quadratic, Watcher, in_funnel
from butterfish_sca.model.held_predation import HeldPredation

# A change is the largest relative one in suitability or numbers, or the largest in M2, that another round would make.
# These were set by trial on simulated stocks.
SETTLED = 1e-5
NEAR = 0.1
LONGEST_STEP = 0.7
ROUNDS_REMEMBERED = 4  # when near; far out it is 2
MOST_ROUNDS = 60
MOST_UNSETTLED_ROUNDS = 8  # in a row, in which some year's M2 has no fixed point


class Acceleration:
    """Chooses what the next round should hold, from what the last ones held and implied.

    Under a type III response, less suitability can make for so much more prey that it implies less still. The answer
    then lies against the gap, so the steps `may_go_back`.
    """

    def __init__(self, may_go_back: bool = False) -> None:
        self.may_go_back = may_go_back
        self.implied_vectors: list[np.ndarray] = []
        self.gaps: list[np.ndarray] = []  # of each of those from what was held
        self.change = 1.0
        self.longest_step = LONGEST_STEP

    @property
    def is_near(self) -> bool:
        return self.change < NEAR

    def next_held(self, held: HeldPredation, implied: HeldPredation) -> HeldPredation:
        """Far out, M2 takes no part in this. The caller then replaces it by its fixed point."""
        was_near = self.is_near
        held_vector = held.as_vector()
        gap = np.nan_to_num(implied.as_vector() - held_vector)
        self.change = float(np.abs(gap).max())
        if not self.is_near:
            gap[-held.m2.size :] = 0
            self._adapt_longest_step(gap)
        if was_near != self.is_near:
            self.implied_vectors.clear()
            self.gaps.clear()
        self.implied_vectors.append(held_vector + gap)
        self.gaps.append(gap)

        n_remembered = ROUNDS_REMEMBERED if self.is_near or self.may_go_back else 2
        changes_of_gap = np.diff(self.gaps[-n_remembered:], axis=0)
        changes_of_implied = np.diff(self.implied_vectors[-n_remembered:], axis=0)
        mix = np.linalg.lstsq(changes_of_gap.T, gap, rcond=1e-8)[0]
        step = gap - mix @ changes_of_implied
        if not (self.is_near or self.may_go_back) and step @ gap <= 0:  # it points the wrong way
            step = gap
        share_taken = min(1, self.longest_step / max(np.abs(step).max(), 1e-300))
        return implied.with_vector(held_vector + step * share_taken)

    def _adapt_longest_step(self, gap: np.ndarray) -> None:
        """Halve it after a step that overshot and gained little, and otherwise let it grow back."""
        if not self.gaps:
            return
        last_gap = self.gaps[-1]
        overshot = gap @ last_gap < 0 and gap @ gap > 0.5 * last_gap @ last_gap
        self.longest_step = self.longest_step / 2 if overshot else min(1.3 * self.longest_step, LONGEST_STEP)


def optimise(
    problem: Problem, point: Point, quadratic: Quadratic | None, watch: Watcher | None, for_errors: bool
) -> tuple[Problem, Optimum]:
    """The optimum from this `point`, with the problem that it is of. A model that holds nothing takes one round.

    `quadratic` is any first model of the likelihood's surface, and `watch` is told of each step. Without `for_errors`,
    the last Hessian need not be good enough for standard errors.
    """
    if problem.held is None:
        return problem, finish(problem.likelihood, point, problem.box, quadratic, watch, for_errors)

    is_type_3 = bool(problem.data.food and problem.data.food.is_type_3)
    loosest_gain = 1e-3 if is_type_3 else 1.0  # of nll. To find the way back takes closer fits
    acceleration = Acceleration(is_type_3)
    n_unsettled_rounds = 0
    for _ in range(MOST_ROUNDS):
        assert problem.held is not None
        # Each round is fitted only as closely as the next one's change warrants.
        least_gain = float(np.clip(acceleration.change**2, 1e-11, loosest_gain))
        point, quadratic = minimise_past_funnels(problem.likelihood, point, problem.box, least_gain, quadratic, watch)
        implied, settled = problem.implied_predation(point.theta, point.mode)
        held = acceleration.next_held(problem.held, implied)

        if acceleration.change < SETTLED or (acceleration.is_near and in_funnel(point, problem.box)):
            optimum = finish(problem.likelihood, point, problem.box, quadratic, watch, for_errors)
            point = optimum.point
            quadratic = optimum.quadratic(problem.box.free)
            acceleration = Acceleration(is_type_3)
            implied, settled = problem.implied_predation(point.theta, point.mode)
            held = acceleration.next_held(problem.held, implied)
            is_done = in_funnel(point, problem.box) or acceleration.change < 5 * SETTLED
            if is_done and not settled.is_unsettled.any():
                return problem, optimum

        n_unsettled_rounds = n_unsettled_rounds + 1 if settled.is_unsettled.any() else 0
        if n_unsettled_rounds == MOST_UNSETTLED_ROUNDS:
            raise unsettled_m2(problem, settled.is_unsettled)
        if acceleration.is_near and settled.iterations > held.iterations:
            held = held._replace(iterations=settled.iterations)
            acceleration = Acceleration(is_type_3)

        problem = problem.holding(held)
        if not acceleration.is_near:
            implied, _ = problem.implied_predation(point.theta, point.mode)
            problem = problem.holding(held._replace(m2=implied.m2))
        point = problem.likelihood.at(point.theta, point.mode, LOOSE)
        if not np.isfinite(point.nll):
            if settled.is_unsettled.any():
                raise unsettled_m2(problem, settled.is_unsettled)
            return problem, Optimum.failed(point, problem.box)

    cause = (
        f"suitability and M2 did not settle in {MOST_ROUNDS} rounds of fitting: they still change by "
        f"{acceleration.change:.2g}. Check that each stock fits alone, and the units of ration and other_food. Fixing "
        "a q of each prey can help"
    )
    raise problem.run.fault("predation", cause)


def unsettled_m2(problem: Problem, is_unsettled: np.ndarray) -> InputError:
    """The error for an M2 that has no fixed point in these of [years, prey]."""
    assert problem.data.food is not None
    year, prey = np.argwhere(is_unsettled)[0]
    name, age = problem.data.food.classes.labels[prey]
    cause = (
        f"the M2 of {name} at age {age} does not settle in {problem.data.years[year]}: its predators want more than "
        "there is. Check the units of the rations and of other_food, and the diet shares"
    )
    return problem.run.fault("predation", cause)
