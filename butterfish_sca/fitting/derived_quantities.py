"""Everything that a fit reports with a standard error."""

from typing import NamedTuple

from butterfish_sca.management.reference_points import per_recruit
from butterfish_sca.management.reference_points.limit_and_target import LimitAndTarget, limit_and_target
from butterfish_sca.management.reference_points.per_recruit import Equilibrium, ReferencePoints
from butterfish_sca.model.joint.food_web import FoodWeb
from butterfish_sca.model.stock_model import Model, StockModel
from butterfish_sca.numerics import Array, tree, xp
from butterfish_sca.numerics.years import ByYear, YearsBy
from butterfish_sca.population import survival
from butterfish_sca.population.numbers import Population


class Status(NamedTuple):
    """F and SSB over their reference points, by year."""

    f: ByYear
    ssb: ByYear

    @classmethod
    def of(cls, f: Array, ssb: Array, point: Equilibrium) -> "Status":
        return cls(f / point.f, ssb / point.ssb)


class DerivedQuantities(NamedTuple):
    ssb: ByYear  # [years]
    f: ByYear
    biomass: ByYear
    mean_biomass: ByYear
    catch: ByYear
    consumption: ByYear
    m1: ByYear
    m2: ByYear
    spr_status: Status
    msy_status: Status | None
    status: Status  # by the limit and the target
    points: ReferencePoints
    criteria: LimitAndTarget
    numbers: YearsBy  # [years, ages]
    m1_at_age: YearsBy
    m2_at_age: YearsBy
    f_at_age: YearsBy
    rate: ByYear  # [removers, years]
    removals: ByYear
    rate_at_age: YearsBy  # [removers, years, ages]
    selectivity: YearsBy  # [removers + surveys, years, ages]
    q: ByYear  # [surveys, years]

    @property
    def recruitment(self) -> Array:
        return self.numbers[..., 0]

    def with_target_times(self, log_factor: float) -> "DerivedQuantities":
        """Of logs."""
        criteria = self.criteria._replace(
            b_target=self.criteria.b_target + log_factor, unfished_ssb=self.criteria.unfished_ssb + log_factor
        )
        return self._replace(criteria=criteria, status=self.status._replace(ssb=self.status.ssb - log_factor))


class Reported(NamedTuple):
    log: DerivedQuantities  # as logs, so that their standard errors are CVs
    covariates: tuple[Array, ...]
    log_consumption_scale: Array | None  # of the observed over the true


class Eaten(NamedTuple):
    """In a joint model, as logs. The predators are the stocks and then any others."""

    m2: Array  # [years, predators, prey classes]
    consumption: Array
    main_m2: Array  # [years, predators, stocks]: of the age that is eaten most
    total: Array  # the same: the consumption of all ages


class Reports(NamedTuple):
    stocks: tuple[Reported, ...]
    eaten: Eaten | None
    parameters: Array | None = None  # θ, where some are integrated out and so have errors like these


def most_eaten(m2: Array) -> Array:
    """[ages], one-hot: the age whose M2 is highest over all years."""
    is_highest = 1.0 * (m2.mean(0) == m2.mean(0).max())
    return is_highest / is_highest.sum()


def reports(model: Model) -> Reports:
    populations, web, eaten = model.populations(), model.interaction, None
    if isinstance(web, FoodWeb):
        meals = web.all_meals(*model.on_all_years(populations))
        m2 = meals.m2_by(web.membership)
        consumption = m2 * meals.prey_biomass[:, None]
        ages = [most_eaten(each.mortality.m2) for each in populations]
        main = xp.stack([own @ age for own, age in zip(web.by_stock(m2), ages, strict=True)], axis=-1)
        total = xp.stack([own.sum(-1) for own in web.by_stock(consumption)], axis=-1)
        eaten = tree.mapped(xp.log, Eaten(m2, consumption, main, total))
    return Reports(
        tuple(_reported(*each, web is not None) for each in zip(model.stocks, populations, strict=True)), eaten
    )


def reported(model: Model) -> Reported:
    """Of a model with one stock."""
    return _reported(*model.only(), is_joint=False)


def _reported(stock: StockModel, population: Population, is_joint: bool) -> Reported:
    rates, numbers, n_fleets = population.mortality, xp.exp(population.log_numbers), stock.fishing.n_fleets
    stock_weight = stock.biology.stock_weight
    averages = per_recruit.averages(stock, population)
    points = per_recruit.reference_points(stock, population, averages)
    criteria = limit_and_target(stock.reference, population, averages, points)
    f, m2 = stock.fishing.reported.of(rates.f, numbers, stock_weight), xp.exp(rates.log_rate[n_fleets:])
    fished = rates.kept[:n_fleets] if rates.discarded is None else rates.kept[:n_fleets] + rates.discarded
    weight = xp.concatenate([stock.fishing.weight, stock.predation.weight]) if stock.predation else stock.fishing.weight
    removals = (survival.baranov(numbers, rates.kept, rates.z) * weight).sum(-1)
    positive = DerivedQuantities(
        ssb=population.ssb,
        f=f,
        biomass=(numbers * stock_weight).sum(-1),
        mean_biomass=(numbers * survival.mean_share_alive(rates.z) * stock_weight).sum(-1),
        catch=removals[:n_fleets].sum(0),
        consumption=removals[n_fleets:].sum(0),
        m1=rates.m1.mean(-1),
        m2=m2.sum(0),
        spr_status=Status.of(f, population.ssb, points.spr),
        msy_status=Status.of(f, population.ssb, points.msy) if points.msy else None,
        status=Status(f / criteria.f_limit, population.ssb / criteria.b_target),
        points=points,
        criteria=criteria,
        numbers=numbers,
        m1_at_age=rates.m1,
        m2_at_age=rates.m2,
        f_at_age=rates.f,
        rate=xp.concatenate([stock.fishing.reported.of(fished, numbers, stock_weight), m2]),
        removals=removals,
        rate_at_age=xp.concatenate([fished, rates.kept[n_fleets:]]),
        selectivity=rates.selectivity,
        q=xp.exp(stock.surveys.log_catchability(stock.covariates)),
    )
    if is_joint:
        eaten = survival.baranov(numbers, rates.m2, rates.z) * stock_weight
        positive = positive._replace(m2=rates.m2 @ most_eaten(rates.m2), consumption=eaten.sum(-1))
    logs = tree.mapped(xp.log, positive)._replace(numbers=population.log_numbers)
    shared = stock.totals.shared_error
    covariates = tuple(covariate.latent() for covariate in stock.covariates)
    return Reported(logs, covariates, shared.field.values[0, 0] if shared else None)
