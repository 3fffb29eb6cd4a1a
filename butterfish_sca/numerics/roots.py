"""Solving for a positive number, such as an F: inside a compiled program, or for many draws at once in NumPy."""

from collections.abc import Callable

import numpy as np

from butterfish_sca.numerics import Array

HALVINGS = 56  # of a bracket; a double has 53 bits
SECANT_STEPS = 12  # after this many, every other step is a halving; a judgement


def bracketed_root(gap: Callable[[Array], Array], low: Array | float, high: Array | float) -> Array:
    """Where `gap` stops being positive, by bisection on the log; NaN if it is still positive at `high`.

    The derivative is the implicit one: −(∂gap/∂anything) / (∂gap/∂root).
    """
    import jax
    import jax.numpy as jnp

    low = jax.lax.stop_gradient(jnp.asarray(low, float))
    high = jax.lax.stop_gradient(jnp.asarray(high, float))

    def bisect(gap: Callable[[Array], Array], high: Array) -> Array:
        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            below, above = bracket
            middle = jnp.sqrt(below * above)
            is_too_low = gap(middle) > 0
            return jnp.where(is_too_low, middle, below), jnp.where(is_too_low, above, middle)

        _, above = jax.lax.fori_loop(0, HALVINGS, halve, (low, high))
        return above

    def solve_linear(linear_gap: Callable[[Array], Array], change: Array) -> Array:
        return change / linear_gap(jnp.ones(()))

    root = jax.lax.custom_root(gap, high, bisect, solve_linear)
    return jnp.where(root < high, root, jnp.nan)


def rising_root(
    gap: Callable[[np.ndarray], np.ndarray], start: np.ndarray, low: float, high: Array | float, tolerance: float
) -> np.ndarray:
    """Where each element of `gap` rises through zero; NaN if it is still negative at `high`.

    It takes secant steps on the log, within a bracket, until they are shorter than `tolerance`. It is fastest when the
    gap is about linear in that log. All arrays have the shape of `start`.
    """
    log_above = np.log(high) + 0 * start
    log_below = np.full(log_above.shape, np.log(low))
    has_root = gap(np.exp(log_above)) >= 0
    is_sought = has_root.copy()
    log_root = np.minimum(np.log(start), log_above)
    value = gap(np.exp(log_root))
    slope = np.ones(log_above.shape)

    for n_steps in range(3 * HALVINGS):
        log_below = np.where(value < 0, log_root, log_below)
        log_above = np.where(value > 0, log_root, log_above)
        by_secant = log_root - value / slope
        # Where the gap bends sharply the secant creeps, so later on every other step is a halving.
        is_secants_turn = n_steps < SECANT_STEPS or n_steps % 2 == 0
        is_trusted = (by_secant >= log_below) & (by_secant <= log_above) & is_secants_turn
        log_next = np.where(is_trusted, by_secant, (log_below + log_above) / 2)
        log_next = np.where(is_sought, log_next, log_root)
        is_sought &= np.abs(log_next - log_root) > tolerance
        if not is_sought.any():
            break

        next_value = gap(np.exp(log_next))
        secant = (next_value - value) / np.where(is_sought, log_next - log_root, 1.0)
        slope = np.where(is_sought & (secant > 0) & np.isfinite(secant), secant, slope)
        log_root = log_next
        value = next_value
    return np.where(has_root, np.exp(log_next), np.nan)
