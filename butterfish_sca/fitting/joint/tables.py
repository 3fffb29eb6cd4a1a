"""Who ate what in a joint fit, and how that compares with the diets."""

import numpy as np
import pandas as pd

from butterfish_sca.data.food import Classes
from butterfish_sca.fitting.joint.problem import JointProblem
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.fitting.tables.columns import interval
from butterfish_sca.model.joint.food_web import FoodWeb, Meals
from butterfish_sca.model.joint.inputs import Food


def meals_of(solution: Solution) -> Meals:
    """In every year."""
    web = solution.model.interaction
    assert isinstance(web, FoodWeb)
    with np.errstate(all="ignore"):
        return web.all_meals(*solution.model.on_all_years(solution.model.populations()))


def _labels(classes: Classes, role: str, positions: np.ndarray) -> dict[str, np.ndarray]:
    names, ages = np.array(classes.labels, object)[positions].reshape(-1, 2).T
    return {role: names, f"{role}_age": ages if None in ages else ages.astype(int)}


def food_tables(solution: Solution, problem: JointProblem, food: Food) -> dict[str, pd.DataFrame]:
    meals, classes, years = meals_of(solution), food.classes, problem.joint.years
    suitability = np.broadcast_to(meals.suitability, meals.diet.shape)[problem.counted].mean(0)
    predator, prey = np.nonzero(suitability)
    links = _labels(classes, "predator", predator) | _labels(classes, "prey", prey)
    tables = {"suitability": pd.DataFrame(links | {"suitability": suitability[predator, prey]})}
    values, errors = solution.propagator.estimate(solution.optimum, lambda reports: reports.eaten)
    assert values is not None and errors is not None
    names, stocks = np.array(list(classes.of), object), np.array(problem.names, object)
    eats = np.array([suitability[own].any(0) for own in classes.of.values()])  # [predators, prey classes]
    owner = np.repeat(np.arange(len(stocks)), [len(ages) for ages in classes.stocks.values()])
    where = problem.joint.is_modelled[:, None, owner] & eats
    year, predator, prey = np.nonzero(where)
    labels = {"predator": names[predator], "prey": stocks[owner[prey]], "year": years[year]}
    at_age = labels | {"age": _labels(classes, "prey", prey)["prey_age"]}
    for name in ("m2", "consumption"):
        at_age |= interval(name, getattr(values, name)[where], getattr(errors, name)[where])
    where = (where @ np.eye(len(stocks))[owner]) > 0
    year, predator, prey = np.nonzero(where)
    totals = {"predator": names[predator], "prey": stocks[prey], "year": years[year]}
    totals |= interval("m2", values.main_m2[where], errors.main_m2[where])
    totals |= interval("consumption", values.total[where], errors.total[where])
    for name, columns in (("predation_at_age", at_age), ("predation_by_year", totals)):
        tables[name] = pd.DataFrame(columns).sort_values(["predator", "prey"], kind="stable", ignore_index=True)
    return tables | ({"diet_fit": _diet_fit(problem, food, np.asarray(meals.diet))} if food.diet else {})


def _diet_fit(problem: JointProblem, food: Food, predicted: np.ndarray) -> pd.DataFrame:
    """A pooled diet is set against the mean of the years. Shares that are next to nothing in both are left out."""
    assert food.diet is not None
    observed, is_seen, size, is_pooled = food.diet
    is_seen = is_seen & problem.counted[:, None]
    if is_pooled:
        predicted = predicted[problem.counted].mean(0, keepdims=True)
        observed, is_seen, size = observed[:1], is_seen.any(0, keepdims=True), size[:1]
    where = is_seen[..., None] & ((observed > 0) | (predicted > 1e-4))
    year, predator, prey = np.nonzero(where)
    columns = _labels(food.classes, "predator", predator) | _labels(food.classes, "prey", prey)
    columns |= {} if is_pooled else {"year": problem.joint.years[year]}
    seen, expected, size = observed[where], np.maximum(predicted[where], 1e-300), size[year, predator]
    residual = (seen - expected) / np.sqrt(expected * (1 - expected) / size)
    return pd.DataFrame(columns | {"observed": seen, "predicted": expected, "sample_size": size, "residual": residual})


def with_predators(own: dict[str, pd.DataFrame], joint: dict[str, pd.DataFrame], name: str) -> dict[str, pd.DataFrame]:
    """A stock's tables by source, with a row for each that eats it."""

    def added(table: str, eaten: str) -> pd.DataFrame:
        rows = joint[eaten][joint[eaten]["prey"] == name].rename(columns={"predator": "source"}).assign(kind="predator")
        rows = rows.rename(columns=lambda key: key.replace("m2", "rate").replace("consumption", "removals"))
        return pd.concat([own[table], rows[own[table].columns]], ignore_index=True) if len(rows) else own[table]

    return own | {
        "removals": added("removals", "predation_by_year"),
        "mortality_by_source": added("mortality_by_source", "predation_at_age"),
    }
