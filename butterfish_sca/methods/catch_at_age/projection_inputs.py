"""A projection's inputs from one draw of the model, and of the standard normals behind its future's shocks.

This is compiled, so that the delta method can take it through many draws at once.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from butterfish_sca.fitting.system_inputs import drawn_food, system_for_limits
from butterfish_sca.forms.recruitment import StockRecruit
from butterfish_sca.management.projections.inputs import (
    DrawChoices,
    DrawnCurve,
    DrawnPoints,
    FishingPattern,
    InputsOfAllStocks,
    ProjectionInputs,
)
from butterfish_sca.management.reference_points import per_recruit
from butterfish_sca.management.reference_points.limit_and_target import limit_and_target
from butterfish_sca.model.stock_model import Model, StockModel
from butterfish_sca.numerics import Array, tree, xp
from butterfish_sca.population.deviations import Deviations
from butterfish_sca.population.fishing import HIGHEST_F
from butterfish_sca.population.numbers import Population


def normals_per_year(stock: StockModel) -> list[int]:
    """How many standard normals a projected year takes: for the numbers, and then for each process that goes on."""
    # Selectivity stays at its average, and no survey is predicted.
    parts = (stock.natural_mortality, stock.predation, stock.covariates)
    yearly = [deviations for deviations in tree.found(parts, Deviations) if deviations.first_year is not None]
    return [stock.numbers.n_random_ages, *(deviations.values.shape[1] for deviations in yearly)]


def inputs_of_all_stocks(model: Model, normals: Array, choices: Sequence[DrawChoices]) -> InputsOfAllStocks:
    """`normals` is flat: all stocks' of the first year, then of the second, and so on. Their number sets the years."""
    counts = [sum(normals_per_year(stock)) for stock in model.stocks]
    by_stock = xp.split(normals.reshape(-1, sum(counts)), np.cumsum(counts)[:-1], axis=1)
    populations = model.populations()
    stocks = list(map(stock_inputs, model.stocks, populations, by_stock, choices))
    return InputsOfAllStocks(stocks, drawn_food(model, populations), system_for_limits(model, populations))


def stock_inputs(stock: StockModel, past: Population, normals: Array, choices: DrawChoices) -> ProjectionInputs:
    """`normals` is [projected years, the sum of `normals_per_year`]."""
    years = range(stock.years.stop, stock.years.stop + len(normals))
    reference = stock.reference
    last_year = np.eye(len(stock.years))[-1]  # as weights
    points = _points(stock, past)

    of_numbers, *of_processes = xp.split(normals, np.cumsum(normals_per_year(stock))[:-1], axis=1)
    stock = _with_processes_run_on(stock, of_processes)
    recruits = xp.exp(past.log_recruits)
    log_mean_recruits = xp.log(choices.recruitment_years @ recruits)
    future = stock.numbers.future(past, of_numbers, choices.recruitment_years, log_mean_recruits, choices.tends_to_mean)
    average_m1 = reference.average_years @ past.mortality.base_m1
    m2, reported_m2 = _future_m2(stock, past, years, choices.m2_continues)
    return ProjectionInputs(
        last_numbers=xp.exp(past.log_numbers[-1]),
        last_m=past.mortality.m[-1],
        past_ssb=past.ssb,
        past_recruits=recruits,
        curve=_curve(past, choices),
        average=_fishing_pattern(stock, past, reference.pattern_years, reference.average_years),
        last=_fishing_pattern(stock, past, last_year, last_year),
        m1=stock.natural_mortality.varied(average_m1, stock.covariates, years),
        m2=m2,
        reported_m2=reported_m2,
        average_m2=reference.average_years @ past.mortality.m2,
        numbers=future,
        log_recruitment_effect=stock.log_recruitment_effect(years),
        recruit_normals=of_numbers[:, 0],
        points=points,
    )


def _with_processes_run_on(stock: StockModel, normals: Sequence[Array]) -> StockModel:
    """`normals` has [projected years, columns] for each process that goes on."""
    unused = iter(normals)

    def run_on(deviations: Deviations) -> Deviations:
        return deviations if deviations.first_year is None else deviations.continued(next(unused))

    parts = (stock.natural_mortality, stock.predation, stock.covariates)
    natural_mortality, predation, covariates = tree.replaced(parts, Deviations, run_on)
    return replace(stock, natural_mortality=natural_mortality, predation=predation, covariates=covariates)


def _future_m2(stock: StockModel, past: Population, years: range, continues: Array) -> tuple[Array, Array]:
    """M2, [years, predators, ages], and its fully selected value, [years, predators].

    It is the average unless a predator has a process and the flag `continues` is on. With no predator it is a 0, which
    stands for all ages.
    """
    if stock.predation is None:
        return np.zeros((len(years), 1, 1)), np.zeros((len(years), 1))
    average_years = stock.reference.average_years
    selectivity = average_years @ past.mortality.predator_selectivity  # [predators, ages]
    average_m2 = average_years @ past.mortality.eaten  # [predators, ages]

    log_m2, has_process = stock.predation.future_log_m2(stock.covariates, years)  # [predators, years], [predators]
    by_process = xp.exp(log_m2).T[..., None] * selectivity
    m2 = xp.where((has_process * continues)[:, None], by_process, average_m2)
    return m2, m2.sum(-1) / xp.maximum(selectivity.sum(-1), 1e-300)


def _fishing_pattern(stock: StockModel, past: Population, shape_years: Array, level_years: Array) -> FishingPattern:
    """Both sets of years are [model years]: weights that sum to 1, for F at age and for reported F."""
    mortality = past.mortality
    discarded = xp.zeros_like(mortality.landed) if mortality.discarded is None else mortality.discarded
    fleet_f = stock.fishing.reported.of(mortality.fleet_f, xp.exp(past.log_numbers), stock.biology.stock_weight)
    return FishingPattern(shape_years @ mortality.landed, shape_years @ discarded, fleet_f @ level_years)


def _curve(past: Population, choices: DrawChoices) -> DrawnCurve:
    function = past.cycle.recruitment
    middle_ssb = xp.exp(xp.log(past.ssb).mean())
    log_recruits: Array = np.zeros(3)
    if isinstance(function, StockRecruit):
        log_recruits = function.log_recruits(middle_ssb * choices.curve_ssb)
    parameters, _ = tree.flatten(function)
    return DrawnCurve(parameters, middle_ssb, log_recruits, log_factor=np.zeros(()), spawner_factor=np.ones(()))


def _points(stock: StockModel, past: Population) -> DrawnPoints:
    averages = per_recruit.averages(stock, past)
    points = per_recruit.reference_points(stock, past, averages)
    criteria = limit_and_target(stock.reference, past, averages, points)
    return DrawnPoints(
        f_limit=xp.nan_to_num(criteria.f_limit, nan=HIGHEST_F),
        f_spr=xp.nan_to_num(points.spr.f, nan=HIGHEST_F),
        f_msy=xp.nan_to_num(points.msy.f, nan=HIGHEST_F) if points.msy else np.array(HIGHEST_F),
        b_target=criteria.b_target,
        b_spr=stock.reference.spr_share * averages.recruits * averages.spawners_per_recruit(0.0),
        unfished_ssb=criteria.unfished_ssb,
    )
