"""Compositions of ages, of lengths, and of ages at length.

A bin is a read age or a length class. A row is one series; or, for ages at length, one length class of one series.
forms/compositions has the likelihoods themselves.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.samples import AgedCounts, Counts
from butterfish_sca.data.stock import Series
from butterfish_sca.forms.compositions.base import Composition, Sample
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.years import YearsBy
from butterfish_sca.observations.base import (
    Component,
    Label,
    Observable,
    OneStep,
    StockObservation,
    masked_from,
    surveys_first,
    with_series_changed,
)
from butterfish_sca.observations.totals import NEXT_TO_NOTHING
from butterfish_sca.population.context import Context


class Stack(NamedTuple):
    """The rows that share a likelihood, which is worked out for them together."""

    rows: tuple[int, ...]
    likelihood: Composition

    def pick(self, values: Array) -> Array:
        """Its rows of an array of all rows. A slice, where it can be one, compiles to less."""
        first = self.rows[0]
        last = self.rows[-1]
        if last - first == len(self.rows) - 1:
            return values[first : last + 1]
        return values[np.array(self.rows)]


def _stacks(counts: Counts, row_names: list[str]) -> tuple[Stack, ...]:
    """One for each likelihood in use. `row_names` name each row's parameters."""
    stacks = []
    for form in dict.fromkeys(counts.likelihoods):
        if form is not None:
            rows = [row for row, likelihood in enumerate(counts.likelihoods) if likelihood is form]
            likelihood = form.declare(sample_of(form, counts, rows), [row_names[row] for row in rows])
            stacks.append(Stack(tuple(rows), likelihood))
    return tuple(stacks)


def sample_of(form: type[Composition], counts: Counts, rows: list[int]) -> Sample:
    """These rows of the counts, as a likelihood takes them."""
    proportions = counts.proportions[rows]
    cells = counts.cells[rows]  # [rows, years, bins]: the bins that enter the density
    bins = np.arange(cells.shape[-1])
    is_used = proportions.sum(-1) > 0
    last_cell = np.where(cells, bins, -1).max(-1, keepdims=True)

    pool = None
    if form.pools_zeros:  # a bin that is no cell joins the next cell after it, or else the last
        next_cell = np.minimum.accumulate(np.where(cells, bins, len(bins))[..., ::-1], axis=-1)[..., ::-1]
        cell_of_bin = np.minimum(next_cell, last_cell)
        is_predicted = counts.possible[rows] | cells
        pool = (bins[:, None] == cell_of_bin[..., None, :]) & is_predicted[..., None, :]  # [rows, years, cells, bins]
    size = np.where(is_used, counts.size[rows], 1.0)
    return Sample(proportions, cells, bins == last_cell, size[..., None], is_used, counts.is_single[rows], pool)


def _amount_per_fish(context: Context) -> np.ndarray:
    in_weight = [series.composition_in_weight for series in context.inputs.observed_series]
    return context.amount_per_fish(in_weight) * context.samples.observed


def _log_in_bins(log_at_age: Array, key: Array) -> Array:
    """[rows, years, bins], from [rows, years, true ages] and the chance of each bin, [rows, true ages, bins]."""
    return xp.log(xp.exp(log_at_age) @ key + NEXT_TO_NOTHING)


@dataclass(frozen=True)
class Compositions(StockObservation):
    """All series' compositions of one kind. `predicted` is the log amount in each bin, [rows, years, bins]."""

    table: ClassVar[str]  # the name of its table of results
    component: ClassVar[str]  # its word in likelihood.csv
    residual_kind: ClassVar[str]  # its word in osa_residuals.csv

    amount_per_fish: YearsBy  # [series, years, ages]: a fish's weight, or 1, or 0 where it is not counted
    stacks: tuple[Stack, ...]

    @abstractmethod
    def counts(self, context: Context) -> Counts:
        """The data that it was declared from."""

    def _log_at_true_age(self, truth: Observable) -> Array:
        """[series, years, ages]. As a sum of logs it is linear in log N, which spares the derivatives much work."""
        return xp.once(xp.log(truth.per_fish * self.amount_per_fish + NEXT_TO_NOTHING) + truth.log_numbers)

    def nll(self, predicted: Array) -> Array:
        n_rows = len(predicted)
        by_row: Array = np.zeros(n_rows)
        for stack in self.stacks:
            to_its_rows = np.eye(n_rows)[list(stack.rows)]
            by_row = by_row + stack.likelihood.nll(stack.pick(predicted)) @ to_its_rows
        return by_row

    def _by_row(self, function: Callable[[Composition, Array], Array], values: Array) -> Array:
        """`function(likelihood, its rows of values)` for every row; zero for a row without compositions."""
        rows: list[Array] = [np.zeros(values.shape[1:])] * len(values)
        for stack in self.stacks:
            for row, result in zip(stack.rows, function(stack.likelihood, stack.pick(values)), strict=True):
                rows[row] = result
        return xp.stack(rows)

    def shares(self, predicted: Array) -> Array:
        """[rows, years, bins]: the predicted proportions, as each likelihood sees them."""
        return self._by_row(lambda likelihood, rows: likelihood.shares(rows), predicted)

    def residuals(self, predicted: Array) -> Array:
        """[rows, years, bins]: Pearson residuals."""

        def pearson(likelihood: Composition, shares: Array) -> Array:
            shares = np.clip(shares, 1e-300, 1 - 1e-12)
            return likelihood.errors(shares) / np.sqrt(np.maximum(likelihood.variance(shares), 1e-300))

        return self._by_row(pearson, self.shares(predicted))

    def draw(self, predicted: Array, random: np.random.Generator) -> np.ndarray:
        """[rows, years, bins], in any unit. Likelihoods that can't give a zero keep the real data's zeros."""
        shares = self.shares(predicted)
        return np.asarray(self._by_row(lambda likelihood, rows: likelihood.draw(np.asarray(rows), random), shares))

    def components(self, context: Context) -> list[Component | None]:
        counts = self.counts(context)
        names = [series.name for series in context.inputs.observed_series]
        components: list[Component | None] = []
        for series in counts.series.tolist():
            has_data = counts.used[counts.series == series].any()
            components.append(Component(series, f"{names[series]}: {self.component}") if has_data else None)
        return components

    def signals(self, predicted: Array) -> Array:
        return self._by_row(lambda likelihood, rows: likelihood.signals(rows), predicted)

    def one_step_groups(self, context: Context, predicted: Array) -> Iterator[tuple[int, list[OneStep]]]:
        """A group is one year's samples. A single sample for all years is no series, and gets no residuals."""
        counts = self.counts(context)
        shares = np.asarray(self.shares(predicted))
        rows = []
        for series in surveys_first(context):
            rows += np.flatnonzero((counts.series == series) & ~counts.is_single).tolist()
        for year in range(len(context.stock.years)):
            group: list[OneStep] = []
            for row in rows:
                if counts.used[row, year]:
                    group += self._bins_of_sample(context, shares, row, year)
            yield year, group

    def _bins_of_sample(self, context: Context, shares: np.ndarray, row: int, year: int) -> Iterator[OneStep]:
        """All but its last bin, which the others determine."""
        counts = self.counts(context)
        stack = next(stack for stack in self.stacks if row in stack.rows)
        row_in_stack = stack.rows.index(row)
        is_counted = self.amount_per_fish[row, year] > 0 if counts.key is None else True
        bins = np.flatnonzero(stack.likelihood.sample.cells[row_in_stack, year] * is_counted)[:-1]
        source = context.inputs.observed_series[counts.series[row]].name
        for position, probabilities in stack.likelihood.conditionals(row_in_stack, year, bins, shares[row, year]):
            label = Label(context.stock.years[year], source, self.residual_kind)
            if counts.kind == "length":
                label = label._replace(length=counts.labels[row, position])
            else:
                label = label._replace(age=counts.labels[row, position].item())
            if isinstance(counts, AgedCounts):
                label = label._replace(length=counts.lengths[row])
            signal = int(np.ravel_multi_index((row, year, position), shares.shape))
            yield OneStep(signal, label, probabilities, stack.likelihood.of_counts)

    def before(self, year: int) -> Self:
        stacks = []
        for stack in self.stacks:
            sample = stack.likelihood.sample
            sample = sample._replace(used=masked_from(year, sample.used))
            stacks.append(stack._replace(likelihood=replace(stack.likelihood, sample=sample)))
        return replace(self, stacks=tuple(stacks))


@dataclass(frozen=True)
class AgeCompositions(Compositions):
    table = "compositions"
    component = "composition"
    residual_kind = "composition"

    reading: Array | None  # [series, true ages, read ages]: the chance of each; None if ages are read without error

    @classmethod
    def declare(cls, context: Context) -> Self:
        counts = context.samples.ages
        names = [series.name for series in context.inputs.observed_series]
        return cls(_amount_per_fish(context), _stacks(counts, names), counts.key)

    def counts(self, context: Context) -> Counts:
        return context.samples.ages

    def predict(self, truth: Observable) -> Array:
        log_at_age = self._log_at_true_age(truth)
        return log_at_age if self.reading is None else _log_in_bins(log_at_age, self.reading)

    def put_into(self, inputs: Inputs, drawn: np.ndarray, context: Context) -> Inputs:
        drawn = np.where(self.counts(context).used[..., None], drawn, np.nan)

        def with_drawn_ages(row: int, data: Series) -> Series:
            if inputs.stock.missing_ages_are_zero:
                return replace(data, at_age=drawn[row])
            # Here a missing age says which ages the total is of, and so must stay as it was.
            is_kept = np.isnan(data.at_age) | np.isnan(drawn[row])
            return replace(data, at_age=np.where(is_kept, data.at_age, drawn[row]))

        return with_series_changed(inputs, context, with_drawn_ages)


@dataclass(frozen=True)
class LengthCompositions(Compositions):
    table = "length_compositions"
    component = "lengths"
    residual_kind = "length"

    @classmethod
    def declare(cls, context: Context) -> Self:
        assert context.samples.lengths is not None
        names = [f"{series.name}.length" for series in context.inputs.observed_series]
        return cls(_amount_per_fish(context), _stacks(context.samples.lengths, names))

    def counts(self, context: Context) -> Counts:
        assert context.samples.lengths is not None
        return context.samples.lengths

    def predict(self, truth: Observable) -> Array:
        assert truth.length_key is not None
        return _log_in_bins(self._log_at_true_age(truth), truth.length_key.chances())

    def put_into(self, inputs: Inputs, drawn: np.ndarray, context: Context) -> Inputs:
        """This also clears any real ages at length, which `AgesAtLength` then draws if the model has them."""
        drawn = np.where(self.counts(context).used[..., None], drawn, np.nan)

        def with_drawn_lengths(row: int, data: Series) -> Series:
            if not data.lengths:
                return data
            counts = drawn[row, :, : len(data.lengths.classes)]
            return replace(data, lengths=data.lengths.with_aged(np.zeros_like, counts=counts))

        return with_series_changed(inputs, context, with_drawn_lengths)


@dataclass(frozen=True)
class AgesAtLength(Compositions):
    """Conditional age-at-length, which is multinomial within each length class.

    P(read age | class) is in proportion to Σ over true ages of predicted[age] · P(class | age) · P(read age | age).
    """

    table = "age_at_length"
    component = "age at length"
    residual_kind = "age_at_length"

    series_of_row: tuple[int, ...]
    class_of_row: tuple[int, ...]  # the position among its series' length classes
    reading: Array  # [rows, true ages, read ages]

    @classmethod
    def declare(cls, context: Context) -> Self:
        counts = context.samples.aged
        assert counts is not None and counts.key is not None
        stacks = _stacks(counts, row_names=[""] * len(counts.series))  # the multinomial has no parameters to name
        series_of_row = tuple(counts.series.tolist())
        return cls(_amount_per_fish(context), stacks, series_of_row, tuple(counts.classes.tolist()), counts.key)

    def counts(self, context: Context) -> AgedCounts:
        assert context.samples.aged is not None
        return context.samples.aged

    def predict(self, truth: Observable) -> Array:
        assert truth.length_key is not None
        series = np.array(self.series_of_row)
        chance_of_class = truth.length_key.chances()[series, :, np.array(self.class_of_row)]  # [rows, true ages]
        return _log_in_bins(self._log_at_true_age(truth)[series], chance_of_class[..., None] * self.reading)

    def put_into(self, inputs: Inputs, drawn: np.ndarray, context: Context) -> Inputs:
        """Each length class keeps its number of aged fish."""
        counts = self.counts(context)
        # A weighted sample size need not be whole, as that of a draw is.
        fish = drawn * (counts.used * counts.size / drawn.sum(-1))[..., None]  # [rows, years, ages]

        def with_drawn_fish(series: int, data: Series) -> Series:
            if not data.lengths or data.lengths.aged is None:
                return data
            rows = counts.series == series
            aged = np.zeros(data.lengths.aged.shape)  # [years, classes, ages]
            aged[:, counts.classes[rows]] = fish[rows].transpose(1, 0, 2)
            return replace(data, lengths=replace(data.lengths, aged=aged))

        return with_series_changed(inputs, context, with_drawn_fish)
