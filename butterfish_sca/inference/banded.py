"""Cholesky algebra for a block-tridiagonal matrix with a dense border, in time linear in its length.

H = [[A, B], [Bᵀ, C]]      A: `count` blocks of `size`;   C: `border` rows
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from butterfish_sca.numerics import xp

Array = Any  # of JAX; but solving works in NumPy too

SMALL = 20  # rows. Up to this, a plain loop beats a call to LAPACK, and spares importing SciPy


class Banded(NamedTuple):
    diagonal: Array  # [count, size, size]
    below: Array  # [count, size, size]: block (i, i - 1); the first is zero
    border: Array  # [count * size + border, border]: the last columns, whole


class Factor(NamedTuple):
    """H = L Lᵀ. Diagonal blocks are stored inverted, which makes every solve a small product."""

    inverse: Array  # [count, size, size]
    below: Array  # [count, size, size]
    edge: Array  # [count * size, border]: L_A⁻¹ B
    corner: Array  # [border, border], inverted


def inverse_root(matrix: Array) -> Array:
    """L⁻¹, where L Lᵀ is the matrix."""
    if (size := len(matrix)) <= SMALL:

        def eliminate(at: Array, rows: Array) -> Array:
            pivot, order = rows[at] / jnp.sqrt(rows[at, at]), jnp.arange(size)[:, None]
            return jnp.where(order == at, pivot, rows - jnp.where(order > at, pivot[:size, None], 0) * pivot)

        return lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, jnp.eye(size)]))[:, size:]
    root = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return lax.linalg.triangular_solve(root, jnp.eye(len(matrix)), left_side=True, lower=True)


def factorise(matrix: Banded, shift: Array | float = 0.0) -> Factor:
    """The factor of H + shift·I. It holds NaN where that is not positive definite."""
    count, size, _ = matrix.diagonal.shape
    n_border = matrix.border.shape[1]

    def step(previous: Array, blocks: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        diagonal, below = blocks
        below = below @ previous.T
        inverse = inverse_root(diagonal - below @ below.T)
        return inverse, (inverse, below)

    shifted = matrix.diagonal + shift * jnp.eye(size)
    if count == 1:
        inverse, below = inverse_root(shifted[0])[None], jnp.zeros_like(shifted)
    else:
        _, (inverse, below) = lax.scan(step, jnp.zeros((size, size)), (shifted, matrix.below))
    factor = Factor(inverse, below, jnp.zeros((count * size, 0)), jnp.zeros((0, 0)))
    if not n_border:
        return factor
    edge = _forward(factor, matrix.border[:-n_border])
    corner = matrix.border[-n_border:] + shift * jnp.eye(n_border) - edge.T @ edge
    return factor._replace(edge=edge, corner=inverse_root(corner))


def half_log_determinant(factor: Factor) -> Array:
    blocks = jnp.diagonal(factor.inverse, axis1=1, axis2=2)
    return -jnp.log(blocks).sum() - jnp.log(jnp.diagonal(factor.corner)).sum()


def _forward(factor: Factor, right: Array) -> Array:
    def step(previous: Array, parts: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        inverse, below, rows = parts
        rows = inverse @ (rows - below @ previous)
        return rows, rows

    blocks = right.reshape(*factor.inverse.shape[:2], -1)
    return xp.scan(step, xp.zeros_like(blocks[0]), (factor.inverse, factor.below, blocks)).reshape(right.shape)


def _backward(factor: Factor, right: Array) -> Array:
    def step(owed: Array, parts: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        inverse, below, rows = parts
        rows = inverse.T @ (rows - owed)
        return below.T @ rows, rows

    blocks = right.reshape(*factor.inverse.shape[:2], -1)
    parts = (factor.inverse, factor.below, blocks)
    return xp.scan(step, xp.zeros_like(blocks[0]), parts, reverse=True).reshape(right.shape)


def whiten(factor: Factor, right: Array) -> Array:
    """L⁻¹ right, for a vector or for columns."""
    n = len(factor.edge)
    head = _forward(factor, right[:n])
    if not len(factor.corner):
        return head
    return xp.concatenate([head, factor.corner @ (right[n:] - factor.edge.T @ head)])


def spread(factor: Factor, right: Array) -> Array:
    """L⁻ᵀ right: standard normal columns become draws with covariance H⁻¹."""
    n = len(factor.edge)
    if not len(factor.corner):
        return _backward(factor, right)
    tail = factor.corner.T @ right[n:]
    return xp.concatenate([_backward(factor, right[:n] - factor.edge @ tail), tail])


def solve(factor: Factor, right: Array) -> Array:
    return spread(factor, whiten(factor, right))


def selected_inverse(factor: Factor) -> Banded:
    """The entries of H⁻¹ that lie where H has entries (Takahashi's recursion)."""
    count, size, _ = factor.inverse.shape
    n_border = len(factor.corner)
    transposed = factor.inverse.transpose(0, 2, 1)
    if count == 1 and not n_border:
        return Banded(transposed @ factor.inverse, factor.below, factor.edge)
    gains = jnp.roll(factor.below, -1, axis=0) @ factor.inverse  # the last is zero, as the first block below is

    def step(following: Array, parts: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        own, gain = parts
        below = -following @ gain
        diagonal = own - gain.T @ below
        return diagonal, (diagonal, below)

    diagonal: Array
    below: Array
    parts = (transposed @ factor.inverse, gains)
    _, (diagonal, below) = lax.scan(step, jnp.zeros((size, size)), parts, reverse=True)
    below = jnp.roll(below, 1, axis=0)
    if not n_border:
        return Banded(diagonal, below, jnp.zeros((count * size, 0)))
    more = outer_square(spread(factor, jnp.eye(count * size + n_border, n_border, -count * size)), factor)
    return Banded(diagonal + more.diagonal, below + more.below, more.border)


def outer_square(loadings: Array, like: Factor) -> Banded:
    """The entries of loadings · loadingsᵀ that lie where such a matrix has entries."""
    blocks = loadings[: len(like.edge)].reshape(*like.inverse.shape[:2], -1)
    return Banded(
        blocks @ blocks.transpose(0, 2, 1),
        blocks @ jnp.roll(blocks, 1, axis=0).transpose(0, 2, 1),
        loadings @ loadings[len(like.edge) :].T,
    )


def times(matrix: Banded, right: Array, rows: np.ndarray) -> Array:
    """[count, rows, columns]: these rows of each block of H · right."""
    count, size, _ = matrix.diagonal.shape
    blocks, border = right[: count * size].reshape(count, size, -1), right[count * size :]
    below = matrix.below
    product = matrix.diagonal[:, rows] @ blocks + below[:, rows] @ jnp.roll(blocks, 1, axis=0)
    product += jnp.roll(below.transpose(0, 2, 1)[:, rows] @ blocks, -1, axis=0)
    return product + matrix.border[: count * size].reshape(count, size, len(border))[:, rows] @ border
