"""From one start to an optimum, without an expert: when one way fails, others are tried."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np

from butterfish_sca.errors import InputError
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.rounds import optimise
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.fitting.verdict import Verdict, judge
from butterfish_sca.forms.parameters import Role
from butterfish_sca.inference.lbfgs import minimise_lbfgs
from butterfish_sca.inference.likelihood import Point, one_thread
from butterfish_sca.inference.optimum import MAX_GRADIENT, Optimum
from butterfish_sca.inference.trust_region import Quadratic, Watcher, minimise
from butterfish_sca.runtime.progress import reported_to, tell

OPTIMIZERS = ("trust-region", "lbfgs")
# These are judgements.
PHASE_GAIN = 1e-2  # a phase ends when a step would gain less nll than this
MOST_STEPS_IN_PHASE = 60
SAME_OPTIMUM = 0.01  # in nll
JITTERED_RETRIES = 3
RETRY_SPREAD = 0.5  # on θ's scale


@dataclass(frozen=True)
class Start:
    how: str  # in words that follow "It converged"
    theta: np.ndarray
    effects: np.ndarray
    phased: bool = False  # the parameters are freed a phase at a time
    quadratic: Quadratic | None = None  # a first model of the likelihood's surface
    for_errors: bool = True  # the last Hessian must be good enough for standard errors


class Attempt(NamedTuple):
    how: str
    solution: Solution
    verdict: Verdict

    @property
    def nll(self) -> float:
        return self.solution.nll

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """The best is least: converged comes first, then with no error collapsed or absorbed, and then the nll."""
        return not self.verdict.converged, bool(self.verdict.collapsed) or self.verdict.singular, self.nll


def best_of(tried: list[Attempt]) -> Attempt:
    return min(tried, key=lambda attempt: attempt.rank)


def start_at(
    problem: Problem,
    how: str,
    shown: Mapping[str, float],
    effects: Mapping[str, Any] | None = None,
    phased: bool = False,
    margin: float = 1e-12,
) -> Start:
    """With the parameters and the random effects that are named at these values, and the others at their guesses.

    Parameters that are integrated out are kept a share `margin` of their range inside their bounds.
    """
    theta = problem.theta(shown)
    return Start(how, theta, problem.layout.effects(theta, effects, margin), phased)


def warm_start(problem: Problem, near: Solution) -> Start:
    """From a related fit. With the same structure, its Hessian is the first model of the surface too."""
    start = start_at(problem, "from the base fit", near.parameters_by_name, near.effects_by_name)
    if near.problem.structure == problem.structure and len(start.effects):
        return replace(start, quadratic=near.optimum.quadratic(problem.box.free))
    return start


def jittered(problem: Problem, theta: np.ndarray, spread: float, random: np.random.Generator) -> np.ndarray:
    """θ, with normal noise of standard deviation `spread` on each estimated parameter."""
    # Yearly steps add up, so each gets a share of the spread.
    share_of_step = len(problem.data.years) ** -0.5
    shares = np.array([share_of_step if parameter.role is Role.STEP else 1.0 for parameter in problem.free])
    theta = problem.box.moved(theta, spread * shares * random.standard_normal(len(shares)))
    integrated_places = [problem.positions[parameter.name] for parameter in problem.integrated]
    theta[integrated_places] += random.normal(0, spread, len(integrated_places))
    return theta


def _default_starts(problem: Problem) -> Iterator[Start]:
    at_once = start_at(problem, "with all parameters at once", {})
    in_phases = start_at(problem, "in phases", {}, phased=True)
    phases_first = problem.run.config.parameters.phases
    if phases_first is None:
        phases_first = problem.stocks[0].objective.starts_in_phases
    yield from (in_phases, at_once) if phases_first else (at_once, in_phases)
    for seed in range(JITTERED_RETRIES):
        theta = jittered(problem, at_once.theta, RETRY_SPREAD, np.random.default_rng(seed))
        yield Start(f"in phases from other starting values ({seed + 1})", theta, at_once.effects, phased=True)


def through_phases(problem: Problem, start: Start, watch: Watcher | None = None) -> Point:
    """The point at which the last phase begins. Its nll is infinite if the model can't be evaluated at the start."""
    point = problem.likelihood.at(start.theta, start.effects)
    if not np.isfinite(point.nll):
        return point._replace(mode=start.effects)
    if start.phased:
        phases = np.array([parameter.phase for parameter in problem.free])
        for phase in np.unique(phases)[:-1]:
            freed = problem.box.subset(phases <= phase)
            point, _ = minimise(problem.likelihood, point, freed, PHASE_GAIN, limit=MOST_STEPS_IN_PHASE, watch=watch)
    return point


def descend(problem: Problem, start: Start, optimizer: str = OPTIMIZERS[0], watch: Watcher | None = None) -> Attempt:
    """One attempt, with no retry. `watch` is told of each step."""
    point = through_phases(problem, start, watch)
    if not np.isfinite(point.nll):
        optimum = Optimum.failed(point, problem.box)
    else:
        if optimizer == "lbfgs":
            point = minimise_lbfgs(problem.likelihood, point, problem.box)
        quadratic = start.quadratic
        is_peel = not all(stock.active.all() for stock in problem.stocks)
        if quadratic and is_peel:  # fewer years may leave open what all of them determine
            quadratic = quadratic.recomputed(problem.likelihood, point, problem.box.free)
        problem, optimum = optimise(problem, point, quadratic, watch, start.for_errors)
    solution = Solution(problem, optimum)
    return Attempt(start.how, solution, judge(solution))


def attempts(problem: Problem, first: Start | None = None, optimizer: str = OPTIMIZERS[0]) -> list[Attempt]:
    """From the `first` start and then the default ones, until an attempt needs no other after it."""
    if optimizer not in OPTIMIZERS:
        raise InputError(f"optimizer '{optimizer}': choose from {', '.join(OPTIMIZERS)}")
    steps = count(1)

    def watch(point: Point) -> None:
        slope = problem.box.largest_gradient(point)
        tell(f"Fitting: step {next(steps)}, nll {point.nll:.3f}, gradient {slope:.2g} (the aim is {MAX_GRADIENT:g})")

    tried: list[Attempt] = []
    with one_thread():
        for start in chain([first] if first else [], _default_starts(problem)):
            latest = descend(problem, start, optimizer, watch)
            tried.append(latest)
            # Two ways to the same true minimum show that the trouble lies in the model, not in the search.
            minima = [attempt for attempt in tried if attempt.solution.optimum.is_minimum]
            n_at_same_minimum = sum(abs(attempt.nll - latest.nll) < 1e-3 for attempt in minima)
            if n_at_same_minimum > 1 or not latest.verdict.worth_retrying:
                break
            tell("That did not converge; trying another way")
    return tried


def refit(problem: Problem, start: Start) -> tuple[Solution, Verdict]:
    """For a study, which stays near the optimum that it is a study of, and so searches for no other."""
    with reported_to(None):  # the study counts its fits
        best = best_of(attempts(problem, start))
    return best.solution, best.verdict
