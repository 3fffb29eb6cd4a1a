"""A joint model's food web: declaring it, and what a model's estimates imply for the part of it that is held."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from butterfish_sca.config.food import Food
from butterfish_sca.model.held_predation import ITERATION_COUNTS, HeldPredation, SettledM2, settled_m2
from butterfish_sca.model.stock_model import Model
from butterfish_sca.observations.diets import Diets, PooledDiets, declare_diets
from butterfish_sca.population import survival
from butterfish_sca.population.food_web.errors import FoodErrors, biomass_error_name, biomass_errors, declare_errors
from butterfish_sca.population.food_web.feeding import FoodWeb
from butterfish_sca.population.food_web.suitability import (
    ConstantSuitability,
    Suitability,
    SuitabilityBySize,
    from_diets,
    from_mean_diet,
)


@dataclass(frozen=True)
class FoodWebSpecification:
    """The years are those of any stock."""

    food: Food
    is_active: np.ndarray  # [years]: false for those that a peel masks
    is_modelled: np.ndarray  # [years, stocks]: true in each stock's own years
    guessed_numbers: np.ndarray  # [prey]: rough mean numbers

    @property
    def counted(self) -> np.ndarray:
        """[years]: those that diets are set against, as every stock has them."""
        return self.is_active & self.is_modelled.all(1)

    @property
    def _prey_weight(self) -> np.ndarray:
        """[years, prey]"""
        return self.food.weight[:, : self.food.classes.n_prey]

    @property
    def _is_modelled_by_class(self) -> np.ndarray:
        """[years, prey]"""
        return np.repeat(self.is_modelled, self.food.n_ages, axis=1)

    @cached_property
    def _errors(self) -> tuple[FoodErrors, dict[str, float]]:
        food = self.food
        numbers = np.concatenate([self.guessed_numbers, food.other_numbers[: len(self.is_active)].mean(0)])
        return declare_errors(food, demand=numbers * food.ration.mean(0))

    @property
    def error_sd(self) -> dict[str, float]:
        """The standard deviation of each independent error of its inputs, by its parameter's name."""
        return self._errors[1]

    @property
    def biomass_error_names(self) -> list[str]:
        """[prey]: the name that the error of each one's biomass has, if it has one."""
        return [biomass_error_name(*label) for label in self.food.classes.labels[: self.food.classes.n_prey]]

    @property
    def diet_years(self) -> np.ndarray:
        """[years, prey]: weights that sum to 1, for the years in which each one's predators were sampled."""
        assert self.food.diet is not None
        n_samples = (self.food.diet.is_seen * 1.0) @ self.food.links
        weights = self.counted[:, None] * (n_samples + 1e-12)  # one that is never eaten takes all years alike
        return np.asarray(weights / weights.sum(0))

    def first_held(self) -> HeldPredation:
        """What the first round holds, from the guessed numbers."""
        return HeldPredation(
            suitability=self._suitability_from_diets(self.guessed_numbers),
            m2=np.zeros(self._prey_weight.shape),
            numbers=self._numbers_to_hold(self.guessed_numbers),
            iterations=ITERATION_COUNTS[0],
        )

    def declare(self, held: HeldPredation) -> tuple[FoodWeb, Diets | None]:
        """The food web, and the diets if they are fitted."""
        food = self.food
        diets = None
        suitability: Suitability = ConstantSuitability(
            held.suitability if food.suitability is None else food.suitability
        )
        if food.by_size:
            assert food.diet is not None
            guessed_biomass = self.guessed_numbers * self._prey_weight
            suitability = SuitabilityBySize.declare(food, guessed_biomass, self.counted)
            diets = declare_diets(food.diet, np.asarray(suitability.is_link), self.counted, guessed_biomass)
            if isinstance(diets, PooledDiets):
                diets = replace(diets, held_biomass=held.numbers * self._prey_weight)
                if food.has_diet_errors:
                    diets = replace(diets, log_biomass_error=biomass_errors(food))

        all_have_all_years = self.is_modelled.all()
        web = FoodWeb(
            suitability=suitability,
            prey_weight=self._prey_weight,
            ration=food.ration,
            other_food=food.other_food,
            other_numbers=food.other_numbers[: len(self.is_active)],
            membership=food.membership,
            held_m2=held.m2,
            is_modelled=None if all_have_all_years else self._is_modelled_by_class,
            held_numbers=None if all_have_all_years else held.numbers,
            n_ages=food.n_ages,
            iterations=held.iterations,
            errors=self._errors[0],
            is_type_3=food.is_type_3,
        )
        return web, diets

    def implied(self, model: Model, held: HeldPredation) -> tuple[HeldPredation, SettledM2]:
        """What a model with its estimates in it implies for all that it `held`, and how its M2 settles."""
        assert model.food_web is not None
        populations = model.populations()
        numbers = np.exp(np.hstack(model.in_all_years([population.log_numbers for population in populations])))
        z = np.hstack(model.in_all_years([population.mortality.z for population in populations]))
        m2 = np.hstack(model.in_all_years([population.mortality.m2 for population in populations]))
        settled = settled_m2(model.food_web, numbers, z - m2, self.is_active)

        mean_numbers = numbers * survival.mean_share_alive(z)  # [years, prey]
        is_active = self.is_active[:, None]  # the years that a peel masks keep what they held
        implied = HeldPredation(
            suitability=self._suitability_from_diets(mean_numbers),
            m2=np.where(is_active, settled.m2, held.m2),
            numbers=np.where(is_active, self._numbers_to_hold(mean_numbers), held.numbers),
            iterations=held.iterations,
        )
        return implied, settled

    def _suitability_from_diets(self, mean_numbers: np.ndarray) -> np.ndarray:
        """[predators, prey]; zeros if it is given or fitted."""
        if not self.food.is_from_diets:
            return np.zeros(self.food.links.shape)
        estimate = from_mean_diet if self.food.method == "mean-diet" else from_diets
        return estimate(self.food, mean_numbers * self._prey_weight, self.counted)

    def _numbers_to_hold(self, mean_numbers: np.ndarray) -> np.ndarray:
        """[years, prey]: all of them under a pooled diet that is fitted, and else those outside a stock's years."""
        is_pooled = bool(self.food.by_size and self.food.diet and self.food.diet.is_pooled)
        return mean_numbers * (~self._is_modelled_by_class | is_pooled)
