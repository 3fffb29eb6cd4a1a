"""Whether a fit converged, and what its user should know about bounds and confounding."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from butterfish_sca.config.run import toml_key
from butterfish_sca.fitting.solution import AS_FITTED, Solution
from butterfish_sca.forms.parameters import Limits, Parameter
from butterfish_sca.inference.optimum import Optimum

CONFOUNDED_CORRELATION = 0.98
CONFOUNDED_SE = 1.0  # on θ's scale; for most parameters, a factor of e


@dataclass(frozen=True)
class Verdict:
    converged: bool
    worth_retrying: bool
    warnings: list[str]
    at_bound: list[str]
    confounded: list[list[str]]


def judge(solution: Solution) -> Verdict:
    """Converged means: a minimum, no parameter run away, and SSB and the last F determined by the data."""
    optimum, free = solution.optimum, solution.problem.free
    theta = optimum.point.theta
    failures, warnings, at_bound, runaway = [], [], [], []
    if not np.isfinite(optimum.point.nll):
        return Verdict(False, True, ["The likelihood can't be computed, even at the starting values."], [], [])
    if not optimum.is_minimum:
        slopes = np.abs(optimum.point.gradient[optimum.box.free] * ~optimum.held)
        steepest = f"the largest gradient is {optimum.max_gradient:.2g}, for {free[int(slopes.argmax())].name}"
        saddle = "the Hessian is not positive definite, and " if optimum.is_saddle else ""
        failures.append(f"The optimiser found no minimum: {saddle}{steepest}.")
    for at in np.flatnonzero(optimum.held):
        parameter, value = free[at], theta[optimum.box.free[at]]
        side, limit = ("lower", Limits.LOWER) if value <= optimum.box.lower[at] else ("upper", Limits.UPPER)
        if limit in parameter.limits:
            at_bound.append(parameter.name)
            line = f"{toml_key(parameter.name)} = {parameter.shown(value):.6g}"
            warnings.append(
                f"{parameter.name} is on its {side} bound and was held there, so it has no standard error. To fix "
                f"it, add under [parameters.fixed]: {line}"
            )
        else:
            runaway.append(parameter.name)
    if runaway:
        failures.append(f"These ran away, as the data put no limit on them: {_listed(runaway)}.")
        # Held, they would hide what they are confounded with.
        held = np.array([p.name in at_bound for p in free])
        hessian, sensitivity = solution.problem.likelihood.hessian(optimum.point, optimum.box.free[~held], central=True)
        optimum = Optimum(optimum.point, optimum.box, held, hessian, sensitivity)
    groups = _confounded(optimum.root, [p for p, held in zip(free, optimum.held, strict=True) if not held])
    for group in groups:
        if len(group) > 1:
            warnings.append(
                f"These parameters are confounded, as the data can barely tell them apart: {_listed(group)}. Fix "
                "one of them, or for a q give it a prior."
            )
        else:
            warnings.append(
                f"The data say next to nothing about {group[0]}. Consider fixing it under [parameters.fixed]."
            )
    if not failures and _scale_is_open(solution):
        failures.append(
            "The data don't determine SSB or the last year's F: the likelihood is flat along a direction that "
            "changes them."
        )
    return Verdict(not failures, not optimum.is_minimum or bool(runaway), failures + warnings, at_bound, groups)


def _scale_is_open(solution: Solution) -> bool:
    if not solution.optimum.n_flat:
        return False
    slopes, active = next(solution.propagator.slopes(solution.optimum, AS_FITTED))[1], solution.problem.active
    flat = np.column_stack([slopes.log.ssb[:, active], slopes.log.f[:, active][:, -1]])[: solution.optimum.n_flat]
    return bool((np.abs(flat) > 1).any())


def _confounded(root: np.ndarray, interior: list[Parameter]) -> list[list[str]]:
    """Groups of poorly known parameters that move together, and single ones that are not known at all."""
    errors = np.sqrt((root**2).sum(1))
    vague = np.flatnonzero(errors > CONFOUNDED_SE)
    unit = root[vague] / errors[vague, None]
    linked = np.abs(unit @ unit.T) > CONFOUNDED_CORRELATION
    labels = np.arange(len(vague))
    if np.triu(linked, 1).any():
        from scipy.sparse.csgraph import connected_components  # slow to import

        labels = connected_components(linked, directed=False)[1]
    groups = [vague[labels == label] for label in dict.fromkeys(labels)]
    return [[interior[at].name for at in group] for group in groups if len(group) > 1 or errors[group[0]] > 20]


def _listed(names: Iterable[str]) -> str:
    """Runs of years or ages are shortened, and come last."""
    stems: dict[str, list[str]] = {}
    for name in names:
        stems.setdefault(re.sub(r"\.(age)?\d+$", "", name), []).append(name)
    single = [name for own in stems.values() if len(own) <= 2 for name in own]
    return ", ".join(single + [f"{stem}.* ({len(own)} of them)" for stem, own in stems.items() if len(own) > 2])
