"""Solving with a positive definite matrix. SciPy takes longer to import than NumPy needs for all the small ones."""

from collections.abc import Callable

import numpy as np

LARGE = 110  # rows, above which SciPy is worth its import; a judgement


def solver(matrix: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
    """The function that gives matrix⁻¹ times a vector. None if the matrix is not positive definite."""
    if len(matrix) > LARGE:
        from scipy.linalg import lapack

        root, has_failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
        if has_failed:
            return None
        return lambda right: lapack.dpotrs(root, right, lower=True)[0]
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None
    return lambda right: np.linalg.solve(matrix, right)
