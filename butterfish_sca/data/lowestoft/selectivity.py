"""Selectivity by age for data that say nothing of it.

One age must be fixed at 1, and no other can then be above it. So a rough cohort analysis finds the most selected age.
"""

from dataclasses import replace

import numpy as np

from butterfish_sca.data.stock import Block, Stock, Survey, default_block

TERMINAL_F = 0.4  # per year, in the last year and at the two oldest ages; a judgement


def blocks_by_age(stock: Stock) -> dict[str, Block]:
    """A block of selectivity by age for the stock's one fleet and for each survey."""
    fleet = stock.fleets[0]
    numbers = _rough_numbers(stock)
    rough_z = stock.natural_mortality + np.nan_to_num(fleet.catch.at_age) / numbers
    mid_year_numbers = numbers * np.exp(-rough_z / 2)
    full_age = _most_selected_age(fleet.catch.at_age, mid_year_numbers, fleet.age_range)
    blocks = {fleet.name: default_block("by-age", len(stock.ages), full_age)}
    for survey in stock.surveys:
        numbers_at_survey = numbers * np.exp(-rough_z * (survey.month - 1) / 12)
        blocks[survey.block] = _survey_block(stock, survey, numbers_at_survey)
    return blocks


def _survey_block(stock: Stock, survey: Survey, numbers: np.ndarray) -> Block:
    """A survey selects nothing outside its ages. An index of biomass selects the mature fish."""
    n_ages = len(stock.ages)
    block = default_block("by-age", n_ages, _most_selected_age(survey.index.at_age, numbers, survey.age_range))
    if survey.total_in_weight:
        return replace(block, value=stock.maturity.mean(0), phase=-np.ones(n_ages))
    first_age, last_age = survey.age_range
    is_outside = (np.arange(n_ages) < first_age) | (np.arange(n_ages) > last_age)
    return replace(block, value=np.where(is_outside, 0.0, block.value), phase=np.where(is_outside, -1.0, block.phase))


def _rough_numbers(stock: Stock) -> np.ndarray:
    """The numbers on 1 January, [years, ages], by Pope's cohort analysis: N = (N next year · e^(M/2) + C) · e^(M/2)."""
    m = stock.natural_mortality
    caught = stock.fleets[0].catch.at_age
    is_positive = caught > 0
    mean_catch = np.where(is_positive, caught, 0).sum(0) / np.maximum(is_positive.sum(0), 1)  # [ages]
    caught = np.where(is_positive, caught, 0.5 * mean_catch + 1e-12)  # so that no cohort is empty

    # Baranov's equation at the terminal F starts each cohort, which is then followed back in time.
    numbers = caught * (m + TERMINAL_F) / TERMINAL_F / -np.expm1(-m - TERMINAL_F)
    for year in reversed(range(len(caught) - 1)):
        half_year_back = np.exp(m[year, :-2] / 2)
        numbers[year, :-2] = (numbers[year + 1, 1:-1] * half_year_back + caught[year, :-2]) * half_year_back
    return numbers


def _most_selected_age(caught: np.ndarray, numbers: np.ndarray, age_range: tuple[int, int]) -> int:
    """The position of the age of which most are caught for its numbers. Both are [years, ages]; years count alike."""
    first_age, last_age = age_range
    catch_rate = np.where(caught > 0, caught / numbers, 0)[:, first_age : last_age + 1]
    relative_rate = catch_rate / np.maximum(catch_rate.sum(1, keepdims=True), 1e-300)
    return first_age + int(relative_rate.sum(0).argmax())
