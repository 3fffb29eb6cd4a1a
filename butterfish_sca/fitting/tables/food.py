"""Who ate what in a joint fit, and how that compares with the diets.

A class is one age of a stock or of another predator. The species are the stocks, and then those other predators.
"""

import numpy as np
import pandas as pd

from butterfish_sca.data.food import Classes
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.model.food_web import FoodWebSpecification
from butterfish_sca.results.columns import interval

SMALLEST_SHARE_SHOWN = 1e-4  # of a prey that was not seen in a diet


def food_tables(solution: Solution) -> dict[str, pd.DataFrame]:
    """None without a food web."""
    web = solution.problem.food_web
    if web is None:
        return {}
    meals = solution.model.meals(solution.populations)
    suitability = np.broadcast_to(meals.choice.suitability, meals.diet.shape)[web.counted].mean(0)  # [predators, prey]
    predators, prey = np.nonzero(suitability)
    links = _labels(web.food.classes, "predator", predators) | _labels(web.food.classes, "prey", prey)
    tables = {"suitability": pd.DataFrame(links | {"suitability": suitability[predators, prey]})}
    tables |= _predation_tables(solution, web, suitability)
    if web.food.diet:
        tables["diet_fit"] = _diet_fit(web, solution.problem.data.years, np.asarray(meals.diet))
    return tables


def _labels(classes: Classes, role: str, positions: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of the name and the age of the classes at these positions, as "predator" or "prey"."""
    names, ages = np.array(classes.labels, object)[positions].reshape(-1, 2).T
    return {role: names, f"{role}_age": ages if None in ages else ages.astype(int)}


def _predation_tables(
    solution: Solution, web: FoodWebSpecification, suitability: np.ndarray
) -> dict[str, pd.DataFrame]:
    """Each species' M2 and consumption of each stock that it eats, in that stock's years: by age, and in all."""
    logs = solution.values.predation
    errors = solution.errors.predation
    assert logs is not None and errors is not None
    classes = web.food.classes
    calendar_years = solution.problem.data.years
    species_names = np.array(list(classes.of), object)
    stock_names = np.array(list(classes.stocks), object)
    stock_of_class = np.repeat(np.arange(len(stock_names)), web.food.n_ages)  # [prey]

    eats = np.array([suitability[ages].any(0) for ages in classes.of.values()])  # [species, prey]
    is_shown = web.is_modelled[:, None, stock_of_class] & eats  # [years, species, prey]
    years, species, prey = np.nonzero(is_shown)
    at_age = {
        "predator": species_names[species],
        "prey": stock_names[stock_of_class[prey]],
        "year": calendar_years[years],
        "age": _labels(classes, "prey", prey)["prey_age"],
        **interval("m2", logs.m2[is_shown], errors.m2[is_shown]),
        **interval("consumption", logs.consumption[is_shown], errors.consumption[is_shown]),
    }

    is_shown = is_shown @ np.eye(len(stock_names))[stock_of_class] > 0  # [years, species, stocks]
    years, species, stocks = np.nonzero(is_shown)
    by_year = {
        "predator": species_names[species],
        "prey": stock_names[stocks],
        "year": calendar_years[years],
        **interval("m2", logs.m2_of_stock[is_shown], errors.m2_of_stock[is_shown]),
        **interval("consumption", logs.consumption_of_stock[is_shown], errors.consumption_of_stock[is_shown]),
    }
    return {
        name: pd.DataFrame(columns).sort_values(["predator", "prey"], kind="stable", ignore_index=True)
        for name, columns in (("predation_at_age", at_age), ("predation_by_year", by_year))
    }


def _diet_fit(web: FoodWebSpecification, calendar_years: np.ndarray, predicted: np.ndarray) -> pd.DataFrame:
    """`predicted` is [years, predators, prey]. A pooled diet is set against the mean of the years."""
    diet = web.food.diet
    assert diet is not None
    observed = diet.shares
    sample_size = diet.sample_size
    is_seen = diet.is_seen & web.counted[:, None]
    if diet.is_pooled:
        predicted = predicted[web.counted].mean(0, keepdims=True)
        observed = observed[:1]
        sample_size = sample_size[:1]
        is_seen = is_seen.any(0, keepdims=True)

    is_shown = is_seen[..., None] & ((observed > 0) | (predicted > SMALLEST_SHARE_SHOWN))
    years, predators, prey = np.nonzero(is_shown)
    columns = _labels(web.food.classes, "predator", predators) | _labels(web.food.classes, "prey", prey)
    if not diet.is_pooled:
        columns["year"] = calendar_years[years]
    expected = np.maximum(predicted[is_shown], 1e-300)
    size = sample_size[years, predators]
    columns["observed"] = observed[is_shown]
    columns["predicted"] = expected
    columns["sample_size"] = size
    columns["residual"] = (observed[is_shown] - expected) / np.sqrt(expected * (1 - expected) / size)
    return pd.DataFrame(columns)


def with_predators(
    of_stock: dict[str, pd.DataFrame], of_food_web: dict[str, pd.DataFrame], name: str
) -> dict[str, pd.DataFrame]:
    """The tables of the stock of this `name`, with its predators among the sources of its removals and mortality."""
    tables = dict(of_stock)
    for table, of_predation in (("removals", "predation_by_year"), ("mortality_by_source", "predation_at_age")):
        rows = of_food_web[of_predation]
        rows = rows[rows["prey"] == name].rename(columns={"predator": "source"}).assign(kind="predator")
        rows = rows.rename(columns=lambda column: column.replace("m2", "rate").replace("consumption", "removals"))
        if len(rows):
            tables[table] = pd.concat([tables[table], rows[tables[table].columns]], ignore_index=True)
    return tables
