"""What every selectivity form provides. In the equations ages count from 1; users see true ages."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from butterfish_sca.numerics import Array, xp


@dataclass(frozen=True)
class Coefficient:
    """One parameter of a curve."""

    name: str
    default: float  # the start, if the data give none
    bounds: tuple[float, float]  # of the search
    starts: tuple[float, float]  # a start is moved into this range, as one on a bound tells nothing of the way to go
    allowed: tuple[float, float]  # what users may give
    is_age: bool = False  # fitted as it stands and shown as a true age; any other is fitted as its log
    may_be_zero: bool = False


def position(name: str, default: float, n_ages: int) -> Coefficient:
    """A coefficient that is an age, such as a50. Its ranges are a judgement."""
    allowed = (-10 * n_ages, 10 * n_ages)
    return Coefficient(name, default, bounds=(1e-4, n_ages), starts=(0.2, 0.9 * n_ages), allowed=allowed, is_age=True)


def width(name: str, default: float, n_ages: int) -> Coefficient:
    """A coefficient that is a span of ages, such as a logistic's slope. Its ranges are a judgement."""
    return Coefficient(name, default, bounds=(0.01, n_ages), starts=(0.2, 0.9 * n_ages), allowed=(0, 10 * n_ages))


def peak_at_one(log_curve: Array) -> Array:
    """The curve over its maximum, [..., ages], from its log."""
    return xp.exp(log_curve - log_curve.max(-1, keepdims=True))


class Selectivity(ABC):
    """A dataclass with a field for each coefficient, in their order. Each is [..., 1], on its natural scale."""

    name: ClassVar[str]  # as a run file has it
    one_for_each_age: ClassVar[bool] = False  # whether its coefficients are the selectivities themselves

    @classmethod
    @abstractmethod
    def coefficients(cls, ages: Sequence[int]) -> list[Coefficient]:
        """Its coefficients, for a stock with these true ages."""

    @abstractmethod
    def at(self, ages: np.ndarray) -> Array:
        """The selectivity at these ages, [..., ages], between 0 and 1."""

    @classmethod
    def of(cls, values: Array) -> Self:
        """The form with these values, [..., coefficients]."""
        return cls(*xp.split(values, values.shape[-1], axis=-1))

    @classmethod
    def curve(cls, values: Array, n_ages: int) -> Array:
        """The selectivity at all ages, [..., ages], with these values, [..., coefficients]."""
        return cls.of(values).at(np.arange(1, n_ages + 1))
