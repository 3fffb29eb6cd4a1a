"""Predation among the stocks. For predator class p and prey class q, with N̄ the year's mean numbers and B̄ = N̄·w:

    food[p] = Σ S[p, q] · B̄[q] + (1 − Σ S[p, q]) · other food
    M2[q]   = Σ N̄[p] · ration[p] · S[p, q] / food[p]

N̄ depends on M2, so each year has a fixed point. A fit takes a few passes toward it, from the M2 that it holds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from butterfish_sca.model.joint.suitability import Suitability
from butterfish_sca.numerics import Array, xp
from butterfish_sca.population import survival
from butterfish_sca.population.yearly_step import Interaction


class Meals(NamedTuple):
    """What a year's predation follows from. Any axes before the classes are years or draws."""

    prey_biomass: Array  # [prey]: the year's mean
    food: Array  # [predators]
    pressure: Array  # [predators]: their demand over their food
    suitability: Array  # [predators, prey]

    @classmethod
    def of(cls, mean_numbers: Array, biomass: Array, ration: Array, suitability: Array, other_food: Array) -> "Meals":
        """The numbers are of all classes, and the biomass is the prey's."""
        food = xp.einsum("...pq,...q->...p", suitability, biomass) + (1 - suitability.sum(-1)) * other_food
        return cls(biomass, food, mean_numbers * ration / food, suitability)

    @property
    def m2(self) -> Array:
        return xp.einsum("...p,...pq->...q", self.pressure, self.suitability)

    @property
    def diet(self) -> Array:
        """[predators, prey]: shares by weight."""
        return self.suitability * self.prey_biomass[..., None, :] / self.food[..., None]

    def m2_by(self, membership: Array) -> Array:
        """[groups, prey], for groups of the predators, [groups, predators]."""
        return (membership * self.pressure[..., None, :]) @ self.suitability


@dataclass(frozen=True)
class FoodWeb(Interaction):
    """Arrays are [years, classes], over the years of any stock."""

    suitability: Suitability
    weight: Array  # of the prey
    ration: Array
    other_food: Array  # [predators]
    other_numbers: Array  # of the predators that are no stock
    membership: Array  # [stocks and other predators, classes]
    held_m2: Array
    is_modelled: Array | None  # None if all stocks have the same years
    held_numbers: Array | None  # the mean numbers of a stock outside its years
    n_ages: tuple[int, ...]
    passes: int

    def by_stock(self, values: Array) -> list[Array]:
        return list(xp.split(values, np.cumsum(self.n_ages)[:-1], axis=-1))

    def meals(self, year: Array, numbers: Array, z: Array) -> Meals:
        """From the prey's numbers on 1 January, and their whole Z."""
        mean = xp.once(numbers * survival.mean_share_alive(z))
        if self.is_modelled is not None and self.held_numbers is not None:
            mean = xp.where(self.is_modelled[year], mean, self.held_numbers[year])
        of_all = xp.concatenate([mean, self.other_numbers[year]], axis=-1)
        return Meals.of(of_all, mean * self.weight[year], self.ration[year], self.suitability.at(year), self.other_food)

    def mortality(self, year: Array, log_numbers: Sequence[Array], z: Sequence[Array]) -> list[Array]:
        numbers, given = xp.exp(xp.concatenate(log_numbers, axis=-1)), xp.concatenate(z, axis=-1)
        m2 = self.held_m2[year]
        for _ in range(self.passes):
            m2 = self.meals(year, numbers, given + m2).m2
        return self.by_stock(m2)

    def in_first_year(self, stock: int, year: int) -> Array | float:
        return self.by_stock(self.held_m2[year])[stock]

    def all_meals(self, log_numbers: Sequence[Array], z: Sequence[Array]) -> Meals:
        """In every year, from the stocks' whole Z."""
        numbers = xp.exp(xp.concatenate(log_numbers, axis=-1))
        return self.meals(np.arange(len(numbers)), numbers, xp.concatenate(z, axis=-1))

    def nll(self, log_numbers: Sequence[Array], z: Sequence[Array]) -> Array | float:
        if self.suitability.diets is None:
            return 0.0
        meals = self.all_meals(log_numbers, z)
        return self.suitability.diets.nll(meals.suitability, meals.prey_biomass, self.other_food)
