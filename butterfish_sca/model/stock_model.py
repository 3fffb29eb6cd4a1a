"""One stock's parts, put together; and a model, which is a list of stocks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from butterfish_sca.forms.parameters import Estimated, RandomEffects
from butterfish_sca.numerics import Array, tree, xp
from butterfish_sca.observations.base import Observable, StockObservation
from butterfish_sca.observations.catchability import Surveys
from butterfish_sca.observations.diets import Diets
from butterfish_sca.observations.keys import Key
from butterfish_sca.population import survival
from butterfish_sca.population.averaging_years import ReferenceSettings
from butterfish_sca.population.biology import Biology
from butterfish_sca.population.covariates import LatentCovariate, log_multiplier
from butterfish_sca.population.deviations import Deviations
from butterfish_sca.population.fishing import Fishing
from butterfish_sca.population.food_web.feeding import FoodWeb, Meals
from butterfish_sca.population.history import HistoryInputs, histories, nearest_years
from butterfish_sca.population.mortality import Mortality
from butterfish_sca.population.natural_mortality import NaturalMortality
from butterfish_sca.population.numbers import Numbers, Population
from butterfish_sca.population.predation import Predation
from butterfish_sca.population.selectivity import Selectivities
from butterfish_sca.population.yearly_step import Interaction

Kind = TypeVar("Kind", bound=StockObservation)


class Penalties(ABC):
    @abstractmethod
    def terms(self, stock: "StockModel", population: Population) -> dict[str, Array]:
        """Each penalty, by the name that likelihood.csv gives it."""


@dataclass(frozen=True)
class StockModel:
    """The parameters are listed, and laid out, in the order of these parts."""

    fishing: Fishing
    predation: Predation | None
    numbers: Numbers
    selectivity: Selectivities
    surveys: Surveys
    observations: tuple[StockObservation, ...]
    length_key: Key | None
    natural_mortality: NaturalMortality
    covariates: tuple[LatentCovariate, ...]
    biology: Biology
    reference: ReferenceSettings
    penalties: Penalties | None = None

    @property
    def years(self) -> range:
        return range(len(self.biology.fecundity))

    @property
    def n_ages(self) -> int:
        return self.biology.fecundity.shape[1]

    @property
    def n_series(self) -> int:
        """How many observed series it has."""
        n_predators = len(self.predation.weight) if self.predation else 0
        n_discards = self.fishing.n_fleets if self.fishing.release else 0
        return self.fishing.n_fleets + n_predators + n_discards + len(self.surveys.month)

    @property
    def all_deviations(self) -> list[Deviations]:
        """Every block of random effects but the numbers."""
        return list(tree.found(self, Deviations))

    def observation(self, kind: type[Kind]) -> Kind:
        """Its first observation of this kind."""
        return next(observation for observation in self.observations if isinstance(observation, kind))

    def mortality(self) -> Mortality:
        """Z = M1 + M2 + Σ F, before any predation by other stocks."""
        base_m1 = self.natural_mortality.base()
        m1 = self.natural_mortality.varied(base_m1, self.covariates, self.years)
        selectivity = self.selectivity.at_age(self.n_ages)
        n_fleets = self.fishing.n_fleets

        caught = self.fishing.f_at_age.caught(selectivity[:n_fleets], self.covariates, self.years)
        landed, discarded = self.fishing.landed_and_discarded(caught)
        f = (landed if discarded is None else landed + discarded).sum(0)

        if self.predation:
            log_predator_m2 = self.predation.log_m2(self.covariates, self.years)
            eaten = xp.exp(log_predator_m2)[..., None] * selectivity[n_fleets : n_fleets + len(log_predator_m2)]
        else:
            log_predator_m2 = np.zeros((0, len(self.years)))
            eaten = np.zeros((0, *f.shape))
        m2 = eaten.sum(0)
        z = xp.once(m1 + m2 + f)
        return Mortality(base_m1, m1, selectivity, landed, discarded, log_predator_m2, eaten, m2, f, z)

    def log_recruitment_effect(self, years: range) -> Array:
        """[years], of the covariates."""
        return log_multiplier(self.numbers.effects, self.covariates, years)

    def observable(self, population: Population) -> Observable:
        """What each observed series meets: fleets and predators by Baranov's equation, and surveys in their month."""
        mortality = population.mortality
        rates = [mortality.landed, mortality.eaten]
        if mortality.discarded is not None:
            rates.append(mortality.discarded)
        removed = survival.baranov(1.0, xp.concatenate(rates), mortality.z)
        present = survival.share_present(mortality.z, self.surveys.month[:, None, None])
        per_fish = xp.once(xp.concatenate([removed, mortality.survey_selectivity * present]))
        log_q = xp.pad(self.surveys.log_catchability(self.covariates), ((len(removed), 0), (0, 0)))
        return Observable(population.log_numbers, per_fish, log_q, self.covariates, self.length_key)

    def data_nll(self, population: Population) -> Array:
        observable = self.observable(population)
        total = xp.zeros(())
        for observation in self.observations:
            total = total + observation.nll(observation.predict(observable)).sum()
        return total

    def process_nll(self, population: Population) -> Array:
        """That of the random processes, and any penalties."""
        terms = [self.numbers.nll(population)]
        terms += [deviations.nll() for deviations in self.all_deviations]
        if self.penalties:
            terms += self.penalties.terms(self, population).values()
        return sum((term for term in terms if term is not None), xp.zeros(()))

    def as_one_of_several(self, name: str, first_year: int) -> "StockModel":
        """With its name before those of its parameters and random effects, and these moved to its `first_year`."""

        def moved(row: int | None) -> int | None:
            return None if row is None else row + first_year

        def of_parameters(old: Estimated) -> Estimated:
            cells = [replace(cell, name=f"{name}.{cell.name}") if cell else None for cell in old.cells.flat]
            return Estimated(np.array(cells, object).reshape(old.shape), moved(old.row))

        def of_effects(old: RandomEffects) -> RandomEffects:
            return RandomEffects(f"{name}.{old.name}", old.start, moved(old.row))

        return tree.replaced(tree.replaced(self, Estimated, of_parameters), RandomEffects, of_effects)


@dataclass(frozen=True)
class Model:
    stocks: tuple[StockModel, ...]
    interaction: Interaction | None = None
    first_years: tuple[int, ...] = (0,)  # each stock's, counted from the first of any
    diets: Diets | None = None  # if they are fitted

    @property
    def food_web(self) -> FoodWeb | None:
        return self.interaction if isinstance(self.interaction, FoodWeb) else None

    def history_inputs(self, position: int, mortality: Mortality, log_effect: Array) -> HistoryInputs:
        """Those of the stock at this position, from its own mortality and its covariates' effect on recruitment."""
        stock = self.stocks[position]
        first_year = self.first_years[position]
        if self.interaction:  # first numbers in equilibrium need the whole M2. Z stays without the interaction
            mortality = mortality._replace(m2=mortality.m2 + self.interaction.in_first_year(position, first_year))
        return stock.numbers.history_inputs(stock.biology, mortality, log_effect)._replace(first_year=first_year)

    def populations(self, change: Callable[[HistoryInputs], HistoryInputs] | None = None) -> list[Population]:
        """Each stock's numbers, mortality and SSB. Any `change` is first made to what each history follows from."""
        mortalities = [stock.mortality() for stock in self.stocks]
        log_effects = [stock.log_recruitment_effect(stock.years) for stock in self.stocks]
        inputs = list(map(self.history_inputs, range(len(self.stocks)), mortalities, log_effects))
        if change:
            inputs = list(map(change, inputs))

        populations = []
        for position, (log_numbers, z) in enumerate(histories(inputs, self.interaction)):
            stock = self.stocks[position]
            mortality = mortalities[position]
            if self.interaction:
                mortality = mortality._replace(m2=mortality.m2 + (z - mortality.z), z=z)
            output = stock.biology.spawning_output(mortality)
            ssb = survival.spawning_biomass(log_numbers, z, output, stock.biology.spawning_time)
            cycle = stock.numbers.cycle(stock.biology, mortality)
            populations.append(Population(mortality, log_numbers, ssb, cycle, log_effects[position]))
        return populations

    def in_all_years(self, by_stock: Sequence[Array]) -> list[Array]:
        """Each stock's array, [its years, ...], over the years of any. Its nearest stands for those outside its own."""
        n_years = max(first + len(values) for first, values in zip(self.first_years, by_stock, strict=True))
        return [
            values[nearest_years(first, len(values), n_years)]
            for first, values in zip(self.first_years, by_stock, strict=True)
        ]

    def meals(self, populations: Sequence[Population]) -> Meals:
        """Those of the food web, in every year."""
        assert self.food_web is not None
        log_numbers = self.in_all_years([population.log_numbers for population in populations])
        z = self.in_all_years([population.mortality.z for population in populations])
        return self.food_web.all_meals(log_numbers, z)

    def diet_nll(self, populations: Sequence[Population]) -> Array:
        if self.diets is None:
            return xp.zeros(())
        return self.diets.nll(self.diets.predict(self.meals(populations))).sum()

    def data_nll(self, populations: Sequence[Population]) -> Array:
        """That of all observations."""
        total = self.diet_nll(populations)
        for stock, population in zip(self.stocks, populations, strict=True):
            total = total + stock.data_nll(population)
        return total

    def process_nll(self, populations: Sequence[Population]) -> Array:
        """That of all random processes and penalties."""
        total = xp.zeros(())
        for stock, population in zip(self.stocks, populations, strict=True):
            total = total + stock.process_nll(population)
        return total
