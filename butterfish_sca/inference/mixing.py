"""How well chains have mixed, by the measures that Stan reports: those of Vehtari and others (2021).

Each chain is split in two, and the draws are replaced by the normal scores of their ranks. R-hat then compares the
variance between the halves with that within them, and is near 1 once they agree. The effective size is the number of
independent draws that would tell as much.

Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner P-C. 2021. Rank-normalization, folding, and localization: an
improved R-hat for assessing convergence of MCMC. Bayesian Analysis 16:667-718.
"""

from typing import NamedTuple

import numpy as np
import scipy  # it imports `special` and `stats`, which are slow, at their first use

# The standard for every sampler here. Both are what that paper recommends, for four chains.
HIGHEST_R_HAT = 1.01
FEWEST_EFFECTIVE = 400  # draws, over all chains


class Mixing(NamedTuple):
    """All are [quantities], and NaN for one that never varies."""

    r_hat: np.ndarray
    ess_bulk: np.ndarray  # the effective size, for the middle of the distribution
    ess_tail: np.ndarray  # the smaller of those for the 5% and 95% quantiles


def mixing(draws: np.ndarray) -> Mixing:
    """The measures for [chains, draws, quantities]. Being of ranks, they are the same on any scale."""
    from numpyro.diagnostics import gelman_rubin

    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])  # [2 · chains, draws / 2, quantities]
    low, median, high = np.quantile(halves, [0.05, 0.5, 0.95], axis=(0, 1))
    scores = _normal_scores(halves)
    folded_scores = _normal_scores(np.abs(halves - median))  # these show chains that differ only in their spread
    with np.errstate(all="ignore"):
        return Mixing(
            r_hat=np.fmax(gelman_rubin(scores), gelman_rubin(folded_scores)),
            ess_bulk=_effective_size(scores),
            ess_tail=np.fmin(_effective_size(1.0 * (halves <= low)), _effective_size(1.0 * (halves <= high))),
        )


def _effective_size(draws: np.ndarray) -> np.ndarray:
    """Draws that alternate can give any large number, so it is capped at n·log₁₀ n, as in Stan."""
    from numpyro.diagnostics import effective_sample_size

    n_draws = draws[..., 0].size
    cap = n_draws * np.log10(n_draws)
    size = effective_sample_size(draws)
    return np.where(size < 0, cap, np.minimum(size, cap))


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """The standard normal quantile of each draw's rank among all chains, with Blom's offsets."""
    ranks = scipy.stats.rankdata(draws.reshape(-1, draws.shape[2]), axis=0)
    return scipy.special.ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)
