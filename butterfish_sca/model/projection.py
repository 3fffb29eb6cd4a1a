"""The population in future years, under a rule for each."""

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple, Self

import jax
import numpy as np

from butterfish_sca.forms.recruitment import Recruitment
from butterfish_sca.model import dynamics, per_recruit, survival
from butterfish_sca.model.dynamics import State, Year
from butterfish_sca.model.fields import Field
from butterfish_sca.model.numbers import Population
from butterfish_sca.model.per_recruit import HIGHEST_F, LOWEST_F
from butterfish_sca.model.reported import Status
from butterfish_sca.model.stock_model import Model, StockModel
from butterfish_sca.numerics import Array, tree, xp
from butterfish_sca.numerics.roots import bracketed_root


class Rule(IntEnum):
    """What a year's value is: an F; a multiple of the last F, the average F, F%SPR or FMSY; or a catch."""

    F = 0
    LAST = 1
    AVERAGE = 2
    SPR = 3
    MSY = 4
    CATCH = 5


class Plan(NamedTuple):
    rule: Array  # [years]
    value: Array  # [years]
    to_reference_mean: Array
    m2_continues: Array
    m2_scale: Array


class Outcome(NamedTuple):
    """All are [years]."""

    ssb: Array
    f: Array
    catch: Array
    recruitment: Array
    m2: Array
    consumption: Array
    status: Status


class Projected(NamedTuple):
    log: Outcome
    short: Array  # 1 where the stock can't supply the catch


@dataclass(frozen=True)
class _FutureRecruitment(Recruitment):
    """The fitted function with its covariates, or else a level."""

    fitted: Recruitment | None
    log_effect: Array
    log_level: Array
    at_level: Array | bool

    @classmethod
    def declare(cls, recruits: float, spawners: float) -> Self:
        raise TypeError("this has no parameters of its own")

    def log_expected(self, spawners: Array, log_previous: Array) -> Array:
        if self.fitted is None:
            return self.log_level
        return xp.where(
            self.at_level, self.log_level, self.fitted.log_expected(spawners, log_previous) + self.log_effect
        )


def _continuing(stock: StockModel) -> tuple[object, ...]:
    """The parts whose random processes go on. Selectivity stays at its average, and no survey is predicted."""
    return stock.natural_mortality, stock.predation, stock.covariates


def normal_shapes(stock: StockModel, horizon: int) -> list[tuple[int, int]]:
    """The standard normals that the future takes: the numbers', and then each yearly field's."""
    fields = [field for field in tree.found(_continuing(stock), Field) if field.first is not None]
    return [(horizon, stock.numbers.width), *((horizon, field.values.shape[1]) for field in fields)]


def _continued(stock: StockModel, normals: Array, horizon: int) -> tuple[StockModel, Array]:
    """The stock with its fields run on, and the normals that are left for its numbers."""
    shapes = normal_shapes(stock, horizon)
    pieces = xp.split(normals, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
    of_numbers, *of_fields = (piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True))
    natural, predation, covariates = tree.replaced(
        (stock.natural_mortality, stock.predation, stock.covariates),
        Field,
        lambda field: field if field.first is None else field.continued(of_fields.pop(0)),
    )
    return replace(stock, natural_mortality=natural, predation=predation, covariates=covariates), of_numbers


def _future_m2(stock: StockModel, past: Population, years: range, plan: Plan) -> tuple[Array, Array, Array]:
    """M2 at age, M2 times the prey's weight, and reported m2. With no process to continue, M2 is its average."""
    if stock.predation is None:
        none = np.zeros((len(years), stock.n_ages))
        return none, none, none[:, 0]
    average, rates = stock.reference.average_years, past.mortality
    rows = slice(stock.fishing.n_fleets, len(rates.kept))
    selectivity = (average @ rates.selectivity[rows])[:, None]
    log_m2, continues = stock.predation.future_log_m2(stock.covariates, years)
    goes_on = (continues * plan.m2_continues)[:, None, None]
    m2 = plan.m2_scale * xp.where(
        goes_on, xp.exp(log_m2)[..., None] * selectivity, (average @ rates.kept[rows])[:, None]
    )
    reported = (m2.sum(-1) / xp.maximum(selectivity.sum(-1), 1e-300)).sum(0)
    return m2.sum(0), (m2 * stock.predation.usual_weight[:, None]).sum(0), reported


def project(model: Model, normals: Array, plan: Plan) -> Projected:
    stock, past = model.only()
    rates, average, n_fleets = past.mortality, stock.reference.average_years, stock.fishing.n_fleets
    years = range(stock.years.stop, stock.years.stop + len(plan.rule))
    mean = per_recruit.averages(stock, past)
    points = per_recruit.reference_points(stock, past, mean)
    stock, normals = _continued(stock, normals, len(years))
    m1 = stock.natural_mortality.varied(average @ rates.base_m1, stock.covariates, years)
    m2, eaten_weight, reported_m2 = _future_m2(stock, past, years, plan)
    future = stock.numbers.future(
        past, normals, stock.reference.recruitment_years, xp.log(mean.recruits), plan.to_reference_mean
    )
    deviations = xp.pad(future.deviations, ((0, 0), (0, stock.n_ages - stock.numbers.width)))
    last_landed = (rates.kept[:n_fleets, -1] * stock.fishing.usual_weight).sum(0)
    # An unreachable reference point counts as the highest F, which matters only in far-out draws.
    units = {
        Rule.AVERAGE: average @ mean.reported.of(rates.f, xp.exp(past.log_numbers), stock.biology.stock_weight),
        Rule.SPR: xp.nan_to_num(points.spr.f, nan=HIGHEST_F),
        Rule.MSY: xp.nan_to_num(points.msy.f, nan=HIGHEST_F) if points.msy else HIGHEST_F,
    }
    unit = xp.stack([units.get(rule, 1.0) for rule in Rule])
    cycle = past.cycle._replace(lag=past.cycle.lag if past.cycle.recruitment else 0)

    def advance(last: State, given: tuple[Array, ...]) -> tuple[State, tuple[Array, ...]]:
        rule, value, natural, deviation, log_effect = given
        pattern = xp.where(rule == Rule.LAST, rates.f[-1], mean.pattern)
        landed = xp.where(rule == Rule.LAST, last_landed, mean.landed_weight)
        recruitment = _FutureRecruitment(cycle.recruitment, log_effect, future.log_level, future.at_level)

        def fished(multiplier: Array) -> tuple[State, Array, Array]:
            """The year, its reported F and its catch."""
            year = Year(natural + multiplier * pattern, mean.fecundity, np.zeros(0), deviation)
            (state,) = dynamics.step([cycle._replace(recruitment=recruitment)], [last], [year])
            numbers = xp.exp(state.log_numbers)
            f = mean.reported.of(multiplier * pattern, numbers, mean.stock_weight)
            return state, f, survival.baranov(numbers, multiplier * landed, state.z).sum()

        def shortfall(multiplier: Array) -> Array:
            _, f, catch = fished(multiplier)
            return target - xp.where(rule == Rule.CATCH, catch, f)

        # A plain F is the multiplier itself. A weighted one depends on the year's numbers, as a catch does.
        target, is_solved = value * unit[rule], rule == Rule.CATCH if mean.reported.is_plain else rule != Rule.LAST
        needed = jax.lax.cond(
            is_solved & (target > 0), lambda: bracketed_root(shortfall, LOWEST_F, HIGHEST_F), lambda: target
        )
        state, f, catch = fished(xp.nan_to_num(needed, nan=HIGHEST_F))
        return state, (state.log_numbers, state.z, f, catch, xp.isnan(needed) & (rule == Rule.CATCH))

    start = dynamics.state_after(cycle, past.log_numbers[-1], rates.z[-1], past.ssb)
    given = (plan.rule, plan.value, m1 + m2, deviations, stock.log_recruitment_effect(years))
    log_numbers, z, f, catch, short = xp.scan(advance, start, given)
    numbers, ssb = xp.exp(log_numbers), survival.spawning_biomass(log_numbers, z, mean.fecundity, mean.spawning_time)
    consumption = survival.baranov(numbers, eaten_weight, z).sum(-1)
    # A draw whose F%SPR is out of reach still has its target, and can be below it.
    target_ssb = stock.reference.spr_share * mean.recruits * mean.spawners_per_recruit(0.0)
    status = Status(f / units[Rule.SPR], ssb / target_ssb)
    outcome = Outcome(ssb, f, catch, numbers[:, 0], reported_m2, consumption, status)
    return Projected(tree.mapped(xp.log, outcome), short.astype(float))
