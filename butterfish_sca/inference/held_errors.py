"""How the errors of values that a fit holds fixed reach its estimates, by the delta method.

If a held value moves, the estimates move to the new optimum: θ by −V·f_θh, where V is their covariance and f_θh the
cross-curvature, and û with both. Some held values have errors of their own, which are independent. Others were worked
out from the estimates, and so `follow` them: an error in the estimates moves those, which moves the estimates again.
That loop is linear, and is solved here. Everything ends as a function of independent standard normals, as in delta.py.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from butterfish_sca.inference import banded
from butterfish_sca.inference.likelihood import Likelihood, Point
from butterfish_sca.inference.optimum import Optimum
from butterfish_sca.numerics import Array


class Following(NamedTuple):
    """Held values that are functions of the estimates, with their slopes."""

    places: np.ndarray  # [followers], in θ
    in_theta: np.ndarray  # [followers, θ]
    in_effects: np.ndarray  # [followers, effects]
    in_normals: np.ndarray  # [followers, effects]: along each of the standard normals b behind the random effects


class HeldErrors(NamedTuple):
    """The normals are those behind θ and behind u (a and b in delta.py), and then one for each independent error."""

    n_independent: int
    loadings: np.ndarray  # [normals, held values]: how far each moves with each normal
    theta_change: np.ndarray  # [held values, θ]: for a unit change in each, with that change itself
    mode_change: np.ndarray  # [held values, effects]


def _slopes(function: Callable[..., Array], theta: Array, effects: Array, factor: Any, data: Any) -> tuple[Array, ...]:
    in_theta, in_effects = jax.jacrev(function, (0, 1))(theta, effects, data)
    in_normals = in_effects if factor is None else banded.whiten(factor, in_effects.T).T
    return in_theta, in_effects, in_normals


def slopes_of_followers(
    likelihood: Likelihood, point: Point, name: str, function: Callable[..., Array], places: np.ndarray
) -> Following:
    """`function(θ, u, data)` gives what the held values follow, and `name` names its program.

    `places` has the place in θ of the follower of each of its values, or −1 if that one has none.
    """
    program = likelihood.program(name, partial(_slopes, function))
    slopes = program(point.theta, point.mode, point.factor, likelihood.data)
    is_followed = places >= 0
    return Following(places[is_followed], *(np.asarray(each)[is_followed] for each in slopes))


def held_errors(
    likelihood: Likelihood, optimum: Optimum, places: np.ndarray, sd: np.ndarray, followers: Following | None
) -> HeldErrors:
    """For independent errors at these `places` in θ, with these standard deviations; and for any `followers`."""
    interior = optimum.interior
    held = places if followers is None else np.concatenate([places, followers.places])
    curvature, sensitivity = likelihood.curvature(optimum.point, np.concatenate([interior, held]))
    cross_curvature = curvature[: len(interior), len(interior) :]
    response = -optimum.root @ (optimum.root.T @ cross_curvature)  # [interior, held values]

    theta_change = np.zeros((len(held), len(optimum.point.theta)))
    theta_change[:, interior] = response.T
    theta_change[np.arange(len(held)), held] = 1
    mode_change = (sensitivity[:, len(interior) :] + optimum.sensitivity @ response).T

    n_of_fit = len(interior) + len(likelihood.drawn)
    loadings = np.vstack([np.zeros((n_of_fit, len(places))), np.diag(sd)])
    if followers is not None:
        # How what is followed moves with each held value, [held values, followers].
        feedback = theta_change @ followers.in_theta.T + mode_change @ followers.in_effects.T
        along_a = (followers.in_theta[:, interior] + followers.in_effects @ optimum.sensitivity) @ optimum.root
        along_b = followers.in_normals[:, likelihood.drawn]
        first_move = np.vstack([along_a.T, along_b.T, sd[:, None] * feedback[: len(places)]])  # [normals, followers]
        whole_move = first_move @ np.linalg.inv(np.eye(len(followers.places)) - feedback[len(places) :])
        loadings = np.hstack([loadings, whole_move])
    return HeldErrors(len(places), loadings, theta_change, mode_change)
