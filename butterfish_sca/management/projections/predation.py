"""Projecting stocks that eat each other.

Each year's M2 is settled with all stocks' rules in force, in every draw. Given that M2, each stock is then projected as
one alone is. The prey are all stocks' ages, one stock after another.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from butterfish_sca.config.projection_settings import Rule
from butterfish_sca.management.projections.draws import ProjectionDraws, YearStart
from butterfish_sca.management.projections.harvest import Fishery
from butterfish_sca.management.projections.projected_year import FEW_DRAWS, MOST_ITERATIONS, ProjectedYear
from butterfish_sca.management.projections.source import ProjectedFood
from butterfish_sca.numerics import Array
from butterfish_sca.population.food_web.feeding import HIGHEST_M2, Meals
from butterfish_sca.population.food_web.suitability import SuitabilityBySize

UNSETTLED_M2 = 1e-3  # a change in the last iteration; a judgement
NOTABLE_SHARE = 0.01  # of the draws; a judgement


def settle_predation(
    fisheries: Sequence[Fishery], rules: Sequence[Sequence[Rule]], n_years: int | None = None
) -> list[str]:
    """Give each stock's draws the M2 that the others cause when each follows its `rules`. Returns warnings.

    By default it does so for all the projected years. Stocks that don't eat each other need nothing.
    """
    first_draws = fisheries[0].draws
    source = first_draws.forecast.source
    if source.food is None:
        return []
    starts = [fishery.draws.start for fishery in fisheries]
    m2 = np.tile(source.food.web.held_m2[-1], (len(first_draws.inputs.last_m), 1))  # [draws, prey]
    most_unsettled = 0.0
    for _ in range(n_years or source.horizon):
        years, m2, share_unsettled = _settled_year(source.food, fisheries, rules, starts, m2)
        most_unsettled = max(most_unsettled, share_unsettled)
        starts = list(map(Fishery.after, fisheries, starts, years))
    if most_unsettled <= NOTABLE_SHARE:
        return []
    return [
        f"In {first_draws.key}, predators want more than there is in up to {most_unsettled:.0%} of the draws, whose M2 "
        f"does not settle or is capped at {HIGHEST_M2:g}."
    ]


def _settled_year(
    food: ProjectedFood,
    fisheries: Sequence[Fishery],
    rules: Sequence[Sequence[Rule]],
    starts: Sequence[YearStart],
    m2: np.ndarray,
) -> tuple[list[ProjectedYear], np.ndarray, float]:
    """One year, from a first guess at its M2: each stock's year, that M2, and the share of the draws unsettled."""
    all_draws = [fishery.draws for fishery in fisheries]
    year = starts[0].year
    prey_weight = np.concatenate([draws.conditions(year).stock_weight for draws in all_draws])
    suitability = _suitability(food, all_draws[0], np.concatenate([prey_weight, food.other_weight]))
    other_numbers = np.tile(food.other_numbers[year], (len(m2), 1))
    tolerance = 1e-6 if all_draws[0].stochastic else 1e-12

    for _ in range(MOST_ITERATIONS):
        for draws, its_m2 in zip(all_draws, food.web.by_stock(m2), strict=True):
            draws.m2_from_stocks[year] = np.asarray(its_m2)
        years = [
            fishery.by_rule(start, fishery.rule_of_year(start, its_rules))
            for fishery, start, its_rules in zip(fisheries, starts, rules, strict=True)
        ]
        prey_numbers = np.hstack([projected.mean_numbers for projected in years])
        predator_numbers = np.hstack([prey_numbers, other_numbers])
        meals = Meals.of(predator_numbers, prey_numbers * prey_weight, food.ration, suitability, food.web.other_food)
        previous = m2
        m2 = np.minimum(meals.m2, HIGHEST_M2)
        change = np.abs(m2 - previous)
        if (change.max(1) > tolerance).mean() < FEW_DRAWS:
            break
    is_unsettled = ((change > UNSETTLED_M2) | (m2 == HIGHEST_M2)).any(1)
    return years, m2, float(is_unsettled.mean())


def _suitability(food: ProjectedFood, draws: ProjectionDraws, weight: np.ndarray) -> Array:
    """[predators, prey]; or by size, that for each draw, at these weights of all classes."""
    fitted = food.web.suitability
    if not isinstance(fitted, SuitabilityBySize):
        return fitted.at(np.array(0))
    log_vulnerability, log_ratio, log_spread = draws.of_all_stocks.preference
    drawn = replace(fitted, log_vulnerability=log_vulnerability, log_ratio=log_ratio, log_spread=log_spread)
    return drawn.at_weights(np.log(np.maximum(weight, 1e-30)))
