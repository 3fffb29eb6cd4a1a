"""A banded Hessian from a few Hessian-vector products. TMB tapes its sparse Hessian instead.

Automatic differentiation gives the Hessian times any vector, for a few times the cost of the likelihood. With a vector
that is 1 for one effect and 0 for the others, that is one column. But effects whose years are far apart have columns
that share no row, so one product with 1 for all of them gives all their columns. Such effects have the same "colour",
and that vector is the colour's "seed". The number of colours doesn't grow with the years.

Random effects lie in `steps` rows of `width`, and then a border. A step is a year, and its row may be the log numbers
at age. In a term that couples rows at most `band` apart, the colours repeat every 2·band + 1 rows.
"""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from butterfish_sca.inference.banded import Banded

# Cells, a judgement. Larger tables of positions are worked out as the program runs, or it would compile slowly.
LARGEST_CONSTANT = 200_000


@dataclass(frozen=True)
class Pattern:
    """How the random effects lie in u."""

    steps: int  # the number of rows, which is a multiple of `band`
    width: int  # effects in a row
    band: int  # the widest of any term, and at least 1. So many rows make a block of the Hessian
    border: int = 0  # effects after the rows, which may meet any other

    @property
    def size(self) -> int:
        """The length of u."""
        return self.steps * self.width + self.border


class Colouring:
    """The seeds for one term, and the maps between its products and the blocks of the matrix.

    The term couples rows at most `band` apart. It may depend on only the first `width` effects of each row.
    """

    def __init__(self, pattern: Pattern, band: int, width: int | None = None) -> None:
        self.pattern = pattern
        self.band = band
        self.width = pattern.width if width is None else width
        self.period = min(2 * band + 1, pattern.steps)  # rows, after which the colours repeat
        self.n_banded = pattern.steps * pattern.width  # effects before the border
        self.block_size = pattern.band * pattern.width
        self.n_colours = self.period * self.width
        self.n_seeds = self.n_colours + pattern.border  # each effect of the border has its own
        is_large = pattern.size * max(self.block_size, self.n_colours) > LARGEST_CONSTANT
        self.xp: Any = jnp if is_large else np

    def _colour(self, effect: np.ndarray) -> np.ndarray:
        """The colour of each of these positions in u. It is −1 for those on which the term doesn't depend."""
        step, place = divmod(effect, self.pattern.width)
        colour = step % self.period * self.width + place
        return (place < self.width) * (colour + 1) - 1

    def seeds(self, colours: Any) -> Any:
        """The seeds of these colours, [colours, effects]. The border's are numbered after the others."""
        effects = np.arange(self.pattern.size)
        of_border = effects - self.n_banded + self.n_colours
        colour_of_effect = np.where(effects < self.n_banded, self._colour(effects), of_border)
        return (colours[:, None] == colour_of_effect).astype(float)

    def unpack(self, products: Array) -> Banded:
        """The matrix whose products with the seeds these are, [seeds, effects]."""
        width = self.pattern.width
        rows = self.xp.arange(self.n_banded).reshape(-1, self.block_size, 1)  # [blocks, size, 1], of the matrix

        def blocks(columns_to_the_left: int) -> Array:
            columns = rows.transpose(0, 2, 1) - columns_to_the_left  # [blocks, 1, size]
            is_near = abs(rows // width - columns // width) <= self.band
            position = self._colour(columns) * self.pattern.size + rows
            return _pick(products, position, is_near & (columns >= 0) & (columns % width < self.width))

        return Banded(diagonal=blocks(0), below=blocks(self.block_size), border=products[self.n_colours :].T)

    def pack(self, matrix: Banded) -> Array:
        """The V, [seeds, effects], for which ⟨matrix, H⟩ is the sum of V times H's products with the seeds."""
        xp = self.xp
        width = self.pattern.width
        rows = xp.arange(self.n_banded)  # of the matrix
        colours = xp.arange(self.n_colours)[:, None]

        # For each colour and row, the one column of that colour that may lie within the band.
        first_step = xp.clip(rows // width - self.band, 0, self.pattern.steps - self.period)
        steps = first_step + (colours // self.width - first_step) % self.period
        columns = steps * width + colours % self.width

        # The matrix is symmetric, and only its lower half is stored.
        later = xp.maximum(rows, columns)
        earlier = xp.minimum(rows, columns)
        is_below = later // self.block_size != earlier // self.block_size
        position = (is_below * self.n_banded + later) * self.block_size + earlier % self.block_size
        packed = _pick(jnp.stack([matrix.diagonal, matrix.below]), position, abs(steps - rows // width) <= self.band)
        if not self.pattern.border:
            return packed

        # The border's rows are mixed up in the coloured products, so its columns count twice instead.
        twice = np.where(np.arange(self.pattern.size) < self.n_banded, 2.0, 1.0)
        return jnp.concatenate([jnp.pad(packed, ((0, 0), (0, self.pattern.border))), matrix.border.T * twice])


def _pick(values: Array, position: np.ndarray, keep: np.ndarray) -> Array:
    """The flattened `values` at each `position` where `keep` is true, and zero elsewhere."""
    if isinstance(keep, np.ndarray) and not keep.any():
        return jnp.zeros(keep.shape)
    picked = values.ravel().at[(keep * position).astype(np.int32)].get(mode="promise_in_bounds")
    return jnp.where(keep, picked, 0.0)
