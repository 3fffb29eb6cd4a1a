"""Replicated fits, one at a time or side by side on the device."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from butterfish_sca.data.limits import MAX_REPLICATES
from butterfish_sca.errors import InputError
from butterfish_sca.fitting.descent import Start
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.inference.lbfgs import descend_together, prepare_search, snapped
from butterfish_sca.inference.trust_region import Quadratic
from butterfish_sca.runtime.devices import find_device

BATCH = 16  # fits side by side; a judgement


def replicate_groups(count: int, seed: int, batched: bool | None, device: str | None) -> tuple[list[list[int]], bool]:
    """The replicates' numbers, from 1, grouped into jobs; and whether they are batched.

    By default they are batched on any device but a CPU.
    """
    if not 1 <= count <= MAX_REPLICATES:
        raise InputError(f"replicates: {count} is outside 1 to {MAX_REPLICATES}")
    if seed < 0:
        raise InputError(f"seed: {seed} is negative")
    if batched is None:
        platform = device.partition(":")[0] if device else find_device(None).platform  # it may be a cluster's
        batched = platform != "cpu"
    size = BATCH if batched else 1
    numbers = list(range(1, count + 1))
    return [numbers[first : first + size] for first in range(0, count, size)], batched


def group_name(what: str, numbers: Sequence[int]) -> str:
    """Such as "Replicate 3", or "Replicate 1 to 16"."""
    return f"{what} {numbers[0]} to {numbers[-1]}" if len(numbers) > 1 else f"{what} {numbers[0]}"


def descended(problems: Sequence[Problem], starts: Sequence[Start]) -> list[Start]:
    """The starts after whole fits on the device. The usual path then only checks them, and takes the Hessian."""
    ended = list(starts)
    # Simulated counts can leave an age unobserved, which may change a structure. Only equal ones can run together.
    for structure in dict.fromkeys(problem.structure for problem in problems):
        positions = [position for position, problem in enumerate(problems) if problem.structure == structure]
        searches = []
        for position in positions:
            problem = problems[position]
            start = starts[position]
            hessian = _first_hessian(problem, start)
            searches.append(prepare_search(problem.likelihood, start.theta, start.effects, problem.box, hessian))
        searches += searches[:1] * (BATCH - len(searches))  # a batch is always full, so that one program serves

        ends = descend_together(problems[positions[0]].likelihood, searches)
        for position, (theta, effects) in zip(positions, ends, strict=False):
            if np.isfinite(theta).all() and np.isfinite(effects).all():
                theta = snapped(theta, problems[position].box)
                ended[position] = replace(starts[position], theta=theta, effects=effects, quadratic=None)
    return ended


def _first_hessian(problem: Problem, start: Start) -> np.ndarray:
    if start.quadratic:
        return start.quadratic.hessian
    point = problem.likelihood.at(start.theta, start.effects)
    return Quadratic(*problem.likelihood.curvature(point, problem.box.free)).hessian
