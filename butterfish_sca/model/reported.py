"""Everything that a fit reports with a standard error."""

from typing import NamedTuple

from butterfish_sca.model import per_recruit, survival
from butterfish_sca.model.per_recruit import Equilibrium, ReferencePoints
from butterfish_sca.model.stock_model import Model
from butterfish_sca.numerics import Array, tree, xp


class Status(NamedTuple):
    """F and SSB over their reference points, by year."""

    f: Array
    ssb: Array

    @classmethod
    def of(cls, f: Array, ssb: Array, point: Equilibrium) -> "Status":
        return cls(f / point.f, ssb / point.ssb)


class Positive(NamedTuple):
    ssb: Array  # [years]
    f: Array
    biomass: Array
    mean_biomass: Array
    catch: Array
    consumption: Array
    m1: Array
    m2: Array
    spr_status: Status
    msy_status: Status | None
    points: ReferencePoints
    numbers: Array  # [years, ages]
    m1_at_age: Array
    m2_at_age: Array
    f_at_age: Array
    rate: Array  # [removers, years]
    removals: Array
    rate_at_age: Array  # [removers, years, ages]
    selectivity: Array  # [removers + surveys, years, ages]
    q: Array  # [surveys, years]

    @property
    def recruitment(self) -> Array:
        return self.numbers[..., 0]


class Reported(NamedTuple):
    log: Positive  # as logs, so that their standard errors are CVs
    covariates: tuple[Array, ...]
    log_consumption_scale: Array | None  # of the observed over the true
    parameters: Array | None = None  # θ, where some are integrated out and so have errors like these


def reported(model: Model, m2_scale: Array | float = 1.0) -> Reported:
    """`m2_scale` acts on the reference points only."""
    stock, population = model.only()
    rates, numbers, n_fleets = population.mortality, xp.exp(population.log_numbers), stock.fishing.n_fleets
    stock_weight = stock.biology.stock_weight
    points = per_recruit.reference_points(stock, population, per_recruit.averages(stock, population, m2_scale))
    f, m2 = stock.fishing.reported.of(rates.f, numbers, stock_weight), xp.exp(rates.log_rate[n_fleets:])
    fished = rates.kept[:n_fleets] if rates.discarded is None else rates.kept[:n_fleets] + rates.discarded
    weight = xp.concatenate([stock.fishing.weight, stock.predation.weight]) if stock.predation else stock.fishing.weight
    removals = (survival.baranov(numbers, rates.kept, rates.z) * weight).sum(-1)
    positive = Positive(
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
        points=points,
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
    logs = tree.mapped(xp.log, positive)._replace(numbers=population.log_numbers)
    shared = stock.totals.shared_error
    covariates = tuple(covariate.latent() for covariate in stock.covariates)
    return Reported(logs, covariates, shared.field.values[0, 0] if shared else None)
