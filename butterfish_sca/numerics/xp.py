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
    if isinstance(value, np.ndarray | float):  # the usual case, and JAX's own test is slow
        return False
    if isinstance(value, list | tuple):
        return any(map(is_jax, value))
    return "jax" in sys.modules and isinstance(value, sys.modules["jax"].Array)


def __getattr__(name: str) -> Callable[..., Any]:
    return _of_either(name)


@cache
def _of_either(name: str) -> Callable[..., Any]:
    of_numpy = getattr(np, name)

    def function(*arguments: Any, **options: Any) -> Any:
        chosen = getattr(sys.modules["jax.numpy"], name) if is_jax(arguments) else of_numpy
        return chosen(*arguments, **options)

    return function


def scan(step: Callable[[Any, Any], tuple[Any, Any]], start: Any, rows: Any, reverse: bool = False) -> Any:
    """What `step(carry, row)` gives for each row in turn, stacked. It returns the next carry and its result."""
    if is_jax((start, rows)):
        return sys.modules["jax"].lax.scan(step, start, rows, reverse=reverse)[1]
    columns, outline = tree.flatten(rows)
    results, order = [], -1 if reverse else 1
    is_plain = type(rows) is tuple and all(isinstance(each, np.ndarray) for each in rows)  # as most are; it is faster
    for row in list(zip(*columns, strict=True))[::order]:
        start, result = step(start, row if is_plain else tree.unflatten(outline, row))
        results.append(result)
    if isinstance(results[0], np.ndarray):
        return np.array(results[::order])
    return tree.mapped(lambda *each: np.array(each), *results[::order])


def once(values: Any) -> Any:
    """The same values. It keeps XLA from working them out again in each of the many places that use them.

    XLA copies cheap arithmetic into its users, however long the chain, but never a division. The barrier hides the 1.
    """
    return values / sys.modules["jax"].lax.optimization_barrier(np.float64(1)) if is_jax(values) else values
