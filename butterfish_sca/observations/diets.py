"""The multinomial likelihood of the predators' diets, without its constant. A predicted share is S·B̄/food.

A predator or a prey here is one age of one. A sample is one year's stomachs, or those of all years pooled.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from butterfish_sca.data.food import Diet
from butterfish_sca.numerics import Array, xp
from butterfish_sca.observations.base import Observation
from butterfish_sca.population.food_web.feeding import Meals


@dataclass(frozen=True)
class Diets(Observation[Meals]):
    """`predicted` is the meals of all years."""

    prey_counts: Array  # [samples, predators, prey]: the observed shares times the sample size
    other_counts: Array  # [samples, predators]: the same, of other food
    sample_size: Array  # [samples, predators]

    def predict(self, truth: Meals) -> Meals:
        return truth

    @abstractmethod
    def shares(self, predicted: Meals) -> Array:
        """[samples, predators, prey]: the predicted shares, by weight."""

    def residuals(self, predicted: Meals) -> Array:
        """[samples, predators, prey]: Pearson residuals."""
        size = np.maximum(self.sample_size, 1e-300)[..., None]
        shares = np.maximum(self.shares(predicted), 1e-300)
        return (self.prey_counts / size - shares) / np.sqrt(shares * (1 - shares) / size)

    def draw(self, predicted: Meals, random: np.random.Generator) -> np.ndarray:
        """[samples, predators, prey]: shares by weight."""
        return drawn_shares(np.asarray(self.shares(predicted)), np.asarray(self.sample_size), random)


def drawn_shares(shares: np.ndarray, sample_size: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """[samples, predators, prey]: a multinomial sample's shares, where the true ones are these."""
    other_share = np.maximum(1 - shares.sum(-1, keepdims=True), 0)
    count = np.maximum(np.round(sample_size), 1).astype(int)
    drawn = random.multinomial(count, np.concatenate([shares, other_share], axis=-1))
    return np.asarray(drawn[..., :-1] / count[..., None])


@dataclass(frozen=True)
class YearlyDiets(Diets):
    def shares(self, predicted: Meals) -> Array:
        return predicted.diet

    def before(self, year: int) -> "YearlyDiets":
        """With its data from this year on masked."""
        is_kept = (np.arange(len(self.sample_size)) < year)[:, None]
        return YearlyDiets(self.prey_counts * is_kept[..., None], self.other_counts * is_kept, self.sample_size)

    def nll(self, predicted: Meals) -> Array:
        """[1]. The log of each share is taken apart, so that the part that varies with the numbers is small."""
        of_suitability = (self.prey_counts * xp.log(predicted.suitability + 1e-300)).sum()
        of_other_food = (self.other_counts * xp.log(predicted.other_food)).sum()
        of_prey = (self.prey_counts.sum(1) * xp.log(predicted.prey_biomass + 1e-30)).sum()
        of_all_food = ((self.prey_counts.sum(-1) + self.other_counts) * xp.log(predicted.food)).sum()
        return (of_all_food - (of_suitability + of_other_food) - of_prey)[None]


@dataclass(frozen=True)
class PooledDiets(Diets):
    """One sample of all years, which is set against the mean of their diets.

    That mean would tie the years together, so a fit takes it at the biomass that the round holds.
    """

    year_weights: Array  # [years], which sum to 1
    held_biomass: Array  # [years, prey]
    log_biomass_error: Array  # [prey]; see `FoodErrors`

    def shares(self, predicted: Meals) -> Array:
        return xp.einsum("y,ypq->pq", self.year_weights, predicted.diet)[None]

    def nll(self, predicted: Meals) -> Array:
        """[1]"""
        at_held = Meals.of(np.zeros(()), self.held_biomass * xp.exp(self.log_biomass_error), predicted.choice)
        prey_shares = self.shares(at_held)[0]
        other_shares = self.year_weights @ (at_held.other_food / at_held.food)
        of_prey = (self.prey_counts[0] * xp.log(prey_shares + 1e-300)).sum()
        return (-of_prey - self.other_counts[0] @ xp.log(other_shares))[None]


def declare_diets(diet: Diet, is_link: np.ndarray, counted: np.ndarray, prey_biomass: np.ndarray) -> Diets:
    """`is_link` is [predators, prey], `counted` is [years], and `prey_biomass` is what a round holds, [years, prey]."""
    size = np.nan_to_num(diet.sample_size) * diet.is_seen  # [years, predators]
    prey_counts = size[..., None] * diet.shares * is_link
    other_counts = size * (1 - diet.shares.sum(-1))
    if diet.is_pooled:
        year_weights = counted / counted.sum()
        no_error = np.zeros(prey_biomass.shape[1])
        return PooledDiets(prey_counts[:1], other_counts[:1], size[:1], year_weights, prey_biomass, no_error)
    return YearlyDiets(prey_counts * counted[:, None, None], other_counts * counted[:, None], size)
