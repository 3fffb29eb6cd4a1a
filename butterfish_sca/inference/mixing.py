"""How well chains have mixed, by the rank-normalised measures of Vehtari and others (2021)."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats


class Mixing(NamedTuple):
    """All are [quantities], and NaN for one that never varies."""

    r_hat: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray  # of the 5% and 95% quantiles


def mixing(draws: np.ndarray) -> Mixing:
    """Of [chains, draws, quantities]. Being ranks, these are the same on any scale."""
    from numpyro.diagnostics import effective_sample_size, gelman_rubin

    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    low, median, high = np.quantile(split, [0.05, 0.5, 0.95], axis=(0, 1))
    bulk, folded = _normal_scores(split), _normal_scores(np.abs(split - median))
    most = split[..., 0].size * np.log10(split[..., 0].size)

    def effective(values: np.ndarray) -> np.ndarray:
        size = effective_sample_size(values)
        return np.where(size < 0, most, np.minimum(size, most))  # draws that alternate can give any large number

    with np.errstate(all="ignore"):
        tail = np.fmin(effective(1.0 * (split <= low)), effective(1.0 * (split <= high)))
        return Mixing(np.fmax(gelman_rubin(bulk), gelman_rubin(folded)), effective(bulk), tail)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    ranks = stats.rankdata(draws.reshape(-1, draws.shape[2]), axis=0)
    return special.ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)
