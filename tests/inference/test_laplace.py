from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_banded_is_dense, assert_gradient_is_exact
from scipy import stats

from butterfish_sca.inference import banded
from butterfish_sca.inference.colouring import Pattern
from butterfish_sca.inference.delta import Propagator
from butterfish_sca.inference.laplace import Laplace, Term
from butterfish_sca.inference.likelihood import Likelihood
from butterfish_sca.inference.optimum import finish
from butterfish_sca.inference.trust_region import Box

STEPS, WIDTH = 12, 2
PATTERN = Pattern(STEPS, WIDTH, band=2, border=1)
THETA = np.array([0.3, -0.4, 0.2])
Y = np.random.default_rng(0).normal(size=(STEPS, WIDTH))


def normal(x, log_sd):
    return (0.5 * (x / jnp.exp(log_sd)) ** 2 + log_sd + 0.5 * np.log(2 * np.pi)).sum()


def process(theta, u, _):
    """Two AR(2) series, and one effect that all observations share."""
    x = jnp.pad(u[:-1].reshape(STEPS, WIDTH), ((2, 0), (0, 0)))
    return normal(x[2:] - 0.5 * x[1:-1] + 0.3 * x[:-2], theta[1]) + normal(u[-1], 0.0)


def toy(name, link):
    def observations(theta, u, y):
        return normal(y - theta[0] - link(u[:-1].reshape(STEPS, WIDTH) + u[-1]), theta[2])

    laplace = Laplace([Term(observations, 0, 1), Term(process, 2, 3000)], PATTERN, np.ones(PATTERN.size, bool))
    return Likelihood(laplace, name + Path(__file__).read_text(), Y, jax.devices()[0], 100)


@pytest.fixture(scope="module")
def linear():
    return toy("linear", lambda x: x)


@pytest.fixture(scope="module")
def curved():
    return toy("curved", lambda x: jnp.exp(0.5 * x) + 0.1 * x[:, ::-1] ** 2)


def prior_covariance(theta):
    shocks = np.kron(np.eye(STEPS) - 0.5 * np.eye(STEPS, k=-1) + 0.3 * np.eye(STEPS, k=-2), np.eye(WIDTH))
    return np.exp(2 * theta[1]) * np.linalg.inv(shocks.T @ shocks) + 1


def test_a_linear_gaussian_model_gets_its_exact_likelihood(linear):
    covariance = prior_covariance(THETA) + np.exp(2 * THETA[2]) * np.eye(Y.size)
    exact = -stats.multivariate_normal(np.full(Y.size, THETA[0]), covariance).logpdf(Y.ravel())
    assert linear.at(THETA, np.zeros(PATTERN.size)).nll == pytest.approx(exact, abs=1e-10)


def test_the_delta_method_gives_the_kriging_variance(linear):
    box = Box(np.array([0]), np.array([-9.0]), np.array([9.0]))
    optimum = finish(linear, linear.at(THETA, np.zeros(PATTERN.size)), box)
    signal = Propagator(linear, "signal", lambda theta, u, *_: {"x": theta[0] + u[:-1] + u[-1]})
    prior = prior_covariance(THETA) + 1e6  # a flat prior on the mean
    posterior = np.linalg.inv(np.linalg.inv(prior) + np.eye(Y.size) / np.exp(2 * THETA[2]))
    np.testing.assert_allclose(signal.estimate(optimum)[1]["x"], np.sqrt(posterior.diagonal()), rtol=1e-4)


def test_a_parameter_that_presses_on_its_bound_is_held_there(linear):
    box = Box(np.arange(3), np.array([4.0, -9, -9]), np.full(3, 9.0))
    optimum = finish(linear, linear.at(np.array([6.0, 0, 0]), np.zeros(PATTERN.size)), box)
    assert optimum.is_minimum and optimum.held[0] and optimum.point.theta[0] == 4


def test_the_gradient_of_a_curved_model_is_exact(curved):
    assert_gradient_is_exact(curved, THETA, np.zeros(PATTERN.size), np.arange(3))


def test_banded_algebra_with_a_border_matches_dense(curved):
    point, hessian = assert_banded_is_dense(curved, THETA, np.zeros(PATTERN.size))
    inverse, selected = np.linalg.inv(hessian), banded.selected_inverse(point.factor)
    np.testing.assert_allclose(banded.solve(point.factor, jnp.eye(PATTERN.size)), inverse, atol=1e-7)
    np.testing.assert_allclose(selected.diagonal[2], inverse[8:12, 8:12], atol=1e-7)
    np.testing.assert_allclose(selected.below[2], inverse[8:12, 4:8], atol=1e-7)
    np.testing.assert_allclose(selected.border, inverse[:, -1:], atol=1e-7)


def test_the_mode_is_found_from_far_away(curved):
    near = curved.at(THETA, np.zeros(PATTERN.size))
    assert curved.at(THETA, np.full(PATTERN.size, 12.0)).nll == pytest.approx(near.nll, abs=1e-8)
