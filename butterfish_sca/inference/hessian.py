"""The whole Hessian of the marginal likelihood, from differences of its exact gradient.

The curvature already has all but the log-determinant's share. Among yearly parameters that share dies away with the
years between them, so one difference serves many that lie far apart, and the cost stays linear in years.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from butterfish_sca.inference.likelihood import TIGHT, Likelihood, Point, Years
from butterfish_sca.runtime.threads import in_turn

PERIOD = 24  # years between those that move together, at first
NEGLIGIBLE = 1e-5  # of the share between two parameters, over the root of the product of their curvatures
FIRM = 1.0  # a curvature
STIFF, FLATTEST = 50.0, 8  # see `_by_flattest`
Products = Callable[[np.ndarray], np.ndarray]  # the Hessian times each row


def hessian(
    likelihood: Likelihood, point: Point, free: np.ndarray, central: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """With dû/dθ."""
    curvature, sensitivity = likelihood.curvature(point, free)
    if not (len(point.mode) and len(free)):
        return curvature, sensitivity
    products, years = partial(_products, likelihood, point, free, sensitivity, central), likelihood.years
    matrix = None
    if years and years.are_many:
        matrix = _by_flattest(products, curvature, years.of_parameters[free] >= 0)
    elif years:
        matrix = _by_colours(partial(_products, likelihood, point, free, sensitivity, False), curvature, years, free)
        if matrix is not None and np.isfinite(matrix).all():
            # What the colours leave out counts only along weak directions, so those are taken by themselves.
            values, vectors = np.linalg.eigh(matrix := (matrix + matrix.T) / 2)
            matrix = _exact_along(products, matrix, vectors.T[values < FIRM]) if values[0] < FIRM else matrix
    matrix = products(np.eye(len(free))) if matrix is None else matrix
    return np.nan_to_num((matrix + matrix.T) / 2, posinf=0, neginf=0), sensitivity


def _products(
    likelihood: Likelihood, point: Point, free: np.ndarray, sensitivity: np.ndarray, central: bool, rows: np.ndarray
) -> np.ndarray:
    step = 1e-4 if central else 1e-6

    def gradients(step: float) -> np.ndarray:
        points = np.tile(np.concatenate([[TIGHT], point.theta, point.mode]), (len(rows), 1))
        points[:, 1 + free] += step * rows
        points[:, 1 + len(point.theta) :] += step * rows @ sensitivity.T
        size = max(likelihood.batch // 6, 1)
        batches = np.split(points, range(size, len(points), size))
        return np.concatenate(list(in_turn("Hessian", lambda own: likelihood.at_rows(own)[0][:, 1 + free], batches)))

    return (gradients(step) - (gradients(-step) if central else point.gradient[free])) / (step * (1 + central))


def _by_colours(products: Products, curvature: np.ndarray, years: Years, free: np.ndarray) -> np.ndarray | None:
    """None if the series is too short to gain, or the share doesn't die away."""
    year, period = years.of_parameters[free], PERIOD
    is_yearly, scale = year >= 0, np.sqrt(np.abs(curvature.diagonal()))
    if not is_yearly.any() or np.ptp(year[is_yearly]) < 2 * period:
        return None
    apart, of_others = np.abs(year[:, None] - year), products(np.eye(len(free))[~is_yearly])
    while 1.5 * period < np.ptp(year[is_yearly]):
        colours = years.colours(free, period)[is_yearly]
        together = np.zeros((colours.max() + 1, len(free)))
        together[colours, np.flatnonzero(is_yearly)] = 1
        share = np.zeros(curvature.shape)
        share[is_yearly] = (products(together) - together @ curvature)[colours]
        share *= is_yearly & (2 * apart < period)
        # What has not died away by the edge would be mixed up with the next of its colour.
        if (np.abs(share) <= NEGLIGIBLE * np.outer(scale, scale))[2 * apart >= period - 4].all():
            matrix = curvature + share
            matrix[~is_yearly], matrix[:, ~is_yearly] = of_others, of_others.T
            matrix[np.ix_(~is_yearly, ~is_yearly)] = of_others[:, ~is_yearly]
            return matrix
        period *= 2
    return None


def _by_flattest(products: Products, curvature: np.ndarray, is_yearly: np.ndarray) -> np.ndarray | None:
    """Among yearly parameters that their own data pin down, the share is next to nothing.

    It matters only where they all move together, along the flattest directions.
    """
    is_stiff = is_yearly & (curvature.diagonal() > STIFF)
    if is_stiff.sum() <= 2 * FLATTEST:
        return None
    together = np.zeros((FLATTEST, len(curvature)))
    together[:, is_stiff] = np.linalg.qr(np.linalg.eigh(curvature)[1][is_stiff, :FLATTEST])[0].T
    return _exact_along(products, curvature, np.vstack([np.eye(len(curvature))[~is_stiff], together]))


def _exact_along(products: Products, matrix: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """`matrix`, changed so that its products with these orthonormal rows are the Hessian's."""
    along = directions.T @ (products(directions) - directions @ matrix)
    return np.asarray(matrix + along + along.T - along @ directions.T @ directions)
