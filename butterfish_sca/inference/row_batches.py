"""One compiled program for any number of rows.

A program's arrays have fixed shapes. So it is compiled for the most rows that a call may have, and is told how many of
them are real. It works through those a batch at a time, and spends nothing on the rest.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def first_rows(function: Callable[..., Any], rows: tuple[Array, ...], count: Array, size: int) -> Any:
    """`function` of the first `count` rows of each array, `size` rows at a time. Any later results mean nothing."""
    most_rows = len(rows[0])
    if most_rows <= size:
        return function(*rows)
    traced = jax.jit(function)  # so that it is traced once

    def next_batch(number: Array, results: Any) -> Any:
        def filled_in(whole: Array, part: Array) -> Array:
            return lax.dynamic_update_slice_in_dim(whole, part, number * size, 0)

        batch = [lax.dynamic_slice_in_dim(array, number * size, size) for array in rows]
        return jax.tree.map(filled_in, results, traced(*batch))

    shapes = jax.eval_shape(traced, *(array[:size] for array in rows))
    blank_results = jax.tree.map(lambda result: jnp.zeros((most_rows, *result.shape[1:]), result.dtype), shapes)
    n_batches = (count + size - 1) // size
    return lax.fori_loop(0, n_batches, next_batch, blank_results)
