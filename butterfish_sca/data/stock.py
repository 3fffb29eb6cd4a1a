"""A stock's data, whatever file it came from. Arrays are [years], [ages] or [years, ages]; NaN is missing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from butterfish_sca.data.asap3 import settings
from butterfish_sca.data.lengths import LengthKey, Lengths
from butterfish_sca.data.rules import Rule
from butterfish_sca.forms.selectivity import FORMS, Selectivity

UNINFORMATIVE_CV = 100.0  # stands for a CV of zero or less
F_WEIGHTINGS = ("none", "numbers", "biomass")


def log_sd(cv: np.ndarray | float) -> np.ndarray:
    """The log-scale deviation of a lognormal with this CV."""
    return np.sqrt(np.log1p(np.square(cv)))


def usable_sd(cv: np.ndarray) -> np.ndarray:
    """The log-scale deviation; a CV that is missing or not above zero says next to nothing."""
    return log_sd(np.where(cv > 0, cv, UNINFORMATIVE_CV))


def was_surveyed(index: np.ndarray) -> np.ndarray:
    """Which values of an index are data. ASAP3 files mark a year without a survey by 0 or less, and 0 has no log."""
    return index > 0


def nearest_rows(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Each row that is not `known` replaced by the nearest one that is."""
    rows = np.flatnonzero(known)
    return values[rows[np.abs(np.arange(len(values))[:, None] - rows).argmin(1)]] if len(rows) else values


@dataclass(frozen=True)
class Series:
    """Yearly totals with their compositions: a catch, a discard, a survey or a predator's consumption."""

    total: np.ndarray
    cv: np.ndarray
    at_age: np.ndarray  # in any unit: only the proportions count
    sample_size: np.ndarray
    weight: np.ndarray  # of one fish
    lengths: Lengths | None = None

    @property
    def is_sampled(self) -> np.ndarray:
        """[years]: some fish were aged or measured."""
        measured = self.lengths is not None and (self.lengths.counts > 0).any(1)
        return np.asarray((self.at_age > 0).any(1) | measured)

    def with_sizes(self, value: float | None, multiplier: float) -> "Series":
        """With one sample size for every year, or else its own, times a multiplier."""

        def changed(old: np.ndarray) -> np.ndarray:
            return (old if value is None else np.full(len(old), value)) * multiplier

        lengths = self.lengths and replace(self.lengths, sample_size=changed(self.lengths.sample_size))
        return replace(self, sample_size=changed(self.sample_size), lengths=lengths)

    def rows(self, keep: slice) -> "Series":
        arrays = {name: values[keep] for name, values in vars(self).items() if name != "lengths"}
        return Series(**arrays, lengths=self.lengths and self.lengths.rows(keep))


@dataclass(frozen=True)
class Block:
    """A selectivity curve's form and, for each parameter, its guess and ASAP3 settings.

    An a50 counts ages from 1, as the equations do. A negative phase fixes the parameter.
    """

    form: str
    value: np.ndarray
    phase: np.ndarray
    penalty_weight: np.ndarray
    penalty_cv: np.ndarray

    @property
    def shape(self) -> type[Selectivity]:
        return FORMS[self.form]

    def is_valid(self, n_ages: int) -> bool:
        """False for the filler that ASAP3 files hold in the blocks of unused surveys."""
        return not any(
            rule.first_fault(v) for rule, v in zip(parameter_rules(self.form, n_ages), self.value, strict=True)
        )


def parameter_names(form: str, ages: Sequence[int]) -> list[str]:
    return [coefficient.name for coefficient in FORMS[form].coefficients(ages)]


def true_age_shift(form: str, ages: Sequence[int]) -> np.ndarray:
    """What to add to each of a block's parameters to show it in true ages."""
    return np.array([ages[0] - 1.0 if coefficient.is_age else 0.0 for coefficient in FORMS[form].coefficients(ages)])


def parameter_rules(form: str, n_ages: int) -> list[Rule]:
    coefficients = FORMS[form].coefficients(range(n_ages))
    return [Rule(*each.allowed, open_low=not (each.is_age or each.may_be_zero)) for each in coefficients]


def default_block(form: str, n_ages: int, full_age: int = 0) -> Block:
    """A neutral start. By age, position `full_age` is fixed at 1, which gives F and q their scale."""
    value = np.array([coefficient.default for coefficient in FORMS[form].coefficients(range(n_ages))])
    anchor = (np.arange(len(value)) == full_age) & FORMS[form].one_for_each_age
    return Block(form, np.where(anchor, 1.0, value), np.where(anchor, -1.0, 1.0), 0 * value, np.ones(len(value)))


@dataclass(frozen=True)
class Fleet:
    name: str
    catch: Series
    age_range: tuple[int, int]  # positions of the first and last age that count
    blocks: tuple[str, ...]  # each year's selectivity block
    discards: Series
    release: np.ndarray  # the proportion of the fish caught that is released
    release_mortality: float = 0.0

    @property
    def filled_weight(self) -> np.ndarray:
        """Its weights, with those of the nearest year that has any in a year that has none."""
        return nearest_rows(self.catch.weight, self.catch.weight.sum(1) > 0)

    @property
    def has_discards(self) -> bool:
        return bool((self.release > 0).any() or (self.discards.total > 0).any())


@dataclass(frozen=True)
class Survey:
    name: str
    index: Series
    age_range: tuple[int, int]
    month: float  # -1 is the year's mean
    block: str
    borrows: str | None = None  # the fleet whose selectivity it uses in place of its block
    total_in_weight: bool = False
    composition_in_weight: bool = False
    use: bool = True
    use_composition: bool = True


@dataclass(frozen=True)
class Stock:
    name: str
    first_year: int
    first_age: int
    natural_mortality: np.ndarray
    maturity: np.ndarray
    spawning_weight: np.ndarray
    stock_weight: np.ndarray  # on 1 January
    spawning_time: float
    f_ages: tuple[int, int]  # positions of the first and last age of reported F
    fleets: tuple[Fleet, ...]
    surveys: tuple[Survey, ...]
    blocks: Mapping[str, Block]
    f_weighting: str = "none"
    maturity_is_fecundity: bool = False
    asap3: Mapping[str, np.ndarray] = field(default_factory=dict)  # phases, lambdas and guesses, if given
    length_keys: Mapping[str, LengthKey] = field(default_factory=dict)  # by source; that of all others has no name
    before_spawning: tuple[np.ndarray, np.ndarray] | None = None  # the shares of F and of M, if not all one
    missing_ages_are_zero: bool = True  # or else they were not observed, and a total is of the other ages

    def spawning_after(self, f_share: np.ndarray, m_share: np.ndarray) -> "Stock":
        """With these shares of each year's and age's F and M before spawning."""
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
        return self.maturity if self.maturity_is_fecundity else self.maturity * self.spawning_weight

    @property
    def source_names(self) -> list[str]:
        """Of the fleets, and then of the surveys."""
        return [fleet.name for fleet in self.fleets] + [survey.name for survey in self.surveys]

    @property
    def spawns_before_fishing(self) -> bool:
        """So that a year's SSB is known before that year's catch is set."""
        if self.before_spawning:
            f_share, _ = self.before_spawning
            return not f_share.any()
        return self.spawning_time == 0

    @property
    def discarding(self) -> list[Fleet]:
        """The fleets with discards to fit."""
        return [f for at, f in enumerate(self.fleets) if f.has_discards or settings.weighs_discards(self.asap3, at)]

    def between(self, first: int, last: int) -> "Stock":
        keep = slice(first - self.first_year, last - self.first_year + 1)
        fleets = tuple(
            replace(
                f,
                catch=f.catch.rows(keep),
                discards=f.discards.rows(keep),
                release=f.release[keep],
                blocks=f.blocks[keep],
            )
            for f in self.fleets
        )
        return replace(
            self,
            first_year=first,
            natural_mortality=self.natural_mortality[keep],
            maturity=self.maturity[keep],
            spawning_weight=self.spawning_weight[keep],
            stock_weight=self.stock_weight[keep],
            before_spawning=self.before_spawning and (self.before_spawning[0][keep], self.before_spawning[1][keep]),
            fleets=fleets,
            surveys=tuple(replace(s, index=s.index.rows(keep)) for s in self.surveys),
            asap3=settings.for_years(self.asap3, keep, keeps_last=last == self.years[-1]),
        )


def empty_series(weight: np.ndarray) -> Series:
    missing = np.full(len(weight), np.nan)
    return Series(missing, missing, np.full(weight.shape, np.nan), np.zeros(len(weight)), weight)
