"""Arrays whose first axis is many draws, and whose last is a few ages."""

import numpy as np

from butterfish_sca.numerics import tree


def by_draw(values: tree.Tree) -> tree.Tree:
    """The same values, with the draws next to each other in memory. NumPy then sums over ages far faster."""
    return tree.mapped(lambda array: np.asarray(array, order="F") if np.ndim(array) > 1 else array, values)
