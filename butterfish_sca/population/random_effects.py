"""A block of random effects, with the process that they follow."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.forms.parameters import random_effects
from butterfish_sca.forms.processes import Ar1, Prior, Process
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.years import YearsBy, YearWeights


@dataclass(frozen=True)
class Field:
    process: Process
    values: YearsBy  # [rows, width]
    counted: YearWeights  # [rows]
    first: int | None  # the model year of its first row, counted from 0; None if its one row holds for all years

    @classmethod
    def declare(
        cls, name: str, random: schema.Random, years: range, width: int, sd: float = 0.2, free: bool = True
    ) -> Self:
        """From a run file's `random` table. `width` is how many values it has when it varies by age."""
        first = years[0] if "year" in random.by else None
        sizes = {"year": 1 if first is None else len(years), "age": width if "age" in random.by else 1}
        process = Ar1.declare(name, sd, [axis for axis in random.ar1 if sizes[axis] > 1], free)
        values = random_effects(name, np.zeros((sizes["year"], sizes["age"])), first)
        return cls(process, values, np.ones(sizes["year"]), first)

    @classmethod
    def prior(cls, name: str, sd: float) -> Self:
        """One effect for all years, of known deviation."""
        return cls(Prior.declare(name, float(sd)), random_effects(name, np.zeros((1, 1)), None), np.ones(1), None)

    def nll(self) -> Array:
        return self.process.nll(self.values, self.counted)

    def over(self, years: range) -> Array:
        """[years, width]; zero outside its own years."""
        if self.first is None:
            return xp.broadcast_to(self.values, (len(years), self.values.shape[1]))
        return rows_over(self.values, self.first, years)

    def continued(self, normals: Array) -> Self:
        """With further years, from standard `normals`, [years, width]."""
        values = xp.concatenate([self.values, self.process.generate(normals, self.values[-1])])
        return replace(self, values=values, counted=np.ones(len(values)))


def rows_over(values: Array, first: int, years: range) -> Array:
    """The rows for `years` of an array that starts in the year `first`, with zeros where it has none."""
    before, after = max(first - years.start, 0), max(years.stop - first - len(values), 0)
    if before or after:
        values = xp.pad(values, ((before, after), *[(0, 0)] * (values.ndim - 1)))
    start = years.start - first + before
    return values[start : start + len(years)]
