"""What the estimators' intervals and random draws share."""

import numpy as np

INTERVAL = (0.025, 0.975)  # the quantiles that bound a 95% interval
Z95 = 1.96  # the standard deviations either side of a normal's mean that hold 95% of it


def gamma_draws(random: np.random.Generator, mean: float, sd: float, count: int) -> np.ndarray:
    """Draws [count] from the gamma with this mean and standard deviation; or without an `sd` above 0, the mean.

    A mean at or below zero, as a temperature may have, can't be a gamma's, and is drawn as a normal's.
    """
    if not sd > 0:
        return np.full(count, mean)
    if mean > 0:
        return random.gamma(shape=(mean / sd) ** 2, scale=sd**2 / mean, size=count)
    return random.normal(mean, sd, count)
