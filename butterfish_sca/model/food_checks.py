"""Warnings of units that differ between a joint fit's parts. They go by the first guess, so only gross ones show."""

import numpy as np

from butterfish_sca.config.food import Food
from butterfish_sca.config.run import Run

# These are judgements, wide enough that only a mistake of units should pass them.
MUCH = 5  # what a predator eats of one prey in a year, over that prey's biomass
FAR_TOO_MUCH = 100
LITTLE = 0.01  # all that it eats in a year, over that prey's biomass
MOST_OTHER_FOOD = 500  # times the biomass of all the stocks
FASTEST_TURNOVER = 20  # what is eaten of the other food in a year, over its biomass


def unit_warnings(run: Run, food: Food, eaten: np.ndarray, demand: np.ndarray, prey_biomass: np.ndarray) -> list[str]:
    """`eaten` is the weight of a year, [predators, prey]; `demand` is all that each predator eats, [predators]."""
    warnings = []
    for predator in food.classes.of:
        warnings += _of_one_predator(run, food, predator, eaten, demand, prey_biomass)
    return warnings + _of_other_food(run, food, demand - eaten.sum(1), prey_biomass.sum())


def _of_one_predator(
    run: Run, food: Food, predator: str, eaten: np.ndarray, demand: np.ndarray, prey_biomass: np.ndarray
) -> list[str]:
    """A warning if it would eat far more or far less than its main prey's biomass suggests."""
    classes_of = food.classes.of
    eaten_over_biomass = {
        prey: eaten[classes_of[predator], classes_of[prey]].sum() / prey_biomass[classes_of[prey]].sum()
        for prey in food.classes.stocks
        if prey != predator  # units cancel in cannibalism
    }
    if not any(eaten_over_biomass.values()):
        return []
    prey = max(eaten_over_biomass, key=lambda name: eaten_over_biomass[name])
    ratio = eaten_over_biomass[prey]

    has_given_numbers = predator in food.classes.others
    if has_given_numbers:
        key = "predation.predator_numbers"
        remedy = "its numbers and its ration must be in those of the stocks' numbers and weights"
    else:
        key = f"stocks.{predator}"
        remedy = "the catches and weights of all stocks must have the same, and so must other_food"
    rounded_inverse = float(f"{1 / ratio:.2g}")
    amount = f"{ratio:,.0f} times" if ratio > 1 else f"1/{rounded_inverse:,.0f} of"
    cause = f"{predator} would eat about {amount} the biomass of {prey} in a year. Check the units: {remedy}"

    if has_given_numbers and ratio > FAR_TOO_MUCH:
        raise run.fault(key, cause)
    eats_little = demand[classes_of[predator]].sum() < LITTLE * prey_biomass[classes_of[prey]].sum()
    return [f"{run.fault(key, cause)}."] if ratio > MUCH or eats_little else []


def _of_other_food(run: Run, food: Food, other_food_eaten: np.ndarray, biomass_of_stocks: float) -> list[str]:
    """One warning at most, for the first predator whose other food is vast, or would be eaten many times over."""
    for name, ages in food.classes.of.items():
        if not food.links[ages].any():
            continue
        other_food = food.other_food[ages][0]
        turnover = other_food_eaten[ages].sum() / other_food
        if other_food > MOST_OTHER_FOOD * biomass_of_stocks:
            cause = f"it is about {other_food / biomass_of_stocks:,.0f} times the biomass of all the stocks"
        elif turnover > FASTEST_TURNOVER:
            cause = f"{name} would eat all of it about {turnover:,.0f} times in a year"
        else:
            continue
        return [str(run.fault("predation.other_food", f"{cause}. It must be in the units of the catches."))]
    return []
