"""How a predator class divides its attention among the prey classes. What it leaves goes to other food.

From diets U, by weight, S is the mean over years of (U/B̄) / (Σ U/B̄ + (1 − ΣU)/other food).
Under type III, each stock's whole share and other food's are first replaced by their square roots.
From the mean diet, S is such that the predicted diets have the observed mean.
By size, S = s / (1 + Σ s), with s = v · exp(−(log(predator's weight / prey's weight) − η)² / (2σ²)).

A species is a stock or another predator. `prey_biomass` is each year's mean, [years, prey], and `counted` is [years]:
true for those that diets are set against.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from butterfish_sca.config.food import Food
from butterfish_sca.forms.parameters import Limits, Parameter, around, estimated
from butterfish_sca.numerics import Array, xp

MOST_SCALINGS = 500
# These are judgements.
RATIO_BOUNDS = (0.1, 1e7)  # the predator's weight over that of the prey that it likes best
SPREAD_BOUNDS = (0.1, 20)  # σ
STARTING_SPREADS = (0.5, 3)


class Suitability(ABC):
    @abstractmethod
    def at(self, year: Array) -> Array:
        """[predators, prey], or that for each of several years."""


@dataclass(frozen=True)
class ConstantSuitability(Suitability):
    values: Array  # [predators, prey]

    def at(self, year: Array) -> Array:
        return self.values


def from_diets(food: Food, prey_biomass: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """[predators, prey]: the mean of the suitabilities that would give each year's diet exactly."""
    assert food.diet is not None
    shares = food.diet.shares  # [years, predators, prey]
    other_share = 1 - shares.sum(-1)
    if food.is_type_3:
        of_its_stock = shares @ food.ages_of_stock.T @ food.ages_of_stock
        shares = shares / np.sqrt(np.maximum(of_its_stock, 1e-100))
        other_share = np.sqrt(np.maximum(other_share, 0))
    per_prey_biomass = shares / np.maximum(prey_biomass, 1e-100)[:, None]
    per_other_food = other_share / food.other_food
    by_year = per_prey_biomass / (per_prey_biomass.sum(-1) + per_other_food)[..., None]
    is_seen = food.diet.is_seen & counted[:, None]  # [years, predators]
    return (by_year * is_seen[..., None]).sum(0) / np.maximum(is_seen.sum(0), 1)[:, None]


def from_mean_diet(food: Food, prey_biomass: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """[predators, prey]. Each kind of food is scaled in turn by its observed share over its predicted one."""
    assert food.diet is not None
    is_seen = food.diet.is_seen & counted[:, None]
    year_weights = is_seen / np.maximum(is_seen.sum(0), 1)  # [years, predators]
    observed = _with_other_food(np.einsum("yp,ypq->pq", year_weights, food.diet.shares))
    suitability = _with_other_food(from_diets(food, prey_biomass, counted))
    for _ in range(MOST_SCALINGS):
        shares = _shares(food, suitability, prey_biomass)
        predicted = np.einsum("yp,ypq->pq", year_weights, shares)
        previous = suitability
        scaling = observed / np.maximum(predicted, 1e-100)
        suitability = suitability * (np.sqrt(scaling) if food.is_type_3 else scaling)
        suitability[~is_seen.any(0), -1] = 1  # a class that has no diet eats only other food
        suitability /= suitability.sum(1, keepdims=True)
        if np.allclose(suitability, previous, rtol=1e-10, atol=0):
            break
    return suitability[:, :-1]


def _shares(food: Food, suitability: np.ndarray, prey_biomass: np.ndarray) -> np.ndarray:
    """[years, predators, prey + 1]: the diets that a suitability, [predators, prey + 1], leads to."""
    of_prey = suitability[:, :-1] * prey_biomass[:, None]
    of_other_food = np.broadcast_to(suitability[:, -1] * food.other_food, of_prey.shape[:-1])
    if food.is_type_3:
        of_prey = of_prey * (of_prey @ food.ages_of_stock.T @ food.ages_of_stock)
        of_other_food = of_other_food**2
    available = np.concatenate([of_prey, of_other_food[..., None]], axis=-1)
    return np.asarray(available / np.maximum(available.sum(-1, keepdims=True), 1e-100))


def _with_other_food(shares: np.ndarray) -> np.ndarray:
    """[predators, prey + 1], with what the prey's shares leave of 1."""
    return np.column_stack([shares, np.maximum(1 - shares.sum(1), 0)])


@dataclass(frozen=True)
class SuitabilityBySize(Suitability):
    log_vulnerability: Array  # [species, stocks]: log v, of each stock to each species
    log_ratio: Array  # [species]: η
    log_spread: Array  # [species]: log σ
    membership: Array  # [species, predators]: 1 where a class is of that species
    is_link: Array  # [predators, prey]: true if that species eats that stock at any ages
    log_weight: Array  # [years, predators]

    @classmethod
    def declare(cls, food: Food, prey_biomass: np.ndarray, counted: np.ndarray) -> Self:
        """It starts near the suitability that the diets give at this biomass."""
        classes = food.classes
        log_weight = np.log(np.maximum(food.weight, 1e-30))
        mean_log_weight = log_weight.mean(0)
        log_ratios = mean_log_weight[:, None] - mean_log_weight[: classes.n_prey]  # [predators, prey]
        rough = from_diets(food, prey_biomass, counted)
        odds = rough / np.maximum(1 - rough.sum(1, keepdims=True), 1e-3)  # against other food

        vulnerabilities = np.full((len(classes.of), len(classes.stocks)), None)
        ratios = np.full(len(classes.of), None)
        spreads = np.full(len(classes.of), None)
        is_link = np.zeros(log_ratios.shape, bool)
        for species, (name, ages) in enumerate(classes.of.items()):
            if not rough[ages].any():
                continue
            centre = np.average(log_ratios[ages], weights=rough[ages])
            variance = np.average((log_ratios[ages] - centre) ** 2, weights=rough[ages])
            spread = np.clip(np.sqrt(variance), *STARTING_SPREADS)
            stem = f"preference.{name}"
            ratios[species] = Parameter(f"{stem}.ratio", np.exp(centre), RATIO_BOUNDS, limits=Limits.BOTH, phase=2)
            spreads[species] = Parameter(f"{stem}.spread", spread, SPREAD_BOUNDS, limits=Limits.BOTH, phase=2)

            preference = np.exp(-0.5 * ((log_ratios[ages] - centre) / spread) ** 2)  # [its ages, prey]
            for stock, prey in enumerate(classes.stocks):
                prey_ages = classes.of[prey]
                total_odds = odds[ages, prey_ages].sum()
                if total_odds:
                    start = total_odds / (preference[:, prey_ages].sum() + 1e-9)
                    vulnerabilities[species, stock] = Parameter(
                        f"vulnerability.{name}.{prey}", start, around(start, 1e8), limits=Limits.BOTH
                    )
                    is_link[ages, prey_ages] = True
        return cls(
            estimated(vulnerabilities), estimated(ratios), estimated(spreads), food.membership, is_link, log_weight
        )

    def at(self, year: Array) -> Array:
        return self.at_weights(self.log_weight[year])

    def at_weights(self, log_weight: Array) -> Array:
        """[..., predators, prey], from the log weights of all classes, [..., predators]."""
        n_stocks = self.log_vulnerability.shape[-1]
        n_prey = self.is_link.shape[-1]
        centre = (self.log_ratio @ self.membership)[..., None]
        spread = xp.exp(self.log_spread @ self.membership)[..., None]
        log_vulnerability = self.membership.T @ self.log_vulnerability @ self.membership[:n_stocks, :n_prey]
        log_ratios = log_weight[..., None] - log_weight[..., None, :n_prey]
        odds = self.is_link * xp.exp(log_vulnerability - 0.5 * ((log_ratios - centre) / spread) ** 2)
        return odds / (1 + odds.sum(-1, keepdims=True))
