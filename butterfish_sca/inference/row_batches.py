"""A function of rows, compiled for the most that a call may have, which works only on those that it is given."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def first_rows(function: Callable[..., Any], rows: tuple[Array, ...], count: Array, size: int) -> Any:
    """`function` of the first `count` rows of each array, `size` rows at a time. Any later results mean nothing."""
    most = len(rows[0])
    if most <= size:
        return function(*rows)
    traced = jax.jit(function)  # so that it is traced once

    def one_pass(number: Array, results: Any) -> Any:
        found = traced(*(lax.dynamic_slice_in_dim(each, number * size, size) for each in rows))
        return jax.tree.map(
            lambda whole, own: lax.dynamic_update_slice_in_dim(whole, own, number * size, 0), results, found
        )

    shapes = jax.eval_shape(traced, *(each[:size] for each in rows))
    blank = jax.tree.map(lambda own: jnp.zeros((most, *own.shape[1:]), own.dtype), shapes)
    return lax.fori_loop(0, (count + size - 1) // size, one_pass, blank)
