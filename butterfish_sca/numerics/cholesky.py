"""Solving with a positive definite matrix. SciPy takes longer to import than NumPy needs for all the small ones."""

from collections.abc import Callable

import numpy as np

LARGE = 110  # rows


def solver(matrix: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
    """None if the matrix is not positive definite."""
    if len(matrix) > LARGE:
        from scipy.linalg import lapack

        root, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
        return None if failed else lambda right: lapack.dpotrs(root, right, lower=True)[0]
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None
    return lambda right: np.linalg.solve(matrix, right)
