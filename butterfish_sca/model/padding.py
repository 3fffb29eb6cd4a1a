"""Years that only fill up, so that adding a real one seldom changes the compiled programs.

Such years have no observations, no parameters and no part in any process or average, so they change no result.
Their random effects have a standard normal density, which integrates to 1.

A field says that it has years by its annotation: `ByYear`, `YearsBy` or `YearWeights`. A leaf is one of the arrays,
numbers or placeholders that the parts are made of.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple, get_args, get_type_hints

import numpy as np

from butterfish_sca.forms.parameters import Estimated, RandomEffects
from butterfish_sca.numerics import tree
from butterfish_sca.numerics.years import YearAxis
from butterfish_sca.observations.covariates import CovariateObservations
from butterfish_sca.population.covariates import LatentCovariate
from butterfish_sca.population.deviations import Deviations

STEP = 8  # years are padded to a multiple of this; a longer step would recompile less often, and fit more slowly


class Padding(NamedTuple):
    """How one leaf is lengthened."""

    years: YearAxis
    n_added: int

    def added_to(self, leaf: Any) -> Any:
        if isinstance(leaf, Estimated):
            return Estimated(self._longer(leaf.cells, None), leaf.row)
        if isinstance(leaf, RandomEffects):
            return RandomEffects(leaf.name, self._longer(leaf.start, 0), leaf.row)
        fill = 0 if self.years.is_weight else leaf.take([-1], self.years.axis)
        return self._longer(leaf, fill)

    def _longer(self, values: np.ndarray, fill: Any) -> np.ndarray:
        shape = list(values.shape)
        shape[self.years.axis] = self.n_added
        return np.concatenate([values, np.full(shape, fill, values.dtype)], self.years.axis)


def paddings(
    part: Any, end: int | None, spare_years: int = 0, years: YearAxis | None = None
) -> Iterator[Padding | None]:
    """The padding of each leaf of a part, in order; None for a leaf that stays as it is.

    `end` is the year after the part's last, or None to pad nothing. There is room for at least `spare_years` more.
    `years` is the annotation of the field that holds this part.
    """
    if end is not None and isinstance(part, LatentCovariate | CovariateObservations):
        end = part.years.stop  # a covariate has years of its own
    if isinstance(part, Deviations) and (part.first_year is None or part.first_year + part.values.shape[0] != end):
        end = None  # these don't reach the last year, and so won't grow with the data

    if tree.is_leaf(part):
        is_array = np.ndim(part) > 0 or isinstance(part, Estimated | RandomEffects)
        if years and is_array and end is not None:
            yield Padding(years, spare_years + -(end + spare_years) % STEP)
        else:
            yield None
    for name, inner in tree.named_parts(part):
        yield from paddings(inner, end, spare_years, _year_axes(part.__class__).get(name, years))


@cache
def _year_axes(kind: type) -> dict[str, YearAxis]:
    """The annotation of each of a class's fields that has years."""
    axes = {}
    for name, hint in get_type_hints(kind, include_extras=True).items():
        for axis in _axes_in(hint):
            axes[name] = axis
    return axes


def _axes_in(hint: Any) -> Iterator[YearAxis]:
    """At any depth, as in `YearsBy | None`."""
    for argument in get_args(hint):
        if isinstance(argument, YearAxis):
            yield argument
        else:
            yield from _axes_in(argument)


def shortened(part: tree.Tree, n_years: int) -> tree.Tree:
    """What a padded model gave, cut to its real years."""
    leaves, outline = tree.flatten(part)
    cuts = _cuts(outline, tuple(map(np.ndim, leaves)), n_years)
    return tree.unflatten(outline, [leaf[cut] for leaf, cut in zip(leaves, cuts, strict=True)])  # type: ignore[no-any-return]


@cache
def _cuts(outline: Any, dimensions: tuple[int, ...], n_years: int) -> list[tuple[Any, ...]]:
    """For each leaf of a part with this outline, the index that keeps its first `n_years`.

    An outline is a part without its arrays. Empty ones stand in for them here, only to show which axis has the years.
    """
    empty_part = tree.unflatten(outline, [np.zeros((0,) * count) for count in dimensions])
    cuts: list[tuple[Any, ...]] = []
    for padding in paddings(empty_part, end=0):
        if padding:
            later_axes = [slice(None)] * (-1 - padding.years.axis)  # that axis is counted from the end
            cuts.append((..., slice(n_years), *later_axes))
        else:
            cuts.append(())
    return cuts
