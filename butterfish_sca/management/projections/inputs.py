"""All that a projection needs from one draw of a fit, and that no choice of fishing changes.

Shapes are those of one draw. Once drawn, every array has a first axis of draws. `years` are the projected ones.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from butterfish_sca.forms.recruitment import StockRecruit
from butterfish_sca.management.reference_points import per_recruit
from butterfish_sca.management.reference_points.limit_and_target import limit_and_target
from butterfish_sca.management.reference_points.per_recruit import HIGHEST_F
from butterfish_sca.model.joint.food_web import FoodWeb
from butterfish_sca.model.joint.suitability import BySize
from butterfish_sca.model.stock_model import Model, StockModel
from butterfish_sca.numerics import Array, tree, xp
from butterfish_sca.population.numbers import Future, Population
from butterfish_sca.population.random_effects import Field


class Choices(NamedTuple):
    to_mean: Array  # recruitment tends to the mean of `recruitment_years`
    recruitment_years: Array  # [model years]: weights that sum to 1
    m2_continues: Array
    curve_ssb: Array = np.ones(3)  # low, middle and high, over the geometric mean of SSB; see `Curve`


class Pattern(NamedTuple):
    """Of the fishing in some years. Rates are per year."""

    landed: Array  # [fleets, ages]
    discarded: Array  # [fleets, ages]: the discards that die
    fleet_f: Array  # [fleets]: reported F

    @property
    def dead(self) -> Array:
        return self.landed + self.discarded

    @property
    def f(self) -> Array:
        return self.fleet_f.sum(-1)


class Curve(NamedTuple):
    """The recruitment function: R(SSB) = factor · fitted(spawner_factor · SSB).

    The factors are 1 unless a stock-recruit curve is drawn by its recruits at three SSBs, and not by its parameters.
    """

    parameters: list[Array]
    middle_ssb: Array
    log_recruits: Array  # [3], at `Choices.curve_ssb`
    log_factor: Array
    spawner_factor: Array


class Points(NamedTuple):
    """An unreachable F counts as the highest, which matters only in far-out draws."""

    f_limit: Array
    f_spr: Array
    f_msy: Array
    b_target: Array
    b_spr: Array
    unfished_ssb: Array


class Outlook(NamedTuple):
    last_numbers: Array  # [ages], on 1 January of the model's last year
    last_m: Array  # [ages]: M1 + M2 in that year
    past_ssb: Array  # [model years]
    past_recruits: Array  # [model years]
    curve: Curve
    average: Pattern
    last: Pattern
    m1: Array  # [years, ages]
    m2: Array  # [years, predators, ages]
    reported_m2: Array  # [years, predators]
    numbers: Future
    log_effect: Array  # [years]: of covariates on recruitment
    recruit_normals: Array  # [years]
    points: Points

    @property
    def last_z(self) -> Array:
        """[ages]"""
        return self.last_m + self.last.dead.sum(-2)

    def first_years(self, n_years: int) -> "Outlook":
        """Of draws."""
        numbers = self.numbers._replace(
            deviations=self.numbers.deviations[:, :n_years], centring=self.numbers.centring[:, :n_years]
        )
        yearly = ("m1", "m2", "reported_m2", "log_effect", "recruit_normals")
        return self._replace(numbers=numbers, **{name: getattr(self, name)[:, :n_years] for name in yearly})


class Outlooks(NamedTuple):
    """Of a whole model."""

    stocks: list[Outlook]
    preference: list[Array]  # of predators by size, in a joint model: log vulnerability, log ratio and log spread


def normal_widths(stock: StockModel) -> list[int]:
    """How many standard normals a future year takes: for the numbers, and then for each field that goes on."""
    # Selectivity stays at its average, and no survey is predicted.
    going_on = (stock.natural_mortality, stock.predation, stock.covariates)
    fields = [field for field in tree.found(going_on, Field) if field.first is not None]
    return [stock.numbers.width, *(field.values.shape[1] for field in fields)]


def outlooks(model: Model, normals: Array, choices: Sequence[Choices]) -> Outlooks:
    """`normals` is flat: all stocks' of the first year, then of the second, and so on. Their number sets the years."""
    widths = [sum(normal_widths(stock)) for stock in model.stocks]
    by_stock = xp.split(normals.reshape(-1, sum(widths)), np.cumsum(widths)[:-1], axis=1)
    stocks = list(map(_stock_outlook, model.stocks, model.populations(), by_stock, choices))

    suitability = model.interaction.suitability if isinstance(model.interaction, FoodWeb) else None
    if isinstance(suitability, BySize):
        return Outlooks(stocks, [suitability.log_vulnerability, suitability.log_ratio, suitability.log_spread])
    return Outlooks(stocks, [])


def outlook(model: Model, normals: Array, choices: Choices) -> Outlook:
    """Of a model with one stock."""
    return outlooks(model, normals, [choices]).stocks[0]


def _stock_outlook(stock: StockModel, past: Population, normals: Array, choices: Choices) -> Outlook:
    """`normals` is [years, the sum of `normal_widths`]."""
    years = range(stock.years.stop, stock.years.stop + len(normals))
    reference = stock.reference
    last_year = np.eye(len(stock.years))[-1]
    points = _points(stock, past)

    of_numbers, *of_fields = xp.split(normals, np.cumsum(normal_widths(stock))[:-1], axis=1)
    stock = _with_fields_run_on(stock, of_fields)
    recruits = xp.exp(past.log_recruits)
    log_mean_recruits = xp.log(choices.recruitment_years @ recruits)
    average_m1 = reference.average_years @ past.mortality.base_m1
    m2, reported_m2 = _future_m2(stock, past, years, choices.m2_continues)
    return Outlook(
        last_numbers=xp.exp(past.log_numbers[-1]),
        last_m=past.mortality.m1[-1] + past.mortality.m2[-1],
        past_ssb=past.ssb,
        past_recruits=recruits,
        curve=_curve(past, choices),
        average=_pattern(stock, past, reference.pattern_years, reference.average_years),
        last=_pattern(stock, past, last_year, last_year),
        m1=stock.natural_mortality.varied(average_m1, stock.covariates, years),
        m2=m2,
        reported_m2=reported_m2,
        numbers=stock.numbers.future(past, of_numbers, choices.recruitment_years, log_mean_recruits, choices.to_mean),
        log_effect=stock.log_recruitment_effect(years),
        recruit_normals=of_numbers[:, 0],
        points=points,
    )


def _with_fields_run_on(stock: StockModel, normals: Sequence[Array]) -> StockModel:
    """`normals` has [years, width] for each field that goes on."""
    unused = iter(normals)
    natural_mortality, predation, covariates = tree.replaced(
        (stock.natural_mortality, stock.predation, stock.covariates),
        Field,
        lambda field: field if field.first is None else field.continued(next(unused)),
    )
    return replace(stock, natural_mortality=natural_mortality, predation=predation, covariates=covariates)


def _future_m2(stock: StockModel, past: Population, years: range, continues: Array) -> tuple[Array, Array]:
    """M2 [years, predators, ages], and its fully selected value [years, predators].

    It is the average unless a predator has a process and the flag `continues` is on. With no predator it is a 0, which
    stands for all ages.
    """
    if stock.predation is None:
        return np.zeros((len(years), 1, 1)), np.zeros((len(years), 1))
    average_years = stock.reference.average_years
    rates = past.mortality
    predators = slice(stock.fishing.n_fleets, len(rates.kept))  # their rates come after the fleets'
    selectivity = average_years @ rates.selectivity[predators]  # [predators, ages]
    average_m2 = average_years @ rates.kept[predators]  # [predators, ages]

    log_m2, has_process = stock.predation.future_log_m2(stock.covariates, years)  # [predators, years], [predators]
    by_process = xp.exp(log_m2).T[..., None] * selectivity
    m2 = xp.where((has_process * continues)[:, None], by_process, average_m2)
    return m2, m2.sum(-1) / xp.maximum(selectivity.sum(-1), 1e-300)


def _pattern(stock: StockModel, past: Population, shape_years: Array, level_years: Array) -> Pattern:
    """Both sets of years are [model years]: weights that sum to 1, for F at age and for reported F."""
    landed = past.mortality.kept[: stock.fishing.n_fleets]  # [fleets, model years, ages]
    discarded = xp.zeros_like(landed) if past.mortality.discarded is None else past.mortality.discarded
    fleet_f = stock.fishing.reported.of(landed + discarded, xp.exp(past.log_numbers), stock.biology.stock_weight)
    return Pattern(shape_years @ landed, shape_years @ discarded, fleet_f @ level_years)


def _curve(past: Population, choices: Choices) -> Curve:
    function = past.cycle.recruitment
    middle_ssb = xp.exp(xp.log(past.ssb).mean())
    log_recruits = np.zeros(3)
    if isinstance(function, StockRecruit):
        log_recruits = function.log_recruits(middle_ssb * choices.curve_ssb)  # type: ignore[assignment]
    return Curve(tree.flatten(function)[0], middle_ssb, log_recruits, np.zeros(()), np.ones(()))


def _points(stock: StockModel, past: Population) -> Points:
    averages = per_recruit.averages(stock, past)
    points = per_recruit.reference_points(stock, past, averages)
    criteria = limit_and_target(stock.reference, past, averages, points)
    return Points(
        f_limit=xp.nan_to_num(criteria.f_limit, nan=HIGHEST_F),
        f_spr=xp.nan_to_num(points.spr.f, nan=HIGHEST_F),
        f_msy=xp.nan_to_num(points.msy.f, nan=HIGHEST_F) if points.msy else np.array(HIGHEST_F),
        b_target=criteria.b_target,
        b_spr=stock.reference.spr_share * averages.recruits * averages.spawners_per_recruit(0.0),
        unfished_ssb=criteria.unfished_ssb,
    )
