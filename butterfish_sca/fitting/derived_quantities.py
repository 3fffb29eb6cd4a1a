"""Everything that a fit reports with a standard error. The delta method takes these as functions of θ and u."""

from typing import NamedTuple

import numpy as np

from butterfish_sca.fitting.system_inputs import system_for_limits
from butterfish_sca.management.reference_points import per_recruit
from butterfish_sca.management.reference_points.additional import DrawnLogs
from butterfish_sca.management.reference_points.limit_and_target import LimitAndTarget, limit_and_target
from butterfish_sca.management.reference_points.per_recruit import Equilibrium, ReferencePoints
from butterfish_sca.management.reference_points.system import DrawnSystem
from butterfish_sca.model.stock_model import Model, StockModel
from butterfish_sca.numerics import Array, tree, xp
from butterfish_sca.numerics.years import ByYear, YearsBy
from butterfish_sca.observations.totals import Totals
from butterfish_sca.population import survival
from butterfish_sca.population.food_web.feeding import most_eaten_age
from butterfish_sca.population.numbers import Population


class Status(NamedTuple):
    """F and SSB over their reference points."""

    f: ByYear  # [years]
    ssb: ByYear  # [years]

    @classmethod
    def of(cls, f: Array, ssb: Array, point: Equilibrium) -> "Status":
        return cls(f / point.f, ssb / point.ssb)


class DerivedQuantities(NamedTuple):
    """One stock's positive quantities. A fit keeps their logs, so that their standard errors are CVs."""

    ssb: ByYear  # [years]
    f: ByYear  # [years]: reported F
    biomass: ByYear  # [years], on 1 January
    mean_biomass: ByYear  # [years], over each
    catch: ByYear  # [years]: the landings
    consumption: ByYear  # [years]
    m1: ByYear  # [years]: the mean over ages
    m2: ByYear  # [years]: at full selectivity; or, in a joint model, at the age that is eaten most
    spr_status: Status
    msy_status: Status | None
    status: Status  # by the limit and the target
    points: ReferencePoints
    criteria: LimitAndTarget
    numbers: YearsBy  # [years, ages]
    m1_at_age: YearsBy  # [years, ages]
    m2_at_age: YearsBy  # [years, ages]
    f_at_age: YearsBy  # [years, ages]
    rate: ByYear  # [fleets and predators, years]: each one's reported F, or its M2 at full selectivity
    removals: ByYear  # [fleets and predators, years]: each one's landings or consumption
    rate_at_age: YearsBy  # [fleets and predators, years, ages]
    selectivity: YearsBy  # [sources, years, ages]
    q: ByYear  # [surveys, years]

    @property
    def recruitment(self) -> Array:
        """[years]"""
        return self.numbers[..., 0]

    def main_series(self) -> dict[str, Array]:
        return {"ssb": self.ssb, "f": self.f, "recruitment": self.recruitment}

    def drawn_logs(self, n_fleets: int) -> DrawnLogs:
        """From logs that have a first axis of draws."""
        return DrawnLogs(
            self.m1_at_age, self.m2_at_age, self.f_at_age, self.rate_at_age[:, :n_fleets], self.recruitment
        )

    def with_target_times(self, log_factor: float) -> "DerivedQuantities":
        """These logs, with the target SSB and the unfished SSB multiplied by a factor."""
        criteria = self.criteria._replace(
            b_target=self.criteria.b_target + log_factor, unfished_ssb=self.criteria.unfished_ssb + log_factor
        )
        return self._replace(criteria=criteria, status=self.status._replace(ssb=self.status.ssb - log_factor))


class StockQuantities(NamedTuple):
    log: DerivedQuantities
    covariates: tuple[Array, ...]  # each is [its own years], in the model's unit
    log_consumption_scale: Array | None  # of the observed consumption over the true


class PredationQuantities(NamedTuple):
    """A joint model's predation, as logs. The species are the stocks, and then any other predators."""

    m2: Array  # [years, species, prey classes]
    consumption: Array  # [years, species, prey classes]
    m2_of_stock: Array  # [years, species, stocks]: at the age that is eaten most
    consumption_of_stock: Array  # [years, species, stocks]: of all ages


class ModelQuantities(NamedTuple):
    stocks: tuple[StockQuantities, ...]
    predation: PredationQuantities | None
    parameters: Array | None = None  # θ, if some are integrated out and so get their errors as these do
    system: DrawnSystem | None = None  # if a limit or a target is to be solved for from it


def model_quantities(model: Model) -> ModelQuantities:
    populations = model.populations()
    has_food_web = model.food_web is not None
    stocks = [
        _stock_quantities(stock, population, has_food_web)
        for stock, population in zip(model.stocks, populations, strict=True)
    ]
    return ModelQuantities(
        tuple(stocks), _predation_quantities(model, populations), system=system_for_limits(model, populations)
    )


def _predation_quantities(model: Model, populations: list[Population]) -> PredationQuantities | None:
    web = model.food_web
    if web is None:
        return None
    meals = model.meals(populations)
    m2 = meals.m2_by(web.membership)
    consumption = m2 * meals.prey_biomass[:, None]
    m2_of_stock = [
        m2_at_age @ most_eaten_age(population.mortality.m2)
        for m2_at_age, population in zip(web.by_stock(m2), populations, strict=True)
    ]
    consumption_of_stock = [at_age.sum(-1) for at_age in web.by_stock(consumption)]
    quantities = PredationQuantities(
        m2, consumption, xp.stack(m2_of_stock, axis=-1), xp.stack(consumption_of_stock, axis=-1)
    )
    return tree.mapped(xp.log, quantities)


def _stock_quantities(stock: StockModel, population: Population, has_food_web: bool) -> StockQuantities:
    mortality = population.mortality
    numbers = xp.exp(population.log_numbers)
    stock_weight = stock.biology.stock_weight
    averages = per_recruit.averages(stock, population)
    points = per_recruit.reference_points(stock, population, averages)
    criteria = limit_and_target(stock.reference, population, averages, points)

    f = stock.fishing.reported.of(mortality.f, numbers, stock_weight)
    fleet_f = stock.fishing.reported.of(mortality.fleet_f, numbers, stock_weight)  # [fleets, years]
    landings = (survival.baranov(numbers, mortality.landed, mortality.z) * stock.fishing.weight).sum(-1)

    predator_m2 = xp.exp(mortality.log_predator_m2)  # [predators, years]
    prey_weight = stock.predation.weight if stock.predation else 0.0
    predator_consumption = (survival.baranov(numbers, mortality.eaten, mortality.z) * prey_weight).sum(-1)
    if has_food_web:
        m2 = mortality.m2 @ most_eaten_age(mortality.m2)
        consumption = (survival.baranov(numbers, mortality.m2, mortality.z) * stock_weight).sum(-1)
    else:
        m2 = predator_m2.sum(0)
        consumption = predator_consumption.sum(0)

    quantities = DerivedQuantities(
        ssb=population.ssb,
        f=f,
        biomass=(numbers * stock_weight).sum(-1),
        mean_biomass=(numbers * survival.mean_share_alive(mortality.z) * stock_weight).sum(-1),
        catch=landings.sum(0),
        consumption=consumption,
        m1=mortality.m1.mean(-1),
        m2=m2,
        spr_status=Status.of(f, population.ssb, points.spr),
        msy_status=Status.of(f, population.ssb, points.msy) if points.msy else None,
        status=Status(f / criteria.f_limit, population.ssb / criteria.b_target),
        points=points,
        criteria=criteria,
        numbers=numbers,
        m1_at_age=mortality.m1,
        m2_at_age=mortality.m2,
        f_at_age=mortality.f,
        rate=xp.concatenate([fleet_f, predator_m2]),
        removals=xp.concatenate([landings, predator_consumption]),
        rate_at_age=xp.concatenate([mortality.fleet_f, mortality.eaten]),
        selectivity=mortality.selectivity,
        q=xp.exp(stock.surveys.log_catchability(stock.covariates)),
    )
    with np.errstate(divide="ignore"):  # what a model lacks, such as M2, is zero
        logs = tree.mapped(xp.log, quantities)
    shared_error = stock.observation(Totals).shared_error
    return StockQuantities(
        log=logs._replace(numbers=population.log_numbers),
        covariates=tuple(covariate.values() for covariate in stock.covariates),
        log_consumption_scale=shared_error.deviations.values[0, 0] if shared_error else None,
    )
