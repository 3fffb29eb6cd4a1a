"""Finding the optimum without an expert: when one way fails, others are tried."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from butterfish_sca.config.run import toml_key
from butterfish_sca.errors import InputError
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.fitting.verdict import Verdict, judge
from butterfish_sca.forms.parameters import Role
from butterfish_sca.inference.lbfgs import minimise_lbfgs
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.inference.optimum import Optimum, finish
from butterfish_sca.inference.trust_region import Quadratic, Watcher, minimise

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


class _Attempt(NamedTuple):
    start: Start
    solution: Solution
    verdict: Verdict
    nll: float


def warm_start(problem: Problem, near: Solution) -> Start:
    """From a related fit. With the same structure, its Hessian is the first model too."""
    theta, mode = near.optimum.point.theta, near.optimum.point.mode
    same = near.problem.structure == problem.structure
    return Start(
        "from the base fit",
        problem.theta(near.problem.shown(theta)),
        problem.effects(near.problem.assembly.effects_by_name(near.model)),
        quadratic=near.optimum.quadratic(problem.box.free) if same and len(mode) and problem.active.all() else None,
    )


def jittered(problem: Problem, theta: np.ndarray, spread: float, random: np.random.Generator) -> np.ndarray:
    # Yearly steps add up, so each gets a share of the spread.
    share = [len(problem.active) ** -0.5 if p.role is Role.STEP else 1.0 for p in problem.free]
    return problem.box.moved(theta, spread * np.array(share) * random.standard_normal(len(share)))


def _starts(problem: Problem) -> Iterator[Start]:
    theta, effects = problem.theta(), problem.effects()
    ways = [Start("with all parameters at once", theta, effects), Start("in phases", theta, effects, phased=True)]
    phases = problem.run.config.parameters.phases
    yield from ways[::-1] if (problem.objective.starts_in_phases if phases is None else phases) else ways
    for seed in range(3):
        start = jittered(problem, theta, 0.5, np.random.default_rng(seed))
        yield Start(f"in phases from other starting values ({seed + 1})", start, effects, phased=True)


def descend(problem: Problem, start: Start, optimizer: str = OPTIMIZERS[0], watch: Watcher | None = None) -> Solution:
    likelihood, box = problem.likelihood, problem.box
    point = likelihood.at(start.theta, start.effects)
    if not np.isfinite(point.nll):
        unknown = np.zeros((len(point.mode), len(box.free)))
        return Solution(
            problem, Optimum(point._replace(mode=start.effects), box, box.free < 0, np.eye(len(box.free)), unknown)
        )
    phases = np.array([p.phase for p in problem.free])
    for phase in np.unique(phases)[:-1] if start.phased else ():
        point, _ = minimise(likelihood, point, box.subset(phases <= phase), PHASE_GAIN, limit=60, watch=watch)
    if optimizer == "lbfgs":
        point = minimise_lbfgs(likelihood, point, box)
    return Solution(problem, finish(likelihood, point, box, start.quadratic, watch))


def solve(
    problem: Problem,
    first: Start | None = None,
    optimizer: str = OPTIMIZERS[0],
    progress: Callable[[str], None] | None = None,
) -> tuple[Solution, Verdict]:
    if optimizer not in OPTIMIZERS:
        raise InputError(f"optimizer '{optimizer}': choose from {', '.join(OPTIMIZERS)}")
    watch: Watcher | None = (lambda point: progress(f"Fitting: nll {point.nll:.3f}")) if progress else None
    tried: list[_Attempt] = []

    def attempt(start: Start) -> _Attempt:
        solution = descend(problem, start, optimizer, watch)
        return _Attempt(start, solution, judge(solution), solution.optimum.point.nll)

    with one_thread():
        for start in chain([first] if first else [], _starts(problem)):
            tried.append(attempt(start))
            # Two ways to the same true minimum show that the trouble lies in the model, not in the search.
            repeated = [
                each for each in tried if each.solution.optimum.is_minimum and abs(each.nll - tried[-1].nll) < 1e-3
            ]
            if len(repeated) > 1 or not tried[-1].verdict.worth_retrying:
                break
            if progress:
                progress("That did not converge; trying another way")
        best = min(tried, key=lambda each: (not each.verdict.converged, each.nll))
        vanished = any(problem.parameters[name].of_process for name in best.verdict.at_bound)
        solution, warnings = best.solution, _second_opinion(best, attempt) if vanished and not first else []
    if len(tried) > 1:
        outcome = (
            f"It converged {best.start.how}" if best.verdict.converged else "None converged, and the best is shown"
        )
        solution = replace(
            solution,
            notices=[f"The first attempt failed, so the fit was retried: {len(tried)} attempts in all. {outcome}."],
        )
    if (lowest := min(each.nll for each in tried)) < best.nll - SAME_OPTIMUM:
        warnings.append(
            f"An attempt that did not converge reached a lower nll, {lowest:.3f}, so this optimum may be a local one."
        )
    return solution, replace(best.verdict, warnings=warnings + best.verdict.warnings)


def _second_opinion(found: _Attempt, attempt: Callable[[Start], _Attempt]) -> list[str]:
    """Where a process has vanished, another optimum often lies at the opposite correlation, or by way of phases."""
    problem = found.solution.problem
    estimates = problem.shown(found.solution.optimum.point.theta)
    correlations = [p.name for p in problem.free if p.role is Role.PROCESS_RHO]
    opposite = {name: -0.8 * float(np.sign(estimates[name])) for name in correlations}
    phased = bool(opposite) or not found.start.phased
    other = attempt(Start("another way", problem.theta(opposite), problem.effects(), phased))
    if not (other.verdict.converged and other.nll < found.nll - SAME_OPTIMUM):
        return []
    change = np.expm1(other.solution.series["ssb"][-1] - found.solution.series["ssb"][-1])
    starts = "".join(f"; start.{toml_key(name)} = {value}" for name, value in opposite.items())
    return [
        f"This is a local optimum. From another start the model reaches a lower nll, {other.nll:.3f}, where the "
        f"last year's SSB differs by {change:+.0%}. To get that fit, add these lines under [parameters]: phases = "
        f"{str(phased).lower()}{starts}"
    ]
