from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from butterfish_sca.inference.colouring import Pattern
from butterfish_sca.inference.laplace import Laplace, Term
from butterfish_sca.inference.likelihood import Likelihood
from butterfish_sca.inference.nuts import Nuts
from butterfish_sca.inference.optimum import finish
from butterfish_sca.inference.trust_region import Box
from butterfish_sca.inference.whitening import Whitening

Y = np.array([1.4, -0.3, 0.9, 2.2, 0.1, 1.0, -0.8, 0.6])


def test_a_funnel_whose_posterior_is_known_exactly():
    """y ~ N(μ + u, 1) and u ~ N(0, σ), with μ flat and log σ a standard normal."""

    def density(theta, u, y):
        of_effects = 0.5 * (u / jnp.exp(theta[1])) ** 2 + theta[1]
        return (0.5 * (y - theta[0] - u) ** 2 + of_effects).sum() + 0.5 * theta[1] ** 2

    laplace = Laplace([Term(density, 0, 8)], Pattern(1, 8, 1), np.ones(8, bool))
    likelihood = Likelihood(laplace, Path(__file__).read_text(), Y, jax.devices()[0], 100)
    mode = finish(likelihood, likelihood.at(np.zeros(2), 0 * Y), Box(np.arange(2), np.full(2, -9.0), np.full(2, 9.0)))
    sampler = Nuts(likelihood, Whitening.at(likelihood, mode, [1]), 0.85)
    state, blocks = sampler.start(np.random.default_rng(1)), []
    for _ in range(103):
        state, block = sampler.advance(state)
        blocks.append(block)
    theta = np.concatenate([block.theta for block in blocks[3:]])[::4]

    log_sd = np.linspace(-6, 4, 4001)
    variance = 1 + np.exp(2 * log_sd)
    weights = variance**-3.5 * np.exp(-0.5 * 8 * Y.var() / variance - 0.5 * log_sd**2)
    weights /= weights.sum()
    assert stats.kstest(theta[:, 1], lambda x: np.interp(x, log_sd, weights.cumsum())).pvalue > 0.01
    of_mean = stats.norm(Y.mean(), np.sqrt(variance / 8))
    assert stats.kstest(theta[:, 0], lambda x: of_mean.cdf(x[:, None]) @ weights).pvalue > 0.01
    assert not any(block.diverging.any() for block in blocks[3:])
