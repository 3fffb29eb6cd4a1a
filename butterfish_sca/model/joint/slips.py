"""Warnings of units that differ between a joint fit's parts. They go by the first guess, so only gross slips show."""

from collections.abc import Iterator

import numpy as np

from butterfish_sca.config.run import Run
from butterfish_sca.model.joint.inputs import Food

MUCH, FAR_TOO_MUCH = 5, 100  # what a predator eats of a prey in a year, over that prey's biomass
LITTLE = 0.01  # the same, of all its food; a prey may well be a tiny share of that
MOST_OTHER_FOOD, FASTEST_TURNOVER = 500, 20  # over the stocks' biomass; and what is eaten of it in a year, over it


def food_slips(run: Run, food: Food, eaten: np.ndarray, demand: np.ndarray, biomass: np.ndarray) -> list[str]:
    """`eaten` is [predators, prey], `demand` is all that each predator eats, and `biomass` is the prey's."""
    return [*_tolls(run, food, eaten, demand, biomass), *_other_food(run, food, demand - eaten.sum(1), biomass.sum())]


def _tolls(run: Run, food: Food, eaten: np.ndarray, demand: np.ndarray, biomass: np.ndarray) -> Iterator[str]:
    of = food.classes.of
    for predator in of:
        others = [prey for prey in food.classes.stocks if prey != predator]  # units cancel in cannibalism
        tolls = {prey: eaten[of[predator], of[prey]].sum() / biomass[of[prey]].sum() for prey in others}
        if not any(tolls.values()):
            continue
        prey, is_given = max(tolls, key=lambda name: tolls[name]), predator in food.classes.others
        toll = tolls[prey]
        key = "predation.predator_numbers" if is_given else f"stocks.{predator}"
        amount = f"{toll:,.0f} times" if toll > 1 else f"1/{float(f'{1 / toll:.2g}'):,.0f} of"
        head = f"{predator} would eat about {amount} the biomass of {prey} in a year. Check the units: "
        tail = (
            "its numbers and its ration must be in those of the stocks' numbers and weights"
            if is_given
            else "the catches and weights of all stocks must have the same, and so must other_food"
        )
        if is_given and toll > FAR_TOO_MUCH:
            raise run.fault(key, head + tail)
        if toll > MUCH or demand[of[predator]].sum() < LITTLE * biomass[of[prey]].sum():
            yield f"{run.fault(key, head + tail)}."


def _other_food(run: Run, food: Food, eaten: np.ndarray, biomass: float) -> Iterator[str]:
    for name, own in food.classes.of.items():
        amount = food.other_food[own][0]
        if not food.links[own].any():
            continue
        if amount > MOST_OTHER_FOOD * biomass:
            cause = f"it is about {amount / biomass:,.0f} times the biomass of all the stocks"
        elif eaten[own].sum() > FASTEST_TURNOVER * amount:
            cause = f"{name} would eat all of it about {eaten[own].sum() / amount:,.0f} times in a year"
        else:
            continue
        yield str(run.fault("predation.other_food", f"{cause}. It must be in the units of the catches."))
        return
