"""Solving for a positive number inside a compiled program."""

from collections.abc import Callable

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
