"""Which observations count. Series are the fleets' catches, the predators', any discards, and then the surveys."""

from dataclasses import dataclass, replace

import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.data.stock import Block
from butterfish_sca.data.text import spans
from butterfish_sca.forms import compositions
from butterfish_sca.forms.compositions import Composition


@dataclass(frozen=True)
class Samples:
    """Arrays are [series, years] or [series, years, ages]."""

    in_range: np.ndarray
    has_total: np.ndarray
    has_composition: np.ndarray
    at_age: np.ndarray  # in any unit
    possible: np.ndarray  # the ages that a sample could hold
    size: np.ndarray
    likelihoods: tuple[type[Composition] | None, ...]  # None for a series without compositions
    blocks: dict[str, Block]
    notices: list[str]

    @property
    def proportions(self) -> np.ndarray:
        return self.at_age * self.has_composition[..., None] / np.maximum(self.at_age.sum(-1, keepdims=True), 1e-300)

    @property
    def cells(self) -> np.ndarray:
        """The ages that enter each year's density. A year that doesn't count gets harmless ones."""
        of_counts = np.array([form is not None and form.of_counts for form in self.likelihoods])[:, None, None]
        counted = np.where(of_counts, self.possible, self.at_age > 0)
        return np.where(self.has_composition[..., None], counted, self.in_range)


def all_samples(inputs: Inputs, counted: np.ndarray) -> Samples:
    """Every positive total and sample. `counted` is [series, years]: false for what a peel or a hindcast leaves out."""
    streams, stock = inputs.streams, inputs.stock
    ages = np.arange(len(stock.ages))
    in_range = np.array([(ages >= s.age_range[0]) & (ages <= s.age_range[1]) for s in streams])[:, None, :]
    in_range = np.repeat(in_range, len(stock.years), axis=1)
    size = np.nan_to_num([s.series.sample_size for s in streams])
    size *= np.array([s.use_composition for s in streams])[:, None]
    at_age = np.nan_to_num([s.series.at_age for s in streams]) * in_range * (size > 0)[..., None]
    likelihoods = tuple(
        compositions.FORMS[s.likelihood] if own.any() else None for s, own in zip(streams, at_age, strict=True)
    )
    at_age *= counted[..., None]
    has_total = (np.array([s.series.total for s in streams]) > 0) & counted
    blocks = {name: stock.blocks[name] for name in inputs.block_names}
    return Samples(in_range, has_total, at_age.any(-1), at_age, in_range, size, likelihoods, blocks, [])


def without_impossible_ages(inputs: Inputs, samples: Samples) -> Samples:
    """Fix selectivity at 0 where an age is never seen, and leave out the ages that can't be selected."""
    stock, by_year = inputs.stock, np.array(inputs.blocks_of_series)
    blocks, notices = dict(samples.blocks), []
    possible, has_total = samples.possible.copy(), samples.has_total.copy()
    for name, block in blocks.items():
        if block.shape.one_for_each_age:
            blocks[name], notice = _without_unseen_ages(inputs, name, block, samples.at_age[by_year == name])
            notices += notice
            possible[by_year == name] &= (blocks[name].value > 0) | (blocks[name].phase >= 0)
    if inputs.discards:
        rows = inputs.discard_rows
        possible[rows] &= np.array([fleet.release * fleet.release_mortality > 0 for fleet in stock.fleets])
        has_total[rows] &= possible[rows].any(-1)
    for stream, lost in zip(inputs.streams, (samples.at_age * ~possible > 0).any(1), strict=True):
        if lost.any():
            notices.append(
                f"{stream.name}: fish of age {spans(np.array(stock.ages)[lost])} were seen where none can be "
                "selected, and are left out of the compositions."
            )
    at_age = samples.at_age * possible
    return replace(
        samples,
        has_total=has_total,
        has_composition=(at_age > 0).sum(-1) >= 2,
        at_age=at_age,
        possible=possible,
        blocks=blocks,
        notices=notices,
    )


def _without_unseen_ages(inputs: Inputs, name: str, block: Block, at_age: np.ndarray) -> tuple[Block, list[str]]:
    unseen = (at_age.sum(0) == 0) & (at_age.sum() > 0)
    unseen &= [(name, at) not in inputs.fixed_by_user for at in range(len(unseen))]
    changed = unseen & ((block.value > 0) | (block.phase >= 0))
    if not changed.any():
        return block, []
    ages = spans(np.array(inputs.stock.ages)[changed])
    block = replace(block, value=np.where(unseen, 0.0, block.value), phase=np.where(unseen, -1.0, block.phase))
    return block, [f"Selectivity block {name} never observes age {ages}, so it is fixed at 0 there."]
