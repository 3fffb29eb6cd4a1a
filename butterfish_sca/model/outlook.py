"""All that a projection needs from one draw of a fit, and that no choice of fishing changes."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from butterfish_sca.model import per_recruit
from butterfish_sca.model.fields import Field
from butterfish_sca.model.numbers import Future, Population
from butterfish_sca.model.per_recruit import HIGHEST_F
from butterfish_sca.model.stock_model import Model, StockModel
from butterfish_sca.numerics import Array, tree, xp


class Choices(NamedTuple):
    to_mean: Array  # recruitment tends to the mean of `recruitment_years`
    recruitment_years: Array  # [model years]: weights that sum to 1
    m2_continues: Array


class Pattern(NamedTuple):
    """F at age is [fleets, ages]."""

    dead: Array
    landed: Array
    f: Array  # reported
    fleet_f: Array  # [fleets]


class Outlook(NamedTuple):
    log_numbers: Array  # [ages], in the model's last year
    z: Array  # [ages], the same
    past_ssb: Array  # [model years]
    past_log_recruits: Array  # [model years]
    curve: list[Array]  # the recruitment function's parameters
    average: Pattern
    last: Pattern
    m1: Array  # [years, ages]
    m2: Array  # [years, ages]
    eaten_weight: Array  # [years, ages]: M2 times the prey's weight
    reported_m2: Array  # [years]
    numbers: Future
    log_effect: Array  # [years]: of covariates on recruitment
    recruit_normals: Array  # [years]
    # An unreachable F counts as the highest, which matters only in far-out draws. Its target SSB still stands.
    f_spr: Array
    f_msy: Array
    b_spr: Array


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


def _future_m2(stock: StockModel, past: Population, years: range, continues: Array) -> tuple[Array, Array, Array]:
    """M2 at age, M2 times the prey's weight, and reported m2. With no process to continue, M2 is its average."""
    if stock.predation is None:
        none = np.zeros((len(years), 1))
        return none, none, none[:, 0]
    average, rates = stock.reference.average_years, past.mortality
    rows = slice(stock.fishing.n_fleets, len(rates.kept))
    selectivity = (average @ rates.selectivity[rows])[:, None]
    log_m2, has_process = stock.predation.future_log_m2(stock.covariates, years)
    goes_on = (has_process * continues)[:, None, None]
    m2 = xp.where(goes_on, xp.exp(log_m2)[..., None] * selectivity, (average @ rates.kept[rows])[:, None])
    reported = (m2.sum(-1) / xp.maximum(selectivity.sum(-1), 1e-300)).sum(0)
    return m2.sum(0), (m2 * stock.predation.usual_weight[:, None]).sum(0), reported


def _pattern(stock: StockModel, past: Population, shape_years: Array, level_years: Array) -> Pattern:
    rates, landed = past.mortality, past.mortality.kept[: stock.fishing.n_fleets]
    dead = landed if rates.discarded is None else landed + rates.discarded
    fleet_f = stock.fishing.reported.of(dead, xp.exp(past.log_numbers), stock.biology.stock_weight) @ level_years
    return Pattern(shape_years @ dead, shape_years @ landed, fleet_f.sum(), fleet_f)


def outlook(model: Model, normals: Array, choices: Choices) -> Outlook:
    return stock_outlook(*model.only(), normals, choices)


def stock_outlook(stock: StockModel, past: Population, normals: Array, choices: Choices) -> Outlook:
    """From the standard `normals` of `normal_shapes`, whose number sets the horizon."""
    horizon = len(normals) // sum(width for _, width in normal_shapes(stock, 1))
    years, reference = range(stock.years.stop, stock.years.stop + horizon), stock.reference
    mean, last_year = per_recruit.averages(stock, past), np.eye(len(stock.years))[-1]
    points = per_recruit.reference_points(stock, past, mean)
    stock, normals = _continued(stock, normals, horizon)
    log_mean = xp.log(choices.recruitment_years @ xp.exp(past.log_recruits))
    return Outlook(
        past.log_numbers[-1],
        past.mortality.z[-1],
        past.ssb,
        past.log_recruits,
        tree.flatten(past.cycle.recruitment)[0],
        _pattern(stock, past, reference.pattern_years, reference.average_years),
        _pattern(stock, past, last_year, last_year),
        stock.natural_mortality.varied(reference.average_years @ past.mortality.base_m1, stock.covariates, years),
        *_future_m2(stock, past, years, choices.m2_continues),
        stock.numbers.future(past, normals, choices.recruitment_years, log_mean, choices.to_mean),
        stock.log_recruitment_effect(years),
        normals[:, 0],
        f_spr=xp.nan_to_num(points.spr.f, nan=HIGHEST_F),
        f_msy=xp.nan_to_num(points.msy.f, nan=HIGHEST_F) if points.msy else np.array(HIGHEST_F),
        b_spr=reference.spr_share * mean.recruits * mean.spawners_per_recruit(0.0),
    )
