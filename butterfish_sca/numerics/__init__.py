"""Arithmetic that runs on NumPy or on JAX, and loads JAX only when given its arrays. Nothing here knows of fish."""

from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import jax
    import numpy as np

    Array: TypeAlias = jax.Array | np.ndarray
else:
    Array = Any
