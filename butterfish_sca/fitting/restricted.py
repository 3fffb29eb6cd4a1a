"""Restricted likelihood: the variances, correlations and dispersions are optimised, and the rest integrated out.

All those that are optimised are called variances here.
"""

from dataclasses import replace

import numpy as np

from butterfish_sca.fitting.descent import Attempt, attempts, best_of, start_at
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.search import SearchResult
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.forms.parameters import Role
from butterfish_sca.inference.optimum import WEAK
from butterfish_sca.runtime.threads import on_one_core

# These are judgements.
LEAST_STARTING_SD = 0.1  # of a process; where one has vanished, the likelihood is too flat to leave
MARGIN_FROM_BOUNDS = 0.02  # a share of its range, inside which each integrated parameter starts
NOTABLE = 0.05  # a change in the log of SSB, which gets a notice
SERIOUS = 0.5  # that change in standard errors, which gets a warning
STEP = 1e-3  # on θ's scale, for a difference


def restricted(problem: Problem, plain: SearchResult, optimizer: str) -> SearchResult:
    """From the optimum of the `plain` likelihood, which has settled in which basin the other parameters lie."""
    near = plain.chosen.solution
    values = near.parameters_by_name
    for parameter in problem.free:
        if parameter.role is Role.PROCESS_SD:
            values[parameter.name] = max(values[parameter.name], LEAST_STARTING_SD * parameter.scale)
    start = start_at(
        problem, "from the maximum-likelihood fit", values, near.effects_by_name, margin=MARGIN_FROM_BOUNDS
    )
    best = best_of(attempts(problem, start, optimizer))

    # Integrating out what the data leave open would hide that they do, so the plain fit's findings are kept.
    plain_verdict = plain.chosen.verdict
    verdict = best.verdict
    if plain_verdict.converged:
        warnings = [*verdict.warnings, *plain_verdict.left_open]
        verdict = replace(verdict, warnings=warnings, confounded=verdict.confounded or plain_verdict.confounded)
    elif not (plain_verdict.singular or plain_verdict.collapsed):
        warnings = ["The maximum-likelihood fit that this starts from did not converge.", *plain_verdict.warnings]
        verdict = replace(verdict, converged=False, warnings=warnings, confounded=plain_verdict.confounded)
    return SearchResult(
        chosen=Attempt(best.how, best.solution, verdict),
        optima=[],
        warnings=[f"By maximum likelihood: {text}" for text in plain.warnings],
        notices=[f"By maximum likelihood: {text}" for text in plain.notices],
    )


def likely_change(solution: Solution) -> float:
    """About how far REML would move the log of the last year's SSB, from one Newton step. It is for one stock.

    REML adds ½ log det of the other parameters' Hessian to the nll. SSB moves by minus that term's slope along the
    variances' covariance with SSB, which takes one more Hessian, and a cheap one will do.
    """
    optimum = solution.optimum
    likelihood = solution.problem.likelihood
    is_variance = np.array([parameter.is_variance for parameter in solution.problem.free], bool)[~optimum.held]
    is_other = ~is_variance
    if is_variance.all() or not is_variance.any():
        return 0.0

    # The direction of the step: the variances move by their covariance with SSB, and the others follow as in a refit.
    covariance = (optimum.root @ _slopes_of_last_ssb(solution)) * is_variance
    hessian = optimum.hessian
    direction = covariance.copy()
    pull_on_others = hessian[is_other] @ covariance
    direction[is_other] = -np.linalg.lstsq(hessian[is_other][:, is_other], pull_on_others, rcond=1e-10)[0]
    length = STEP / max(np.abs(direction).max(), 1e-12)

    theta = optimum.point.theta.copy()
    theta[optimum.interior] += length * direction
    moved = likelihood.at(theta, optimum.point.mode + length * optimum.sensitivity @ direction)
    hessian_before, _ = likelihood.curvature(optimum.point, optimum.interior[is_other])
    hessian_after, _ = likelihood.curvature(moved, optimum.interior[is_other])

    # The log det changes by each eigenvalue's relative change. Along a direction that the data leave open, that is
    # rounding error, and is left out.
    eigenvalues, eigenvectors = np.linalg.eigh(hessian_before)
    changes = np.einsum("ij,ik,kj->j", eigenvectors, hessian_after - hessian_before, eigenvectors, optimize=True)
    relative_changes = changes / np.where(eigenvalues > WEAK, eigenvalues, np.inf)
    return float(-0.5 * relative_changes.sum() / length)


def _slopes_of_last_ssb(solution: Solution) -> np.ndarray:
    """Those of its log along each column of `Optimum.root`, which come first among the delta method's directions."""
    n_directions = len(solution.optimum.interior)
    slopes = np.zeros(0)
    for _, batch in solution.propagator.slopes(solution.optimum):
        slopes = np.append(slopes, batch.stocks[0].log.ssb[:, -1])
        if len(slopes) >= n_directions:
            break
    return slopes[:n_directions]


def change_by_reml(attempt: Attempt) -> float | None:
    """`likely_change`; or None for a fit to which it doesn't apply."""
    problem = attempt.solution.problem
    has_random_effects = problem.stocks[0].objective.is_likelihood and problem.layout.blocks
    if not (attempt.verdict.converged and has_random_effects) or problem.is_restricted or problem.data.is_joint:
        return None
    with np.errstate(all="ignore"), on_one_core():
        return likely_change(attempt.solution)


def reml_advice(attempt: Attempt, change: float | None) -> tuple[list[str], list[str]]:
    """Warnings and notices for a maximum-likelihood fit whose answer REML would `change`."""
    if change is None:
        return [], []
    problem = attempt.solution.problem
    fact = "Maximum likelihood understates the process variances"
    key = 'estimation = "reml"'
    if abs(change) > NOTABLE:
        text = (
            f"{fact}, and here that matters: {key} would make the SSB of {problem.last_year} roughly "
            f"{abs(np.expm1(change)):.0%} {'higher' if change > 0 else 'lower'}, with intervals that are nearer 95%."
        )
        standard_error = float(attempt.solution.stocks[0].errors.log.ssb[-1])
        return ([text], []) if abs(change) > SERIOUS * standard_error else ([], [text])
    if any(problem.parameters[name].role is Role.PROCESS_SD for name in attempt.verdict.at_bound):
        return [], [f"{fact}, so one that has vanished may come back with {key}, and change the answer."]
    return [], []
