"""What every random process provides. Each is normal, and depends only on the year and the age before.

    x[y] − mean = ρ_year · (x[y − 1] − mean) + shock[y],   with a year's shocks AR(1) along the ages

A process gives these terms, and its density and its sampler both follow from them.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Self

import numpy as np

from butterfish_sca.forms.parameters import ATANH, Limits, Parameter, Role
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.special import HALF_LOG_TWO_PI

SD_BOUNDS = (1e-3, 10.0)  # below this a process is as good as absent, and rounding spoils the Hessian
RHO_BOUNDS = (-0.9999, 0.9999)


class Terms(NamedTuple):
    """All are [width]. `rho_age` ties a column to the one before it, so its first is zero."""

    mean: Array
    first_sd: Array  # of the first row: the marginal deviation, when stationary
    step_sd: Array  # of a row, given the one before
    rho_year: Array
    rho_age: Array


def deviation(name: str, start: float, free: bool = True, scale: float = 1.0) -> Parameter:
    advice = "The data show no such variation, so the random effect could be left out."
    return Parameter(
        name, start, SD_BOUNDS, Role.PROCESS_SD, limits=Limits.LOWER, free=free, phase=3, scale=scale, advice=advice
    )


def correlation(name: str, free: bool = True) -> Parameter:
    return Parameter(name, 0.0, RHO_BOUNDS, Role.PROCESS_RHO, ATANH, Limits.BOTH, free=free, phase=3)


class Process(ABC):
    """A dataclass with a field for each parameter, on its fitted scale."""

    @abstractmethod
    def terms(self, width: int) -> Terms: ...

    def nll(self, values: Array, counted: Array | None = None) -> Array:
        """The negative log density of `values`, [years, width]; or of its first rows, which `counted` marks."""
        n_years, width = values.shape
        terms = self.terms(width)
        shocks = values - terms.mean
        if n_years > 1:
            shocks = shocks - terms.rho_year * xp.pad(shocks[:-1], ((1, 0), (0, 0)))
        sd = xp.where(np.arange(n_years)[:, None] == 0, terms.first_sd, terms.step_sd)
        shocks = shocks * (1 / sd)
        if width > 1:
            unexplained = xp.sqrt(1 - terms.rho_age**2)
            shocks = (shocks - terms.rho_age * xp.pad(shocks[:, :-1], ((0, 0), (1, 0)))) * (1 / unexplained)
            sd = sd * unexplained
        each = 0.5 * shocks**2 + xp.log(sd) + HALF_LOG_TWO_PI
        return (each if counted is None else counted[:, None] * each).sum()

    def generate(self, normals: Array, last: Array | None = None) -> Array:
        """Values from standard `normals`, [years, width], following the row `last` or starting afresh."""
        n_years, width = normals.shape
        terms = self.terms(width)

        def along_ages(previous: Array, parts: tuple[Array, Array]) -> tuple[Array, Array]:
            rho, own = parts
            shock = rho * previous + xp.sqrt(1 - rho**2) * own
            return shock, shock

        def along_years(previous: Array, shock: Array) -> tuple[Array, Array]:
            centred = terms.rho_year * previous + shock
            return centred, centred

        shocks = xp.scan(along_ages, np.zeros(n_years), (terms.rho_age, normals.T)).T
        if last is None:
            sd = xp.where(np.arange(n_years)[:, None] == 0, terms.first_sd, terms.step_sd)
            return terms.mean + xp.scan(along_years, np.zeros(width), shocks * sd)
        return terms.mean + xp.scan(along_years, last - terms.mean, shocks * terms.step_sd)


class SeriesProcess(Process):
    """One that a covariate can follow, about a level."""

    name: ClassVar[str]
    level_name: ClassVar[str]
    years_at_level: ClassVar[int] = 0  # how many first years are the level itself, and so no random effect

    @classmethod
    @abstractmethod
    def of_series(cls, stem: str, sd: float, scale: float) -> Self:
        """With its parameters, named from `stem`. Users see the deviation times `scale`."""

    @staticmethod
    @abstractmethod
    def level(observed: np.ndarray) -> float:
        """A start for the level."""
