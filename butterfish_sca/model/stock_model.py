"""One stock's parts, put together; and a model, which is a list of stocks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from butterfish_sca.forms.parameters import Estimated, RandomEffects
from butterfish_sca.numerics import Array, tree, xp
from butterfish_sca.observations.catchability import Surveys
from butterfish_sca.observations.compositions import Compositions
from butterfish_sca.observations.keys import WithinClasses
from butterfish_sca.observations.totals import Totals
from butterfish_sca.population import survival, yearly_step
from butterfish_sca.population.averaging_years import Reference
from butterfish_sca.population.biology import Biology
from butterfish_sca.population.covariates import Covariate, log_multiplier
from butterfish_sca.population.fishing import Fishing
from butterfish_sca.population.mortality import Mortality
from butterfish_sca.population.natural_mortality import NaturalMortality
from butterfish_sca.population.numbers import Numbers, Population
from butterfish_sca.population.predation import Predation
from butterfish_sca.population.random_effects import Field
from butterfish_sca.population.selectivity import Selectivities
from butterfish_sca.population.yearly_step import Interaction, Path


class Prediction(NamedTuple):
    log_q: Array  # [surveys, years]
    log_total: Array  # [series, years]
    log_composition: Array  # [series, years, ages], in the composition's units and not yet rescaled


class Penalties(ABC):
    @abstractmethod
    def terms(self, stock: "StockModel", population: Population) -> dict[str, Array]:
        """Each penalty, by the name that likelihood.csv gives it."""


@dataclass(frozen=True)
class StockModel:
    fishing: Fishing
    predation: Predation | None
    numbers: Numbers
    selectivity: Selectivities
    surveys: Surveys
    totals: Totals
    compositions: tuple[Compositions, ...]  # of ages; then of any lengths, and of any ages at length
    natural_mortality: NaturalMortality
    covariates: tuple[Covariate, ...]
    biology: Biology
    reference: Reference
    penalties: Penalties | None = None

    @property
    def years(self) -> range:
        return range(len(self.biology.fecundity))

    @property
    def n_ages(self) -> int:
        return self.biology.fecundity.shape[1]

    @property
    def fields(self) -> list[Field]:
        """Every block of random effects but the numbers."""
        return list(tree.found(self, Field))

    @property
    def with_keys(self) -> tuple[Compositions, ...]:
        """The compositions, ready to be predicted: ages at length borrow the key of the lengths."""
        last = self.compositions[-1]
        if not isinstance(last.key, WithinClasses):
            return self.compositions
        ages, lengths, _ = self.compositions
        return ages, lengths, replace(last, key=replace(last.key, lengths=lengths.key))

    def mortality(self) -> Mortality:
        """Z = M1 + M2 + Σ F, before any interaction."""
        base_m1 = self.natural_mortality.base()
        m1 = self.natural_mortality.varied(base_m1, self.covariates, self.years)
        selectivity, n_fleets = self.selectivity.at_age(self.n_ages), self.fishing.n_fleets
        log_rate = self.fishing.rates.log_rates(self.covariates, self.years)
        kept, discarded = self.fishing.landed_and_discarded(xp.exp(log_rate)[..., None] * selectivity[:n_fleets])
        f = (kept if discarded is None else kept + discarded).sum(0)
        if self.predation is None:
            return Mortality(base_m1, m1, log_rate, selectivity, kept, discarded, xp.zeros_like(f), f, xp.once(m1 + f))
        log_m2 = self.predation.log_m2(self.covariates, self.years)
        eaten = xp.exp(log_m2)[..., None] * selectivity[n_fleets : n_fleets + len(log_m2)]
        log_rate, kept, m2 = xp.concatenate([log_rate, log_m2]), xp.concatenate([kept, eaten]), eaten.sum(0)
        return Mortality(base_m1, m1, log_rate, selectivity, kept, discarded, m2, f, xp.once(m1 + m2 + f))

    def log_recruitment_effect(self, years: range) -> Array:
        return log_multiplier(self.numbers.effects, self.covariates, years)

    def predict(self, population: Population) -> Prediction:
        rates = population.mortality
        taken = rates.kept if rates.discarded is None else xp.concatenate([rates.kept, rates.discarded])
        present = survival.share_present(rates.z, self.surveys.month[:, None, None])
        seen = rates.selectivity[len(rates.kept) :] * present
        per_fish = xp.once(xp.concatenate([survival.baranov(1.0, taken, rates.z), seen]))
        total = (per_fish * self.totals.units * xp.exp(population.log_numbers)).sum(-1)
        log_q = self.surveys.log_catchability(self.covariates)
        log_total = self.totals.log_expected(total) + xp.pad(log_q, ((len(taken), 0), (0, 0)))
        # As a sum of logs it is linear in log N, which spares the derivatives most of their work.
        log_composition = xp.log(per_fish * self.compositions[0].units + 1e-60) + population.log_numbers
        return Prediction(log_q, xp.once(log_total), xp.once(log_composition))

    def data_nll(self, population: Population) -> Array:
        predicted = self.predict(population)
        terms = [kind.nll(predicted.log_composition).sum() for kind in self.with_keys]
        terms += [covariate.nll() for covariate in self.covariates]
        return sum(terms, self.totals.nll(predicted.log_total).sum())

    def process_nll(self, population: Population) -> Array:
        """Of the random processes, and any penalties."""
        terms = [self.numbers.nll(population), *(field.nll() for field in self.fields)]
        if self.penalties:
            terms += self.penalties.terms(self, population).values()
        return sum((term for term in terms if term is not None), xp.zeros(()))


@dataclass(frozen=True)
class Model:
    stocks: tuple[StockModel, ...]
    interaction: Interaction | None = None
    starts: tuple[int, ...] = (0,)  # each stock's first year, counted from the first of any

    def path(self, at: int, rates: Mortality, log_effect: Array) -> Path:
        """Of one stock, from its own mortality."""
        stock = self.stocks[at]
        if self.interaction:
            rates = rates._replace(m2=rates.m2 + self.interaction.in_first_year(at, self.starts[at]))
        return stock.numbers.path(stock.biology, rates, log_effect)._replace(start=self.starts[at])

    def on_all_years(self, populations: Sequence[Population]) -> tuple[list[Array], list[Array]]:
        """Each stock's log numbers and Z. Its nearest year stands for those outside its own."""
        spans = [(start, len(stock.years)) for start, stock in zip(self.starts, self.stocks, strict=True)]
        rows = [yearly_step.nearest_years(*span, max(map(sum, spans))) for span in spans]
        return (
            [each.log_numbers[own] for each, own in zip(populations, rows, strict=True)],
            [each.mortality.z[own] for each, own in zip(populations, rows, strict=True)],
        )

    def interaction_nll(self, populations: Sequence[Population]) -> Array | float:
        return self.interaction.nll(*self.on_all_years(populations)) if self.interaction else 0.0

    def populations(self, change: Callable[[Path], Path] = lambda path: path) -> list[Population]:
        rates = [stock.mortality() for stock in self.stocks]
        effects = [stock.log_recruitment_effect(stock.years) for stock in self.stocks]
        paths = list(map(change, map(self.path, range(len(rates)), rates, effects)))
        histories, found = yearly_step.follow(paths, self.interaction), []
        for stock, own, effect, (log_numbers, z) in zip(self.stocks, rates, effects, histories, strict=True):
            if self.interaction:
                own = own._replace(m2=own.m2 + (z - own.z), z=z)
            ssb = survival.spawning_biomass(log_numbers, z, stock.biology.output(own), stock.biology.spawning_time)
            found.append(Population(own, log_numbers, ssb, stock.numbers.cycle(stock.biology, own), effect))
        return found

    def only(self) -> tuple[StockModel, Population]:
        """Of a model with one stock."""
        (stock,), (population,) = self.stocks, self.populations()
        return stock, population


def together(
    stocks: Mapping[str, StockModel], interaction: Interaction | None = None, starts: tuple[int, ...] = ()
) -> Model:
    """Several stocks as one model. Their parameters and random effects take the stock's name as a prefix."""

    def prefixed(prefix: str, stock: StockModel, start: int) -> StockModel:
        def moved(row: int | None) -> int | None:
            return None if row is None else row + start

        def of_parameters(old: Estimated) -> Estimated:
            cells = [cell and replace(cell, name=f"{prefix}.{cell.name}") for cell in old.cells.flat]
            return Estimated(np.array(cells, object).reshape(old.shape), moved(old.row))

        def of_effects(old: RandomEffects) -> RandomEffects:
            return RandomEffects(f"{prefix}.{old.name}", old.start, moved(old.row))

        return tree.replaced(tree.replaced(stock, Estimated, of_parameters), RandomEffects, of_effects)

    starts = starts or (0,) * len(stocks)
    return Model(tuple(map(prefixed, stocks, stocks.values(), starts)), interaction, starts)
