"""Where the numbers at age come from: which are parameters, which are random, and which follow from survival.

The later years are those after the model's first.
"""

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
from butterfish_sca.population import survival
from butterfish_sca.population.biology import Biology
from butterfish_sca.population.context import Context
from butterfish_sca.population.covariates import CovariateEffect, effects_on
from butterfish_sca.population.history import HistoryInputs
from butterfish_sca.population.mortality import Mortality
from butterfish_sca.population.yearly_step import LifeCycle, parents_by_year

# The bounds of a number, over the guessed recruits. They are judgements, and only stop a runaway.
FEWEST = 1e-9
MOST = 1e7


class Population(NamedTuple):
    """One stock in all the model's years."""

    mortality: Mortality
    log_numbers: Array  # [years, ages], on 1 January
    ssb: Array  # [years]
    cycle: LifeCycle
    log_recruitment_effect: Array  # [years], of covariates

    @property
    def log_recruits(self) -> Array:
        """[years]"""
        return self.log_numbers[:, 0]

    def log_expected_recruits(self) -> Array:
        """[later years]: what the recruitment function and covariates predict; NaN without such a function."""
        function = self.cycle.recruitment
        if function is None:
            return np.full(len(self.ssb) - 1, np.nan)
        parents = parents_by_year(self.ssb, self.cycle.lag)[1:]
        return function.log_expected(parents, self.log_recruits[:-1]) + self.log_recruitment_effect[1:]


class FutureDeviations(NamedTuple):
    """The process error of the numbers in projected years."""

    deviations: Array  # [projected years, random ages], of the log numbers
    log_level: Array  # the recruitment to expect, unless a recruitment function goes on
    # [projected years, random ages]. Added to the deviations, it leaves the mean numbers as they would be without any.
    centring: Array

    @classmethod
    def independent(cls, variance: Array, normals: Array, log_level: Array) -> "FutureDeviations":
        """Of the recruits alone, from standard `normals`, [projected years, 1]."""
        return cls(xp.sqrt(variance) * normals, log_level, xp.broadcast_to(-variance / 2, normals.shape))


def first_year_parameter(context: Context, age: int, start: float) -> Parameter:
    """The number of one age in the first year."""
    recruits = context.guess.numbers[0]
    lower = min(start, recruits * FEWEST) * 1e-3
    upper = max(start, recruits) * MOST
    name = f"first_numbers.age{context.stock.ages[age]}"
    return Parameter(name, start, (lower, upper), Role.NUMBERS, limits=Limits.LOWER)


def mean_and_variance(log_recruits: Array, year_weights: Array) -> tuple[Array, Array]:
    """The mean and the unbiased variance of log recruitment, [years], under weights that sum to 1."""
    mean = year_weights @ log_recruits
    # With n equal weights, this is (n − 1)/n.
    degrees_of_freedom = xp.maximum(1 - year_weights @ year_weights, 1e-9)
    return mean, year_weights @ (log_recruits - mean) ** 2 / degrees_of_freedom


@dataclass(frozen=True)
class FirstYear:
    """The first year's numbers: free at each age, or in equilibrium with one recruitment and one F."""

    log_numbers: Array  # [ages], or in equilibrium only the recruits
    log_f: Array | None  # of that equilibrium, at full selectivity

    @classmethod
    def declare(cls, context: Context) -> Self:
        numbers = [first_year_parameter(context, age, start) for age, start in enumerate(context.guess.numbers)]
        if context.config.numbers.initial == "free":
            return cls(estimated(numbers), None)
        f = Parameter("first_numbers.f", context.guess.f[:, 0].sum(), RATE_BOUNDS, Role.RATE, limits=Limits.LOWER)
        return cls(estimated(numbers[:1]), estimated(f))

    def log_numbers_at_age(self, mortality: Mortality) -> Array:
        """[ages]. An equilibrium has the first year's M, and its pattern of F at age."""
        if self.log_f is None:
            return self.log_numbers
        f = xp.exp(self.log_f) * mortality.f[0] / mortality.f[0].max()
        return self.log_numbers + survival.log_numbers_per_recruit(mortality.m1[0] + mortality.m2[0] + f)


@dataclass(frozen=True)
class Numbers(ABC):
    """A way to get a stock's numbers at age."""

    effects: tuple[CovariateEffect, ...]  # on recruitment
    lag: int  # years from spawning to the first age

    @abstractmethod
    def cycle(self, biology: Biology, mortality: Mortality) -> LifeCycle:
        """With the recruitment function, if there is one."""

    @abstractmethod
    def history_inputs(self, biology: Biology, mortality: Mortality, log_effect: Array) -> HistoryInputs:
        """What the yearly step needs. `log_effect` is that of covariates on recruitment, [years]."""

    @abstractmethod
    def future(
        self, past: Population, normals: Array, year_weights: Array, log_mean: Array, tends_to_mean: Array
    ) -> FutureDeviations:
        """The process error of projected years, from standard `normals`, [projected years, random ages].

        If `tends_to_mean`, recruitment tends to `log_mean`, the log of its mean under `year_weights`, [years]. If not,
        it goes on as it was fitted.
        """

    @property
    def n_random_ages(self) -> int:
        """How many of the youngest ages deviate from their expectation: the recruits alone, or all."""
        return 1

    @property
    def has_random_survival(self) -> bool:
        return self.n_random_ages > 1

    @property
    def years_looked_back(self) -> int | None:
        """How many earlier years' numbers one year's depend on directly; None if the recruits may depend on all."""
        return None

    @property
    def years_linked(self) -> int | None:
        """How many years apart two random effects can be and still share a term of the likelihood.

        None means any distance: without random survival, a year class carries its recruitment through all later years.
        """
        return self.years_looked_back if self.has_random_survival else None

    def log_deviations(self, population: Population) -> Array:
        """[the last years, random ages]: log N less its expectation, for which free recruits take their mean."""
        return (population.log_recruits - population.log_recruits.mean())[:, None]

    def nll(self, population: Population) -> Array | None:
        """That of the numbers' own random process, if they have one."""
        return None


def _from_known_numbers(
    cycle: LifeCycle, first: FirstYear, known_log_numbers: Array, biology: Biology, mortality: Mortality
) -> HistoryInputs:
    """For numbers whose recruits are all known, so that the step needs no recruitment function."""
    log_first_numbers = first.log_numbers_at_age(mortality)
    return HistoryInputs(
        cycle=cycle._replace(recruitment=None),
        log_first_numbers=log_first_numbers,
        z=mortality.z,
        fecundity=biology.spawning_output(mortality),
        known_log_numbers=known_log_numbers,
        deviations=np.zeros((len(known_log_numbers), len(log_first_numbers))),
    )


@dataclass(frozen=True)
class FreeRecruits(Numbers):
    """Each year's recruitment is a parameter, and survival is exact."""

    first: FirstYear
    log_recruits: YearsBy  # [later years, 1]

    @classmethod
    def declare(cls, context: Context, lag: int) -> Self:
        start = context.guess.numbers[0]
        bounds = (start * FEWEST, start * MOST)
        recruits = []
        for year, is_active in zip(context.stock.years[1:], context.active[1:].tolist(), strict=True):
            name = f"recruitment.{year}"
            recruits.append(
                [Parameter(name, start, bounds, Role.NUMBERS, limits=Limits.LOWER, free=is_active, cut=not is_active)]
            )
        return cls((), lag, FirstYear.declare(context), estimated(recruits))

    @property
    def years_looked_back(self) -> int:
        return 1

    def cycle(self, biology: Biology, mortality: Mortality) -> LifeCycle:
        return LifeCycle(None, self.lag, biology.spawning_time)

    def history_inputs(self, biology: Biology, mortality: Mortality, log_effect: Array) -> HistoryInputs:
        return _from_known_numbers(self.cycle(biology, mortality), self.first, self.log_recruits, biology, mortality)

    def future(
        self, past: Population, normals: Array, year_weights: Array, log_mean: Array, tends_to_mean: Array
    ) -> FutureDeviations:
        """With no process to continue, the future scatters as the estimates did."""
        mean_of_logs, variance = mean_and_variance(past.log_recruits, year_weights)
        return FutureDeviations.independent(variance, normals, xp.where(tends_to_mean, log_mean, mean_of_logs))


@dataclass(frozen=True)
class RandomNumbers(Numbers):
    """In the later years, log N is a random effect at the first age or at all ages. Elsewhere survival is exact."""

    first: FirstYear
    recruitment: Recruitment
    process: Cohorts  # that the deviations of log N from its expectation follow
    log_numbers: YearsBy  # [later years, random ages]
    counted: YearWeights  # [later years]: 1, but 0 in the padding
    # Recruits whose parents lived before the model starts have a level of their own, so as not to bend the curve.
    log_early_factor: Array | None
    may_correlate: bool  # over years. Allowing for it even where they don't lets a sensitivity set share a program

    @classmethod
    def declare(cls, context: Context, lag: int) -> Self:
        stock = context.stock
        settings = context.config.numbers
        guess = context.guess.numbers  # [ages]
        n_random_ages = len(stock.ages) if settings.random == "all" else 1
        n_later_years = len(stock.years) - 1
        correlated_axes = [axis for axis in settings.ar1 if axis == "age" or n_later_years > 1]

        form = recruitment.FORMS[settings.recruitment]
        log_early_factor = None
        if issubclass(form, StockRecruit) and lag > 1:
            log_early_factor = estimated(Parameter("recruitment.early_factor", 1.0, (1e-6, 1e6)))
        start = np.tile(np.log(guess[:n_random_ages]), (n_later_years, 1))
        return cls(
            effects=effects_on(context, "recruitment"),
            lag=lag,
            first=FirstYear.declare(context),
            recruitment=form.declare(guess[0], guess @ stock.fecundity.mean(0)),
            process=Cohorts.declare(
                n_random_ages, correlated_axes, settings.decouple_recruitment, context.config.bias_correction
            ),
            log_numbers=random_effects("numbers", start, row=1),
            counted=np.ones(n_later_years),
            log_early_factor=log_early_factor,
            may_correlate="year" in correlated_axes or not context.inputs.is_joint,
        )

    @property
    def n_random_ages(self) -> int:
        return self.log_numbers.shape[1]

    @property
    def years_looked_back(self) -> int:
        """A deviation looks back to the year before, or to the parents; and its AR(1) one year more."""
        if not self.has_random_survival and isinstance(self.recruitment, Mean):
            return 1
        of_deviation = max(self.lag, 1) if isinstance(self.recruitment, StockRecruit) else 1
        return of_deviation + 1 if self.may_correlate else of_deviation

    def cycle(self, biology: Biology, mortality: Mortality) -> LifeCycle:
        return LifeCycle(self.recruitment, self.lag, biology.spawning_time)

    def history_inputs(self, biology: Biology, mortality: Mortality, log_effect: Array) -> HistoryInputs:
        return _from_known_numbers(self.cycle(biology, mortality), self.first, self.log_numbers, biology, mortality)

    def log_early(self) -> Array:
        """[later years]: the log of the early factor, in the years whose parents lived before the model starts."""
        later_years = np.arange(1, len(self.log_numbers) + 1)
        is_early = 1.0 * (later_years < self.lag)
        return is_early * (0.0 if self.log_early_factor is None else self.log_early_factor)

    def log_deviations(self, population: Population) -> Array:
        log_expected = (population.log_expected_recruits() + self.log_early())[:, None]
        if self.has_random_survival:
            log_survivors = survival.log_survivors(population.log_numbers[:-1], population.mortality.z[:-1])
            log_expected = xp.concatenate([log_expected, log_survivors], axis=1)
        return self.log_numbers - log_expected

    def nll(self, population: Population) -> Array:
        return self.process.nll(xp.once(self.log_deviations(population)), self.counted)

    def future(
        self, past: Population, normals: Array, year_weights: Array, log_mean: Array, tends_to_mean: Array
    ) -> FutureDeviations:
        # With the process's own mean taken out, the median tends to the level.
        log_level = log_mean - self.process.terms(self.n_random_ages).mean[0]
        last_deviations = self.log_deviations(past)[-1]  # [random ages]
        of_recruits = xp.where(tends_to_mean, past.log_recruits[-1] - log_level, last_deviations[0])
        last_deviations = xp.concatenate([of_recruits[None], last_deviations[1:]])
        deviations = self.process.generate(normals, last_deviations)
        return FutureDeviations(deviations, log_level, self._centring(len(normals)))

    def _centring(self, n_years: int) -> Array:
        """[projected years, random ages]: what makes the deviations leave the mean numbers as they are.

        A deviation adds to the variance of its cohort's log numbers: its own variance, and twice its covariance with
        the cohort's earlier ones. Its mean moves to −½ of that, as fast as the AR(1) forgets the last fitted year.
        """
        terms = self.process.terms(self.n_random_ages)
        means = []
        carried = xp.zeros(())  # the covariance of the cohort's log numbers with its latest deviation, over that's σ
        for age in range(self.n_random_ages):
            sd = terms.first_sd[age]
            from_earlier = terms.rho_year[age] * terms.rho_age[age] * carried
            process_mean = terms.mean[age] if age else 0.0  # recruitment's level has already allowed for its own
            means.append(-0.5 * sd**2 - sd * from_earlier - process_mean)
            carried = from_earlier + sd
        years_ahead = np.arange(1, n_years + 1)[:, None]
        return xp.stack(means) * (1 - terms.rho_year**years_ahead)
