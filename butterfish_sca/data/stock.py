"""A stock's data, whatever file it came from. Arrays are [years], [ages] or [years, ages]; NaN is missing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from butterfish_sca.data.asap3 import settings
from butterfish_sca.data.lengths import LengthKey, Lengths
from butterfish_sca.data.rules import ValueRule
from butterfish_sca.forms.selectivity import FORMS, Selectivity

UNINFORMATIVE_CV = 100.0  # stands for a CV of zero or less; so large that the observation says next to nothing
F_WEIGHTINGS = ("none", "numbers", "biomass")  # of the ages in reported F, in the order that ASAP3 numbers them


def log_sd(cv: np.ndarray | float) -> np.ndarray:
    """The standard deviation of the log of a lognormal quantity with this CV."""
    return np.sqrt(np.log1p(np.square(cv)))


def usable_sd(cv: np.ndarray) -> np.ndarray:
    """The standard deviation of the log. A CV that is missing or not above zero says next to nothing."""
    return log_sd(np.where(cv > 0, cv, UNINFORMATIVE_CV))


def was_surveyed(index: np.ndarray) -> np.ndarray:
    """Which values of an index are data. ASAP3 files mark a year without a survey by 0 or less, and 0 has no log."""
    return index > 0


def nearest_rows(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """`values`, with each row that is not `known` replaced by the nearest one that is; of two, the earlier."""
    known_rows = np.flatnonzero(known)
    if not len(known_rows):
        return values
    distance = np.abs(np.arange(len(values))[:, None] - known_rows)  # [rows, known rows]
    return values[known_rows[distance.argmin(1)]]


def sum_of_known(values: np.ndarray) -> np.ndarray:
    """Each year's sum of `values` [years, ages] over the ages that have one; NaN if none has."""
    return np.where(np.isnan(values).all(1), np.nan, np.nansum(values, axis=1))


@dataclass(frozen=True)
class Series:
    """Yearly totals with their compositions: a catch, a discard, a survey or a predator's consumption."""

    total: np.ndarray  # [years]
    cv: np.ndarray  # [years]: of the total
    at_age: np.ndarray  # [years, ages], in any unit: only the proportions count
    sample_size: np.ndarray  # [years]: of the age composition
    weight: np.ndarray  # [years, ages]: of one fish
    lengths: Lengths | None = None

    @property
    def is_sampled(self) -> np.ndarray:
        """Whether any fish were aged or measured, [years]."""
        is_sampled = np.asarray((self.at_age > 0).any(1))
        if self.lengths is not None:
            is_sampled = is_sampled | (self.lengths.counts > 0).any(1)
        return is_sampled

    def with_sample_sizes(self, value: float | None, multiplier: float) -> "Series":
        """A copy whose sample sizes are `value` in every year, or else as they were, times `multiplier`."""

        def changed(sizes: np.ndarray) -> np.ndarray:
            if value is not None:
                sizes = np.full(len(sizes), value)
            return sizes * multiplier

        lengths = self.lengths
        if lengths is not None:
            lengths = replace(lengths, sample_size=changed(lengths.sample_size))
        return replace(self, sample_size=changed(self.sample_size), lengths=lengths)

    def in_years(self, keep: slice) -> "Series":
        """The series of only the years in `keep`."""
        return Series(
            total=self.total[keep],
            cv=self.cv[keep],
            at_age=self.at_age[keep],
            sample_size=self.sample_size[keep],
            weight=self.weight[keep],
            lengths=None if self.lengths is None else self.lengths.in_years(keep),
        )


@dataclass(frozen=True)
class Block:
    """A selectivity curve's form and, for each parameter, its guess and ASAP3 settings.

    An a50 counts ages from 1, as the equations do. A negative phase fixes the parameter.
    """

    form: str
    value: np.ndarray  # [parameters]: the guess
    phase: np.ndarray  # [parameters]
    penalty_weight: np.ndarray  # [parameters]: ASAP3's lambda, on a departure from the guess
    penalty_cv: np.ndarray  # [parameters]: the CV of that penalty

    @property
    def shape(self) -> type[Selectivity]:
        return FORMS[self.form]

    def is_valid(self, n_ages: int) -> bool:
        """Whether all guesses are allowed. The filler that ASAP3 files hold for unused surveys often is not."""
        rules = parameter_rules(self.form, n_ages)
        return not any(rule.first_fault(guess) for rule, guess in zip(rules, self.value, strict=True))


def parameter_names(form: str, ages: Sequence[int]) -> list[str]:
    return [coefficient.name for coefficient in FORMS[form].coefficients(ages)]


def true_age_shift(form: str, ages: Sequence[int]) -> np.ndarray:
    """What to add to each of a block's parameters to show it in true ages."""
    return np.array([ages[0] - 1.0 if coefficient.is_age else 0.0 for coefficient in FORMS[form].coefficients(ages)])


def parameter_rules(form: str, n_ages: int) -> list[ValueRule]:
    """The values that each parameter of a selectivity form may have."""
    rules = []
    for coefficient in FORMS[form].coefficients(range(n_ages)):
        low, high = coefficient.allowed
        may_equal_low = coefficient.is_age or coefficient.may_be_zero
        rules.append(ValueRule(low, high, open_low=not may_equal_low))
    return rules


def default_block(form: str, n_ages: int, full_age: int = 0) -> Block:
    """A block with neutral guesses and no penalties.

    In selectivity by age, the position `full_age` is fixed at 1, which gives F and q their scale.
    """
    value = np.array([coefficient.default for coefficient in FORMS[form].coefficients(range(n_ages))])
    is_fixed_at_one = (np.arange(len(value)) == full_age) & FORMS[form].one_for_each_age
    return Block(
        form,
        value=np.where(is_fixed_at_one, 1.0, value),
        phase=np.where(is_fixed_at_one, -1.0, 1.0),
        penalty_weight=np.zeros(len(value)),
        penalty_cv=np.ones(len(value)),
    )


@dataclass(frozen=True)
class Fleet:
    """One fleet's data. A predator that is modelled as a fleet has the same."""

    name: str
    catch: Series
    age_range: tuple[int, int]  # positions of the first and last age that count
    blocks: tuple[str, ...]  # each year's selectivity block
    discards: Series
    release: np.ndarray  # [years, ages]: the proportion of the fish caught that is released
    release_mortality: float = 0.0  # the proportion of those released that die

    def in_years(self, keep: slice) -> "Fleet":
        """The fleet's data of only the years in `keep`."""
        return replace(
            self,
            catch=self.catch.in_years(keep),
            discards=self.discards.in_years(keep),
            release=self.release[keep],
            blocks=self.blocks[keep],
        )

    @property
    def filled_weight(self) -> np.ndarray:
        """The catch weights [years, ages]. A year that has none takes those of the nearest year that has any."""
        return nearest_rows(self.catch.weight, self.catch.weight.sum(1) > 0)

    @property
    def has_discards(self) -> bool:
        return bool((self.release > 0).any() or (self.discards.total > 0).any())


@dataclass(frozen=True)
class Survey:
    """One survey's data."""

    name: str
    index: Series
    age_range: tuple[int, int]  # positions of the first and last age that count
    month: float  # 1 is 1 January; -1 is the year's mean
    block: str  # its selectivity block
    selectivity_of_fleet: str | None = None  # the fleet whose selectivity it uses in place of its block
    total_in_weight: bool = False
    composition_in_weight: bool = False
    use: bool = True
    use_composition: bool = True


@dataclass(frozen=True)
class Stock:
    """One stock's biology, fleets and surveys."""

    name: str
    first_year: int  # a calendar year
    first_age: int  # a true age
    natural_mortality: np.ndarray  # [years, ages], per year
    maturity: np.ndarray  # [years, ages]: the proportion mature, or the fecundity if `maturity_is_fecundity`
    spawning_weight: np.ndarray  # [years, ages]: of one fish
    stock_weight: np.ndarray  # [years, ages]: of one fish on 1 January
    spawning_time: float  # the share of the year before spawning
    f_ages: tuple[int, int]  # positions of the first and last age of reported F
    fleets: tuple[Fleet, ...]
    surveys: tuple[Survey, ...]
    blocks: Mapping[str, Block]
    f_weighting: str = "none"
    maturity_is_fecundity: bool = False
    asap3: Mapping[str, np.ndarray] = field(default_factory=dict)  # phases, lambdas and guesses, if given
    length_keys: Mapping[str, LengthKey] = field(default_factory=dict)  # by source; "" serves all others
    before_spawning: tuple[np.ndarray, np.ndarray] | None = None  # shares of F and M [years, ages], if they vary
    missing_ages_are_zero: bool = True  # or else they were not observed, and a total is of the other ages

    def spawning_after(self, f_share: np.ndarray, m_share: np.ndarray) -> "Stock":
        """A copy with these shares of F and of M before spawning, each [years, ages]. If all agree, one time serves."""
        if len(np.unique([f_share, m_share])) == 1:
            return replace(self, spawning_time=float(m_share[0, 0]), before_spawning=None)
        return replace(self, spawning_time=float(np.median(m_share)), before_spawning=(f_share, m_share))

    @property
    def years(self) -> np.ndarray:
        return self.first_year + np.arange(self.maturity.shape[0])

    @property
    def ages(self) -> list[int]:
        return list(range(self.first_age, self.first_age + self.maturity.shape[1]))

    @property
    def fecundity(self) -> np.ndarray:
        """What one fish adds to SSB, [years, ages]."""
        return self.maturity if self.maturity_is_fecundity else self.maturity * self.spawning_weight

    @property
    def source_names(self) -> list[str]:
        """The names of the fleets, and then of the surveys."""
        return [fleet.name for fleet in self.fleets] + [survey.name for survey in self.surveys]

    @property
    def spawns_before_fishing(self) -> bool:
        """Whether no F comes before spawning, so that a year's SSB is known before that year's catch is set."""
        if self.before_spawning:
            f_share, _ = self.before_spawning
            return not f_share.any()
        return self.spawning_time == 0

    @property
    def discarding(self) -> list[Fleet]:
        """The fleets with discards to fit."""
        return [
            fleet
            for position, fleet in enumerate(self.fleets)
            if fleet.has_discards or settings.weighs_discards(self.asap3, position)
        ]

    def between(self, first: int, last: int) -> "Stock":
        """The stock's data from the calendar year `first` to `last`, both included."""
        keep = slice(first - self.first_year, last - self.first_year + 1)
        before_spawning = None
        if self.before_spawning:
            f_share, m_share = self.before_spawning
            before_spawning = (f_share[keep], m_share[keep])
        return replace(
            self,
            first_year=first,
            natural_mortality=self.natural_mortality[keep],
            maturity=self.maturity[keep],
            spawning_weight=self.spawning_weight[keep],
            stock_weight=self.stock_weight[keep],
            before_spawning=before_spawning,
            fleets=tuple(fleet.in_years(keep) for fleet in self.fleets),
            surveys=tuple(replace(survey, index=survey.index.in_years(keep)) for survey in self.surveys),
            asap3=settings.for_years(self.asap3, keep, keeps_last=last == self.years[-1]),
        )


def empty_series(weight: np.ndarray) -> Series:
    """A series with these weights [years, ages], and with no observations."""
    missing = np.full(len(weight), np.nan)
    return Series(missing, missing, np.full(weight.shape, np.nan), np.zeros(len(weight)), weight)
