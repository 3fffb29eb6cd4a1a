"""A banded Hessian from a few Hessian-vector products.

Random effects lie in `steps` rows of `width`, then a border. A term that couples rows at most `band` apart
has columns 2·band + 1 rows apart that share no entry, so one product with their sum yields them all.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from butterfish_sca.inference.banded import Banded


@dataclass(frozen=True)
class Pattern:
    steps: int  # a multiple of `band`
    width: int
    band: int  # the widest of any term, and at least 1
    border: int = 0

    @property
    def size(self) -> int:
        return self.steps * self.width + self.border


class Colouring:
    """The seeds for one term, and the maps between its products and the blocks of the matrix."""

    def __init__(self, pattern: Pattern, band: int) -> None:
        self.pattern, self.band = pattern, band
        self.period = min(2 * band + 1, pattern.steps)
        self.n_banded = pattern.steps * pattern.width
        self.n_colours = self.period * pattern.width
        self.block = pattern.band * pattern.width

    def _colour(self, column: np.ndarray) -> np.ndarray:
        return column % self.n_colours

    def seeds(self) -> np.ndarray:
        """[colours + border, size]"""
        columns = np.arange(self.pattern.size)
        colours = np.where(columns < self.n_banded, self._colour(columns), columns - self.n_banded + self.n_colours)
        return (colours == np.arange(self.n_colours + self.pattern.border)[:, None]).astype(float)

    def unpack(self, products: Array) -> Banded:
        """The matrix whose products with the seeds these are."""
        rows = np.arange(self.n_banded).reshape(-1, self.block, 1)

        def blocks(offset: int) -> Array:
            columns = rows.transpose(0, 2, 1) - offset
            near = abs(rows // self.pattern.width - columns // self.pattern.width) <= self.band
            return _pick(products, self._colour(columns) * self.pattern.size + rows, near & (columns >= 0))

        return Banded(blocks(0), blocks(self.block), products[self.n_colours :].T)

    def pack(self, matrix: Banded) -> Array:
        """The V for which ⟨matrix, H⟩ is the sum of V times H's products with the seeds."""
        width, block = self.pattern.width, self.block
        rows, colours = np.arange(self.n_banded), np.arange(self.n_colours)[:, None]
        nearest = np.clip(rows // width - self.band, 0, self.pattern.steps - self.period)
        steps = nearest + (colours // width - nearest) % self.period
        columns = steps * width + colours % width
        later, earlier = np.maximum(rows, columns), np.minimum(rows, columns)
        is_below = later // block != earlier // block
        position = (is_below * self.n_banded + later) * block + earlier % block
        packed = _pick(jnp.stack([matrix.diagonal, matrix.below]), position, abs(steps - rows // width) <= self.band)
        if not self.pattern.border:
            return packed
        # The border's rows are mixed up in the coloured products, so its columns count twice instead.
        twice = np.where(np.arange(self.pattern.size) < self.n_banded, 2.0, 1.0)
        return jnp.concatenate([jnp.pad(packed, ((0, 0), (0, self.pattern.border))), matrix.border.T * twice])


def _pick(values: Array, position: np.ndarray, keep: np.ndarray) -> Array:
    if not keep.any():
        return jnp.zeros(keep.shape)
    picked = values.ravel().at[np.where(keep, position, 0).astype(np.int32)].get(mode="promise_in_bounds")
    return jnp.where(keep, picked, 0.0)
