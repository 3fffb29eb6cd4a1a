"""Predation among the stocks. For predator class p and prey class q, with N̄ the year's mean numbers and B̄ = N̄·w:

    food[p] = Σ S[p, q] · B̄[q] + (1 − Σ S[p, q]) · other food
    M2[q]   = Σ N̄[p] · ration[p] · S[p, q] / food[p]

That is a type II response. Under type III, each stock's suitable biomass, and other food's, counts by its square. So
predators turn to what is common, and leave a scarce prey alone.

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
from butterfish_sca.population.food_web.errors import FoodErrors
from butterfish_sca.population.food_web.suitability import Suitability
from butterfish_sca.population.yearly_step import Interaction

HIGHEST_M2 = 10.0  # per year. Beyond it, predators want more than there is; a judgement


class Choice(NamedTuple):
    """How predators choose their food. Any axes before the classes are years or draws."""

    suitability: Array  # [..., predators, prey]
    other_food: Array  # [..., predators]: the biomass of it that is suitable
    # Under a type III response, [stocks, prey]: 1 where a class is of that stock. None under type II.
    switches_among: Array | None = None


def _suitable(suitability: Array, prey_biomass: Array) -> Array:
    """[..., predators]"""
    if suitability.ndim == 2:
        return prey_biomass @ suitability.T
    return xp.einsum("...pq,...q->...p", suitability, prey_biomass)


class Meals(NamedTuple):
    """What a year's predation follows from. Any axes before the classes are years or draws."""

    choice: Choice
    prey_biomass: Array  # [..., prey]: the year's mean
    suitable_food: Array  # [..., predators]: all the suitable biomass
    # Under type III, these three are weighted by each food's share of that.
    suitability: Array  # [..., predators, prey]
    other_food: Array  # [..., predators]
    food: Array  # [..., predators]
    pressure: Array  # [..., predators]: what they eat in the year, over their `food`

    @classmethod
    def of(cls, demand: Array, prey_biomass: Array, choice: Choice) -> "Meals":
        """`demand` is [..., predators]: their mean numbers times their ration, and so all that they eat in the year."""
        suitability, other_food, ages_of_stock = choice
        suitable_food = _suitable(suitability, prey_biomass) + other_food
        food = suitable_food
        if ages_of_stock is not None:
            of_each_stock = (suitability * prey_biomass[..., None, :]) @ ages_of_stock.T  # [..., predators, stocks]
            share_of_its_stock = (of_each_stock / suitable_food[..., None]) @ ages_of_stock  # [..., predators, prey]
            suitability = suitability * share_of_its_stock
            other_food = other_food * other_food / suitable_food
            food = _suitable(suitability, prey_biomass) + other_food
        return cls(choice, prey_biomass, suitable_food, suitability, other_food, food, demand / food)

    @property
    def m2(self) -> Array:
        """[..., prey]"""
        if self.suitability.ndim == 2:
            return self.pressure @ self.suitability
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
    errors: FoodErrors
    is_type_3: bool

    @property
    def ages_of_stock(self) -> np.ndarray:
        """[stocks, prey]: 1 where a class is of that stock."""
        return np.repeat(np.eye(len(self.n_ages)), self.n_ages, axis=1)

    @property
    def switches_among(self) -> np.ndarray | None:
        """As in `Choice`."""
        return self.ages_of_stock if self.is_type_3 else None

    def choice(self, year: Array) -> Choice:
        """In one year or several."""
        suitability = self.suitability.at(year)
        other_food = (1 - suitability.sum(-1)) * self.other_food
        return Choice(
            suitability * (self.membership.T @ self.errors.on_suitability(self.ages_of_stock)),
            other_food * (self.errors.on_other_food @ self.membership),
            self.switches_among,
        )

    def by_stock(self, values: Array) -> list[Array]:
        """[..., prey], split into each stock's [..., ages]."""
        return list(xp.split(values, np.cumsum(self.n_ages)[:-1], axis=-1))

    def meals(self, year: Array, numbers: Array, z: Array) -> Meals:
        """In one year or several, from the prey's numbers on 1 January and their whole Z, [..., prey]."""
        mean_numbers = xp.once(numbers * survival.mean_share_alive(z))
        if self.is_modelled is not None and self.held_numbers is not None:
            mean_numbers = xp.where(self.is_modelled[year], mean_numbers, self.held_numbers[year])
        predator_numbers = xp.concatenate([mean_numbers, self.other_numbers[year]], axis=-1)
        ration = self.ration[year] * (self.errors.on_demand @ self.membership)
        return Meals.of(predator_numbers * ration, mean_numbers * self.prey_weight[year], self.choice(year))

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
