"""NumPy's functions, taken from JAX when an argument is a JAX array: `xp.exp(x)`, `xp.where(...)`.

So an equation is written once. A fit compiles it; starting guesses, simulations and `check` run it as it stands.
Don't use `+=` with it: on a NumPy array that would change the data.
"""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from butterfish_sca.numerics import tree


def is_jax(value: Any) -> bool:
    """Whether the value is a JAX array, or a list or tuple with one in it."""
    if isinstance(value, np.ndarray | float):  # the usual case, and JAX's own test is slow
        return False
    if isinstance(value, list | tuple):
        return any(map(is_jax, value))
    return "jax" in sys.modules and isinstance(value, sys.modules["jax"].Array)


def __getattr__(name: str) -> Callable[..., Any]:
    return _from_numpy_or_jax(name)


@cache
def _from_numpy_or_jax(name: str) -> Callable[..., Any]:
    numpy_function = getattr(np, name)

    def function(*arguments: Any, **options: Any) -> Any:
        chosen = getattr(sys.modules["jax.numpy"], name) if is_jax(arguments) else numpy_function
        return chosen(*arguments, **options)

    return function


def scan(step: Callable[[Any, Any], tuple[Any, Any]], start: Any, rows: Any, reverse: bool = False) -> Any:
    """A loop, as over the years, that JAX compiles once and not once for each turn. It gives the results, stacked.

    `step(carried, row)` gives what is carried on to the next row, and this row's result. `start` is carried into the
    first. `rows` is an array or a tree of arrays, whose first axis is the rows.
    """
    if is_jax((start, rows)):
        _, results = sys.modules["jax"].lax.scan(step, start, rows, reverse=reverse)
        return results
    return _scan_in_numpy(step, start, rows, reverse)


def _scan_in_numpy(step: Callable[[Any, Any], tuple[Any, Any]], carried: Any, rows: Any, reverse: bool) -> Any:
    arrays, outline = tree.flatten(rows)
    is_plain = type(rows) is tuple and all(isinstance(part, np.ndarray) for part in rows)  # as most are; it is faster
    order = -1 if reverse else 1
    results = []
    for row in list(zip(*arrays, strict=True))[::order]:
        carried, result = step(carried, row if is_plain else tree.unflatten(outline, row))
        results.append(result)
    results = results[::order]
    if isinstance(results[0], np.ndarray):
        return np.array(results)
    return tree.mapped(lambda *by_row: np.array(by_row), *results)


def once(values: Any) -> Any:
    """The same values. It keeps XLA from working them out again in each of the many places that use them.

    XLA copies cheap arithmetic into its users, however long the chain, but never a division. The barrier hides the 1.
    """
    if not is_jax(values):
        return values
    return values / sys.modules["jax"].lax.optimization_barrier(np.float64(1))
