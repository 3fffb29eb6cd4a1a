"""A fit's joint density times its priors. The sampler sees each parameter on a scale v that has no bounds."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import jax
import numpy as np

from butterfish_sca.fitting.food_errors import biomass_behind_diets
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.forms.parameters import Parameter, Role
from butterfish_sca.inference.held_errors import Following
from butterfish_sca.inference.laplace import Laplace, Term
from butterfish_sca.inference.likelihood import Likelihood, Point
from butterfish_sca.inference.optimum import Optimum, finish
from butterfish_sca.inference.trust_region import Box
from butterfish_sca.inference.whitening import Whitening
from butterfish_sca.model.density import laplace
from butterfish_sca.model.priors import Priors, weak_prior
from butterfish_sca.model.structure import Data, Structure
from butterfish_sca.model.unbounded import Unbounded
from butterfish_sca.numerics import Array

# These are judgements, for the search for the posterior's mode.
LEAST_STARTING_SD = 0.05  # of a process
MARGIN_FROM_BOUNDS = 1e-3  # a share of each parameter's range
SEARCH_RANGE = 30  # on each side of the start, in v


class _Followers(NamedTuple):
    """The errors of the biomass behind a joint fit's diets, as straight lines in each draw's θ and u."""

    to_their_places: Array  # [followers, θ]
    in_theta: Array  # [followers, θ]
    in_effects: Array  # [followers, effects]
    at_origin: Array  # [followers]

    @classmethod
    def about(cls, point: Point, following: Following) -> "_Followers":
        """They are zero at this point, which is the fit's."""
        to_their_places = np.eye(len(point.theta))[following.places]
        # They also move the biomass themselves, through M2.
        whole_effect = np.linalg.inv(np.eye(len(following.places)) - following.in_theta[:, following.places])
        in_theta = whole_effect @ (following.in_theta * ~to_their_places.any(0))
        in_effects = whole_effect @ following.in_effects
        return cls(to_their_places, in_theta, in_effects, -(in_theta @ point.theta + in_effects @ point.mode))

    def put_into(self, theta: Array, effects: Array) -> Array:
        values = self.at_origin + theta @ self.in_theta.T + effects @ self.in_effects.T
        return theta + values @ self.to_their_places


class _PosteriorData(NamedTuple):
    """The arguments of the compiled density, beside v and u."""

    data: Data
    scales: Unbounded  # [all of θ]
    priors: Priors  # [all of θ]
    followers: _Followers | None

    def theta(self, v: Array, effects: Array) -> Array:
        theta = self.scales.fitted(v)
        return theta if self.followers is None else self.followers.put_into(theta, effects)

    def prior_nll(self, v: Array) -> Array:
        """The priors, as a density of v."""
        theta = self.scales.fitted(v)
        # Priors are densities of θ, but v stands for a selectivity itself, of which θ is the log.
        from_log_to_natural = self.scales.is_natural * (self.priors.precision > 0) * theta
        return (self.priors.nll(theta) + from_log_to_natural - self.scales.log_slope(v)).sum()


@lru_cache(maxsize=16)
def _with_priors(structure: Structure) -> Laplace:
    """The model's own terms as functions of v, with the priors added to the last."""
    plain = laplace(structure)

    def of_v(term: Term) -> Term:
        def density(v: Array, effects: jax.Array, given: _PosteriorData) -> Array:
            nll = term.density(jax.numpy.asarray(given.theta(v, effects)), effects, given.data)
            return nll + given.prior_nll(v) if term is plain.terms[-1] else nll

        return term._replace(density=jax.jit(density, inline=True))

    return Laplace(list(map(of_v, plain.terms)), plain.pattern, plain.used)


class Density:
    def __init__(self, fitted: Solution) -> None:
        self.fitted = fitted
        self.problem = fitted.problem.varied(for_sampling=True)
        problem = self.problem
        # By name; None is uniform between the bounds.
        self.priors = {free.name: problem.priors.get(free.name) or weak_prior(free) for free in problem.free}
        self.bounded = {free.name for free in problem.free if self._keeps_its_bounds(free)}

        in_theta: list[Parameter | None] = [None] * problem.structure.n_parameters
        for parameter in problem.free:
            in_theta[problem.positions[parameter.name]] = parameter
        self.scales = Unbounded.of([cell if cell and cell.name in self.bounded else None for cell in in_theta])
        priors = Priors.of(in_theta, [self.priors[cell.name] if cell else None for cell in in_theta])
        self._data = _PosteriorData(problem.layout.data, self.scales, priors, self._followers())
        self.likelihood = self._likelihood(self._data)

    def _likelihood(self, data: _PosteriorData) -> Likelihood:
        problem = self.problem
        structure = problem.structure
        name = f"posterior {structure.digest}"
        return Likelihood(_with_priors(structure), name, data, problem.likelihood.device, structure.n_observed_cells)

    @cached_property
    def _banded(self) -> Likelihood:
        """For Laplace's approximation, which only guides the sampler. Followers would tie all years together."""
        return self._likelihood(self._data._replace(followers=None))

    def _followers(self) -> _Followers | None:
        problem = self.problem
        theta = problem.theta(self.fitted.parameters_by_name)
        effects = problem.effects(self.fitted.effects_by_name)
        point = problem.likelihood.blank_point(len(theta))._replace(theta=theta, mode=effects)
        following = biomass_behind_diets(problem, point)
        return None if following is None else _Followers.about(point, following)

    def _keeps_its_bounds(self, parameter: Parameter) -> bool:
        """A process's σ stays a plain log, as its funnel needs. Bounds that only stop a runaway give way to a prior."""
        return parameter.role is not Role.PROCESS_SD and bool(parameter.limits or not self.priors[parameter.name])

    def theta(self, v: np.ndarray, effects: np.ndarray) -> np.ndarray:
        return np.asarray(self._data.theta(v, effects))

    def mode(self) -> Optimum:
        """That of the parameters, with the random effects integrated out by Laplace's approximation."""
        problem = self.problem
        theta = problem.theta(self.fitted.parameters_by_name)
        theta[self._process_sds] = np.maximum(theta[self._process_sds], np.log(LEAST_STARTING_SD))
        v = self.scales.unbounded(theta, MARGIN_FROM_BOUNDS)
        free = problem.box.free
        box = Box(free, v[free] - SEARCH_RANGE, v[free] + SEARCH_RANGE)
        return finish(self._banded, self._banded.at(v, problem.effects(self.fitted.effects_by_name)), box)

    @property
    def _process_sds(self) -> list[int]:
        """The places in θ of the processes' log standard deviations."""
        problem = self.problem
        return [problem.positions[free.name] for free in problem.free if free.role is Role.PROCESS_SD]

    def whitening(self, mode: Optimum) -> Whitening:
        """The change of variables under which the posterior is nearly a standard normal."""
        return Whitening.at(self._banded, mode, self._process_sds)
