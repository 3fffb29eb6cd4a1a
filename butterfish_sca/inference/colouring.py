"""A banded Hessian from a few Hessian-vector products.

Random effects lie in `steps` rows of `width`, then a border. A term that couples rows at most `band` apart
has columns 2·band + 1 rows apart that share no entry, so one product with their sum yields them all.
"""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from butterfish_sca.inference.banded import Banded

LARGEST_CONSTANT = 200_000  # larger tables of positions are worked out as the program runs, or it would compile slowly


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
    """The seeds for one term, and the maps between its products and the blocks of the matrix.

    The term may depend on only the first `width` effects of each row.
    """

    def __init__(self, pattern: Pattern, band: int, width: int | None = None) -> None:
        self.width = pattern.width if width is None else width
        self.pattern, self.band = pattern, band
        self.period = min(2 * band + 1, pattern.steps)
        self.n_banded = pattern.steps * pattern.width
        self.n_colours = self.period * self.width
        self.block, self.n_seeds = pattern.band * pattern.width, self.n_colours + pattern.border
        self.xp: Any = jnp if pattern.size * max(self.block, self.n_colours) > LARGEST_CONSTANT else np

    def _colour(self, column: np.ndarray) -> np.ndarray:
        step, within = divmod(column, self.pattern.width)
        return (within < self.width) * (step % self.period * self.width + within + 1) - 1

    def seeds(self, colours: Any) -> Any:
        """[colours, size]. The border's come after the others."""
        columns = np.arange(self.pattern.size)
        own = np.where(columns < self.n_banded, self._colour(columns), columns - self.n_banded + self.n_colours)
        return (colours[:, None] == own).astype(float)

    def unpack(self, products: Array) -> Banded:
        """The matrix whose products with the seeds these are."""
        rows = self.xp.arange(self.n_banded).reshape(-1, self.block, 1)

        def blocks(offset: int) -> Array:
            columns = rows.transpose(0, 2, 1) - offset
            near = abs(rows // self.pattern.width - columns // self.pattern.width) <= self.band
            return _pick(
                products,
                self._colour(columns) * self.pattern.size + rows,
                near & (columns >= 0) & (columns % self.pattern.width < self.width),
            )

        return Banded(blocks(0), blocks(self.block), products[self.n_colours :].T)

    def pack(self, matrix: Banded) -> Array:
        """The V for which ⟨matrix, H⟩ is the sum of V times H's products with the seeds."""
        width, block, xp = self.pattern.width, self.block, self.xp
        rows, colours = xp.arange(self.n_banded), xp.arange(self.n_colours)[:, None]
        nearest = xp.clip(rows // width - self.band, 0, self.pattern.steps - self.period)
        steps = nearest + (colours // self.width - nearest) % self.period
        columns = steps * width + colours % self.width
        later, earlier = xp.maximum(rows, columns), xp.minimum(rows, columns)
        is_below = later // block != earlier // block
        position = (is_below * self.n_banded + later) * block + earlier % block
        packed = _pick(jnp.stack([matrix.diagonal, matrix.below]), position, abs(steps - rows // width) <= self.band)
        if not self.pattern.border:
            return packed
        # The border's rows are mixed up in the coloured products, so its columns count twice instead.
        twice = np.where(np.arange(self.pattern.size) < self.n_banded, 2.0, 1.0)
        return jnp.concatenate([jnp.pad(packed, ((0, 0), (0, self.pattern.border))), matrix.border.T * twice])


def _pick(values: Array, position: np.ndarray, keep: np.ndarray) -> Array:
    if isinstance(keep, np.ndarray) and not keep.any():
        return jnp.zeros(keep.shape)
    picked = values.ravel().at[(keep * position).astype(np.int32)].get(mode="promise_in_bounds")
    return jnp.where(keep, picked, 0.0)
