"""The food web beyond the model's years, for many draws at once. Projections and equilibria share it; it is NumPy.

The prey classes are the stocks' ages. The predator classes are those, and then the other predators' classes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from butterfish_sca.numerics import Array
from butterfish_sca.population.food_web.errors import FoodErrors
from butterfish_sca.population.food_web.feeding import HIGHEST_M2, Choice, FoodWeb, Meals
from butterfish_sca.population.food_web.suitability import SuitabilityBySize


class DrawnFood(NamedTuple):
    """What varies between the draws of a food web. Once drawn, every array has a first axis of draws."""

    errors: FoodErrors
    preference: list[Array]  # if it is by size: the log vulnerability, the log ratio and the log spread
    log_usual_food: Array  # [prey classes]: the suitable food that each found in its stock's averaging years
    log_last_food: Array  # [prey classes]: the same in the model's last year


class Feeding(NamedTuple):
    """One year's, [draws, prey classes]."""

    m2: np.ndarray
    log_food: np.ndarray  # the suitable food that each class finds, as a predator


class FutureFood(NamedTuple):
    web: FoodWeb  # at its estimates
    ration: np.ndarray  # [predator classes]: that of the averaging years
    other_weight: np.ndarray  # [the other predators' classes]
    other_numbers: np.ndarray  # [projected years, the other predators' classes]

    def suitability(self, drawn: DrawnFood, prey_weight: np.ndarray) -> np.ndarray:
        """[predator classes, prey classes]; or by size, that for each draw. `prey_weight` is [prey classes]."""
        fitted = self.web.suitability
        if not isinstance(fitted, SuitabilityBySize):
            return np.asarray(fitted.at(np.array(0)))
        log_vulnerability, log_ratio, log_spread = drawn.preference
        by_size = replace(fitted, log_vulnerability=log_vulnerability, log_ratio=log_ratio, log_spread=log_spread)
        weight = np.concatenate([prey_weight, self.other_weight])
        return np.asarray(by_size.at_weights(np.log(np.maximum(weight, 1e-30))))

    def feeding(
        self, drawn: DrawnFood, suitability: np.ndarray, year: int, numbers: np.ndarray, weight: np.ndarray
    ) -> Feeding:
        """From the stocks' `numbers`, averaged over the year, and their `weight`; both are [draws, prey classes].

        `year` is 0 for the first that is projected.

        A species' errors are put on its prey's biomass, and then on the M2. That is the same as putting them on its
        suitability, as either response sees only the product of the two. But it needs no such array for each
        draw.
        """
        web = self.web
        n_draws, n_prey = numbers.shape
        other_numbers = np.tile(self.other_numbers[year], (n_draws, 1))
        demand = np.hstack([numbers, other_numbers]) * self.ration  # [draws, predator classes]
        prey_biomass = numbers * weight
        on_demand = drawn.errors.on_demand
        on_other_food = drawn.errors.on_other_food
        on_suitability = drawn.errors.on_suitability(web.ages_of_stock)

        m2 = np.zeros(numbers.shape)
        food = np.ones(demand.shape)
        for species, is_its_class in enumerate(np.asarray(web.membership) > 0):
            its_suitability = suitability[..., is_its_class, :]
            other_food = (1 - its_suitability.sum(-1)) * web.other_food[is_its_class] * on_other_food[:, [species]]
            if not its_suitability.any():
                food[:, is_its_class] = other_food
                continue
            choice = Choice(its_suitability, other_food, web.switches_among)
            biomass_with_errors = prey_biomass * on_suitability[:, species]
            meals = Meals.of(demand[:, is_its_class] * on_demand[:, [species]], biomass_with_errors, choice)
            m2 += meals.m2 * on_suitability[:, species]
            food[:, is_its_class] = meals.suitable_food
        return Feeding(np.minimum(m2, HIGHEST_M2), np.log(np.maximum(food[:, :n_prey], 1e-300)))


def weight_factors(drawn: DrawnFood, log_food: Array, elasticity: np.ndarray) -> np.ndarray:
    """[draws, prey classes]: weight at age over the usual, (food / usual food) ^ elasticity."""
    return np.asarray(np.exp(elasticity * (log_food - drawn.log_usual_food)))
