"""The multinomial likelihood of diets, without its constant. A predicted share is S·B̄/food."""

from typing import NamedTuple

import numpy as np

from butterfish_sca.data.food import Diet
from butterfish_sca.numerics import Array, xp


class YearlyDiets(NamedTuple):
    """Each diet's shares times its sample size."""

    of_prey: Array  # [years, predators, prey]
    of_other: Array  # [years, predators]

    def nll(self, suitability: Array, prey_biomass: Array, other_food: Array) -> Array:
        other = (1 - suitability.sum(-1)) * other_food
        food = xp.einsum("ypq,yq->yp", suitability, prey_biomass) + other
        # In three sums, so that the part that varies with the numbers is small.
        shares = (self.of_prey * xp.log(suitability + 1e-300)).sum() + (self.of_other * xp.log(other)).sum()
        biomass = (self.of_prey.sum(1) * xp.log(prey_biomass + 1e-30)).sum()
        return ((self.of_prey.sum(-1) + self.of_other) * xp.log(food)).sum() - shares - biomass


class PooledDiets(NamedTuple):
    """One sample of all years, which is set against the mean of their diets.

    That mean would tie the years together, so it is taken at the biomass that the round holds.
    """

    of_prey: Array  # [predators, prey]
    of_other: Array  # [predators]
    years: Array  # [years]: weights that sum to 1
    held_biomass: Array  # [years, prey]

    def nll(self, suitability: Array, prey_biomass: Array, other_food: Array) -> Array:
        prey, other = suitability * self.held_biomass[:, None], (1 - suitability.sum(-1)) * other_food
        weight = self.years[:, None] / (prey.sum(-1) + other)
        of_prey = self.of_prey * xp.log((weight[..., None] * prey).sum(0) + 1e-300)
        return -of_prey.sum() - self.of_other @ xp.log((weight * other).sum(0))


Diets = YearlyDiets | PooledDiets


def diets_of(diet: Diet, is_link: np.ndarray, counted: np.ndarray, prey_biomass: np.ndarray) -> Diets:
    size = np.nan_to_num(diet.sample_size) * diet.is_seen
    of_prey, of_other = size[..., None] * diet.shares * is_link, size * (1 - diet.shares.sum(-1))
    if diet.is_pooled:
        return PooledDiets(of_prey[0], of_other[0], counted / counted.sum(), prey_biomass)
    return YearlyDiets(of_prey * counted[:, None, None], of_other * counted[:, None])
