"""Which observations count. Series are the fleets' catches, the predators', any discards, and then the surveys."""

from dataclasses import dataclass, replace

import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.data.stock import Block, was_surveyed
from butterfish_sca.data.text import spans
from butterfish_sca.forms import compositions
from butterfish_sca.forms.compositions import Composition, Multinomial


@dataclass(frozen=True)
class Counts:
    """All series' compositions of one kind. Arrays are [series, years] or [series, years, bins]."""

    kind: str  # of the bins: age or length
    labels: np.ndarray  # [series, bins]: the ages, or the length classes
    values: np.ndarray  # in any unit
    used: np.ndarray
    size: np.ndarray
    is_single: np.ndarray  # [series]
    exist: np.ndarray  # the bins that a series has
    possible: np.ndarray  # those that a sample could hold
    likelihoods: tuple[type[Composition] | None, ...]  # None for a series without compositions
    key: np.ndarray | None  # [series, ages, bins]: the chance of each bin; None if the bins are the true ages

    @property
    def series(self) -> np.ndarray:
        """The stream that each row is of."""
        return np.arange(len(self.values))

    @property
    def proportions(self) -> np.ndarray:
        return self.values * self.used[..., None] / np.maximum(self.values.sum(-1, keepdims=True), 1e-300)

    @property
    def cells(self) -> np.ndarray:
        """The bins that enter each year's density. A year that doesn't count gets harmless ones."""
        of_counts = np.array([form is not None and form.of_counts for form in self.likelihoods])[:, None, None]
        return np.where(self.used[..., None], np.where(of_counts, self.possible, self.values > 0), self.exist)

    @property
    def may_hold(self) -> np.ndarray:
        """[series, years, ages]: the true ages that the fish in each sample may have had."""
        return (self.values if self.key is None else self.values @ self.key.transpose(0, 2, 1)) > 0

    def within(self, selected: np.ndarray) -> "Counts":
        """Without the bins that none of the `selected` ages can fall in."""
        possible = self.exist & (selected if self.key is None else selected @ self.key > 0)
        values = self.values * possible
        return replace(self, values=values, possible=possible, used=(values > 0).sum(-1) >= 2)


@dataclass(frozen=True)
class AgedCounts(Counts):
    """Conditional age-at-length. Each row is one length class of one stream, and `key` is that of reading ages."""

    streams: np.ndarray  # [rows]
    classes: np.ndarray  # [rows]: the position among its stream's classes
    lengths: np.ndarray  # [rows]: that class's label

    @property
    def series(self) -> np.ndarray:
        return self.streams

    def within(self, selected: np.ndarray) -> "AgedCounts":
        """Unlike a composition, a class whose fish are all of one age says something."""
        possible = self.exist & (selected[self.streams] @ self.key > 0)
        values = self.values * possible
        return replace(self, values=values, possible=possible, used=values.any(-1), size=values.sum(-1))


@dataclass(frozen=True)
class Samples:
    in_range: np.ndarray  # [series, years, ages]
    observed: np.ndarray  # the same: those of them that each year's total and sample are of
    has_total: np.ndarray  # [series, years]
    ages: Counts
    lengths: Counts | None
    blocks: dict[str, Block]
    notices: list[str]
    aged: AgedCounts | None = None

    @property
    def by_series(self) -> list[Counts]:
        """The kinds that have a row for each series: ages, and any lengths."""
        return [self.ages, self.lengths] if self.lengths else [self.ages]

    @property
    def counts(self) -> list[Counts]:
        """Those, and then any ages at length."""
        return [*self.by_series, self.aged] if self.aged else self.by_series

    @property
    def has_composition(self) -> np.ndarray:
        """[series, years], of ages or of lengths."""
        return np.asarray(np.any([counts.used for counts in self.by_series], axis=0))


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
    streams, exist = inputs.observed_series, np.broadcast_to(exist, values.shape)
    size = np.nan_to_num(size) * np.array([s.use_composition for s in streams])[:, None]
    values = values * exist * (size > 0)[..., None]
    forms = tuple(
        compositions.FORMS[s.likelihood] if own.any() else None for s, own in zip(streams, values, strict=True)
    )
    values = values * counted[..., None]
    return Counts(kind, labels, values, values.any(-1), size, np.array(is_single), exist, exist, forms, key)


def _of_ages(inputs: Inputs, in_range: np.ndarray, observed: np.ndarray, counted: np.ndarray) -> Counts:
    streams, ages = inputs.observed_series, np.arange(len(inputs.stock.ages))
    values, exist, key = np.nan_to_num([s.data.at_age for s in streams]), observed, None
    if inputs.ageing_errors or inputs.plus_groups:
        oldest = np.array([inputs.plus_groups.get(s.name, ages[-1]) for s in streams])
        pools = (np.minimum(ages, oldest[:, None])[..., None] == ages) * in_range[:, 0, :, None] * 1.0
        key = np.array([inputs.ageing_errors.get(s.name, np.eye(len(ages))) for s in streams]) @ pools
        values, exist = values @ pools, observed @ pools > 0
    size, is_single = np.array([s.data.sample_size for s in streams]), [s.name in inputs.pooled for s in streams]
    labels = np.tile(inputs.stock.ages, (len(streams), 1))
    return _counts(inputs, "age", labels, values, size, is_single, exist, key, counted)


def _of_lengths(inputs: Inputs, counted: np.ndarray) -> Counts | None:
    """Series may have different classes, so all are padded to the most."""
    streams, stock = inputs.observed_series, inputs.stock
    width = max((len(s.data.lengths.classes) for s in streams if s.data.lengths), default=0)
    if not width:
        return None
    labels, size = np.full((len(streams), width), np.nan), np.zeros(counted.shape)
    values, key = np.zeros((*counted.shape, width)), np.zeros((len(streams), len(stock.ages), width))
    for row, stream in enumerate(streams):
        if own := stream.data.lengths:
            count, given = len(own.classes), inputs.length_key(stream)
            labels[row, :count], size[row], values[row, :, :count] = own.classes, own.sample_size, own.counts
            key[row, :, :count] = 1 / count if given is None else given.chances  # a growth curve reaches every class
    is_single = [bool(s.data.lengths and s.data.lengths.is_single) for s in streams]
    exist = ~np.isnan(labels)[:, None]
    return _counts(inputs, "length", labels, np.nan_to_num(values), size, is_single, exist, key, counted)


def _of_aged_fish(inputs: Inputs, of_ages: Counts, in_range: np.ndarray, counted: np.ndarray) -> AgedCounts | None:
    """They are read, and pooled into a plus group, as their stream's ages are."""
    rows = []
    for series, stream in enumerate(inputs.observed_series):
        lengths = stream.data.lengths
        if lengths and lengths.aged is not None and stream.use_composition:
            oldest = inputs.plus_groups.get(stream.name, len(inputs.stock.ages) - 1)
            fish = lengths.aged * in_range[series, 0]
            fish[..., oldest] = fish[..., oldest:].sum(-1)
            fish[..., oldest + 1 :] = 0
            rows += [(series, at, lengths.classes[at], fish[:, at]) for at in np.flatnonzero(fish.any((0, 2)))]
    if not rows:
        return None
    streams, classes, labels, values = map(np.array, zip(*rows, strict=True))
    values = values * counted[streams, :, None]  # [rows, years, ages]
    reading = in_range[streams, 0, :, None] * np.eye(values.shape[-1]) if of_ages.key is None else of_ages.key[streams]
    exist = np.broadcast_to(in_range[streams, :1] @ reading > 0, values.shape)
    return AgedCounts(
        kind="age",
        labels=of_ages.labels[streams],
        values=values,
        used=values.any(-1),
        size=values.sum(-1),
        is_single=np.zeros(len(rows), bool),
        exist=exist,
        possible=exist,
        likelihoods=(Multinomial,) * len(rows),
        key=reading,
        streams=streams,
        classes=classes,
        lengths=labels,
    )


def all_samples(inputs: Inputs, counted: np.ndarray) -> Samples:
    """Every positive total and sample. `counted` is [series, years]: false for what a peel or a hindcast leaves out."""
    streams, stock = inputs.observed_series, inputs.stock
    ages = np.arange(len(stock.ages))
    in_range = np.array([(ages >= s.age_range[0]) & (ages <= s.age_range[1]) for s in streams])[:, None, :]
    in_range = np.repeat(in_range, len(stock.years), axis=1)
    has_total = was_surveyed(np.array([s.data.total for s in streams])) & counted
    blocks = {name: stock.blocks[name] for name in inputs.block_names}
    observed = in_range
    if not stock.missing_ages_are_zero:
        known = in_range & ~np.isnan([s.data.at_age for s in streams])
        observed = np.where(known.any(-1, keepdims=True), known, in_range)
    of_ages = _of_ages(inputs, in_range, observed, counted)
    aged = _of_aged_fish(inputs, of_ages, in_range, counted)
    return Samples(in_range, observed, has_total, of_ages, _of_lengths(inputs, counted), blocks, [], aged)


def without_impossible_ages(inputs: Inputs, samples: Samples) -> Samples:
    """Fix selectivity at 0 where an age is never seen, and leave out the ages that can't be selected."""
    stock, by_year = inputs.stock, np.array(inputs.blocks_of_series)
    blocks, notices = dict(samples.blocks), []
    selected, has_total = samples.in_range.copy(), samples.has_total.copy()
    may_hold = np.any([counts.may_hold for counts in samples.by_series], axis=0) & selected
    for name, block in blocks.items():
        if block.shape.one_for_each_age:
            blocks[name], notice = _without_unseen_ages(inputs, name, block, may_hold[by_year == name].any(0))
            notices += notice
            selected[by_year == name] &= (blocks[name].value > 0) | (blocks[name].phase >= 0)
    if inputs.discards:
        rows = inputs.discard_rows
        selected[rows] &= np.array([fleet.release * fleet.release_mortality > 0 for fleet in stock.fleets])
        has_total[rows] &= selected[rows].any(-1)
    ages, lengths = samples.ages.within(selected), samples.lengths and samples.lengths.within(selected)
    aged = samples.aged and samples.aged.within(selected)
    found = replace(samples, has_total=has_total, ages=ages, lengths=lengths, aged=aged, blocks=blocks, notices=notices)
    for before, after in zip(samples.counts, found.counts, strict=True):
        for series, stream in enumerate(inputs.observed_series):
            rows = before.series == series
            lost = (before.values > after.values)[rows].any((0, 1))  # [bins]
            if lost.any():
                labels = before.labels[rows][0]
                which = spans(labels[lost]) if before.kind == "age" else ", ".join(f"{each:g}" for each in labels[lost])
                notices.append(
                    f"{stream.name}: fish of {before.kind} {which} were seen where none can be selected, and are left "
                    "out of the compositions."
                )
    return found


def _without_unseen_ages(inputs: Inputs, name: str, block: Block, seen: np.ndarray) -> tuple[Block, list[str]]:
    unseen = ~seen & seen.any()
    unseen &= [(name, at) not in inputs.fixed_by_user for at in range(len(unseen))]
    changed = unseen & ((block.value > 0) | (block.phase >= 0))
    if not changed.any():
        return block, []
    ages = spans(np.array(inputs.stock.ages)[changed])
    block = replace(block, value=np.where(unseen, 0.0, block.value), phase=np.where(unseen, -1.0, block.phase))
    return block, [f"Selectivity block {name} never observes age {ages}, so it is fixed at 0 there."]
