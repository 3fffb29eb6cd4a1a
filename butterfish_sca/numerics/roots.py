"""Solving for a positive number: inside a compiled program, or for many draws at once in NumPy."""

from collections.abc import Callable

import numpy as np

from butterfish_sca.numerics import Array

HALVINGS = 56  # enough for every digit


def bracketed_root(gap: Callable[[Array], Array], low: Array | float, high: Array | float) -> Array:
    """Where `gap` stops being positive, by bisection on the log; NaN if it is still positive at `high`.

    The derivative is the implicit one: −(∂gap/∂anything) / (∂gap/∂root).
    """
    import jax
    import jax.numpy as jnp

    low, high = (jax.lax.stop_gradient(jnp.asarray(end, float)) for end in (low, high))

    def bisect(function: Callable[[Array], Array], top: Array) -> Array:
        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            below, above = bracket
            middle = jnp.sqrt(below * above)
            rise = function(middle) > 0
            return jnp.where(rise, middle, below), jnp.where(rise, above, middle)

        return jax.lax.fori_loop(0, HALVINGS, halve, (low, top))[1]

    root = jax.lax.custom_root(gap, high, bisect, lambda slope, change: change / slope(jnp.ones(())))
    return jnp.where(root < high, root, jnp.nan)


def rising_root(
    gap: Callable[[np.ndarray], np.ndarray], start: np.ndarray, low: float, high: Array | float, tolerance: float
) -> np.ndarray:
    """Where each element of `gap` rises through zero; NaN if it is still negative at `high`.

    Secant steps on the log, within a bracket. It is fastest when the gap is about linear in that log.
    """
    above = np.log(high) + 0 * start
    is_open, below = gap(np.exp(above)) >= 0, np.full(above.shape, np.log(low))
    found, x, slope = is_open.copy(), np.minimum(np.log(start), above), np.ones(above.shape)
    value = gap(np.exp(x))
    for count in range(3 * HALVINGS):
        below, above = np.where(value < 0, x, below), np.where(value > 0, x, above)
        new = x - value / slope
        # Where the gap bends sharply the secant creeps, so later on every other step is a halving.
        is_trusted = (new >= below) & (new <= above) & (count < 12 or count % 2 == 0)
        new = np.where(is_open, np.where(is_trusted, new, (below + above) / 2), x)
        is_open &= np.abs(new - x) > tolerance
        if not is_open.any():
            break
        later = gap(np.exp(new))
        secant = (later - value) / np.where(is_open, new - x, 1.0)
        x, value, slope = new, later, np.where(is_open & (secant > 0) & np.isfinite(secant), secant, slope)
    return np.where(found, np.exp(new), np.nan)
