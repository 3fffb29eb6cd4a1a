"""Two simulated stocks that eat each other, and arithmetic on their fits that is written apart from the engine."""

import numpy as np
import pandas as pd
from joint_operating_model import M1, OTHER_FOOD, scenarios

YEARS, AGES = 20, 4
STOCKS = scenarios(2, YEARS, AGES)
WEIGHT = np.concatenate([each.weight for each in STOCKS.values()])
MATURITY = np.concatenate([each.maturity for each in STOCKS.values()])
RATION = 3 * WEIGHT**0.8


def changed(settings, **stocks):
    return settings | {"stocks": {name: own | stocks.get(name, {}) for name, own in settings["stocks"].items()}}


def at_age(fit, table, column):
    """[years, all stocks' ages]"""
    wide = [own.tables[table].pivot(index="year", columns="age", values=column) for own in fit.stocks.values()]
    return pd.concat(wide, axis=1).to_numpy()


def matrix(table, column, names=tuple(STOCKS)):
    values = np.zeros((len(names) * AGES, 2 * AGES))
    for row in table.fillna(0).itertuples():
        predator = names.index(row.predator) * AGES + row.predator_age
        values[predator, names.index(row.prey) * AGES + row.prey_age] = getattr(row, column)
    return values


def one_year(numbers, z_without_m2, weight, suitability, power=1):
    """M2, each class's suitable food, and the diets. A `power` of 2 is a type III response."""
    m2 = np.zeros(len(numbers))
    for _ in range(40):
        z = z_without_m2 + m2
        mean = numbers * (1 - np.exp(-z)) / z
        suitable = suitability * mean * weight
        by_stock = suitable.reshape(len(numbers), 2, AGES).sum(-1)
        other = (1 - suitability.sum(1)) * OTHER_FOOD
        stock_shares = by_stock**power / ((by_stock**power).sum(1) + other**power)[:, None]
        diet = suitable * np.repeat(stock_shares / np.maximum(by_stock, 1e-300), AGES, axis=1)
        m2 = (mean * RATION) @ diet / (mean * weight)
    return m2, by_stock.sum(1) + other, diet


def long_run(fit, f_by_stock, elasticity=0.0, power=1):
    """Each stock's SSB and catch after 150 years at these reported Fs, with mean recruitment."""
    suitability = matrix(fit.tables["suitability"], "suitability")
    past_numbers, past_f = at_age(fit, "numbers_at_age", "numbers"), at_age(fit, "mortality_at_age", "f")
    recent = zip(past_numbers[-5:], past_f[-5:], strict=True)
    usual_food = np.mean([one_year(n, M1 + f, WEIGHT, suitability, power)[1] for n, f in recent], axis=0)
    recent_f = [own.timeseries["f"].tail(5).mean() for own in fit.stocks.values()]
    f = past_f[-5:].mean(0) * np.repeat(np.array(f_by_stock) / recent_f, AGES)
    recruits = past_numbers[:, ::AGES].mean(0)
    numbers, weight = past_numbers[-1], WEIGHT
    for _ in range(150):
        m2, food, _ = one_year(numbers, M1 + f, weight, suitability, power)
        z = M1 + f + m2
        ssb = numbers * np.exp(-z / 2) * MATURITY * weight
        catch = numbers * f / z * (1 - np.exp(-z)) * weight
        alive = (numbers * np.exp(-z)).reshape(2, AGES)
        numbers = np.column_stack([recruits, alive[:, :-2], alive[:, -2:].sum(1)]).ravel()
        weight = WEIGHT * (food / usual_food) ** elasticity
    return ssb.reshape(2, AGES).sum(1), catch.reshape(2, AGES).sum(1)
