"""What every random process provides. Each is normal, and depends only on the year and the age before.

    x[y] − mean = ρ_year · (x[y − 1] − mean) + shock[y],   with a year's shocks AR(1) along the ages

A process gives these terms, and its density and its sampler both follow from them. Its values are [years, width],
where the columns are ages, or there is just one.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Self

import numpy as np

from butterfish_sca.forms.parameters import ATANH, Limits, Parameter, Role
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.special import HALF_LOG_TWO_PI

# Both are judgements.
SD_BOUNDS = (1e-3, 10.0)  # below this a process is as good as absent, and rounding spoils the Hessian
RHO_BOUNDS = (-0.9999, 0.9999)


class Terms(NamedTuple):
    """The terms of that equation. All are [width]."""

    mean: Array
    first_sd: Array  # of the first year; in a stationary process, the marginal standard deviation
    step_sd: Array  # of a year, given the one before
    rho_year: Array
    rho_age: Array  # ties a column to the one before it, so its first is zero

    def shock_sd(self, n_years: int) -> Array:
        """The standard deviation of each shock, [years, width], from the first year on."""
        return xp.where(np.arange(n_years)[:, None] == 0, self.first_sd, self.step_sd)


def sd_parameter(name: str, start: float, free: bool = True, scale: float = 1.0) -> Parameter:
    """A process's σ. Users see it times `scale`."""
    advice = "The data show no such variation, so the random effect could be left out."
    return Parameter(
        name, start, SD_BOUNDS, Role.PROCESS_SD, limits=Limits.LOWER, free=free, phase=3, scale=scale, advice=advice
    )


def rho_parameter(name: str, free: bool = True) -> Parameter:
    """A process's ρ, which starts at zero."""
    return Parameter(name, 0.0, RHO_BOUNDS, Role.PROCESS_RHO, ATANH, Limits.BOTH, free=free, phase=3)


class Process(ABC):
    """A dataclass with a field for each parameter, on its fitted scale."""

    @abstractmethod
    def terms(self, width: int) -> Terms:
        """The terms of its equation, for values with so many columns."""

    def nll(self, values: Array, counted: Array | None = None) -> Array:
        """The negative log density of `values`, [years, width]; or of its first rows, which `counted` marks with 1."""
        n_years, width = values.shape
        terms = self.terms(width)
        deviations = values - terms.mean
        shocks = deviations
        if n_years > 1:
            year_before = xp.pad(deviations[:-1], ((1, 0), (0, 0)))
            shocks = deviations - terms.rho_year * year_before
        sd = terms.shock_sd(n_years)
        normals = shocks * (1 / sd)
        if width > 1:  # each age, given the one before
            unexplained = xp.sqrt(1 - terms.rho_age**2)
            age_before = xp.pad(normals[:, :-1], ((0, 0), (1, 0)))
            normals = (normals - terms.rho_age * age_before) * (1 / unexplained)
            sd = sd * unexplained
        nll = 0.5 * normals**2 + xp.log(sd) + HALF_LOG_TWO_PI  # [years, width]
        if counted is not None:
            nll = counted[:, None] * nll
        return nll.sum()

    def generate(self, normals: Array, last: Array | None = None) -> Array:
        """Values from standard `normals`, [years, width], following the row `last` or starting afresh."""
        n_years, width = normals.shape
        terms = self.terms(width)

        def next_age(age_before: Array, of_this_age: tuple[Array, Array]) -> tuple[Array, Array]:
            rho, independent = of_this_age
            correlated = rho * age_before + xp.sqrt(1 - rho**2) * independent  # [years]
            return correlated, correlated

        def next_year(year_before: Array, shock: Array) -> tuple[Array, Array]:
            deviation = terms.rho_year * year_before + shock  # [width]
            return deviation, deviation

        unit_shocks = xp.scan(next_age, np.zeros(n_years), (terms.rho_age, normals.T)).T
        if last is None:
            return terms.mean + xp.scan(next_year, np.zeros(width), unit_shocks * terms.shock_sd(n_years))
        return terms.mean + xp.scan(next_year, last - terms.mean, unit_shocks * terms.step_sd)


class SeriesProcess(Process):
    """One that a covariate can follow, about a level."""

    name: ClassVar[str]  # as a run file has it
    level_name: ClassVar[str]  # of the level's parameter
    years_at_level: ClassVar[int] = 0  # how many first years are the level itself, and so no random effect

    @classmethod
    @abstractmethod
    def of_series(cls, stem: str, sd: float, scale: float) -> Self:
        """The process, with its parameters named from `stem`. Its σ starts at `sd`, and users see it times `scale`."""

    @staticmethod
    @abstractmethod
    def level(observed: np.ndarray) -> float:
        """A start for the level, from the observations in their order."""
