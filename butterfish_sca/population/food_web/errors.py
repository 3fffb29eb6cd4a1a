"""The errors of what a joint fit takes as given. Each is the log of a multiplier, the same in all years.

A fit holds them at 0, so they change no estimate. They are parameters only so that the delta method, the draws and the
sampler can move them. A species is a stock or another predator, and a class is one age of one.
"""

from typing import NamedTuple

import numpy as np

from butterfish_sca.config.food import Food
from butterfish_sca.data.stock import log_sd
from butterfish_sca.forms.parameters import Parameter, Role, around, estimated
from butterfish_sca.numerics import Array, xp


class FoodErrors(NamedTuple):
    """In a projection, each has a first axis of draws."""

    ration: Array  # [species]
    numbers: Array  # [species], of a predator whose numbers are given
    other_food: Array  # [species]
    suitability: Array  # [species, stocks]
    diet: Array  # [species, prey classes]: the sampling error of the stomachs that the suitability is worked out from
    other_diet: Array  # [species]: the same, of other food
    prey_biomass: Array  # [prey classes]: the error of the biomass that those stomachs are set against

    @property
    def on_demand(self) -> Array:
        """[species]: the multiplier of all that it eats."""
        return xp.exp(self.ration + self.numbers)

    @property
    def on_other_food(self) -> Array:
        """[species]: the multiplier of its suitable other food."""
        return xp.exp(self.other_food + self.other_diet)

    def on_suitability(self, ages_of_stock: Array) -> Array:
        """[species, prey classes]. `ages_of_stock` is [stocks, prey classes]: 1 where a class is of that stock.

        If there was more prey than was thought, the same diet means a lower suitability.
        """
        return xp.exp(self.suitability @ ages_of_stock + self.diet - self.prey_biomass[..., None, :])


def biomass_error_name(stock: str, age: int | None) -> str:
    return f"error.prey_biomass.{stock}.age{age}"


def _multiplier(name: str) -> Parameter:
    return Parameter(name, 1.0, around(1.0, 1e6), Role.INPUT_ERROR, free=False)


def biomass_errors(food: Food) -> Array:
    """[prey classes], for those that are eaten. They are not drawn, but follow the estimates of that biomass."""
    is_eaten = np.asarray(food.links.any(0))
    cells = [
        _multiplier(biomass_error_name(name, age)) if eaten else None
        for (name, age), eaten in zip(food.classes.labels, is_eaten, strict=False)
    ]
    return estimated(cells)


def declare_errors(food: Food, demand: np.ndarray) -> tuple[FoodErrors, dict[str, float]]:
    """The errors; and by name, the standard deviations of those that are independent of the estimates.

    `demand` is [predator classes]: roughly what all of each eat in a year.
    """
    species = list(food.classes.of)
    stocks = list(food.classes.stocks)
    prey = [f"{name}.age{age}" for name, age in food.classes.labels[: food.classes.n_prey]]
    standard_deviations = {}

    def declared(names: list[str], sd: np.ndarray) -> Array:
        """In the shape of `sd`, with no parameter where that is 0."""
        cells = np.full(sd.size, None)
        for place in np.flatnonzero(sd):
            cells[place] = _multiplier(f"error.{names[place]}")
            standard_deviations[cells[place].name] = float(sd.flat[place])
        return estimated(cells.reshape(sd.shape))

    given = food.given_errors
    of_stomachs = _sampling_sd(food, demand)
    follows_biomass = food.is_from_diets and food.has_diet_errors
    errors = FoodErrors(
        ration=declared([f"ration.{name}" for name in species], given.ration),
        numbers=declared([f"predator_numbers.{name}" for name in species], given.numbers),
        other_food=declared([f"other_food.{name}" for name in species], given.other_food),
        suitability=declared(
            [f"suitability.{name}.{stock}" for name in species for stock in stocks], given.suitability
        ),
        diet=declared([f"diet.{name}.{label}" for name in species for label in prey], of_stomachs[:, :-1]),
        other_diet=declared([f"diet.{name}.other_food" for name in species], of_stomachs[:, -1]),
        prey_biomass=biomass_errors(food) if follows_biomass else estimated([None] * len(prey)),
    )
    return errors, standard_deviations


def _sampling_sd(food: Food, demand: np.ndarray) -> np.ndarray:
    """[species, prey classes + 1]: the error, as a log SD, of what a species eats of each prey and of other food.

    A share U of a sample of n has a variance of about U/n, taking the counts as Poisson. That the shares sum to 1 needs
    no term, as only their ratios matter. A share by weight can be far below 1/n. But if it was seen at all, it rests
    on at least one stomach, so its CV is taken as at most 1. A diet without a sample size counts as exact.
    """
    if not (food.diet and food.is_from_diets and food.has_diet_errors):
        return np.zeros((len(food.classes.of), food.classes.n_prey + 1))
    diet = food.diet
    samples = slice(1) if diet.is_pooled else slice(None)
    shares = diet.shares[samples]  # [samples, predator classes, prey classes]
    shares = np.concatenate([shares, np.maximum(1 - shares.sum(-1, keepdims=True), 0)], axis=-1)
    is_seen = diet.is_seen[samples]
    sample_weight = (demand * is_seen / np.maximum(is_seen.sum(0), 1))[..., None]  # in its species' whole diet
    variance_of_shares = np.nan_to_num(np.minimum(shares / diet.sample_size[samples, :, None], shares**2))

    eaten = food.membership @ (sample_weight * shares).sum(0)
    variance = food.membership @ (sample_weight**2 * variance_of_shares).sum(0)
    return np.asarray(log_sd(np.sqrt(variance) / np.maximum(eaten, 1e-300)))
