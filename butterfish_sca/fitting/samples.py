"""Which observations count, and the compositions in the form that their likelihoods take."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.data.stock import Block
from butterfish_sca.data.text import spans
from butterfish_sca.model.fields import HALF_LOG_TWO_PI


@dataclass(frozen=True)
class Samples:
    """Arrays are [series, years] or [series, years, ages]."""

    in_range: np.ndarray
    has_total: np.ndarray
    has_composition: np.ndarray
    proportions: np.ndarray
    possible: np.ndarray  # the ages that a sample could hold
    size: np.ndarray
    likelihoods: tuple[str, ...]
    blocks: dict[str, Block]  # with the ages that are never observed fixed at zero
    notices: list[str]

    @property
    def cells(self) -> np.ndarray:
        """The ages that enter each year's density. A year that doesn't count gets harmless ones."""
        counts = np.array(["multinomial" in name for name in self.likelihoods])[:, None, None]
        return np.where(
            self.has_composition[..., None], np.where(counts, self.possible, self.proportions > 0), self.in_range
        )


def series_blocks(inputs: Inputs) -> list[tuple[str, ...]]:
    """Each series' selectivity block by year; discards share their fleet's."""
    blocks, n_removers = inputs.blocks_by_year, len(inputs.removers)
    return blocks[:n_removers] + blocks[: len(inputs.stock.fleets) * inputs.discards] + blocks[n_removers:]


def select_samples(inputs: Inputs, asap3: bool, active: np.ndarray) -> Samples:
    """`active` is [series, years]: false for what a peel or a hindcast leaves out."""
    streams, stock = inputs.streams, inputs.stock
    ages = np.arange(len(stock.ages))
    in_range = np.array([(ages >= s.age_range[0]) & (ages <= s.age_range[1]) for s in streams])[:, None, :]
    in_range = np.repeat(in_range, len(stock.years), axis=1)
    totals = np.array([s.series.total for s in streams])
    size = np.nan_to_num([s.series.sample_size for s in streams])
    size *= np.array([s.use_composition for s in streams])[:, None]
    at_age = np.nan_to_num([s.series.at_age for s in streams]) * in_range * (size > 0)[..., None]
    likelihoods = tuple(
        s.likelihood if (values > 0).any() else "none" for s, values in zip(streams, at_age, strict=True)
    )
    at_age *= active[..., None]
    blocks, notices, possible = {name: stock.blocks[name] for name in inputs.block_names}, [], in_range.copy()
    if asap3:
        # ASAP3 fits a catch of zero too, and passes over the ages that a fleet never releases.
        zero_counts = np.array([s.kind in ("catch", "discards") for s in streams])[:, None]
        has_total = ((totals > 0) | ((totals == 0) & zero_counts)) & active
        needs_total = np.array([s.kind != "consumption" for s in streams])[:, None]
        has_composition = (at_age > 0).any(-1) & ((totals > 0) | ~needs_total)
    else:
        has_total = (totals > 0) & active
        by_year = np.array(series_blocks(inputs))
        for name, block in blocks.items():
            if block.form == "by-age":
                blocks[name], notice = _without_unseen_ages(inputs, name, block, at_age[by_year == name])
                notices += notice
                possible[by_year == name] &= (blocks[name].value > 0) | (blocks[name].phase >= 0)
        if inputs.discards:
            rows = slice(len(inputs.removers), len(inputs.removers) + len(stock.fleets))
            possible[rows] &= np.array([fleet.release * fleet.release_mortality > 0 for fleet in stock.fleets])
            has_total[rows] &= possible[rows].any(-1)
        for stream, lost in zip(streams, (at_age * ~possible > 0).any(1), strict=True):
            if lost.any():
                notices.append(
                    f"{stream.name}: fish of age {spans(np.array(stock.ages)[lost])} were seen where none can be "
                    "selected, and are left out of the compositions."
                )
        at_age *= possible
        has_composition = (at_age > 0).sum(-1) >= 2
    proportions = at_age * has_composition[..., None] / np.maximum(at_age.sum(-1, keepdims=True), 1e-300)
    return Samples(in_range, has_total, has_composition, proportions, possible, size, likelihoods, blocks, notices)


def _without_unseen_ages(inputs: Inputs, name: str, block: Block, at_age: np.ndarray) -> tuple[Block, list[str]]:
    unseen = (at_age.sum(0) == 0) & (at_age.sum() > 0)
    unseen &= [(name, at) not in inputs.fixed_by_user for at in range(len(unseen))]
    changed = unseen & ((block.value > 0) | (block.phase >= 0))
    if not changed.any():
        return block, []
    ages = spans(np.array(inputs.stock.ages)[changed])
    block = replace(block, value=np.where(unseen, 0.0, block.value), phase=np.where(unseen, -1.0, block.phase))
    return block, [f"Selectivity block {name} never observes age {ages}, so it is fixed at 0 there."]


def composition_arrays(inputs: Inputs, samples: Samples, asap3: bool) -> dict[str, np.ndarray]:
    cells, used, shares = samples.cells, samples.has_composition, samples.proportions
    ages = np.arange(cells.shape[-1])
    size = np.where(used, samples.size, 1.0)
    oldest = ages == np.where(cells, ages, -1).max(-1, keepdims=True)
    log_shares = np.log(np.where(shares > 0, shares, 1.0))
    names = np.array(samples.likelihoods)
    is_normal, is_count = np.char.startswith(names, "logistic"), np.char.endswith(names, "multinomial")
    counts = size[..., None] * shares
    if asap3:
        # Its constants, when asked for, take whole counts.
        constant = (gammaln(np.floor(counts + 0.5) + 1).sum(-1) - gammaln(np.floor(size) + 1)) * inputs.stock.asap3[
            "likelihood_constants"
        ]
        if inputs.discards:
            shares = shares.copy()
            shares[len(inputs.removers) :][: len(inputs.stock.fleets)] *= np.array(
                [f.release > 0 for f in inputs.stock.fleets]
            )
    else:
        of_shares = log_shares.sum(-1) + is_normal[:, None] * (cells.sum(-1) - 1) * HALF_LOG_TWO_PI
        constant = np.where(is_count[:, None], gammaln(counts + 1).sum(-1) - gammaln(size + 1), of_shares)
    ratios = (log_shares - (log_shares * oldest).sum(-1, keepdims=True)) * cells
    arrays = {
        "composition_use": used,
        "composition_cells": cells,
        "composition_oldest": oldest,
        "composition_size": size,
        "composition_observed": np.where(is_normal[:, None, None], ratios, shares),
        "composition_constant": constant,
    }
    if any(name.endswith("pool0") for name in names):
        arrays["composition_pool"] = (ages[:, None] == pooled_into(cells)[..., None, :]) & (samples.possible | cells)[
            ..., None, :
        ]
    if any("ar1" in name for name in names):
        latest = np.maximum.accumulate(np.where(cells, ages, -1), axis=-1)
        previous = np.concatenate([np.full_like(latest[..., :1], -1), latest[..., :-1]], axis=-1)
        arrays["composition_previous"] = previous[..., None] == ages
    return arrays


def pooled_into(cells: np.ndarray) -> np.ndarray:
    """For each age, the next older cell, or the oldest when none is older."""
    ages = np.arange(cells.shape[-1])
    following = np.minimum.accumulate(np.where(cells, ages, len(ages))[..., ::-1], axis=-1)[..., ::-1]
    return np.minimum(following, np.where(cells, ages, 0).max(-1, keepdims=True))
