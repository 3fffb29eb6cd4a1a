"""The age compositions of all series, stacked by likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from butterfish_sca.forms.compositions.base import Composition, Sample
from butterfish_sca.model.context import Context
from butterfish_sca.model.totals import units
from butterfish_sca.numerics import Array, xp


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
    units: Array  # [series, years, ages]
    stacks: tuple[Stack, ...]

    @classmethod
    def declare(cls, context: Context) -> Self:
        samples, streams, stacks = context.samples, context.inputs.streams, []
        is_single = np.array([stream.name in context.inputs.pooled for stream in streams])
        arrays = (samples.proportions, samples.cells, samples.possible, samples.size, is_single)
        for form in filter(None, dict.fromkeys(samples.likelihoods)):
            rows = [row for row, each in enumerate(samples.likelihoods) if each is form]
            sample = sample_of(form, *(array[rows] for array in arrays))
            stacks.append(Stack(tuple(rows), form.declare(sample, [streams[row].name for row in rows])))
        return cls(units(context, [stream.composition_in_weight for stream in streams]), tuple(stacks))

    def nll(self, log_predicted: Array) -> Array:
        """[series]"""
        total: Array = np.zeros(len(self.units))
        for stack in self.stacks:
            total = total + stack.likelihood.nll(stack.own(log_predicted)) @ np.eye(len(total))[list(stack.rows)]
        return total

    def by_series(self, function: Callable[[Composition, Array], Array], values: Array) -> Array:
        """`function(likelihood, its rows of values)` for every series; zero for one without compositions."""
        rows: list[Array] = [np.zeros(self.units.shape[1:])] * len(self.units)
        for stack in self.stacks:
            for row, result in zip(stack.rows, function(stack.likelihood, stack.own(values)), strict=True):
                rows[row] = result
        return xp.stack(rows)

    def shares(self, log_predicted: Array) -> Array:
        """The predicted proportions, as each likelihood sees them."""
        return self.by_series(lambda likelihood, own: likelihood.shares(own), log_predicted)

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
