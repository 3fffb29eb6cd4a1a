"""A fit's joint density times its priors, with each parameter on a scale that has no bounds."""

from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np

from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.forms.parameters import Role
from butterfish_sca.inference.laplace import Laplace, Term
from butterfish_sca.inference.likelihood import Likelihood
from butterfish_sca.inference.optimum import Optimum, finish
from butterfish_sca.inference.trust_region import Box
from butterfish_sca.inference.whitening import Whitening
from butterfish_sca.model.density import laplace
from butterfish_sca.model.layout import Data, Structure
from butterfish_sca.model.priors import Priors, weak_prior
from butterfish_sca.model.unbounded import Unbounded
from butterfish_sca.numerics import Array


class _Given(NamedTuple):
    data: Data
    scales: Unbounded  # [all of θ]
    priors: Priors  # [all of θ]

    def prior_nll(self, v: Array) -> Array:
        theta = self.scales.fitted(v)
        # Priors are densities of θ, but v stands for a selectivity itself, of which θ is the log.
        of_log = self.scales.is_natural * (self.priors.precision > 0) * theta
        return (self.priors.nll(theta) + of_log - self.scales.log_slope(v)).sum()


@lru_cache(maxsize=16)
def _with_priors(structure: Structure) -> Laplace:
    plain = laplace(structure)

    def rescaled(term: Term) -> Term:
        def density(v: Array, effects: jax.Array, given: _Given) -> Array:
            nll = term.density(jax.numpy.asarray(given.scales.fitted(v)), effects, given.data)
            return nll + given.prior_nll(v) if term is plain.terms[-1] else nll

        return term._replace(density=jax.jit(density, inline=True))

    return Laplace(list(map(rescaled, plain.terms)), plain.pattern, plain.used)


def sampled_problem(fitted: Problem) -> Problem:
    problem = Problem(fitted.run, fitted.inputs, fitted.device, for_sampling=True)
    problem.long_run_factor = fitted.long_run_factor
    return problem


class Density:
    def __init__(self, fitted: Solution) -> None:
        self.fitted, self.problem = fitted, sampled_problem(fitted.problem)
        problem, structure = self.problem, self.problem.structure
        self.priors = {p.name: problem.priors.get(p.name) or weak_prior(p) for p in problem.free}
        free_at = {problem.positions[p.name]: p for p in problem.free}
        in_theta = [free_at.get(at) for at in range(structure.n_parameters)]
        # A deviation stays a plain log, as the funnels need. Bounds that only stop a runaway give way to a prior.
        self.bounded = {
            p.name for p in problem.free if p.role is not Role.PROCESS_SD and (p.limits or not self.priors[p.name])
        }
        self.scales = Unbounded.of([p if p and p.name in self.bounded else None for p in in_theta])
        priors = Priors.of(in_theta, [self.priors[p.name] if p else None for p in in_theta])
        given = _Given(problem.assembly.data, self.scales, priors)
        name, device = f"posterior {structure.digest}", problem.likelihood.device
        self.likelihood = Likelihood(_with_priors(structure), name, given, device, structure.n_observed_cells)

    def theta(self, v: np.ndarray) -> np.ndarray:
        """From the scales without bounds, on which the likelihood and the sampler work."""
        return np.asarray(self.scales.fitted(v))

    def mode(self) -> Optimum:
        """Of the parameters, with the random effects integrated out by Laplace's approximation."""
        problem, free = self.problem, self.problem.box.free
        theta = problem.theta(self.fitted.problem.shown(self.fitted.theta))
        deviations = self._log_deviations
        theta[deviations] = np.maximum(theta[deviations], np.log(0.05))
        v, effects = self.scales.free(theta, margin=1e-3), problem.effects(self.fitted.effects_by_name)
        box = Box(free, v[free] - 30, v[free] + 30)
        return finish(self.likelihood, self.likelihood.at(v, effects), box)

    @property
    def _log_deviations(self) -> list[int]:
        return [self.problem.positions[p.name] for p in self.problem.free if p.role is Role.PROCESS_SD]

    def whitening(self, mode: Optimum) -> Whitening:
        return Whitening.at(self.likelihood, mode, self._log_deviations)
