"""Cholesky algebra for the Hessian of the random effects. It does what CHOLMOD does for TMB, for one pattern.

Effects that are ordered by year meet only those of nearby years. Cut into blocks, their Hessian has entries only in
the blocks on the diagonal and next to it. Effects that act on all years come last, and make a dense border:

    H = [[A, B], [Bᵀ, C]]      A: `n_blocks` blocks of `size` rows;   C: `n_border` rows

Each function goes along the blocks once, as a Kalman filter goes along the years, so its time is linear in years.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from butterfish_sca.numerics import xp

Array = Any  # of JAX; but solving works in NumPy too

SMALL = 20  # rows, a judgement. Up to about this, a plain loop beats a call to LAPACK, and spares importing SciPy


class Banded(NamedTuple):
    """A symmetric matrix of that pattern."""

    diagonal: Array  # [blocks, size, size]
    below: Array  # [blocks, size, size]: block (i, i − 1); the first is zero
    border: Array  # [blocks · size + border, border]: the last columns, whole


class Factor(NamedTuple):
    """The lower triangular L with H = L Lᵀ. Diagonal blocks are stored inverted, so every solve is a small product."""

    inverse: Array  # [blocks, size, size]: of L's diagonal blocks
    below: Array  # [blocks, size, size]
    edge: Array  # [blocks · size, border]: L_A⁻¹ B
    corner: Array  # [border, border], inverted


def in_numpy(factor: Factor) -> Factor:
    """The same factor, with which solving needs no compiled program."""
    return Factor._make(map(np.asarray, factor))


def inverse_root(matrix: Array) -> Array:
    """L⁻¹, where L Lᵀ is the matrix."""
    size = len(matrix)
    if size > SMALL:
        root = lax.linalg.cholesky(matrix, symmetrize_input=False)
        return lax.linalg.triangular_solve(root, jnp.eye(size), left_side=True, lower=True)

    # Gaussian elimination turns [matrix, I] into [Lᵀ, L⁻¹].
    def eliminate(pivot: Array, rows: Array) -> Array:
        pivot_row = rows[pivot] / jnp.sqrt(rows[pivot, pivot])  # [2 · size]
        row = jnp.arange(size)[:, None]
        multiples = jnp.where(row > pivot, pivot_row[:size, None], 0)
        return jnp.where(row == pivot, pivot_row, rows - multiples * pivot_row)

    eliminated = lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, jnp.eye(size)]))
    return eliminated[:, size:]


def factorise(matrix: Banded, shift: Array | float = 0.0) -> Factor:
    """The factor of H + shift·I. It holds NaN where that is not positive definite."""
    n_blocks, size, _ = matrix.diagonal.shape
    n_border = matrix.border.shape[1]

    def next_block(previous_inverse: Array, blocks: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        diagonal, below = blocks
        below = below @ previous_inverse.T
        inverse = inverse_root(diagonal - below @ below.T)
        return inverse, (inverse, below)

    shifted = matrix.diagonal + shift * jnp.eye(size)
    if n_blocks == 1:
        inverse = inverse_root(shifted[0])[None]
        below = jnp.zeros_like(shifted)
    else:
        _, (inverse, below) = lax.scan(next_block, jnp.zeros((size, size)), (shifted, matrix.below))
    factor = Factor(inverse, below, jnp.zeros((n_blocks * size, 0)), jnp.zeros((0, 0)))
    if not n_border:
        return factor
    edge = _solve_forward(factor, matrix.border[:-n_border])
    corner = matrix.border[-n_border:] + shift * jnp.eye(n_border) - edge.T @ edge
    return factor._replace(edge=edge, corner=inverse_root(corner))


def half_log_determinant(factor: Factor) -> Array:
    """½ log det H, which is the sum of the logs of L's diagonal."""
    inverse_diagonal = jnp.diagonal(factor.inverse, axis1=1, axis2=2)
    return -jnp.log(inverse_diagonal).sum() - jnp.log(jnp.diagonal(factor.corner)).sum()


def _solve_forward(factor: Factor, right: Array) -> Array:
    """L_A⁻¹ right, from the first block to the last."""

    def next_block(previous_rows: Array, blocks: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        inverse, below, rows = blocks
        rows = inverse @ (rows - below @ previous_rows)
        return rows, rows

    by_block = right.reshape(*factor.inverse.shape[:2], -1)  # [blocks, size, columns]
    solved = xp.scan(next_block, xp.zeros_like(by_block[0]), (factor.inverse, factor.below, by_block))
    return solved.reshape(right.shape)


def _solve_backward(factor: Factor, right: Array) -> Array:
    """L_A⁻ᵀ right, from the last block to the first."""

    def previous_block(from_next_block: Array, blocks: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        inverse, below, rows = blocks
        rows = inverse.T @ (rows - from_next_block)
        return below.T @ rows, rows

    by_block = right.reshape(*factor.inverse.shape[:2], -1)  # [blocks, size, columns]
    solved = xp.scan(previous_block, xp.zeros_like(by_block[0]), (factor.inverse, factor.below, by_block), reverse=True)
    return solved.reshape(right.shape)


def whiten(factor: Factor, right: Array) -> Array:
    """L⁻¹ right, where `right` is [effects] or [effects, columns]."""
    n_banded = len(factor.edge)
    banded_rows = _solve_forward(factor, right[:n_banded])
    if not len(factor.corner):
        return banded_rows
    border_rows = factor.corner @ (right[n_banded:] - factor.edge.T @ banded_rows)
    return xp.concatenate([banded_rows, border_rows])


def spread(factor: Factor, right: Array) -> Array:
    """L⁻ᵀ right: standard normal columns become draws with covariance H⁻¹."""
    n_banded = len(factor.edge)
    if not len(factor.corner):
        return _solve_backward(factor, right)
    border_rows = factor.corner.T @ right[n_banded:]
    banded_rows = _solve_backward(factor, right[:n_banded] - factor.edge @ border_rows)
    return xp.concatenate([banded_rows, border_rows])


def solve(factor: Factor, right: Array) -> Array:
    """H⁻¹ right."""
    return spread(factor, whiten(factor, right))


def selected_inverse(factor: Factor) -> Banded:
    """The entries of H⁻¹ that lie where H has entries, by Takahashi's recursion. TMB calls it the inverse subset."""
    n_blocks, size, _ = factor.inverse.shape
    n_border = len(factor.corner)
    transposed = factor.inverse.transpose(0, 2, 1)
    if n_blocks == 1 and not n_border:
        return Banded(transposed @ factor.inverse, factor.below, factor.edge)
    gains = jnp.roll(factor.below, -1, axis=0) @ factor.inverse  # the last is zero, as the first block below is

    def previous_block(next_diagonal: Array, blocks: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        given_the_next, gain = blocks
        below = -next_diagonal @ gain
        diagonal = given_the_next - gain.T @ below
        return diagonal, (diagonal, below)

    diagonal: Array
    below: Array
    blocks = (transposed @ factor.inverse, gains)
    _, (diagonal, below) = lax.scan(previous_block, jnp.zeros((size, size)), blocks, reverse=True)
    below = jnp.roll(below, 1, axis=0)
    n_banded = n_blocks * size
    if not n_border:
        return Banded(diagonal, below, jnp.zeros((n_banded, 0)))
    # So far the border's effects were taken as known. Their own variance adds to every entry.
    border_columns = jnp.eye(n_banded + n_border, n_border, -n_banded)
    of_border = outer_square(spread(factor, border_columns), factor)
    return Banded(diagonal + of_border.diagonal, below + of_border.below, of_border.border)


def outer_square(loadings: Array, like: Factor) -> Banded:
    """The entries of loadings · loadingsᵀ that lie within the pattern of `like`. `loadings` is [effects, columns]."""
    n_banded = len(like.edge)
    by_block = loadings[:n_banded].reshape(*like.inverse.shape[:2], -1)  # [blocks, size, columns]
    return Banded(
        diagonal=by_block @ by_block.transpose(0, 2, 1),
        below=by_block @ jnp.roll(by_block, 1, axis=0).transpose(0, 2, 1),
        border=loadings @ loadings[n_banded:].T,
    )


def times(matrix: Banded, right: Array, rows: np.ndarray) -> Array:
    """These `rows` of each block of H · right, as [blocks, rows, columns]."""
    n_blocks, size, _ = matrix.diagonal.shape
    n_banded = n_blocks * size
    by_block = right[:n_banded].reshape(n_blocks, size, -1)
    border_rows = right[n_banded:]
    product = matrix.diagonal[:, rows] @ by_block + matrix.below[:, rows] @ jnp.roll(by_block, 1, axis=0)
    above = matrix.below.transpose(0, 2, 1)
    product += jnp.roll(above[:, rows] @ by_block, -1, axis=0)
    return product + matrix.border[:n_banded].reshape(n_blocks, size, len(border_rows))[:, rows] @ border_rows
