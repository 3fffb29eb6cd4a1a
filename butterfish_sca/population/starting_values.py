"""Rough numbers, F and q from the data alone, so that users need supply no guesses."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from butterfish_sca.data.stock import Block, Series, Stock, Survey
from butterfish_sca.population import survival


@dataclass(frozen=True)
class Guess:
    numbers: np.ndarray  # [ages], of an average year
    f: np.ndarray  # [fleets, years]
    q: np.ndarray  # [surveys]


def rough_selectivity(block: Block, n_ages: int) -> np.ndarray:
    """The block's curve at its guesses, with free ages kept clear of zero."""
    curve = np.asarray(block.shape.curve(block.value, n_ages))
    return np.where(block.phase < 0, curve, np.maximum(curve, 0.05)) if block.shape.one_for_each_age else curve


def rough_guess(
    stock: Stock, selectivity: Mapping[str, np.ndarray] | None = None, known_q: Mapping[str, float] | None = None
) -> Guess:
    """Treat the stock as steady under a moderate F, and scale it to yield the mean catch.

    `selectivity` is at age, by fleet and survey (default 1). A survey of known q sets the scale instead.
    """
    curves, flat = selectivity or {}, np.ones(len(stock.ages))
    fleets = np.array([curves.get(fleet.name, flat) for fleet in stock.fleets])
    weights = np.array([fleet.filled_weight.mean(0) for fleet in stock.fleets])
    catches = np.array([_filled(fleet.catch) for fleet in stock.fleets])
    share = catches.mean(1) / catches.mean(1).sum()

    m, surveys = stock.natural_mortality.mean(0), stock.surveys
    months = np.array([survey.month for survey in surveys]).reshape(-1, 1)
    counted = np.array([_counted(survey, curves.get(survey.name, flat)) for survey in surveys]).reshape(-1, len(flat))
    typical = np.array([np.exp(np.log(_filled(survey.index)).mean()) for survey in surveys])

    def steady(f: float) -> tuple[np.ndarray, dict[str, float]]:
        f_at_age = f * share[:, None] * fleets
        z = m + f_at_age.sum(0)
        per_recruit = np.exp(survival.log_numbers_per_recruit(z))
        yield_per_recruit = float((survival.baranov(per_recruit, f_at_age, z) * weights).sum())
        recruits = catches.mean(1).sum() / max(yield_per_recruit, 1e-12)
        seen = (counted * per_recruit * survival.share_present(z, months)).sum(1)
        q = typical / (recruits * np.maximum(seen, 1e-12))
        return recruits * per_recruit, {survey.name: own for survey, own in zip(surveys, q, strict=True)}

    f = 0.4
    numbers, q = steady(f)
    if known_q:
        for _ in range(4):
            f = float(np.clip(f * np.exp(np.mean([np.log(v / q[name]) for name, v in known_q.items()])), 0.01, 1.5))
            numbers, q = steady(f)
    by_year = f * share[:, None] * np.sqrt(catches / catches.mean(1, keepdims=True))
    return Guess(numbers, np.clip(by_year, 1e-4, 2), np.array(list(q.values())))


def _counted(survey: Survey, selectivity: np.ndarray) -> np.ndarray:
    """[ages]: what each fish that is present adds to its index, at a q of 1."""
    ages, weight = np.arange(len(selectivity)), survey.index.weight.mean(0) if survey.total_in_weight else 1.0
    return np.where((ages >= survey.age_range[0]) & (ages <= survey.age_range[1]), selectivity * weight, 0.0)


def _filled(series: Series) -> np.ndarray:
    """Totals, with gaps and zeros at the geometric mean of the rest."""
    seen = series.total > 0
    typical = np.exp(np.log(series.total[seen]).mean()) if seen.any() else 1.0
    return np.where(seen, series.total, typical)
