"""A stock with a younger plus group than its data have.

`plus` is the position of the new plus group among the old ages. The pooled ages are that one and all older ones.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from butterfish_sca.data.lengths import LengthKey
from butterfish_sca.data.stock import Block, Fleet, Series, Stock, Survey, sum_of_known

USUAL_F = 0.2  # per year; a judgement, which sets the mix of ages in a year without catch at age
TINY = 1e-300  # stands in for a divisor of zero


def with_plus_group(stock: Stock, age: int, note: Callable[[str], None]) -> Stock:
    """The stock with all fish from the true age `age` up in one plus group. `note` takes the notices.

    Numbers are summed. Weights, maturity and M are means, weighted by the catch at age.
    """
    plus = age - stock.first_age
    pooling = _Pooling(plus, _mix_of_pooled_ages(stock, plus))
    for notice in _notices(stock, age):
        note(notice)

    asap3_settings = dict(stock.asap3)
    if "guess_first_numbers" in asap3_settings:
        guess = asap3_settings["guess_first_numbers"]
        asap3_settings["guess_first_numbers"] = np.append(guess[:plus], guess[plus:].sum())

    before_spawning = None
    if stock.before_spawning:
        f_share, m_share = stock.before_spawning
        before_spawning = (pooling.mean(f_share), pooling.mean(m_share))

    mix_of_spawners = pooling.mix * stock.maturity[:, plus:]
    return replace(
        stock,
        natural_mortality=pooling.mean(stock.natural_mortality),
        maturity=pooling.mean(stock.maturity),
        spawning_weight=pooling.mean(stock.spawning_weight, mix_of_spawners),
        stock_weight=pooling.mean(stock.stock_weight),
        before_spawning=before_spawning,
        f_ages=pooling.age_range(stock.f_ages),
        fleets=tuple(pooling.fleet(fleet) for fleet in stock.fleets),
        surveys=tuple(pooling.survey(survey) for survey in stock.surveys),
        blocks={name: pooling.block(block) for name, block in stock.blocks.items()},
        asap3=asap3_settings,
        length_keys={source: pooling.length_key(key) for source, key in stock.length_keys.items()},
    )


def _mix_of_pooled_ages(stock: Stock, plus: int) -> np.ndarray:
    """The relative numbers [years, pooled ages] in the catch, or in a stock at equilibrium if none were caught."""
    caught = np.zeros(stock.maturity.shape)  # [years, ages], in numbers
    for fleet in stock.fleets:
        composition = np.nan_to_num(fleet.catch.at_age)
        composition_weight = np.maximum((composition * fleet.catch.weight).sum(1), TINY)  # [years]
        raising_factor = np.where(composition_weight > TINY, np.nan_to_num(fleet.catch.total) / composition_weight, 0)
        caught += composition * raising_factor[:, None]

    z = stock.natural_mortality[:, plus:] + USUAL_F
    at_equilibrium = np.exp(z - z.cumsum(1))
    at_equilibrium[:, -1] /= -np.expm1(-z[:, -1])
    has_catch = caught[:, plus:].any(1, keepdims=True)
    return np.where(has_catch, caught[:, plus:], at_equilibrium)


def _notices(stock: Stock, age: int) -> list[str]:
    """A notice for each age range whose meaning the new plus group changes."""
    plus = age - stock.first_age
    notices = []
    if stock.f_ages[1] > plus:
        notices.append(f"Reported F now ends at the plus group, age {age}.")
    sources: list[Fleet | Survey] = [*stock.fleets, *(survey for survey in stock.surveys if survey.use)]
    for source in sources:
        first, last = source.age_range
        if first > plus or plus <= last < len(stock.ages) - 1:
            notices.append(f"{source.name} covers only some of the ages from {age} up, but now stands for them all.")
    return notices


@dataclass(frozen=True)
class _Pooling:
    """Each method gives one part of a stock with its oldest ages pooled."""

    plus: int
    mix: np.ndarray  # [years, pooled ages]: their relative numbers

    def mean(self, values: np.ndarray, mix: np.ndarray | None = None) -> np.ndarray:
        """Averages the pooled ages of `values` [years, ages]. A `mix` replaces the stock's where it has any fish."""
        weights = self.mix if mix is None else np.where(mix.any(1, keepdims=True), mix, self.mix)
        plus_group = np.average(values[:, self.plus :], axis=1, weights=weights)
        return np.column_stack([values[:, : self.plus], plus_group])

    def age_range(self, age_range: tuple[int, int]) -> tuple[int, int]:
        first, last = age_range
        return min(first, self.plus), min(last, self.plus)

    def series(self, series: Series, last_age: int) -> Series:
        """Fish older than the position `last_age` did not count before, and stay out of the composition."""
        plus_group = sum_of_known(series.at_age[:, self.plus : last_age + 1])
        at_age = np.column_stack([series.at_age[:, : self.plus], plus_group])
        weight = self.mean(series.weight, np.nan_to_num(series.at_age[:, self.plus :]))
        lengths = series.lengths
        if lengths is not None:
            lengths = lengths.with_aged(lambda aged: np.add.reduceat(aged, range(self.plus + 1), axis=-1))
        return replace(series, at_age=at_age, weight=weight, lengths=lengths)

    def fleet(self, fleet: Fleet) -> Fleet:
        _, last_age = fleet.age_range
        return replace(
            fleet,
            catch=self.series(fleet.catch, last_age),
            discards=self.series(fleet.discards, last_age),
            release=self.mean(fleet.release),
            age_range=self.age_range(fleet.age_range),
        )

    def survey(self, survey: Survey) -> Survey:
        _, last_age = survey.age_range
        return replace(survey, index=self.series(survey.index, last_age), age_range=self.age_range(survey.age_range))

    def length_key(self, key: LengthKey) -> LengthKey:
        """A key serves all years, so its plus group has the mix of all years together."""
        overall_mix = self.mix.sum(0, keepdims=True)  # [1, pooled ages]
        plus_group = overall_mix @ key.chances[self.plus :] / overall_mix.sum()
        return replace(key, chances=np.vstack([key.chances[: self.plus], plus_group]))

    def block(self, block: Block) -> Block:
        """A curve keeps its parameters, within the bounds of the fewer ages. Selectivity by age loses the oldest."""
        n_ages = self.plus + 1
        if not block.shape.one_for_each_age:
            upper_bounds = [coefficient.allowed[1] for coefficient in block.shape.coefficients(range(n_ages))]
            return replace(block, value=np.minimum(block.value, upper_bounds))

        # If the age that gave the scale is pooled, the plus group takes its place.
        is_fixed_at_one = (block.phase < 0) & (block.value == 1)
        kept = np.arange(n_ages)
        if is_fixed_at_one.any() and not is_fixed_at_one[:n_ages].any():
            kept[-1] = is_fixed_at_one.argmax()
        return Block(
            block.form, block.value[kept], block.phase[kept], block.penalty_weight[kept], block.penalty_cv[kept]
        )
