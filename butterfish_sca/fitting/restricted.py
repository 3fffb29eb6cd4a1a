"""Restricted likelihood: the variances, correlations and dispersions are optimised, and the rest integrated out."""

from dataclasses import replace

import numpy as np

from butterfish_sca.fitting.descent import Attempt, attempts, start_at
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.search import Outcome
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.forms.parameters import Role
from butterfish_sca.inference.optimum import WEAK
from butterfish_sca.runtime.threads import on_one_core

LEAST_START = 0.1  # of a process deviation; where one has vanished the likelihood is too flat to leave
NOTABLE, SERIOUS = 0.05, 0.5  # a change in the log of SSB; and one in standard errors
STEP = 1e-3


def restricted(problem: Problem, plain: Outcome, optimizer: str) -> Outcome:
    """From the optimum of the plain likelihood, which has settled in which basin the other parameters lie."""
    near = plain.chosen.solution
    shown = near.problem.shown(near.theta)
    shown |= {p.name: max(shown[p.name], LEAST_START * p.scale) for p in problem.free if p.role is Role.PROCESS_SD}
    first = start_at(problem, "from the maximum-likelihood fit", shown, near.effects_by_name, margin=0.02)
    best = min(attempts(problem, first, optimizer), key=lambda attempt: attempt.rank)
    # Integrating out what the data leave open would hide that they do.
    was, verdict = plain.chosen.verdict, best.verdict
    if not (was.converged or was.singular or was.collapsed):
        warnings = ["The maximum-likelihood fit that this starts from did not converge.", *was.warnings]
        verdict = replace(verdict, converged=False, warnings=warnings, confounded=was.confounded)
    elif was.converged:
        verdict = replace(
            verdict, warnings=[*verdict.warnings, *was.left_open], confounded=verdict.confounded or was.confounded
        )
    notes = [[f"By maximum likelihood: {text}" for text in texts] for texts in (plain.warnings, plain.notices)]
    return Outcome(Attempt(best.how, best.solution, verdict), [], *notes)


def likely_change(solution: Solution) -> float:
    """About how far REML would move the log of the last year's SSB, from one Newton step.

    REML adds ½ log det of the other parameters' Hessian to the nll. SSB moves by minus that term's slope along the
    variances' covariance with SSB, which takes one more Hessian, and a cheap one will do.
    """
    problem, optimum, likelihood = solution.problem, solution.optimum, solution.problem.likelihood
    is_variance = np.array(
        [p.is_variance for p, held in zip(problem.free, optimum.held, strict=True) if not held], bool
    )
    if is_variance.all() or not is_variance.any():
        return 0.0
    slopes = np.zeros(0)
    for _, batch in solution.propagator.slopes(optimum):
        if len(slopes := np.append(slopes, batch.stocks[0].log.ssb[:, -1])) >= len(is_variance):
            break
    covariance = (optimum.root @ slopes[: len(is_variance)]) * is_variance
    # The other parameters follow the variances, as they would in a refit.
    hessian, others = optimum.hessian, ~is_variance
    direction = covariance.copy()
    direction[others] = -np.linalg.lstsq(hessian[others][:, others], hessian[others] @ covariance, rcond=1e-10)[0]
    length = STEP / max(np.abs(direction).max(), 1e-12)
    theta = optimum.point.theta.copy()
    theta[optimum.interior] += length * direction
    moved = likelihood.at(theta, optimum.point.mode + length * optimum.sensitivity @ direction)
    before, after = (likelihood.curvature(point, optimum.interior[others])[0] for point in (optimum.point, moved))
    # Along a direction that the data leave open, the Hessian's change is rounding error.
    values, vectors = np.linalg.eigh(before)
    changes = np.einsum("ij,ik,kj->j", vectors, after - before, vectors, optimize=True)
    return float(-0.5 * (changes / np.where(values > WEAK, values, np.inf)).sum() / length)


def change_by_reml(attempt: Attempt) -> float | None:
    """None for a fit to which REML doesn't apply."""
    problem = attempt.solution.problem
    if not (attempt.verdict.converged and problem.objective.is_likelihood and problem.assembly.blocks):
        return None
    with np.errstate(all="ignore"), on_one_core():
        return None if problem.is_restricted else likely_change(attempt.solution)


def reml_advice(attempt: Attempt, change: float | None) -> tuple[list[str], list[str]]:
    """Warnings and notices for a maximum-likelihood fit whose answer REML would change."""
    if change is None:
        return [], []
    _, solution, verdict = attempt
    problem, error = solution.problem, float(solution.errors.log.ssb[-1])
    head, tail = "Maximum likelihood understates the process variances", 'estimation = "reml"'
    if abs(change) > NOTABLE:
        text = (
            f"{head}, and here that matters: {tail} would make the SSB of {problem.last_year} roughly "
            f"{abs(np.expm1(change)):.0%} {'higher' if change > 0 else 'lower'}, with intervals that are nearer 95%."
        )
        return ([text], []) if abs(change) > SERIOUS * error else ([], [text])
    if any(problem.parameters[name].role is Role.PROCESS_SD for name in verdict.at_bound):
        return [], [f"{head}, so one that has vanished may come back with {tail}, and change the answer."]
    return [], []
