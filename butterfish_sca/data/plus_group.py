"""A stock with a younger plus group than its data have."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from butterfish_sca.data.stock import Block, Fleet, Series, Stock, Survey

USUAL_F = 0.2  # for the mix of ages in a year without catch at age


def _mix(stock: Stock, oldest: int) -> np.ndarray:
    """[years, pooled ages]: their shares in the catch, or else in a steady stock."""
    caught = np.zeros(stock.maturity.shape)
    for fleet in stock.fleets:
        at_age = np.nan_to_num(fleet.catch.at_age)
        weight = np.maximum((at_age * fleet.catch.weight).sum(1), 1e-300)
        caught += at_age * (np.nan_to_num(fleet.catch.total) / weight * (weight > 1e-300))[:, None]
    z = stock.natural_mortality[:, oldest:] + USUAL_F
    steady = np.exp(z - z.cumsum(1))
    steady[:, -1] /= -np.expm1(-z[:, -1])
    return np.where(caught[:, oldest:].any(1, keepdims=True), caught[:, oldest:], steady)


def with_plus_group(stock: Stock, age: int, note: Callable[[str], None]) -> Stock:
    """Numbers are summed. Weights, maturity and M are means, weighted by the catch at age."""
    oldest, mix = age - stock.first_age, _mix(stock, age - stock.first_age)

    def mean(values: np.ndarray, weights: np.ndarray = mix) -> np.ndarray:
        weights = np.where(weights.any(1, keepdims=True), weights, mix)
        return np.column_stack([values[:, :oldest], np.average(values[:, oldest:], axis=1, weights=weights)])

    def series(old: Series, last: int) -> Series:
        pooled = old.at_age[:, oldest : last + 1]
        total = np.where(np.isnan(pooled).all(1), np.nan, np.nansum(pooled, axis=1))
        own = np.nan_to_num(old.at_age[:, oldest:])
        lengths = old.lengths and old.lengths.with_aged(lambda aged: np.add.reduceat(aged, range(oldest + 1), axis=-1))
        at_age = np.column_stack([old.at_age[:, :oldest], total])
        return replace(old, at_age=at_age, weight=mean(old.weight, own), lengths=lengths)

    def ages(name: str, old: tuple[int, int]) -> tuple[int, int]:
        if old[0] > oldest or oldest <= old[1] < len(stock.ages) - 1:
            note(f"{name} covers only some of the ages from {age} up, but now stands for them all.")
        return min(old[0], oldest), min(old[1], oldest)

    def fleet(old: Fleet) -> Fleet:
        catch, discards = (series(each, old.age_range[1]) for each in (old.catch, old.discards))
        return replace(
            old, catch=catch, discards=discards, release=mean(old.release), age_range=ages(old.name, old.age_range)
        )

    def survey(old: Survey) -> Survey:
        age_range = (
            ages(old.name, old.age_range) if old.use else (min(old.age_range[0], oldest), min(old.age_range[1], oldest))
        )
        return replace(old, index=series(old.index, old.age_range[1]), age_range=age_range)

    if stock.f_ages[1] > oldest:
        note(f"Reported F now ends at the plus group, age {age}.")
    settings, usual = dict(stock.asap3), mix.sum(0, keepdims=True)
    if "guess_first_numbers" in settings:
        guess = settings["guess_first_numbers"]
        settings["guess_first_numbers"] = np.append(guess[:oldest], guess[oldest:].sum())
    keys = {
        name: replace(key, chances=np.vstack([key.chances[:oldest], usual @ key.chances[oldest:] / usual.sum()]))
        for name, key in stock.length_keys.items()
    }
    return replace(
        stock,
        natural_mortality=mean(stock.natural_mortality),
        maturity=mean(stock.maturity),
        spawning_weight=mean(stock.spawning_weight, mix * stock.maturity[:, oldest:]),
        stock_weight=mean(stock.stock_weight),
        before_spawning=stock.before_spawning and (mean(stock.before_spawning[0]), mean(stock.before_spawning[1])),
        f_ages=(min(stock.f_ages[0], oldest), min(stock.f_ages[1], oldest)),
        fleets=tuple(map(fleet, stock.fleets)),
        surveys=tuple(map(survey, stock.surveys)),
        blocks={name: _block(block, oldest, len(stock.ages)) for name, block in stock.blocks.items()},
        asap3=settings,
        length_keys=keys,
    )


def _block(old: Block, oldest: int, n_ages: int) -> Block:
    if not old.shape.one_for_each_age:
        highest = [each.allowed[1] for each in old.shape.coefficients(range(oldest + 1))]
        return replace(old, value=np.minimum(old.value, highest))
    # If the age that gave the scale is pooled, the plus group takes its place.
    is_anchor, kept = (old.phase < 0) & (old.value == 1), np.arange(oldest + 1)
    if is_anchor.any() and not is_anchor[: oldest + 1].any():
        kept[-1] = is_anchor.argmax()
    return Block(old.form, old.value[kept], old.phase[kept], old.penalty_weight[kept], old.penalty_cv[kept])
