"""Selectivity by age for data that say nothing of it. One age must be fixed at 1, and no other can then be above it."""

from dataclasses import replace

import numpy as np

from butterfish_sca.data.stock import Block, Stock, default_block

LAST_F = 0.4  # assumed in the last year and at the oldest ages


def _rough_numbers(stock: Stock) -> np.ndarray:
    """[years, ages], by Pope's cohort analysis."""
    caught, m = stock.fleets[0].catch.at_age, stock.natural_mortality
    known = caught > 0
    usual = np.where(known, caught, 0).sum(0) / np.maximum(known.sum(0), 1)
    caught = np.where(known, caught, 0.5 * usual + 1e-12)
    numbers = caught * (m + LAST_F) / LAST_F / -np.expm1(-m - LAST_F)
    for year in range(len(caught) - 2, -1, -1):
        numbers[year, :-2] = (numbers[year + 1, 1:-1] * np.exp(m[year, :-2] / 2) + caught[year, :-2]) * np.exp(
            m[year, :-2] / 2
        )
    return numbers


def _fullest(at_age: np.ndarray, present: np.ndarray, age_range: tuple[int, int]) -> int:
    rates = np.where(at_age > 0, at_age / present, 0)[:, age_range[0] : age_range[1] + 1]
    shares = rates / np.maximum(rates.sum(1, keepdims=True), 1e-300)
    return age_range[0] + int(shares.sum(0).argmax())


def blocks_by_age(stock: Stock) -> dict[str, Block]:
    """An index of biomass selects the mature fish."""
    numbers, fleet, n_ages = _rough_numbers(stock), stock.fleets[0], len(stock.ages)
    z = stock.natural_mortality + np.nan_to_num(fleet.catch.at_age) / numbers
    blocks = {
        fleet.name: default_block(
            "by-age", n_ages, _fullest(fleet.catch.at_age, numbers * np.exp(-z / 2), fleet.age_range)
        )
    }
    for survey in stock.surveys:
        present = numbers * np.exp(-z * (survey.month - 1) / 12)
        block = default_block("by-age", n_ages, _fullest(survey.index.at_age, present, survey.age_range))
        outside = (np.arange(n_ages) < survey.age_range[0]) | (np.arange(n_ages) > survey.age_range[1])
        block = replace(block, value=block.value * ~outside, phase=np.where(outside, -1.0, block.phase))
        mature = replace(block, value=stock.maturity.mean(0), phase=-np.ones(n_ages))
        blocks[survey.block] = mature if survey.total_in_weight else block
    return blocks
