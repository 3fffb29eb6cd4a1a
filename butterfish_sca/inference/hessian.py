"""The whole Hessian of the marginal likelihood, from differences of its exact gradient, as `optimHess` takes it.

That costs an evaluation for each parameter, and a model has an F for each year. But the curvature already has all
except the log-determinant's share. Among yearly parameters that share dies away with the years between them, so one
difference serves many that lie far apart, and the cost stays linear in years. These have one "colour".
In the same way, that share is small between the parameters of different stocks.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from butterfish_sca.inference.likelihood import TIGHT, Likelihood, Point, Years
from butterfish_sca.runtime.threads import map_in_order

# These are judgements. tests/inference/test_hessian.py holds the standard errors by colours to within 0.01%.
FORWARD_STEP = 1e-6  # of a one-sided difference, on the fitted scale
CENTRAL_STEP = 1e-4  # of a two-sided one
PERIOD = 24  # years between the parameters that move together, at first
NEGLIGIBLE = 1e-5  # a share between two parameters, over the root of the product of their curvatures
FIRM = 1.0  # a curvature, along which the standard error is 1. What the colours leave out matters only below it
STIFF = 50.0  # the curvature of a parameter that its own data pin down, to a CV of 0.14
N_FLATTEST = 8  # directions that are taken exactly in a joint fit, or this many for each stock if that is more
FLATTEST_PER_STOCK = 3

Products = Callable[[np.ndarray], np.ndarray]  # the Hessian times each row of [directions, free]


def hessian(
    likelihood: Likelihood, point: Point, free: np.ndarray, central: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The Hessian in the `free` parameters, [free, free], and dû/dθ, [effects, free].

    `central` differences cost twice as much, and are more exact.
    """
    curvature, sensitivity = likelihood.curvature(point, free)
    if len(point.mode) == 0 or len(free) == 0:
        return curvature, sensitivity
    products = partial(_products, likelihood, point, free, sensitivity, central)
    years = likelihood.years

    matrix = None
    if years and years.stocks is not None:
        matrix = _by_stocks(products, curvature, years.of_parameters[free] >= 0, years.stocks[free])
    elif years:
        one_sided_products = partial(_products, likelihood, point, free, sensitivity, False)
        matrix = _by_colours(one_sided_products, curvature, years, free)
        if matrix is not None and np.isfinite(matrix).all():
            matrix = _exact_where_weak(products, _symmetric(matrix))
    if matrix is None:
        matrix = products(np.eye(len(free)))
    return np.nan_to_num(_symmetric(matrix), posinf=0, neginf=0), sensitivity


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2


def _products(
    likelihood: Likelihood,
    point: Point,
    free: np.ndarray,
    sensitivity: np.ndarray,
    central: bool,
    directions: np.ndarray,
) -> np.ndarray:
    """The Hessian times each of the `directions`, [directions, free], from the change in the gradient along it."""

    def gradients_of(rows: np.ndarray) -> np.ndarray:
        results, _ = likelihood.at_rows(rows)
        return results[:, 1 + free]

    def gradients_after(step: float) -> np.ndarray:
        # Each row is (tolerance, θ, the start of the inner search). That start is where the mode is expected to move.
        rows = np.tile(np.concatenate([[TIGHT], point.theta, point.mode]), (len(directions), 1))
        rows[:, 1 + free] += step * directions
        rows[:, 1 + len(point.theta) :] += step * directions @ sensitivity.T
        batch_size = max(likelihood.batch // 6, 1)  # small, so that the cores can share the batches
        batches = np.split(rows, range(batch_size, len(rows), batch_size))
        return np.concatenate(list(map_in_order("Hessian", gradients_of, batches)))

    if central:
        return (gradients_after(CENTRAL_STEP) - gradients_after(-CENTRAL_STEP)) / (2 * CENTRAL_STEP)
    return (gradients_after(FORWARD_STEP) - point.gradient[free]) / FORWARD_STEP


def _by_colours(products: Products, curvature: np.ndarray, years: Years, free: np.ndarray) -> np.ndarray | None:
    """The Hessian from one difference for each colour. None if the years are too few, or the share doesn't die away."""
    year = years.of_parameters[free]
    is_yearly = year >= 0
    if not is_yearly.any() or np.ptp(year[is_yearly]) < 2 * PERIOD:
        return None
    years_apart = np.abs(year[:, None] - year)  # [free, free]
    root_curvature = np.sqrt(np.abs(curvature.diagonal()))
    rows_of_others = products(np.eye(len(free))[~is_yearly])  # [other parameters, free]

    period = PERIOD
    while 1.5 * period < np.ptp(year[is_yearly]):
        colours = years.colours(free, period)[is_yearly]
        directions = np.zeros((colours.max() + 1, len(free)))
        directions[colours, np.flatnonzero(is_yearly)] = 1
        share = np.zeros(curvature.shape)
        share[is_yearly] = (products(directions) - directions @ curvature)[colours]
        share *= is_yearly & (2 * years_apart < period)

        # What has not died away two years before half the period would be mixed up with the next of its colour.
        is_negligible = np.abs(share) <= NEGLIGIBLE * np.outer(root_curvature, root_curvature)
        if is_negligible[2 * years_apart >= period - 4].all():
            matrix = curvature + share
            matrix[~is_yearly] = rows_of_others
            matrix[:, ~is_yearly] = rows_of_others.T
            matrix[np.ix_(~is_yearly, ~is_yearly)] = rows_of_others[:, ~is_yearly]
            return matrix
        period *= 2
    return None


def _by_stocks(
    products: Products, curvature: np.ndarray, is_yearly: np.ndarray, stock: np.ndarray
) -> np.ndarray | None:
    """A joint model's Hessian, from about as many differences as one stock needs. None if it has few yearly parameters.

    Among the yearly parameters that their own data pin down, the share is next to nothing. Of the others, one
    difference serves a parameter of every stock, as the share between stocks is small. What both leave out matters
    only in the flattest directions, which are then made exact. `stock` is [free], as in `Years.stocks`.
    """
    is_stiff = is_yearly & (curvature.diagonal() > STIFF)
    if is_stiff.sum() <= 2 * N_FLATTEST:
        return None
    others = np.flatnonzero(~is_stiff)
    is_same_stock = stock[others, None] == stock  # [others, free]
    is_of_no_stock = stock[others] < 0
    rank_in_stock = np.tril(is_same_stock[:, others], -1).sum(1)
    _, colours = np.unique(np.where(is_of_no_stock, -1 - rank_in_stock, rank_in_stock), return_inverse=True)

    directions = np.zeros((colours.max(initial=0) + 1, len(curvature)))
    directions[colours, others] = 1
    share_by_colour = products(directions) - directions @ curvature
    share = np.zeros(curvature.shape)
    share[others] = share_by_colour[colours] * (is_same_stock | is_of_no_stock[:, None])
    # Some entries were measured from only one of their two parameters.
    is_measured = np.zeros(curvature.shape, bool)
    is_measured[others] = is_same_stock | is_of_no_stock[:, None]
    matrix = _symmetric(curvature + np.where(is_measured, share, share.T))
    if not np.isfinite(matrix).all():
        return matrix

    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    n_flattest = max(N_FLATTEST, FLATTEST_PER_STOCK * (stock.max() + 1), (eigenvalues < FIRM).sum())
    return _exact_along(products, matrix, eigenvectors.T[:n_flattest])


def _exact_where_weak(products: Products, matrix: np.ndarray) -> np.ndarray:
    """`matrix`, made exact along its weak directions, where a small error would be much of a variance."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    is_weak = eigenvalues < FIRM
    return _exact_along(products, matrix, eigenvectors.T[is_weak]) if is_weak.any() else matrix


def _exact_along(products: Products, matrix: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """`matrix`, changed so that its products with these orthonormal rows are the Hessian's."""
    correction = directions.T @ (products(directions) - directions @ matrix)
    return np.asarray(matrix + correction + correction.T - correction @ directions.T @ directions)
