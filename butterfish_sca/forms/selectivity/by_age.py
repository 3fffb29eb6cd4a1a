"""Selectivity by age: s(a) is a parameter of its own, between 0 and 1."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from butterfish_sca.forms.selectivity.base import Coefficient, Selectivity
from butterfish_sca.numerics import Array


@dataclass(frozen=True)
class ByAge(Selectivity):
    name = "by-age"
    one_for_each_age = True

    values: Array  # [..., ages]

    @classmethod
    def coefficients(cls, ages: Sequence[int]) -> list[Coefficient]:
        coefficient = Coefficient("", 0.5, bounds=(1e-7, 1.0), starts=(0.01, 0.9), allowed=(0, 1), may_be_zero=True)
        return [replace(coefficient, name=f"age{age}") for age in ages]

    @classmethod
    def of(cls, values: Array) -> Self:
        return cls(values)

    def at(self, ages: np.ndarray) -> Array:
        return self.values
