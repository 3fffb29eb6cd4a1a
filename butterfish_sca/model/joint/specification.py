"""The model of a run of several stocks. Like that of one, it needs no JAX."""

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from butterfish_sca.config.run import Run
from butterfish_sca.config.stocks import without_the_stocks_parameters
from butterfish_sca.model.joint.food_web import FoodWeb
from butterfish_sca.model.joint.guess import rough_predation
from butterfish_sca.model.joint.held import FEWEST_PASSES, HIGHEST_M2, FixedPoint, Held, fixed_point
from butterfish_sca.model.joint.inputs import Food, JointInputs
from butterfish_sca.model.joint.suitability import BySize, Given, Suitability, from_diets, from_mean_diet
from butterfish_sca.model.priors import set_priors
from butterfish_sca.model.specification import Specification, as_set, declared
from butterfish_sca.model.stock_model import Model, together
from butterfish_sca.observations.diets import PooledDiets
from butterfish_sca.population import survival


class JointSpecification(Specification):
    """Parameters and the model are those of all stocks. What belongs to one, such as `inputs`, is that in focus."""

    def __init__(self, run: Run, joint: JointInputs, last_year: int | None = None, held: Held | None = None) -> None:
        self.joint, self.joint_run, self.is_restricted = joint, run, False
        rough = rough_predation(run, joint) if joint.food else None
        self.warnings = rough.warnings if rough else []
        last = int(joint.years[-1]) if last_year is None else last_year
        self.members = [
            Specification(
                joint.runs[name],
                replace(inputs, rough_m2=rough.m2[name]) if rough else inputs,
                min(last, int(inputs.stock.years[-1])),
            )
            for name, inputs in joint.stocks.items()
        ]
        self.names, self.is_active = list(joint.stocks), joint.years <= last
        self.counted = self.is_active & joint.is_modelled.all(1)  # the years that diets are set against
        self._focus_on(0)
        self.run, self.held, web = run, None, None
        if joint.food and rough:
            self.held, web = self._web(joint.food, rough.mean_numbers, held)
        starts = tuple(int(each.inputs.stock.first_year - joint.years[0]) for each in self.members)
        self.model = together(
            {name: each.stock for name, each in zip(self.names, self.members, strict=True)}, web, starts
        )
        self.declared, self.parameters, self.penalties = declared(self.model), {}, {}
        for name, each in zip(self.names, self.members, strict=True):
            self.parameters |= {f"{name}.{key}": replace(p, name=f"{name}.{key}") for key, p in each.parameters.items()}
            self.penalties |= {f"{name}.{key}": prior for key, prior in each.penalties.items()}
        of_web, is_peel = without_the_stocks_parameters(run), not self.is_active.all()
        self.parameters = as_set(of_web, self.declared | self.parameters, is_peel)
        self.priors = set_priors(of_web, self.parameters, self.stock, is_peel)
        self.penalties |= self.priors if run.config.parameters.priors_in_fit else {}
        self._sort_parameters("stocks")
        if self.held:
            self._hold(self.held)

    def _focus_on(self, index: int) -> None:
        own, self.index = self.members[index], index
        self.run, self.inputs, self.objective, self.samples = own.run, own.inputs, own.objective, own.samples
        self.context, self.stock, self.active, self.last_year = own.context, own.stock, own.active, own.last_year

    def each_stock(self) -> list[Self]:
        views = [copy.copy(self) for _ in self.members]
        for index, view in enumerate(views):
            view._focus_on(index)
        return views

    @property
    def of_stock(self) -> str:
        return f" of {self.names[self.index]}"

    def _web(self, food: Food, mean: np.ndarray, held: Held | None) -> tuple[Held, FoodWeb]:
        """Without `held`, from these guesses of the mean numbers."""
        classes, n_years = food.classes, len(self.joint.years)
        weight, n_ages = food.weight[:, : classes.n_prey], tuple(map(len, classes.stocks.values()))
        membership = np.array([[name == each for each, _ in classes.labels] for name in classes.of], float)
        is_modelled = np.repeat(self.joint.is_modelled, n_ages, axis=1)
        if held is None:
            numbers = self._held_numbers(food, mean)
            held = Held(self._from_diets(food, mean * weight), np.zeros(weight.shape), numbers, FEWEST_PASSES)
        suitability: Suitability = Given(None, held.suitability if food.suitability is None else food.suitability)
        if food.by_size:
            suitability = BySize.declare(food, mean * weight, self.counted, membership)
        web = FoodWeb(
            suitability,
            weight,
            food.ration,
            food.other_food,
            food.other_numbers[:n_years],
            membership,
            held.m2,
            None if is_modelled.all() else is_modelled,
            None,
            n_ages,
            held.passes,
        )
        return held, web

    def _from_diets(self, food: Food, prey_biomass: np.ndarray) -> np.ndarray:
        if not food.is_from_diets:
            return np.zeros(food.links.shape)
        return (from_mean_diet if food.method == "mean-diet" else from_diets)(food, prey_biomass, self.counted)

    def _held_numbers(self, food: Food, mean: np.ndarray) -> np.ndarray:
        is_outside = ~np.repeat(self.joint.is_modelled, list(map(len, food.classes.stocks.values())), axis=1)
        is_pooled = bool(food.by_size and food.diet and food.diet.is_pooled)
        return mean * (is_outside | is_pooled)

    def _hold(self, held: Held) -> None:
        web, food = self.model.interaction, self.joint.food
        assert isinstance(web, FoodWeb) and food
        suitability = Given(None, held.suitability) if food.is_from_diets else web.suitability
        if isinstance(suitability.diets, PooledDiets):
            suitability = replace(suitability, diets=suitability.diets._replace(held_biomass=held.numbers * web.weight))
        web = replace(
            web,
            suitability=suitability,
            held_m2=held.m2,
            held_numbers=None if web.is_modelled is None else held.numbers,
            passes=held.passes,
        )
        self.held, self.model = held, replace(self.model, interaction=web)

    def implied(self, model: Model) -> tuple[Held, FixedPoint]:
        """What a model with its estimates in it implies for all that is held."""
        web, food, held = model.interaction, self.joint.food, self.held
        assert isinstance(web, FoodWeb) and food and held
        populations = model.populations()
        log_numbers, z = (np.hstack(each) for each in model.on_all_years(populations))
        rows = [self.joint.own_rows(name) for name in self.names]
        m2 = np.hstack([each.mortality.m2[own] for each, own in zip(populations, rows, strict=True)])
        point = fixed_point(web, np.exp(log_numbers), z - m2, self.is_active)
        mean = np.exp(log_numbers) * survival.mean_share_alive(z)
        numbers, suitability = self._held_numbers(food, mean), self._from_diets(food, mean * web.weight)
        # Years that a peel masks have no bearing on it.
        m2 = np.where(self.is_active[:, None], np.minimum(point.m2, HIGHEST_M2), held.m2)
        return Held(suitability, m2, np.where(self.is_active[:, None], numbers, held.numbers), held.passes), point
