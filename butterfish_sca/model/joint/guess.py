"""A rough M2 from the data alone, so that the prey start with enough fish to feed their predators."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from butterfish_sca.config.run import Run
from butterfish_sca.model.joint.food_web import Meals
from butterfish_sca.model.joint.inputs import Food, JointInputs
from butterfish_sca.model.joint.slips import food_slips
from butterfish_sca.model.specification import Specification
from butterfish_sca.population import survival

HIGHEST_GUESS, STEPS = 3.0, 25


class Rough(NamedTuple):
    m2: dict[str, np.ndarray]  # by stock, [ages]
    mean_numbers: np.ndarray  # [prey classes]
    warnings: list[str]


def rough_predation(run: Run, joint: JointInputs) -> Rough:
    """Each stock is guessed as steady under its M1 and M2, and M2 as what the diets take from that."""
    food = joint.food
    assert food is not None
    contexts = [Specification(joint.runs[name], inputs).context for name, inputs in joint.stocks.items()]
    of_stocks, n_prey = [food.classes.of[name] for name in joint.stocks], food.classes.n_prey
    weight, ration, m2 = food.weight.mean(0)[:n_prey], food.ration.mean(0), np.zeros(n_prey)
    for step in range(STEPS):
        by_stock = []
        for context, own in zip(contexts, of_stocks, strict=True):
            guess = replace(context, inputs=replace(context.inputs, rough_m2=m2[own])).guess
            z = context.stock.natural_mortality.mean(0) + m2[own] + guess.f.sum(0).mean()
            by_stock.append(guess.numbers * survival.mean_share_alive(z))
        mean = np.hstack([*by_stock, food.other_numbers[: len(joint.years)].mean(0)])
        biomass = np.maximum(mean[:n_prey] * weight, 1e-100)
        eaten = (mean * ration)[:, None] * _diets(food, mean, biomass)
        if step == 0:
            warnings = food_slips(run, food, eaten, mean * ration, biomass)
        m2 += 0.3 * (np.minimum(eaten.sum(0) / biomass, HIGHEST_GUESS) - m2)
    return Rough({name: m2[own] for name, own in zip(joint.stocks, of_stocks, strict=True)}, mean[:n_prey], warnings)


def _diets(food: Food, mean_numbers: np.ndarray, biomass: np.ndarray) -> np.ndarray:
    if food.suitability is None and food.diet:
        return food.diet.shares.sum(0) / np.maximum(food.diet.is_seen.sum(0), 1)[:, None]
    return np.asarray(
        Meals.of(mean_numbers, biomass, food.ration.mean(0), np.asarray(food.suitability), food.other_food).diet
    )
