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
    default: float
    bounds: tuple[float, float]  # of the search
    starts: tuple[float, float]  # a start is moved into this range, as one on a bound tells nothing of the way to go
    allowed: tuple[float, float]  # what users may give
    is_age: bool = False  # fitted as it stands and shown as a true age; any other is fitted as its log
    may_be_zero: bool = False


def position(name: str, default: float, n_ages: int) -> Coefficient:
    """An age at which something happens."""
    return Coefficient(name, default, (1e-4, n_ages), (0.2, 0.9 * n_ages), (-10 * n_ages, 10 * n_ages), is_age=True)


def width(name: str, default: float, n_ages: int) -> Coefficient:
    """A span of ages over which it happens."""
    return Coefficient(name, default, (0.01, n_ages), (0.2, 0.9 * n_ages), (0, 10 * n_ages))


def peak_at_one(log_curve: Array) -> Array:
    return xp.exp(log_curve - log_curve.max(-1, keepdims=True))


class Selectivity(ABC):
    """A dataclass with a field for each coefficient, in their order. Each is [..., 1], on its natural scale."""

    name: ClassVar[str]
    one_for_each_age: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def coefficients(cls, ages: Sequence[int]) -> list[Coefficient]:
        """For a stock with these true ages."""

    @abstractmethod
    def at(self, ages: np.ndarray) -> Array:
        """[..., ages], between 0 and 1."""

    @classmethod
    def of(cls, values: Array) -> Self:
        """From [..., coefficients]."""
        return cls(*xp.split(values, values.shape[-1], axis=-1))

    @classmethod
    def curve(cls, values: Array, n_ages: int) -> Array:
        return cls.of(values).at(np.arange(1, n_ages + 1))
