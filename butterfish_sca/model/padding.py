"""Years that only fill up, so that adding a real one seldom changes the compiled programs.

Such years have no observations, no parameters and no part in any process or average, so they change no result.
Their random effects have a standard normal density, which integrates to 1.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple, get_args, get_type_hints

import numpy as np

from butterfish_sca.forms.parameters import Estimated, RandomEffects
from butterfish_sca.numerics import tree
from butterfish_sca.numerics.years import YearAxis
from butterfish_sca.population.covariates import Covariate
from butterfish_sca.population.random_effects import Field

STEP = 8  # years; a longer one would recompile less often, and fit more slowly


class Padding(NamedTuple):
    years: YearAxis
    count: int  # type: ignore[assignment]

    def added_to(self, leaf: Any) -> Any:
        if isinstance(leaf, Estimated):
            return Estimated(self._longer(leaf.cells, None), leaf.row)
        if isinstance(leaf, RandomEffects):
            return RandomEffects(leaf.name, self._longer(leaf.start, 0), leaf.row)
        return self._longer(leaf, 0 if self.years.is_weight else leaf.take([-1], self.years.axis))

    def _longer(self, values: np.ndarray, fill: Any) -> np.ndarray:
        shape = list(values.shape)
        shape[self.years.axis] = self.count
        return np.concatenate([values, np.full(shape, fill, values.dtype)], self.years.axis)


@cache
def _year_axes(kind: type) -> dict[str, YearAxis]:
    def marks(hint: Any) -> Iterator[YearAxis]:
        for each in get_args(hint):
            yield from [each] if isinstance(each, YearAxis) else marks(each)

    return {name: mark for name, hint in get_type_hints(kind, include_extras=True).items() for mark in marks(hint)}


def paddings(part: Any, end: int | None, years: YearAxis | None = None) -> Iterator[Padding | None]:
    """For each leaf. `end` is the number of years up to the last, or None for a part that stays as it is."""
    if isinstance(part, Covariate) and end is not None:
        end = part.years.stop
    if isinstance(part, Field) and (part.first is None or part.first + part.values.shape[0] != end):
        end = None
    if tree.is_leaf(part):
        is_yearly = end is not None and np.ndim(part) + isinstance(part, Estimated | RandomEffects)
        yield Padding(years, -(end or 0) % STEP) if years and is_yearly else None
    for name, each in tree.named_parts(part):
        yield from paddings(each, end, _year_axes(part.__class__).get(name, years))


def shortened(part: tree.Tree, n_years: int) -> tree.Tree:
    """What a padded model gave, in the real years."""
    leaves, outline = tree.flatten(part)
    cuts = _cuts(outline, tuple(map(np.ndim, leaves)), n_years)
    return tree.unflatten(outline, [leaf[cut] for leaf, cut in zip(leaves, cuts, strict=True)])  # type: ignore[no-any-return]


@cache
def _cuts(outline: Any, dimensions: tuple[int, ...], n_years: int) -> list[Any]:
    blank = tree.unflatten(outline, [np.zeros((0,) * count) for count in dimensions])
    return [(..., slice(n_years), *[slice(None)] * (-1 - own.years.axis)) if own else () for own in paddings(blank, 0)]
