"""Cholesky algebra for a block-tridiagonal matrix with a dense border, in time linear in its length.

H = [[A, B], [Bᵀ, C]]      A: `count` blocks of `size`;   C: `border` rows
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax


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


def _inverse_root(matrix: Array) -> Array:
    root = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return lax.linalg.triangular_solve(root, jnp.eye(len(matrix)), left_side=True, lower=True)


def factorise(matrix: Banded, shift: Array | float = 0.0) -> Factor:
    """The factor of H + shift·I. It holds NaN where that is not positive definite."""
    count, size, _ = matrix.diagonal.shape
    n_border = matrix.border.shape[1]

    def step(previous: Array, blocks: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        diagonal, below = blocks
        below = below @ previous.T
        inverse = _inverse_root(diagonal - below @ below.T)
        return inverse, (inverse, below)

    shifted = matrix.diagonal + shift * jnp.eye(size)
    if count == 1:
        inverse, below = _inverse_root(shifted[0])[None], jnp.zeros_like(shifted)
    else:
        _, (inverse, below) = lax.scan(step, jnp.zeros((size, size)), (shifted, matrix.below))
    factor = Factor(inverse, below, jnp.zeros((count * size, 0)), jnp.zeros((0, 0)))
    if not n_border:
        return factor
    edge = _forward(factor, matrix.border[:-n_border])
    corner = matrix.border[-n_border:] + shift * jnp.eye(n_border) - edge.T @ edge
    return factor._replace(edge=edge, corner=_inverse_root(corner))


def half_log_determinant(factor: Factor) -> Array:
    blocks = jnp.diagonal(factor.inverse, axis1=1, axis2=2)
    return -jnp.log(blocks).sum() - jnp.log(jnp.diagonal(factor.corner)).sum()


def _forward(factor: Factor, right: Array) -> Array:
    def step(previous: Array, parts: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        inverse, below, rows = parts
        rows = inverse @ (rows - below @ previous)
        return rows, rows

    blocks = right.reshape(*factor.inverse.shape[:2], -1)
    return lax.scan(step, jnp.zeros_like(blocks[0]), (factor.inverse, factor.below, blocks))[1].reshape(right.shape)


def _backward(factor: Factor, right: Array) -> Array:
    def step(owed: Array, parts: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        inverse, below, rows = parts
        rows = inverse.T @ (rows - owed)
        return below.T @ rows, rows

    blocks = right.reshape(*factor.inverse.shape[:2], -1)
    parts = (factor.inverse, factor.below, blocks)
    return lax.scan(step, jnp.zeros_like(blocks[0]), parts, reverse=True)[1].reshape(right.shape)


def whiten(factor: Factor, right: Array) -> Array:
    """L⁻¹ right, for a vector or for columns."""
    n = len(factor.edge)
    head = _forward(factor, right[:n])
    if not len(factor.corner):
        return head
    return jnp.concatenate([head, factor.corner @ (right[n:] - factor.edge.T @ head)])


def spread(factor: Factor, right: Array) -> Array:
    """L⁻ᵀ right: standard normal columns become draws with covariance H⁻¹."""
    n = len(factor.edge)
    if not len(factor.corner):
        return _backward(factor, right)
    tail = factor.corner.T @ right[n:]
    return jnp.concatenate([_backward(factor, right[:n] - factor.edge @ tail), tail])


def solve(factor: Factor, right: Array) -> Array:
    return spread(factor, whiten(factor, right))


def selected_inverse(factor: Factor) -> Banded:
    """The entries of H⁻¹ that lie where H has entries (Takahashi's recursion)."""
    count, size, _ = factor.inverse.shape
    n_border = len(factor.corner)
    transposed = factor.inverse.transpose(0, 2, 1)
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
    loadings = spread(factor, jnp.eye(count * size + n_border, n_border, -count * size))
    blocks = loadings[:-n_border].reshape(count, size, n_border)
    return Banded(
        diagonal + blocks @ blocks.transpose(0, 2, 1),
        below + blocks @ jnp.roll(blocks, 1, axis=0).transpose(0, 2, 1),
        loadings @ loadings[-n_border:].T,
    )
