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

BATCH = 16


def replicate_groups(count: int, seed: int, batched: bool | None, device: str | None) -> tuple[list[list[int]], bool]:
    """The replicates' numbers, grouped into jobs. By default they are batched on any device but a CPU."""
    if not 1 <= count <= MAX_REPLICATES:
        raise InputError(f"replicates: {count} is outside 1 to {MAX_REPLICATES}")
    if seed < 0:
        raise InputError(f"seed: {seed} is negative")
    if batched is None:
        platform = device.partition(":")[0] if device else find_device(None).platform  # it may be a cluster's
        batched = platform != "cpu"
    size = BATCH if batched else 1
    return [list(range(first, min(first + size, count + 1))) for first in range(1, count + 1, size)], batched


def group_name(what: str, numbers: Sequence[int]) -> str:
    return f"{what} {numbers[0]}" + (f" to {numbers[-1]}" if len(numbers) > 1 else "")


def descended(problems: Sequence[Problem], starts: Sequence[Start]) -> list[Start]:
    """The starts after whole fits on the device; the usual path then only checks them and takes the Hessian."""
    result = list(starts)
    # Simulated counts can leave an age unobserved, which may change a structure.
    for structure in dict.fromkeys(problem.structure for problem in problems):
        own = [at for at, problem in enumerate(problems) if problem.structure == structure]
        searches = [
            prepare_search(
                problems[at].likelihood,
                starts[at].theta,
                starts[at].effects,
                problems[at].box,
                _first_hessian(problems[at], starts[at]),
            )
            for at in own
        ]
        ends = descend_together(problems[own[0]].likelihood, searches + searches[:1] * (BATCH - len(own)))
        for at, (theta, effects) in zip(own, ends, strict=False):
            if np.isfinite(theta).all() and np.isfinite(effects).all():
                result[at] = replace(
                    starts[at], theta=snapped(theta, problems[at].box), effects=effects, quadratic=None
                )
    return result


def _first_hessian(problem: Problem, start: Start) -> np.ndarray:
    likelihood = problem.likelihood
    return (
        start.quadratic or Quadratic(*likelihood.curvature(likelihood.at(start.theta, start.effects), problem.box.free))
    ).hessian
