"""Where the numbers at age come from: which are parameters, which are random, and which follow from survival."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from butterfish_sca.forms import recruitment
from butterfish_sca.forms.parameters import RATE_BOUNDS, Limits, Parameter, Role, estimated, random_effects
from butterfish_sca.forms.processes import Cohorts
from butterfish_sca.forms.recruitment import Recruitment, StockRecruit
from butterfish_sca.forms.recruitment.mean import Mean
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.years import YearsBy, YearWeights
from butterfish_sca.population import survival, yearly_step
from butterfish_sca.population.biology import Biology
from butterfish_sca.population.context import Context
from butterfish_sca.population.covariates import Effect, effects_on
from butterfish_sca.population.mortality import Mortality
from butterfish_sca.population.yearly_step import LifeCycle, Path


class Population(NamedTuple):
    mortality: Mortality
    log_numbers: Array  # [years, ages], on 1 January
    ssb: Array  # [years]
    cycle: LifeCycle
    log_effect: Array  # [years]: of covariates on recruitment

    @property
    def log_recruits(self) -> Array:
        return self.log_numbers[:, 0]

    def log_expected_recruits(self) -> Array:
        """[years - 1], from the second year on; NaN without a recruitment function."""
        if self.cycle.recruitment is None:
            return np.full(len(self.ssb) - 1, np.nan)
        parents = yearly_step.parents(self.ssb, self.cycle.lag)[1:]
        return self.cycle.recruitment.log_expected(parents, self.log_recruits[:-1]) + self.log_effect[1:]


class Future(NamedTuple):
    deviations: Array  # [years, 1 or ages], of the log numbers
    log_level: Array  # the recruitment to expect, unless a recruitment function goes on
    centring: Array  # added to the deviations, this leaves the mean numbers as they would be without any

    @classmethod
    def of_recruits(cls, variance: Array, normals: Array, log_level: Array) -> "Future":
        """With independent deviations."""
        return cls(xp.sqrt(variance) * normals, log_level, xp.broadcast_to(-variance / 2, normals.shape))


def first_numbers(context: Context, at: int, start: float) -> Parameter:
    recruits = context.guess.numbers[0]
    bounds = (min(start, recruits * 1e-9) * 1e-3, max(start, recruits) * 1e7)
    return Parameter(f"first_numbers.age{context.stock.ages[at]}", start, bounds, Role.NUMBERS, limits=Limits.LOWER)


def scatter(log_recruits: Array, years: Array) -> tuple[Array, Array]:
    """The mean and the variance of log recruitment. `years` are weights that sum to 1."""
    mean = years @ log_recruits
    return mean, years @ (log_recruits - mean) ** 2 / xp.maximum(1 - years @ years, 1e-9)


@dataclass(frozen=True)
class FirstYear:
    """Free at each age, or in equilibrium with one recruitment and one F."""

    log_numbers: Array  # [ages], or only the recruits
    log_f: Array | None

    @classmethod
    def declare(cls, context: Context) -> Self:
        numbers = [first_numbers(context, at, start) for at, start in enumerate(context.guess.numbers)]
        if context.config.numbers.initial == "free":
            return cls(estimated(numbers), None)
        f = Parameter("first_numbers.f", context.guess.f[:, 0].sum(), RATE_BOUNDS, Role.RATE, limits=Limits.LOWER)
        return cls(estimated(numbers[:1]), estimated(f))

    def at_age(self, rates: Mortality) -> Array:
        if self.log_f is None:
            return self.log_numbers
        f = xp.exp(self.log_f) * rates.f[0] / rates.f[0].max()
        return self.log_numbers + survival.log_numbers_per_recruit(rates.m1[0] + rates.m2[0] + f)


@dataclass(frozen=True)
class Numbers(ABC):
    effects: tuple[Effect, ...]  # on recruitment
    lag: int

    @abstractmethod
    def cycle(self, biology: Biology, rates: Mortality) -> LifeCycle: ...

    @abstractmethod
    def path(self, biology: Biology, rates: Mortality, log_effect: Array) -> Path: ...

    @abstractmethod
    def future(self, past: Population, normals: Array, years: Array, log_mean: Array, to_mean: Array) -> Future:
        """From standard `normals`. With `to_mean`, recruitment tends to `log_mean`, that of the reference `years`."""

    @property
    def width(self) -> int:
        """How many of the youngest ages deviate from their expectation."""
        return 1

    @property
    def memory(self) -> int | None:
        """How many years back one year's numbers look; None if the recruits may depend on all years."""
        return None

    @property
    def reach(self) -> int | None:
        """How many years apart two random effects can be and still meet; None if survival carries them on for ever."""
        return self.memory if self.width > 1 else None

    def log_deviations(self, population: Population) -> Array:
        """[the last years, width]: log N less its expectation. Free recruits have none, so their mean stands in."""
        return (population.log_recruits - population.log_recruits.mean())[:, None]

    def nll(self, population: Population) -> Array | None:
        """Of the numbers' own random process, if they have one."""
        return None


def _known_path(cycle: LifeCycle, first: Array, known: Array, biology: Biology, rates: Mortality) -> Path:
    no_deviations = np.zeros((len(known), len(first)))
    return Path(cycle._replace(recruitment=None), first, rates.z, biology.output(rates), known, no_deviations)


@dataclass(frozen=True)
class FreeRecruits(Numbers):
    """Each year's recruitment is a parameter, and survival is exact."""

    first: FirstYear
    log_recruits: YearsBy  # [years - 1, 1]

    @classmethod
    def declare(cls, context: Context, lag: int) -> Self:
        start = context.guess.numbers[0]
        bounds = (start * 1e-9, start * 1e7)
        recruits = [
            [Parameter(f"recruitment.{year}", start, bounds, Role.NUMBERS, limits=Limits.LOWER, free=on, cut=not on)]
            for year, on in zip(context.stock.years[1:], context.active[1:].tolist(), strict=True)
        ]
        return cls((), lag, FirstYear.declare(context), estimated(recruits))

    @property
    def memory(self) -> int:
        return 1

    def cycle(self, biology: Biology, rates: Mortality) -> LifeCycle:
        return LifeCycle(None, self.lag, biology.spawning_time)

    def path(self, biology: Biology, rates: Mortality, log_effect: Array) -> Path:
        return _known_path(self.cycle(biology, rates), self.first.at_age(rates), self.log_recruits, biology, rates)

    def future(self, past: Population, normals: Array, years: Array, log_mean: Array, to_mean: Array) -> Future:
        """With no process to continue, the future scatters as the estimates did."""
        typical, variance = scatter(past.log_recruits, years)
        return Future.of_recruits(variance, normals, xp.where(to_mean, log_mean, typical))


@dataclass(frozen=True)
class RandomNumbers(Numbers):
    """From the second year on, log N is a random effect at the first age or at all; elsewhere survival is exact."""

    first: FirstYear
    recruitment: Recruitment
    process: Cohorts
    log_numbers: YearsBy  # [years - 1, 1 or ages]
    counted: YearWeights  # [years - 1]
    # Recruits whose parents lived before the model starts have a level of their own, so as not to bend the curve.
    log_early_factor: Array | None
    may_correlate: bool  # over years. Allowing for it lets a sensitivity set share a program

    @classmethod
    def declare(cls, context: Context, lag: int) -> Self:
        stock, settings, numbers = context.stock, context.config.numbers, context.guess.numbers
        width, n_later = len(stock.ages) if settings.random == "all" else 1, len(stock.years) - 1
        along = [axis for axis in settings.ar1 if axis == "age" or n_later > 1]
        form, early = recruitment.FORMS[settings.recruitment], None
        if issubclass(form, StockRecruit) and lag > 1:
            early = estimated(Parameter("recruitment.early_factor", 1.0, (1e-6, 1e6)))
        return cls(
            effects_on(context, "recruitment"),
            lag,
            FirstYear.declare(context),
            form.declare(numbers[0], numbers @ stock.fecundity.mean(0)),
            Cohorts.declare(width, along, settings.decouple_recruitment, context.config.bias_correction),
            random_effects("numbers", np.tile(np.log(numbers[:width]), (n_later, 1)), row=1),
            np.ones(n_later),
            early,
            "year" in along or not context.inputs.is_joint,
        )

    @property
    def width(self) -> int:
        return self.log_numbers.shape[1]

    @property
    def memory(self) -> int:
        if self.width == 1 and isinstance(self.recruitment, Mean):
            return 1
        # A deviation looks back to the year before, or to the parents; and its AR(1) one year more.
        return self.may_correlate + (max(self.lag, 1) if isinstance(self.recruitment, StockRecruit) else 1)

    def cycle(self, biology: Biology, rates: Mortality) -> LifeCycle:
        return LifeCycle(self.recruitment, self.lag, biology.spawning_time)

    def path(self, biology: Biology, rates: Mortality, log_effect: Array) -> Path:
        return _known_path(self.cycle(biology, rates), self.first.at_age(rates), self.log_numbers, biology, rates)

    def log_early(self) -> Array:
        """[years - 1]: what is added to the log of the recruits that the first year's SSB would give."""
        is_early = 1.0 * (np.arange(1, len(self.log_numbers) + 1) < self.lag)
        return is_early * (0.0 if self.log_early_factor is None else self.log_early_factor)

    def log_deviations(self, population: Population) -> Array:
        logs = population.log_numbers
        expected = (population.log_expected_recruits() + self.log_early())[:, None]
        if self.width > 1:
            expected = xp.concatenate(
                [expected, survival.log_survivors(logs[:-1], population.mortality.z[:-1])], axis=1
            )
        return self.log_numbers - expected

    def nll(self, population: Population) -> Array:
        return self.process.nll(xp.once(self.log_deviations(population)), self.counted)

    def future(self, past: Population, normals: Array, years: Array, log_mean: Array, to_mean: Array) -> Future:
        # With the process's own mean taken out, the median tends to the level.
        log_level = log_mean - self.process.terms(self.width).mean[0]
        last = self.log_deviations(past)[-1]
        of_recruits = xp.where(to_mean, past.log_recruits[-1] - log_level, last[0])
        last = xp.concatenate([of_recruits[None], last[1:]])
        return Future(self.process.generate(normals, last), log_level, self._centring(len(normals)))

    def _centring(self, n_years: int) -> Array:
        """Each age's mean moves to −½ of what it adds to the variance of a cohort's log numbers."""
        terms, means = self.process.terms(self.width), []
        carried = xp.zeros(())  # the covariance of the cohort's log numbers with its latest deviation, over that's σ
        for age in range(self.width):
            sd, earlier = terms.first_sd[age], terms.rho_year[age] * terms.rho_age[age] * carried
            # Recruitment's level has already allowed for the process's own mean.
            means.append(-0.5 * sd**2 - sd * earlier - (terms.mean[age] if age else 0.0))
            carried = earlier + sd
        return xp.stack(means) * (1 - terms.rho_year ** np.arange(1, n_years + 1)[:, None])
