"""The age or length compositions of all series, stacked by likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from butterfish_sca.config.samples import Counts
from butterfish_sca.forms.compositions.base import Composition, Sample
from butterfish_sca.forms.compositions.multinomial import Multinomial
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.years import YearsBy
from butterfish_sca.observations.keys import GivenKey, Growth, Key, WithinClasses
from butterfish_sca.observations.totals import units
from butterfish_sca.population.context import Context


class Stack(NamedTuple):
    """The series that share a likelihood."""

    rows: tuple[int, ...]
    likelihood: Composition

    def own(self, values: Array) -> Array:
        """Its rows of an array of all series. A slice, where it can be one, compiles to less."""
        first, last = self.rows[0], self.rows[-1]
        return values[first : last + 1] if last - first == len(self.rows) - 1 else values[np.array(self.rows)]


def sample_of(
    form: type[Composition],
    proportions: np.ndarray,
    cells: np.ndarray,
    possible: np.ndarray,
    size: np.ndarray,
    is_single: np.ndarray,
) -> Sample:
    """A year counts if it has proportions. For pooling, each age joins the next older cell, or else the oldest."""
    ages, used = np.arange(cells.shape[-1]), proportions.sum(-1) > 0
    oldest = np.where(cells, ages, -1).max(-1, keepdims=True)
    pool = None
    if form.pools_zeros:
        following = np.minimum.accumulate(np.where(cells, ages, len(ages))[..., ::-1], axis=-1)[..., ::-1]
        pool = (ages[:, None] == np.minimum(following, oldest)[..., None, :]) & (possible | cells)[..., None, :]
    return Sample(proportions, cells, ages == oldest, np.where(used, size, 1.0)[..., None], used, is_single, pool)


@dataclass(frozen=True)
class Compositions:
    """Of one kind. `log_predicted` is always at true age, and all else is by this kind's bins.

    For ages at length, each length class of a series counts as a series of its own.
    """

    units: YearsBy  # [series, years, ages]
    stacks: tuple[Stack, ...]
    key: Key | None

    @classmethod
    def declare_all(cls, context: Context) -> tuple[Self, ...]:
        """In the order of `Samples.counts`."""
        samples = context.samples
        kinds = [cls.declare(context, counts) for counts in samples.by_series]
        if samples.aged:
            aged = samples.aged
            assert aged.key is not None
            arrays = (aged.proportions, aged.cells, aged.possible, aged.size, aged.is_single)
            stack = Stack(tuple(range(len(aged.series))), Multinomial.declare(sample_of(Multinomial, *arrays), []))
            key = WithinClasses(None, tuple(aged.series.tolist()), tuple(aged.classes.tolist()), aged.key)
            kinds.append(cls(kinds[0].units[aged.series], (stack,), key))
        return tuple(kinds)

    @classmethod
    def declare(cls, context: Context, counts: Counts) -> Self:
        streams, stacks, is_length = context.inputs.observed_series, [], counts.kind == "length"
        arrays = (counts.proportions, counts.cells, counts.possible, counts.size, counts.is_single)
        for form in filter(None, dict.fromkeys(counts.likelihoods)):
            rows = [row for row, each in enumerate(counts.likelihoods) if each is form]
            names = [f"{streams[row].name}.length" if is_length else streams[row].name for row in rows]
            stacks.append(Stack(tuple(rows), form.declare(sample_of(form, *(array[rows] for array in arrays)), names)))
        key: Key | None = None if counts.key is None else GivenKey(counts.key)
        if is_length and context.config.growth:
            key = Growth.declare(context, counts.labels.shape[1])
        in_weight = [stream.composition_in_weight for stream in streams]
        return cls(units(context, in_weight) * context.samples.observed, tuple(stacks), key)

    def log_binned(self, log_predicted: Array) -> Array:
        if isinstance(self.key, WithinClasses):
            log_predicted = log_predicted[np.array(self.key.series)]
        return log_predicted if self.key is None else xp.log(xp.exp(log_predicted) @ self.key.chances() + 1e-60)

    def nll(self, log_predicted: Array) -> Array:
        """[series]"""
        log_predicted = self.log_binned(log_predicted)
        total: Array = np.zeros(len(self.units))
        for stack in self.stacks:
            total = total + stack.likelihood.nll(stack.own(log_predicted)) @ np.eye(len(total))[list(stack.rows)]
        return total

    def by_series(self, function: Callable[[Composition, Array], Array], values: Array) -> Array:
        """`function(likelihood, its rows of values)` for every series; zero for one without compositions."""
        rows: list[Array] = [np.zeros(values.shape[1:])] * len(values)
        for stack in self.stacks:
            for row, result in zip(stack.rows, function(stack.likelihood, stack.own(values)), strict=True):
                rows[row] = result
        return xp.stack(rows)

    def shares(self, log_predicted: Array) -> Array:
        """The predicted proportions, as each likelihood sees them."""
        return self.by_series(lambda likelihood, own: likelihood.shares(own), self.log_binned(log_predicted))

    def signals(self, log_predicted: Array) -> Array:
        """For one-step-ahead residuals."""
        return self.by_series(lambda likelihood, own: likelihood.signals(own), self.log_binned(log_predicted))

    def pearson_residuals(self, shares: Array) -> Array:
        def of(likelihood: Composition, own: Array) -> Array:
            own = np.clip(own, 1e-300, 1 - 1e-12)
            return likelihood.errors(own) / np.sqrt(np.maximum(likelihood.variance(own), 1e-300))

        return self.by_series(of, shares)

    def draw(self, log_predicted: Array, random: np.random.Generator) -> Array:
        """Likelihoods that can't give a zero keep the real data's zeros."""
        return self.by_series(
            lambda likelihood, own: likelihood.draw(np.asarray(own), random), self.shares(log_predicted)
        )
