"""How a form declares what is estimated. It does the work of TMB's `parameters`, `map` and `random` together.

A form is a dataclass of arrays. Where it writes `estimated(...)` or `random_effects(...)`, model/layout.py later
puts the values in, so its equations see only arrays.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, Flag, auto
from typing import Any, NamedTuple, cast

import numpy as np

from butterfish_sca.numerics import Array

# These are judgements.
LOG_OF_ZERO = -60.0  # stands for a rate or a selectivity of exactly zero; exp(−60) is 1e-26
RATE_BOUNDS = (1e-8, 50.0)  # per year, of an F or an M that is estimated
FIXABLE_RANGE = (1e-20, 1e30)  # within which a user may fix a positive parameter that has no real bounds


class Link(NamedTuple):
    """The way between a parameter's natural scale and the one that it is fitted on."""

    to_fitted: Callable[[Any], Any]
    to_natural: Callable[[Any], Any]
    slope: Callable[[Any], Any]  # of `to_natural`, as a function of the natural value


LOG = Link(
    to_fitted=lambda natural: np.log(natural) if natural else LOG_OF_ZERO,
    to_natural=lambda fitted: np.exp(fitted) * (fitted > LOG_OF_ZERO),
    slope=lambda natural: natural,
)
IDENTITY = Link(to_fitted=float, to_natural=float, slope=lambda natural: 1.0)
ATANH = Link(to_fitted=np.arctanh, to_natural=np.tanh, slope=lambda natural: 1 - natural**2)
LOGIT = Link(
    to_fitted=lambda natural: np.log(natural / (1 - natural)),
    to_natural=lambda fitted: 0.5 + 0.5 * np.tanh(fitted / 2),  # the logistic curve, in a form that can't overflow
    slope=lambda natural: natural * (1 - natural),
)


class Limits(Flag):
    """Which of a parameter's bounds are real, as a selectivity's 1 is. The others only stop a runaway."""

    NEITHER = 0
    LOWER = 1
    UPPER = 2
    BOTH = 3


class Role(Enum):
    """What a parameter does, for those who search, judge or report without knowing its form."""

    NUMBERS = auto()  # grows with the stock's size
    RATE = auto()  # of removals, or a catchability: shrinks as the stock's size grows
    STEP = auto()  # one of a series of yearly steps or deviations, which add up
    SELECTIVITY = auto()
    RECRUITMENT = auto()  # shapes the stock-recruit curve
    PROCESS_SD = auto()
    PROCESS_RHO = auto()
    ERROR = auto()  # of observations: a dispersion, a correlation or a CV's multiplier
    INPUT_ERROR = auto()  # of something that a fit takes as given; it is held, and only widens the intervals
    OTHER = auto()


@dataclass(frozen=True)
class Parameter:
    """One number that can be estimated. Values are natural, in the model's units; users see value · scale + shift."""

    name: str  # as parameters.csv has it
    value: float  # the start, or the value if it is not free
    bounds: tuple[float, float]  # of the search
    role: Role = Role.OTHER
    link: Link = LOG
    limits: Limits = Limits.NEITHER
    free: bool = True
    phase: int = 1  # as in ADMB: in a search by phases, it is fixed until this one
    scale: float = 1.0
    shift: float = 0.0
    may_be_zero: bool = False  # a user may fix it at exactly zero, though its log is fitted
    cut: bool = False  # fixed only because its data are masked
    integrated: bool = False  # if free, it is integrated out with the random effects, flat between any real bounds
    vanishes_at: Limits = Limits.NEITHER  # the bound at which some observations would have no error of their own
    part: str = ""  # names the curve that it belongs to
    advice: str = ""  # for a user whose fit leaves it on a bound
    any_value: bool = False  # a user may set it beyond its real bounds

    @property
    def of_process(self) -> bool:
        """Whether it is a standard deviation or a correlation of random effects."""
        return self.role in (Role.PROCESS_SD, Role.PROCESS_RHO)

    @property
    def is_variance(self) -> bool:
        """Whether it is one in the wide sense. Restricted likelihood optimises these, and integrates out the rest."""
        return self.of_process or self.role is Role.ERROR

    @property
    def allowed(self) -> tuple[float, float]:
        """The range in which a user may fix it, which can be wider than that searched."""
        if self.link is not LOG or self.of_process:
            return self.bounds
        lower, upper = self.bounds
        smallest, largest = FIXABLE_RANGE
        lower = 0.0 if self.may_be_zero else min(lower, smallest)
        if self.any_value or Limits.UPPER not in self.limits:
            upper = largest
        return lower, upper

    def to_theta(self, shown: float) -> float:
        """The value on the fitted scale, from that which users see."""
        return float(self.link.to_fitted((shown - self.shift) / self.scale))

    def shown(self, theta: float) -> float:
        """The value that users see, from that on the fitted scale."""
        return float(self.link.to_natural(theta)) * self.scale + self.shift

    def slope(self, theta: float) -> float:
        """The derivative of `shown`, which turns a standard error on the fitted scale into one that users see."""
        return float(self.link.slope(self.link.to_natural(theta))) * self.scale


def around(value: float, factor: float = 1e12) -> tuple[float, float]:
    """Bounds for a positive parameter that has no natural ones: this `factor` either side of its start."""
    return value / factor, value * factor


class Estimated:
    """Stands for an array of parameters, each on its fitted scale. A cell that is None stays 0.

    With a `row`, it is [years, columns] from that model year on, and each acts directly on its own year only.
    """

    def __init__(self, cells: Any, row: int | None = None) -> None:
        self.cells = np.array(cells, object)
        self.row = row
        self.shape = self.cells.shape


class RandomEffects:
    """Stands for an array of random effects, [rows, columns], whose inner search begins at `start`.

    `row` is the model year, counted from 0, with which the first row is kept; None if it acts on all years.
    """

    def __init__(self, name: str, start: np.ndarray, row: int | None) -> None:
        self.name = name
        self.start = start
        self.row = row
        self.shape = start.shape


def estimated(cells: Any, row: int | None = None) -> Array:
    """An `Estimated`, typed as the array that it stands for. `cells` is a Parameter, None, or nested lists of them."""
    return cast(Array, Estimated(cells, row))


def random_effects(name: str, start: np.ndarray, row: int | None) -> Array:
    """A `RandomEffects`, typed as the array that it stands for."""
    return cast(Array, RandomEffects(name, start, row))
