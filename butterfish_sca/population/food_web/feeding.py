"""Predation among the stocks. For predator class p and prey class q, with N̄ the year's mean numbers and B̄ = N̄·w:

    food[p] = Σ S[p, q] · B̄[q] + (1 − Σ S[p, q]) · other food
    M2[q]   = Σ N̄[p] · ration[p] · S[p, q] / food[p]

A class is one age of a stock, or of another predator. The prey are all the stocks' classes, one stock after another.
The predators are those, and then the other predators' classes.

N̄ depends on M2, so each year has a fixed point. A fit takes a few iterations toward it, from the M2 that it holds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from butterfish_sca.numerics import Array, xp
from butterfish_sca.population import survival
from butterfish_sca.population.food_web.suitability import Suitability
from butterfish_sca.population.yearly_step import Interaction

HIGHEST_M2 = 10.0  # per year. Beyond it, predators want more than there is; a judgement


class Meals(NamedTuple):
    """What a year's predation follows from. Any axes before the classes are years or draws."""

    prey_biomass: Array  # [..., prey]: the year's mean
    other_food: Array  # [..., predators]: the part of it that is suitable
    food: Array  # [..., predators]: all the suitable biomass
    pressure: Array  # [..., predators]: what they eat in the year, over their food
    suitability: Array  # [..., predators, prey]

    @classmethod
    def of(
        cls, predator_numbers: Array, prey_biomass: Array, ration: Array, suitability: Array, other_food: Array
    ) -> "Meals":
        """The numbers and the biomass are the year's means. A ration is the weight that one predator eats in a year."""
        suitable_other_food = (1 - suitability.sum(-1)) * other_food
        food = xp.einsum("...pq,...q->...p", suitability, prey_biomass) + suitable_other_food
        return cls(prey_biomass, suitable_other_food, food, predator_numbers * ration / food, suitability)

    @property
    def m2(self) -> Array:
        """[..., prey]"""
        return xp.einsum("...p,...pq->...q", self.pressure, self.suitability)

    @property
    def diet(self) -> Array:
        """[..., predators, prey]: shares by weight."""
        return self.suitability * self.prey_biomass[..., None, :] / self.food[..., None]

    def m2_by(self, membership: Array) -> Array:
        """[..., groups, prey]: the M2 that each group causes. `membership` is [groups, predators]."""
        return (membership * self.pressure[..., None, :]) @ self.suitability


@dataclass(frozen=True)
class FoodWeb(Interaction):
    """Its years are those of any stock. A species is a stock or another predator."""

    suitability: Suitability
    prey_weight: Array  # [years, prey]
    ration: Array  # [years, predators]
    other_food: Array  # [predators], as biomass
    other_numbers: Array  # [years, the classes of the predators that are no stock]
    membership: Array  # [species, predators]: 1 where a class is of that species
    held_m2: Array  # [years, prey]: where each year's iterations start
    is_modelled: Array | None  # [years, prey]; None if all stocks have the same years
    held_numbers: Array | None  # [years, prey]: the mean numbers of a stock outside its own years
    n_ages: tuple[int, ...]  # by stock
    iterations: int

    def by_stock(self, values: Array) -> list[Array]:
        """[..., prey], split into each stock's [..., ages]."""
        return list(xp.split(values, np.cumsum(self.n_ages)[:-1], axis=-1))

    def meals(self, year: Array, numbers: Array, z: Array) -> Meals:
        """In one year or several, from the prey's numbers on 1 January and their whole Z, [..., prey]."""
        mean_numbers = xp.once(numbers * survival.mean_share_alive(z))
        if self.is_modelled is not None and self.held_numbers is not None:
            mean_numbers = xp.where(self.is_modelled[year], mean_numbers, self.held_numbers[year])
        return Meals.of(
            predator_numbers=xp.concatenate([mean_numbers, self.other_numbers[year]], axis=-1),
            prey_biomass=mean_numbers * self.prey_weight[year],
            ration=self.ration[year],
            suitability=self.suitability.at(year),
            other_food=self.other_food,
        )

    def mortality(self, year: Array, log_numbers: Sequence[Array], z: Sequence[Array]) -> list[Array]:
        numbers = xp.exp(xp.concatenate(log_numbers, axis=-1))
        z_without_m2 = xp.concatenate(z, axis=-1)
        m2 = self.held_m2[year]
        for _ in range(self.iterations):
            m2 = self.meals(year, numbers, z_without_m2 + m2).m2
        return self.by_stock(m2)

    def in_first_year(self, stock: int, year: int) -> Array | float:
        return self.by_stock(self.held_m2[year])[stock]

    def all_meals(self, log_numbers: Sequence[Array], z: Sequence[Array]) -> Meals:
        """In every year, from each stock's log numbers and whole Z, [years, ages]."""
        numbers = xp.exp(xp.concatenate(log_numbers, axis=-1))
        return self.meals(np.arange(len(numbers)), numbers, xp.concatenate(z, axis=-1))


def most_eaten_age(m2: Array) -> Array:
    """[ages]: 1 at the age whose M2, [years, ages], is highest on average. A stock's M2 is reported at that age."""
    mean_m2 = m2.mean(0)
    is_highest = 1.0 * (mean_m2 == mean_m2.max())
    return is_highest / is_highest.sum()
