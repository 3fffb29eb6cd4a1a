"""How the diversity of a predator's prey grows with the stomachs sampled, which shows whether they are enough."""

import numpy as np
import pandas as pd
from scipy.special import entr

# The first two are those of the paper on fish consumption of butterfish in 1973-2019.
ORDERS = 100  # random orders of the stomachs, over which a curve is averaged
LEVEL_SLOPE = 0.1  # the gain in diversity for each stomach, at or below which a curve counts as level
LONGEST_CURVE = 200  # stomachs, unless twice the minimum sample is more; a judgement


def diversity_curves(
    contents: pd.DataFrame, min_stomachs: int, random: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each predator's curve of diversity against the number of stomachs, and a row that sums each curve up.

    `contents` is [stomachs, prey] in grams, with the predator in its index.
    """
    curves = []
    summaries = []
    for predator, stomachs in contents.groupby("predator"):
        n_points = min(len(stomachs), max(LONGEST_CURVE, 2 * min_stomachs))
        curve = _mean_cumulative_diversity(stomachs.to_numpy(), n_points, random)
        curves.append(pd.DataFrame({"predator": predator, "stomachs": np.arange(1, n_points + 1), "diversity": curve}))

        slope = (curve[2:] - curve[:-2]) / 2  # over three points, of which the first slope ends at the third stomach
        level_points = np.flatnonzero(slope <= LEVEL_SLOPE) + 3
        reaches_minimum = min_stomachs <= n_points and curve[-1] > 0
        summaries.append(
            {
                "predator": predator,
                "stomachs": len(stomachs),
                "level_from": level_points[0] if len(level_points) else np.nan,
                "share_of_diversity_at_minimum": curve[min_stomachs - 1] / curve[-1] if reaches_minimum else np.nan,
            }
        )
    return pd.concat(curves, ignore_index=True), pd.DataFrame(summaries)


def _mean_cumulative_diversity(grams: np.ndarray, n_points: int, random: np.random.Generator) -> np.ndarray:
    """Shannon's −Σ p·log p of the prey weights in the first 1, 2, ... `n_points` stomachs, averaged over orders."""
    shuffled = [grams[random.permutation(len(grams))[:n_points]] for _ in range(ORDERS)]
    pooled = np.cumsum(shuffled, axis=1)  # [orders, points, prey]
    shares = pooled / np.maximum(pooled.sum(-1, keepdims=True), 1e-300)
    return entr(shares).sum(-1).mean(0)
