"""Rough numbers, F and q from the data alone, so that users need supply no guesses."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from butterfish_sca.data.asap3_layout import SETTINGS, shape_of
from butterfish_sca.data.stock import Series, Stock


@dataclass(frozen=True)
class Guess:
    numbers: np.ndarray  # [ages], of an average year
    f: np.ndarray  # [fleets, years]
    q: np.ndarray  # [surveys]


def rough_guess(
    stock: Stock, selectivity: Mapping[str, np.ndarray] | None = None, known_q: Mapping[str, float] | None = None
) -> Guess:
    """Treat the stock as steady under a moderate F, and scale it to yield the mean catch.

    `selectivity` is at age, by fleet and survey (default 1). A survey of known q sets the scale instead.
    """
    n_ages = len(stock.ages)
    curves = selectivity or {}
    fleets = np.array([curves.get(f.name, np.ones(n_ages)) for f in stock.fleets]).reshape(-1, n_ages)
    catches = np.array([_filled(f.catch) for f in stock.fleets])
    share = catches.mean(1) / catches.mean(1).sum()
    f, recruits = 0.4, 1.0
    for _ in range(5 if known_q else 1):
        f_at_age = f * share[:, None] * fleets
        z = stock.natural_mortality.mean(0) + f_at_age.sum(0)
        survivors = np.exp(-np.concatenate([[0], np.cumsum(z[:-1])]))
        survivors[-1] /= -np.expm1(-z[-1])
        mean_numbers = survivors * -np.expm1(-z) / z
        weights = np.array([fleet.catch.weight.mean(0) for fleet in stock.fleets])
        recruits = catches.mean(1).sum() / max((f_at_age * weights * mean_numbers).sum(), 1e-12)
        q = {}
        for survey in stock.surveys:
            seen = curves.get(survey.name, np.ones(n_ages)) * survivors * np.exp(-z * max(survey.month - 1, 0) / 12)
            seen = seen * (survey.index.weight.mean(0) if survey.total_in_weight else 1)
            expected = recruits * max(seen[survey.age_range[0] : survey.age_range[1] + 1].sum(), 1e-12)
            q[survey.name] = np.exp(np.log(_filled(survey.index)).mean()) / expected
        used_f = f
        if known_q:
            f = float(np.clip(f * np.exp(np.mean([np.log(v / q[name]) for name, v in known_q.items()])), 0.01, 1.5))
    by_year = used_f * share[:, None] * np.sqrt(catches / catches.mean(1, keepdims=True))
    return Guess(recruits * survivors, np.clip(by_year, 1e-4, 2), np.array(list(q.values())))


def _filled(series: Series) -> np.ndarray:
    """Totals, with gaps and zeros at the geometric mean of the rest."""
    seen = series.total > 0
    typical = np.exp(np.log(series.total[seen]).mean()) if seen.any() else 1.0
    return np.where(seen, series.total, typical)


def asap3_settings(stock: Stock) -> dict[str, np.ndarray]:
    """The stock's ASAP3 settings, with defaults and guesses from the data for those it lacks."""
    if set(SETTINGS) <= set(stock.asap3) and not any(np.isnan(values).any() for values in stock.asap3.values()):
        return dict(stock.asap3)
    guess = rough_guess(stock)
    next_year = stock.years[-1] + 1.0
    settings = {
        "guess_first_numbers": guess.numbers,
        "guess_first_f": guess.f[:, 0],
        "guess_q": guess.q,
        "guess_scaler": np.array(guess.numbers[0]),
        "lambda_discards": np.array([float(fleet.has_discards) for fleet in stock.fleets]),
        "recruitment_cv": np.ones(len(stock.years)),
        "last_projection_year": np.array(next_year),
        "projection_rules": np.array([[next_year, -1, 3, -99, 1]]),  # the file needs one row, though it is switched off
    }
    counts = {"number_of_fleets": np.array(len(stock.fleets)), "number_of_surveys": np.array(len(stock.surveys))}
    defaults = {name: np.full(shape_of(field, counts), field.default, float) for name, field in SETTINGS.items()}
    filled = defaults | settings
    return filled | {
        name: np.where(np.isnan(v), filled[name], v) if np.isnan(v).any() else v for name, v in stock.asap3.items()
    }
