"""Random deviations on the log scale, by year, by age or both, with the process that they follow."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.forms.parameters import random_effects
from butterfish_sca.forms.processes import Ar1, Prior, Process
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.years import YearsBy, YearWeights

STARTING_SD = 0.2  # a judgement


@dataclass(frozen=True)
class Deviations:
    process: Process
    values: YearsBy  # [years, columns]: the random effects. There is one row if they hold for all years
    counted: YearWeights  # [years]: 1, but 0 in the padding
    first_year: int | None  # that of the first row; None if its one row holds for all years

    @classmethod
    def declare(
        cls, name: str, random: schema.Random, years: range, n_ages: int, sd: float = STARTING_SD, free: bool = True
    ) -> Self:
        """From a run file's `random` table. If they vary by age, they have `n_ages` columns.

        Their standard deviation starts at `sd`, and stays there unless it is `free`.
        """
        varies_by_year = "year" in random.by
        first_year = years[0] if varies_by_year else None
        n_rows = len(years) if varies_by_year else 1
        n_columns = n_ages if "age" in random.by else 1
        lengths = {"year": n_rows, "age": n_columns}
        correlated_axes = [axis for axis in random.ar1 if lengths[axis] > 1]
        process = Ar1.declare(name, sd, correlated_axes, free)
        values = random_effects(name, np.zeros((n_rows, n_columns)), first_year)
        return cls(process, values, np.ones(n_rows), first_year)

    @classmethod
    def prior(cls, name: str, sd: float) -> Self:
        """One random effect for all years, whose standard deviation is known."""
        return cls(Prior.declare(name, float(sd)), random_effects(name, np.zeros((1, 1)), None), np.ones(1), None)

    @property
    def years_linked(self) -> int:
        """How many years apart two of them can be and still share a term: each process looks back one year."""
        return 0 if self.first_year is None else 1

    def nll(self) -> Array:
        return self.process.nll(self.values, self.counted)

    def over(self, years: range) -> Array:
        """[years, columns]; zero outside their own years."""
        if self.first_year is None:
            return xp.broadcast_to(self.values, (len(years), self.values.shape[1]))
        return rows_over(self.values, self.first_year, years)

    def continued(self, normals: Array) -> Self:
        """With the process run on for further years, from standard `normals`, [further years, columns]."""
        values = xp.concatenate([self.values, self.process.generate(normals, self.values[-1])])
        return replace(self, values=values, counted=np.ones(len(values)))


def rows_over(values: Array, first_year: int, years: range) -> Array:
    """The rows for `years` of an array that starts in `first_year`, with zeros where it has none."""
    n_before = max(first_year - years.start, 0)
    n_after = max(years.stop - first_year - len(values), 0)
    if n_before or n_after:
        other_axes = [(0, 0)] * (values.ndim - 1)
        values = xp.pad(values, ((n_before, n_after), *other_axes))
    first_row = years.start - first_year + n_before
    return values[first_row : first_row + len(years)]
