"""From one start to an optimum, without an expert: when one way fails, others are tried."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np

from butterfish_sca.errors import InputError
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.fitting.verdict import Verdict, judge
from butterfish_sca.forms.parameters import Role
from butterfish_sca.inference.lbfgs import minimise_lbfgs
from butterfish_sca.inference.likelihood import Point, one_thread
from butterfish_sca.inference.optimum import MAX_GRADIENT, Optimum
from butterfish_sca.inference.trust_region import Quadratic, Watcher, minimise
from butterfish_sca.runtime.progress import reported_to, tell

OPTIMIZERS = ("trust-region", "lbfgs")
PHASE_GAIN = 1e-2
SAME_OPTIMUM = 0.01  # in nll


@dataclass(frozen=True)
class Start:
    how: str
    theta: np.ndarray
    effects: np.ndarray
    phased: bool = False
    quadratic: Quadratic | None = None
    for_errors: bool = True


class Attempt(NamedTuple):
    how: str
    solution: Solution
    verdict: Verdict

    @property
    def nll(self) -> float:
        return self.solution.nll

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Converged comes first, then with no error collapsed or absorbed, and only then the likelihood."""
        return not self.verdict.converged, bool(self.verdict.collapsed) or self.verdict.singular, self.nll


def start_at(
    problem: Problem,
    how: str,
    shown: Mapping[str, float],
    effects: Mapping[str, Any] | None = None,
    phased: bool = False,
    margin: float = 1e-12,
) -> Start:
    """With the parameters and the random effects that are named at these values, and the others at their guesses."""
    theta = problem.theta(shown)
    return Start(how, theta, problem.assembly.effects(theta, effects, margin), phased)


def warm_start(problem: Problem, near: Solution) -> Start:
    """From a related fit. With the same structure, its Hessian is the first model too."""
    start = start_at(problem, "from the base fit", near.problem.shown(near.theta), near.effects_by_name)
    if near.problem.structure == problem.structure and len(start.effects):
        return Start(start.how, start.theta, start.effects, quadratic=near.optimum.quadratic(problem.box.free))
    return start


def jittered(problem: Problem, theta: np.ndarray, spread: float, random: np.random.Generator) -> np.ndarray:
    # Yearly steps add up, so each gets a share of the spread.
    share = [len(problem.active) ** -0.5 if p.role is Role.STEP else 1.0 for p in problem.free]
    theta = problem.box.moved(theta, spread * np.array(share) * random.standard_normal(len(share)))
    theta[[problem.positions[p.name] for p in problem.integrated]] += random.normal(0, spread, len(problem.integrated))
    return theta


def _starts(problem: Problem) -> Iterator[Start]:
    ways = [start_at(problem, "with all parameters at once", {}), start_at(problem, "in phases", {}, phased=True)]
    phases = problem.run.config.parameters.phases
    yield from ways[::-1] if (problem.objective.starts_in_phases if phases is None else phases) else ways
    for seed in range(3):
        theta = jittered(problem, ways[0].theta, 0.5, np.random.default_rng(seed))
        yield Start(f"in phases from other starting values ({seed + 1})", theta, ways[0].effects, phased=True)


def through_phases(problem: Problem, start: Start, watch: Watcher | None = None) -> Point:
    """Where the last phase begins. Its nll is infinite if the model can't be evaluated at the start."""
    point, phases = problem.likelihood.at(start.theta, start.effects), np.array([p.phase for p in problem.free])
    if not np.isfinite(point.nll):
        return point._replace(mode=start.effects)
    for phase in np.unique(phases)[:-1] if start.phased else ():
        point, _ = minimise(
            problem.likelihood, point, problem.box.subset(phases <= phase), PHASE_GAIN, limit=60, watch=watch
        )
    return point


def descend(problem: Problem, start: Start, optimizer: str = OPTIMIZERS[0], watch: Watcher | None = None) -> Attempt:
    likelihood, box, point = problem.likelihood, problem.box, through_phases(problem, start, watch)
    if not np.isfinite(point.nll):
        optimum = Optimum.failed(point, box)
    else:
        if optimizer == "lbfgs":
            point = minimise_lbfgs(likelihood, point, box)
        quadratic = start.quadratic
        if quadratic and not all(own.active.all() for own in problem.each_stock()):
            quadratic = quadratic.anew(likelihood, point, box.free)  # fewer years may leave open what all determine
        problem, optimum = problem.optimised(point, quadratic, watch, start.for_errors)
    solution = Solution(problem, optimum)
    return Attempt(start.how, solution, judge(solution))


def attempts(problem: Problem, first: Start | None = None, optimizer: str = OPTIMIZERS[0]) -> list[Attempt]:
    """Until one needs no other after it."""
    if optimizer not in OPTIMIZERS:
        raise InputError(f"optimizer '{optimizer}': choose from {', '.join(OPTIMIZERS)}")
    tried: list[Attempt] = []
    steps = count(1)

    def watch(point: Point) -> None:
        slope = problem.box.largest_gradient(point)
        tell(f"Fitting: step {next(steps)}, nll {point.nll:.3f}, gradient {slope:.2g} (the aim is {MAX_GRADIENT:g})")

    with one_thread():
        for start in chain([first] if first else [], _starts(problem)):
            tried.append(descend(problem, start, optimizer, watch))
            # Two ways to the same true minimum show that the trouble lies in the model, not in the search.
            same = [each for each in tried if each.solution.optimum.is_minimum and abs(each.nll - tried[-1].nll) < 1e-3]
            if len(same) > 1 or not tried[-1].verdict.worth_retrying:
                break
            tell("That did not converge; trying another way")
    return tried


def refit(problem: Problem, start: Start) -> tuple[Solution, Verdict]:
    """For a study, which stays near the optimum that it is a study of, and so searches for no other."""
    with reported_to(None):  # the study counts its fits
        best = min(attempts(problem, start), key=lambda attempt: attempt.rank)
    return best.solution, best.verdict
