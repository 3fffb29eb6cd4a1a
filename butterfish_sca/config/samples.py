"""Which observations count in the likelihood.

The `series` axis is that of `Inputs.observed_series`: the fleets' catches, consumption, any discards, and the surveys.
"""

from dataclasses import dataclass, replace

import numpy as np

from butterfish_sca.config.inputs import Inputs, ObservedSeries
from butterfish_sca.data.stock import Block, was_surveyed
from butterfish_sca.data.text import spans
from butterfish_sca.forms import compositions
from butterfish_sca.forms.compositions import Composition, Multinomial


@dataclass(frozen=True)
class Counts:
    """All series' compositions of one kind. A bin is a read age or a length class, and there is a row a series."""

    kind: str  # of the bins: "age" or "length"
    labels: np.ndarray  # [rows, bins]: the ages, or the length classes
    values: np.ndarray  # [rows, years, bins], in any unit
    used: np.ndarray  # [rows, years]: true for a sample that counts
    size: np.ndarray  # [rows, years]: the sample size, in fish
    is_single: np.ndarray  # [rows]: true for one sample that is spread over all years
    exist: np.ndarray  # [rows, years, bins]: the bins that a series has
    possible: np.ndarray  # [rows, years, bins]: those of them that a sample could hold
    likelihoods: tuple[type[Composition] | None, ...]  # by row; None for a series without compositions
    key: np.ndarray | None  # [rows, ages, bins]: the chance of each bin; None if the bins are the true ages

    @property
    def series(self) -> np.ndarray:
        """[rows]: the position of each row's series."""
        return np.arange(len(self.values))

    @property
    def proportions(self) -> np.ndarray:
        """[rows, years, bins]; zero in a year that doesn't count."""
        totals = np.maximum(self.values.sum(-1, keepdims=True), 1e-300)
        return self.values * self.used[..., None] / totals

    @property
    def cells(self) -> np.ndarray:
        """[rows, years, bins]: the bins that enter each year's density. A year that doesn't count gets harmless ones.

        A likelihood of counts takes every possible bin. The others can't take a zero, and so take only those seen.
        """
        is_of_counts = np.array([form is not None and form.of_counts for form in self.likelihoods])
        in_used_years = np.where(is_of_counts[:, None, None], self.possible, self.values > 0)
        return np.where(self.used[..., None], in_used_years, self.exist)

    @property
    def may_hold(self) -> np.ndarray:
        """[rows, years, ages]: the true ages that the fish in each sample may have had."""
        if self.key is None:
            return self.values > 0
        return self.values @ self.key.transpose(0, 2, 1) > 0

    def within(self, selected: np.ndarray) -> "Counts":
        """Without the bins that none of the `selected` ages, [series, years, ages], can fall in.

        A sample that is left with one bin says nothing of proportions, and no longer counts.
        """
        reachable = selected if self.key is None else selected @ self.key > 0
        possible = self.exist & reachable
        values = self.values * possible
        return replace(self, values=values, possible=possible, used=(values > 0).sum(-1) >= 2)


@dataclass(frozen=True)
class AgedCounts(Counts):
    """Conditional age-at-length. Each row is one length class of one series, and `key` is that of reading ages."""

    series_of_row: np.ndarray  # [rows]
    classes: np.ndarray  # [rows]: the position among its series' length classes
    lengths: np.ndarray  # [rows]: that class's label

    @property
    def series(self) -> np.ndarray:
        return self.series_of_row

    def within(self, selected: np.ndarray) -> "AgedCounts":
        """Unlike a composition, a class whose fish are all of one age says something, and so still counts."""
        possible = self.exist & (selected[self.series_of_row] @ self.key > 0)
        values = self.values * possible
        return replace(self, values=values, possible=possible, used=values.any(-1), size=values.sum(-1))


@dataclass(frozen=True)
class Samples:
    """All that is observed of one stock, and which of it counts."""

    in_range: np.ndarray  # [series, years, ages]: the ages that each series counts
    observed: np.ndarray  # [series, years, ages]: those of them that each year's total and sample are of
    has_total: np.ndarray  # [series, years]
    ages: Counts
    lengths: Counts | None
    blocks: dict[str, Block]  # of selectivity, by name, with any ages that are never seen fixed at 0
    notices: list[str]
    aged: AgedCounts | None = None  # ages at length

    @property
    def by_series(self) -> list[Counts]:
        """The kinds of composition that have a row for each series: ages, and any lengths."""
        return [self.ages, self.lengths] if self.lengths else [self.ages]

    @property
    def counts(self) -> list[Counts]:
        """Every kind: ages, any lengths, and any ages at length."""
        return [*self.by_series, self.aged] if self.aged else self.by_series

    @property
    def has_composition(self) -> np.ndarray:
        """[series, years]: true where a sample of ages or of lengths counts."""
        return np.asarray(np.any([counts.used for counts in self.by_series], axis=0))


def all_samples(inputs: Inputs, counted: np.ndarray) -> Samples:
    """Every positive total and sample. `counted` is [series, years]: false for what a peel or a hindcast leaves out."""
    all_series = inputs.observed_series
    stock = inputs.stock
    ages = np.arange(len(stock.ages))

    in_range = np.zeros((len(all_series), len(stock.years), len(ages)), bool)
    for row, series in enumerate(all_series):
        youngest, oldest = series.age_range
        in_range[row] = (ages >= youngest) & (ages <= oldest)

    observed = in_range
    if not stock.missing_ages_are_zero:
        is_known = in_range & ~np.isnan([series.data.at_age for series in all_series])
        observed = np.where(is_known.any(-1, keepdims=True), is_known, in_range)

    age_counts = _age_counts(inputs, in_range, observed, counted)
    return Samples(
        in_range=in_range,
        observed=observed,
        has_total=was_surveyed(np.array([series.data.total for series in all_series])) & counted,
        ages=age_counts,
        lengths=_length_counts(inputs, counted),
        blocks={name: stock.blocks[name] for name in inputs.block_names},
        notices=[],
        aged=_aged_counts(inputs, age_counts, in_range, counted),
    )


def _counts(
    inputs: Inputs,
    kind: str,
    labels: np.ndarray,
    values: np.ndarray,
    size: np.ndarray,
    is_single: list[bool],
    exist: np.ndarray,
    key: np.ndarray | None,
    counted: np.ndarray,
) -> Counts:
    """Counts of the samples that have a size, are in use and are `counted`. The arrays are as `Counts` has them."""
    all_series = inputs.observed_series
    exist = np.broadcast_to(exist, values.shape)
    is_in_use = np.array([series.use_composition for series in all_series])
    size = np.nan_to_num(size) * is_in_use[:, None]
    values = values * exist * (size > 0)[..., None]

    # A series keeps its likelihood even if a peel masks all its samples, so that the peel shares the program.
    likelihoods = []
    for series, its_values in zip(all_series, values, strict=True):
        likelihoods.append(compositions.FORMS[series.likelihood] if its_values.any() else None)
    values = values * counted[..., None]
    return Counts(
        kind=kind,
        labels=labels,
        values=values,
        used=values.any(-1),
        size=size,
        is_single=np.array(is_single),
        exist=exist,
        possible=exist,
        likelihoods=tuple(likelihoods),
        key=key,
    )


def _age_counts(inputs: Inputs, in_range: np.ndarray, observed: np.ndarray, counted: np.ndarray) -> Counts:
    """The age compositions, with a key from true to read ages if any series has ageing error or its own plus group."""
    all_series = inputs.observed_series
    ages = np.arange(len(inputs.stock.ages))
    values = np.nan_to_num([series.data.at_age for series in all_series])
    exist = observed
    key = None
    if inputs.ageing_errors or inputs.plus_groups:
        oldest = np.array([inputs.plus_groups.get(series.name, ages[-1]) for series in all_series])
        bin_of_age = np.minimum(ages, oldest[:, None])  # [series, read ages]
        pooling = (bin_of_age[..., None] == ages) * in_range[:, 0, :, None] * 1.0  # [series, read ages, bins]
        reading = np.array([inputs.ageing_errors.get(series.name, np.eye(len(ages))) for series in all_series])
        key = reading @ pooling
        values = values @ pooling
        exist = observed @ pooling > 0

    size = np.array([series.data.sample_size for series in all_series])
    is_single = [series.name in inputs.pooled for series in all_series]
    labels = np.tile(inputs.stock.ages, (len(all_series), 1))
    return _counts(inputs, "age", labels, values, size, is_single, exist, key, counted)


def _length_counts(inputs: Inputs, counted: np.ndarray) -> Counts | None:
    """The length compositions, if there are any. Series may have different classes, so all are padded to the most."""
    all_series = inputs.observed_series
    n_classes = max((len(series.data.lengths.classes) for series in all_series if series.data.lengths), default=0)
    if not n_classes:
        return None

    labels = np.full((len(all_series), n_classes), np.nan)
    size = np.zeros(counted.shape)
    values = np.zeros((*counted.shape, n_classes))
    key = np.zeros((len(all_series), len(inputs.stock.ages), n_classes))
    is_single = [False] * len(all_series)
    for row, series in enumerate(all_series):
        lengths = series.data.lengths
        if not lengths:
            continue
        count = len(lengths.classes)
        labels[row, :count] = lengths.classes
        size[row] = lengths.sample_size
        values[row, :, :count] = lengths.counts
        is_single[row] = bool(lengths.is_single)
        given_key = inputs.length_key(series)
        # Under a growth curve, this key only says that every age can reach every class.
        key[row, :, :count] = 1 / count if given_key is None else given_key.chances
    exist = ~np.isnan(labels)[:, None]
    return _counts(inputs, "length", labels, np.nan_to_num(values), size, is_single, exist, key, counted)


def _aged_counts(inputs: Inputs, age_counts: Counts, in_range: np.ndarray, counted: np.ndarray) -> AgedCounts | None:
    """The ages at length, if there are any. They are read, and pooled into a plus group, as their series' ages are."""
    n_ages = len(inputs.stock.ages)
    rows = []  # each has its series' position, its class's position and label, and its fish, [years, ages]
    for position, series in enumerate(inputs.observed_series):
        lengths = series.data.lengths
        if not (lengths and lengths.aged is not None and series.use_composition):
            continue
        oldest = inputs.plus_groups.get(series.name, n_ages - 1)
        fish = lengths.aged * in_range[position, 0]  # [years, classes, ages]
        fish[..., oldest] = fish[..., oldest:].sum(-1)
        fish[..., oldest + 1 :] = 0
        for length_class in np.flatnonzero(fish.any((0, 2))):
            rows.append((position, length_class, lengths.classes[length_class], fish[:, length_class]))
    if not rows:
        return None

    series_of_row, classes, labels, values = map(np.array, zip(*rows, strict=True))
    values = values * counted[series_of_row, :, None]  # [rows, years, ages]
    if age_counts.key is None:
        reading = in_range[series_of_row, 0, :, None] * np.eye(n_ages)  # [rows, true ages, read ages]
    else:
        reading = age_counts.key[series_of_row]
    exist = np.broadcast_to(in_range[series_of_row, :1] @ reading > 0, values.shape)
    return AgedCounts(
        kind="age",
        labels=age_counts.labels[series_of_row],
        values=values,
        used=values.any(-1),
        size=values.sum(-1),
        is_single=np.zeros(len(rows), bool),
        exist=exist,
        possible=exist,
        likelihoods=(Multinomial,) * len(rows),
        key=reading,
        series_of_row=series_of_row,
        classes=classes,
        lengths=labels,
    )


def without_impossible_ages(inputs: Inputs, samples: Samples) -> Samples:
    """Fix selectivity at 0 where an age is never seen, and leave out the ages that can't be selected."""
    block_of_sample = np.array(inputs.blocks_of_series)  # [series, years]
    selected = samples.in_range.copy()  # [series, years, ages]
    may_hold = np.any([counts.may_hold for counts in samples.by_series], axis=0) & selected

    blocks = dict(samples.blocks)
    notices = []
    for name, block in samples.blocks.items():
        if block.shape.one_for_each_age:
            is_in_block = block_of_sample == name
            block, of_block = _without_unseen_ages(inputs, name, block, seen=may_hold[is_in_block].any(0))
            blocks[name] = block
            notices += of_block
            selected[is_in_block] &= (block.value > 0) | (block.phase >= 0)

    has_total = samples.has_total.copy()
    if inputs.discards:  # an age that is never released, or always survives it, can't be among the dead discards
        rows = inputs.discard_rows
        selected[rows] &= np.array([fleet.release * fleet.release_mortality > 0 for fleet in inputs.stock.fleets])
        has_total[rows] &= selected[rows].any(-1)

    possible = replace(
        samples,
        has_total=has_total,
        ages=samples.ages.within(selected),
        lengths=samples.lengths.within(selected) if samples.lengths else None,
        aged=samples.aged.within(selected) if samples.aged else None,
        blocks=blocks,
    )
    for before, after in zip(samples.counts, possible.counts, strict=True):
        notices += _notices_of_lost_fish(inputs.observed_series, before, after)
    return replace(possible, notices=notices)


def _without_unseen_ages(inputs: Inputs, name: str, block: Block, seen: np.ndarray) -> tuple[Block, list[str]]:
    """The block with its selectivity fixed at 0 at the ages not `seen`, [ages], and a notice if that changes it.

    A block without any samples is left alone, and so is an age that the user has fixed.
    """
    unseen = ~seen & seen.any()
    unseen &= [(name, age) not in inputs.fixed_by_user for age in range(len(unseen))]
    changes = unseen & ((block.value > 0) | (block.phase >= 0))
    if not changes.any():
        return block, []
    ages = spans(np.array(inputs.stock.ages)[changes])
    block = replace(block, value=np.where(unseen, 0.0, block.value), phase=np.where(unseen, -1.0, block.phase))
    return block, [f"Selectivity block {name} never observes age {ages}, so it is fixed at 0 there."]


def _notices_of_lost_fish(all_series: list[ObservedSeries], before: Counts, after: Counts) -> list[str]:
    notices = []
    for position, series in enumerate(all_series):
        rows = before.series == position
        is_lost = (before.values > after.values)[rows].any((0, 1))  # [bins]
        if not is_lost.any():
            continue
        labels = before.labels[rows][0][is_lost]
        which = spans(labels) if before.kind == "age" else ", ".join(f"{label:g}" for label in labels)
        notices.append(
            f"{series.name}: fish of {before.kind} {which} were seen where none can be selected, and are left "
            "out of the compositions."
        )
    return notices
