"""How a predator class divides its attention among the prey. What it leaves goes to other food.

From diets U, by weight, S is the mean over years of (U/B̄) / (Σ U/B̄ + (1 − ΣU)/other food).
From the mean diet, S is such that the predicted diets have the observed mean.
By size, S = s / (1 + Σ s), with s = v · exp(−(log(predator's weight / prey's weight) − η)² / (2σ²)).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from butterfish_sca.forms.parameters import Limits, Parameter, around, estimated
from butterfish_sca.model.joint.inputs import Food
from butterfish_sca.numerics import Array, xp
from butterfish_sca.observations.diets import Diets, diets_of


@dataclass(frozen=True)
class Suitability(ABC):
    diets: Diets | None  # if it is fitted to them

    @abstractmethod
    def at(self, year: Array) -> Array:
        """[predators, prey], or that for each of several years."""


@dataclass(frozen=True)
class Given(Suitability):
    values: Array

    def at(self, year: Array) -> Array:
        return self.values


def from_diets(food: Food, prey_biomass: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """[predators, prey], over the `counted` years."""
    assert food.diet is not None
    shares, seen = food.diet.shares, food.diet.is_seen & counted[:, None]
    rates = shares / np.maximum(prey_biomass, 1e-100)[:, None]
    by_year = rates / (rates.sum(-1) + (1 - shares.sum(-1)) / food.other_food)[..., None]
    return (by_year * seen[..., None]).sum(0) / np.maximum(seen.sum(0), 1)[:, None]


def from_mean_diet(food: Food, prey_biomass: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """[predators, prey]. Each kind of food is scaled in turn by its observed share over its predicted one."""
    assert food.diet is not None
    seen, start = food.diet.is_seen & counted[:, None], from_diets(food, prey_biomass, counted)
    years = seen / np.maximum(seen.sum(0), 1)
    # Other food is the last kind.
    observed, suitability = (
        np.column_stack([each, np.maximum(1 - each.sum(1), 0)])
        for each in (np.einsum("yp,ypq->pq", years, food.diet.shares), start)
    )
    for _ in range(500):
        available = suitability[:, :-1] @ prey_biomass.T + (suitability[:, -1] * food.other_food)[:, None]
        weight = years.T / np.maximum(available, 1e-100)
        per_unit = np.column_stack([weight @ prey_biomass, weight.sum(1) * food.other_food])
        before, suitability = suitability, observed / np.maximum(per_unit, 1e-100)
        suitability /= suitability.sum(1, keepdims=True)
        if np.allclose(suitability, before, rtol=1e-10, atol=0):
            break
    return suitability[:, :-1]


@dataclass(frozen=True)
class BySize(Suitability):
    log_vulnerability: Array  # [stocks and other predators, stocks]
    log_ratio: Array  # [stocks and other predators]: η
    log_spread: Array  # the same: log σ
    membership: Array  # [stocks and other predators, classes]
    is_link: Array  # [predators, prey]
    log_weight: Array  # [years, classes]

    @classmethod
    def declare(cls, food: Food, prey_biomass: np.ndarray, counted: np.ndarray, membership: np.ndarray) -> Self:
        """It starts near the suitability that the diets give at this biomass."""
        assert food.diet is not None
        classes, diet, log_weight = food.classes, food.diet, np.log(np.maximum(food.weight, 1e-30))
        ratios = log_weight.mean(0)[:, None] - log_weight.mean(0)[: classes.n_prey]
        rough, is_link = from_diets(food, prey_biomass, counted), np.zeros(ratios.shape, bool)
        odds = rough / np.maximum(1 - rough.sum(1, keepdims=True), 1e-3)
        vulnerability = np.full((len(classes.of), len(classes.stocks)), None)
        ratio, spread = np.full((2, len(classes.of)), None)
        for row, (name, own) in enumerate(classes.of.items()):
            if not rough[own].any():
                continue
            centre = np.average(ratios[own], weights=rough[own])
            width = np.clip(np.sqrt(np.average((ratios[own] - centre) ** 2, weights=rough[own])), 0.5, 3)
            ratio[row] = Parameter(f"preference.{name}.ratio", np.exp(centre), (0.1, 1e7), limits=Limits.BOTH, phase=2)
            spread[row] = Parameter(f"preference.{name}.spread", width, (0.1, 20), limits=Limits.BOTH, phase=2)
            curve = np.exp(-0.5 * ((ratios[own] - centre) / width) ** 2)
            for column, prey in enumerate(classes.stocks):
                if total := odds[own, classes.of[prey]].sum():
                    start, key = total / (curve[:, classes.of[prey]].sum() + 1e-9), f"vulnerability.{name}.{prey}"
                    vulnerability[row, column] = Parameter(key, start, around(start, 1e8), limits=Limits.BOTH)
                    is_link[own, classes.of[prey]] = True
        diets = diets_of(diet, is_link, counted, prey_biomass)
        return cls(
            diets, estimated(vulnerability), estimated(ratio), estimated(spread), membership, is_link, log_weight
        )

    def at(self, year: Array) -> Array:
        return self.of_weights(self.log_weight[year])

    def of_weights(self, log_weight: Array) -> Array:
        """From the log weights of all classes."""
        n_stocks, n_prey = self.log_vulnerability.shape[-1], self.is_link.shape[-1]
        centre, spread = (
            (self.log_ratio @ self.membership)[..., None],
            xp.exp(self.log_spread @ self.membership)[..., None],
        )
        log_vulnerability = self.membership.T @ self.log_vulnerability @ self.membership[:n_stocks, :n_prey]
        ratios = log_weight[..., None] - log_weight[..., None, :n_prey]
        odds = self.is_link * xp.exp(log_vulnerability - 0.5 * ((ratios - centre) / spread) ** 2)
        return odds / (1 + odds.sum(-1, keepdims=True))
