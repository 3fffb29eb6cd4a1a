"""A rough M2 from the data alone, so that the prey start with enough fish to feed their predators."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from butterfish_sca.config.food import Food
from butterfish_sca.model.food_checks import unit_warnings
from butterfish_sca.model.run_data import RunData
from butterfish_sca.population import survival
from butterfish_sca.population.context import Context
from butterfish_sca.population.food_web.feeding import Choice, Meals

# These are judgements, and set only where the optimiser starts.
HIGHEST_GUESS = 3.0  # of M2, per year
ITERATIONS = 25
DAMPING = 0.3  # the share of the way to the next guess that each iteration goes


class RoughPredation(NamedTuple):
    m2: list[np.ndarray]  # by stock, [ages]
    mean_numbers: np.ndarray  # [prey]
    warnings: list[str]  # of units that seem to differ


def rough_predation(data: RunData, food: Food) -> RoughPredation:
    """Each stock is guessed as steady under its M1 and M2, and M2 as what the diets take from that stock."""
    contexts = [stock.context() for stock in data.stocks]
    n_prey = food.classes.n_prey
    ends = np.cumsum(food.n_ages)[:-1]
    prey_weight = food.weight.mean(0)[:n_prey]
    other_numbers = food.other_numbers[: len(data.years)].mean(0)

    m2 = np.zeros(n_prey)
    for iteration in range(ITERATIONS):
        prey_numbers = np.hstack(list(map(_guessed_mean_numbers, contexts, np.split(m2, ends))))
        predator_numbers = np.hstack([prey_numbers, other_numbers])
        prey_biomass = np.maximum(prey_numbers * prey_weight, 1e-100)
        demand = predator_numbers * food.ration.mean(0)  # [predators]: all that they eat in a year
        eaten = demand[:, None] * _mean_diets(food, predator_numbers, prey_biomass)  # [predators, prey]
        if iteration == 0:  # later guesses swell the prey to feed their predators, which would hide a mistake
            warnings = unit_warnings(data.run, food, eaten, demand, prey_biomass)
        m2 = m2 + DAMPING * (np.minimum(eaten.sum(0) / prey_biomass, HIGHEST_GUESS) - m2)
    return RoughPredation(np.split(m2, ends), prey_numbers, warnings)


def _guessed_mean_numbers(context: Context, m2: np.ndarray) -> np.ndarray:
    """[ages], of one stock under this M2."""
    guess = replace(context, inputs=replace(context.inputs, rough_m2=m2)).guess
    z = context.stock.natural_mortality.mean(0) + m2 + guess.f.sum(0).mean()
    return np.asarray(guess.numbers * survival.mean_share_alive(z))


def _mean_diets(food: Food, predator_numbers: np.ndarray, prey_biomass: np.ndarray) -> np.ndarray:
    """[predators, prey]: those observed, or those that a given suitability leads to."""
    if food.suitability is None and food.diet:
        return food.diet.shares.sum(0) / np.maximum(food.diet.is_seen.sum(0), 1)[:, None]
    suitability = np.asarray(food.suitability)
    other_food = (1 - suitability.sum(1)) * food.other_food
    choice = Choice(suitability, other_food, food.ages_of_stock if food.is_type_3 else None)
    meals = Meals.of(predator_numbers * food.ration.mean(0), prey_biomass, choice)
    return np.asarray(meals.diet)
