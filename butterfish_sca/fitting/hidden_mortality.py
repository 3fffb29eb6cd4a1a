"""Survival deviations that keep one sign act as natural mortality, which the reference points don't have."""

import numpy as np

from butterfish_sca.data.text import spans
from butterfish_sca.fitting.solution import StockSolution
from butterfish_sca.population.numbers import RandomNumbers

# These limits are a judgement: noise from year to year should not pass them.
RECENT_YEARS = 10
SAME_SIGN = 0.8  # the share of the years in which the deviations must lean one way
# Their mean must also be at least this, per year, and this share of M.
SMALLEST_RATE = 0.1
SMALLEST_SHARE_OF_M = 0.5


def hidden_mortality(solution: StockSolution) -> list[str]:
    """A warning, if the survival deviations lean one way in the last years, or over all years."""
    numbers = solution.model.numbers
    if not (isinstance(numbers, RandomNumbers) and numbers.has_random_survival):
        return []
    # Each year's deviations at the second age and older are of survival through the year before, one age younger.
    # Under bias correction their mean is below 0, which leaves the expected survival as it is.
    population = solution.population
    expected_deviation = numbers.process.terms(numbers.n_random_ages).mean  # [ages]
    deviations = np.asarray(numbers.log_deviations(population) - expected_deviation)[:, 1:]
    m = np.asarray(population.mortality.m)  # [years, ages]
    fitted_m = m[:-1, :-1]  # [years - 1, ages - 1], as the deviations are
    reference_m = (solution.model.reference.average_years @ m)[:-1].mean()
    stock = solution.inputs.stock

    for period in (slice(-RECENT_YEARS, None), slice(None)):
        extra_m = -deviations[period]
        mean_extra = extra_m.mean()
        leans_one_way = (np.sign(extra_m.mean(axis=1)) == np.sign(mean_extra)).mean() >= SAME_SIGN
        if leans_one_way and abs(mean_extra) >= max(SMALLEST_RATE, SMALLEST_SHARE_OF_M * reference_m):
            implied_m = (fitted_m[period] + extra_m).mean(axis=0)  # [ages - 1]
            return [
                f"In {spans(stock.years[:-1][period])} the survival deviations are mostly "
                f"{'negative' if mean_extra > 0 else 'positive'}, and so act as {'more' if mean_extra > 0 else 'less'} "
                f"natural mortality. They imply an M of {implied_m.mean():.2f} over ages {spans(stock.ages[:-1])} "
                f"(from {implied_m.min():.2f} to {implied_m.max():.2f} by age), where the reference points use "
                f"{reference_m:.2f}. Status and advice don't allow for it. Try another M or "
                'natural_mortality.estimate, look for unreported catch, or compare with numbers.random = "recruitment".'
            ]
    return []
