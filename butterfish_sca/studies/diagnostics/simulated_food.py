"""What a simulated data set says of the food web: the true values, with the errors that the run gives them."""

from dataclasses import replace

import numpy as np

from butterfish_sca.config.food import Food
from butterfish_sca.data.food import Diet
from butterfish_sca.observations.diets import drawn_shares


def simulated_food(food: Food, true_diets: np.ndarray, counted: np.ndarray, random: np.random.Generator) -> Food:
    """`true_diets` is [years, predators, prey], and `counted` is [years]: those that a pooled diet is of."""
    given = food.given_errors

    def multipliers(sd: np.ndarray) -> np.ndarray:
        """[predators, ...], from the standard deviations by species."""
        logs = sd * random.standard_normal(sd.shape) if sd.any() else sd
        return np.exp(food.membership.T @ logs)

    diet = food.diet and _simulated_diet(food, food.diet, true_diets, counted, random)
    on_suitability = multipliers(given.suitability) @ food.ages_of_stock  # [predators, prey]
    suitability = food.suitability
    if suitability is not None:
        suitability = _with_odds_times(suitability, on_suitability)
    elif diet and given.suitability.any():
        diet = diet._replace(shares=_with_odds_times(diet.shares, on_suitability))
    return replace(
        food,
        diet=diet,
        suitability=suitability,
        ration=food.ration * multipliers(given.ration),
        other_food=food.other_food * multipliers(given.other_food),
        other_numbers=food.other_numbers * multipliers(given.numbers)[food.classes.n_prey :],
    )


def _with_odds_times(shares: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
    """Shares, [..., prey], whose odds against other food have been multiplied."""
    changed = shares * multipliers
    return np.asarray(changed / (1 + (changed - shares).sum(-1, keepdims=True)))


def _simulated_diet(
    food: Food, diet: Diet, true_diets: np.ndarray, counted: np.ndarray, random: np.random.Generator
) -> Diet:
    """A diet is sampled unless the model takes it as exact."""
    shares = true_diets
    size = diet.sample_size
    if diet.is_pooled:
        shares = true_diets[counted].mean(0, keepdims=True)
        size = size[:1]
    if food.by_size or (food.is_from_diets and food.has_diet_errors):
        sampled = drawn_shares(shares, np.nan_to_num(size), random)
        shares = np.where(np.isnan(size)[..., None], shares, sampled)
    return diet._replace(shares=shares * diet.is_seen[..., None])
