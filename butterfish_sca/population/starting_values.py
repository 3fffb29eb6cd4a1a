"""Rough numbers, F and q from the data alone, so that users need supply no guesses.

The constants here are judgements. They set only where the optimiser starts.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from butterfish_sca.data.stock import Block, Series, Stock, Survey
from butterfish_sca.population import survival

MODERATE_F = 0.4  # per year
RANGE_OF_STEADY_F = (0.01, 1.5)  # within which a known q may move that F
RANGE_OF_YEARLY_F = (1e-4, 2)
SCALING_ITERATIONS = 4
LOWEST_FREE_SELECTIVITY = 0.05


@dataclass(frozen=True)
class Guess:
    numbers: np.ndarray  # [ages], of an average year
    f: np.ndarray  # [fleets, years]
    q: np.ndarray  # [surveys]


def rough_selectivity(block: Block, n_ages: int) -> np.ndarray:
    """[ages]: the block's curve at its guesses, with free ages kept clear of zero."""
    curve = np.asarray(block.shape.curve(block.value, n_ages))
    if not block.shape.one_for_each_age:
        return curve
    is_fixed = block.phase < 0
    return np.where(is_fixed, curve, np.maximum(curve, LOWEST_FREE_SELECTIVITY))


def rough_guess(
    stock: Stock, selectivity: Mapping[str, np.ndarray] | None = None, known_q: Mapping[str, float] | None = None
) -> Guess:
    """Treat the stock as steady under a moderate F, and scale it to yield the mean catch.

    `selectivity` is [ages], by fleet and survey (default 1). A survey in `known_q` sets the F, and so the scale.
    """
    curves = selectivity or {}
    catches = np.array([_totals_without_gaps(fleet.catch) for fleet in stock.fleets])  # [fleets, years]
    mean_catch = catches.mean(1)  # [fleets]
    fleet_share = mean_catch / mean_catch.sum()

    f = MODERATE_F
    numbers, q = _steady_stock(stock, curves, f * fleet_share, mean_catch.sum())
    for _ in range(SCALING_ITERATIONS if known_q else 0):
        # A higher F takes the same catch from a smaller stock, which needs a higher q to give the same index.
        log_ratios = [np.log(value / q[name]) for name, value in (known_q or {}).items()]
        f = float(np.clip(f * np.exp(np.mean(log_ratios)), *RANGE_OF_STEADY_F))
        numbers, q = _steady_stock(stock, curves, f * fleet_share, mean_catch.sum())

    # The square root puts half of a change in the log catch down to F, and half to the stock.
    yearly_f = f * fleet_share[:, None] * np.sqrt(catches / mean_catch[:, None])
    return Guess(numbers, np.clip(yearly_f, *RANGE_OF_YEARLY_F), np.array(list(q.values())))


def _steady_stock(
    stock: Stock, curves: Mapping[str, np.ndarray], fleet_f: np.ndarray, catch: float
) -> tuple[np.ndarray, dict[str, float]]:
    """The numbers, [ages], of a steady stock that yields this `catch` under `fleet_f`; and each survey's q then."""
    flat = np.ones(len(stock.ages))
    f_at_age = fleet_f[:, None] * np.array([curves.get(fleet.name, flat) for fleet in stock.fleets])
    z = stock.natural_mortality.mean(0) + f_at_age.sum(0)
    per_recruit = np.exp(survival.log_numbers_per_recruit(z))

    catch_weight = np.array([fleet.filled_weight.mean(0) for fleet in stock.fleets])  # [fleets, ages]
    yield_per_recruit = float((survival.baranov(per_recruit, f_at_age, z) * catch_weight).sum())
    recruits = catch / max(yield_per_recruit, 1e-12)

    q = {}
    for survey in stock.surveys:
        present = survival.share_present(z, np.array(survey.month))
        index_per_recruit = (_index_per_fish(survey, curves.get(survey.name, flat)) * per_recruit * present).sum()
        typical_index = np.exp(np.log(_totals_without_gaps(survey.index)).mean())
        q[survey.name] = typical_index / (recruits * np.maximum(index_per_recruit, 1e-12))
    return recruits * per_recruit, q


def _index_per_fish(survey: Survey, selectivity: np.ndarray) -> np.ndarray:
    """[ages]: what each fish that is present adds to the survey's index, at a q of 1."""
    ages = np.arange(len(selectivity))
    youngest, oldest = survey.age_range
    weight = survey.index.weight.mean(0) if survey.total_in_weight else 1.0
    return np.where((ages >= youngest) & (ages <= oldest), selectivity * weight, 0.0)


def _totals_without_gaps(series: Series) -> np.ndarray:
    """[years]: its totals, with gaps and zeros at the geometric mean of the rest."""
    is_seen = series.total > 0
    typical = np.exp(np.log(series.total[is_seen]).mean()) if is_seen.any() else 1.0
    return np.where(is_seen, series.total, typical)
