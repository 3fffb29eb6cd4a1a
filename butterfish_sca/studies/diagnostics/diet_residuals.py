"""Residuals of the predators' diets, which come after all the stocks' own data.

A sample's prey classes are taken in turn, and other food last. Each count is then binomial among those that are left,
as in an age composition. Yearly diets allow for what is uncertain in the prey's biomass, and fitted ones are
predicted from the earlier years' alone. A pooled diet is set against the mean of the years' at the estimates.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import scipy

from butterfish_sca.config.food import Food
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.model.stock_model import Model
from butterfish_sca.numerics import Array, xp
from butterfish_sca.observations.base import Label, OneStep
from butterfish_sca.observations.diets import YearlyDiets
from butterfish_sca.population.food_web.feeding import Meals
from butterfish_sca.studies.diagnostics.one_step import SignalMoments, filtered

STEP = 1e-6  # in log biomass, for the signals' slopes
COLUMNS = ["predator", "predator_age", "prey", "prey_age", "year", "residual"]


def with_diets_before(model: Model, year: int) -> Model:
    """With any fitted yearly diets masked from this year on. A pooled one says nothing of the random effects."""
    return replace(model, diets=model.diets.before(year)) if isinstance(model.diets, YearlyDiets) else model


def diet_residuals(solution: Solution, random: np.random.Generator) -> tuple[pd.DataFrame, list[str]]:
    """The table, which is empty without diets that have sample sizes; and notices."""
    web = solution.problem.food_web
    if web is None or web.food.diet is None:
        return pd.DataFrame(), []
    food = web.food
    diet = web.food.diet
    is_counted = diet.is_seen & web.counted[:, None]  # [years, predators]
    has_size = is_counted & (diet.sample_size >= 1)

    notices = []
    if (is_counted & ~has_size).any():
        notices.append("Diets without a sample size have no residuals.")
    if diet.is_pooled and food.method == "mean-diet":
        notices.append("The suitability is made to give the pooled diet, so its residuals are near 0 and test nothing.")

    predicted = np.asarray(solution.model.meals(solution.populations).diet)  # [years, predators, prey]
    n_impossible = ((diet.shares > 0) & (predicted == 0) & has_size[..., None]).any(0).sum()
    if n_impossible:
        notices.append(f"{n_impossible} pairs of ages are in the diets but have no suitability, and so no residual.")

    rows = []
    if diet.is_pooled:
        shares = predicted[web.counted].mean(0)
        year = int(web.counted.argmax())  # any will do, as all have the same sample
        rows = _sample_rows(food, year, has_size[year], shares[None], np.zeros((0, 0)), random)
    elif has_size.any():
        n_prey = food.classes.n_prey
        moments = SignalMoments(solution, "prey biomass", _log_prey_biomass, n_prey)
        for year in np.flatnonzero(has_size.any(1)).tolist():
            earlier = with_diets_before(solution.problem.model, year)
            log_biomass, covariance = moments.given(earlier, list(range(year * n_prey, (year + 1) * n_prey)))
            shares = _shares_around(solution.model, year, log_biomass)
            of_year = _sample_rows(food, year, has_size[year], shares, covariance, random)
            rows += [row | {"year": solution.problem.data.years[year]} for row in of_year]

    table = pd.DataFrame(rows, columns=COLUMNS, dtype=object).astype({"residual": float})
    return (table.drop(columns="year") if diet.is_pooled else table.astype({"year": int})), notices


def _log_prey_biomass(model: Model) -> Array:
    """[years · prey]"""
    return xp.log(model.meals(model.populations()).prey_biomass + 1e-300).ravel()


def _shares_around(model: Model, year: int, log_biomass: np.ndarray) -> np.ndarray:
    """[1 + prey, predators, prey]: a year's diets at this biomass, and after a small step in that of each prey."""
    assert model.food_web is not None
    steps = STEP * np.eye(1 + len(log_biomass), len(log_biomass), -1)
    return np.asarray(Meals.of(np.zeros(()), np.exp(log_biomass + steps), model.food_web.choice(np.array(year))).diet)


def _sample_rows(
    food: Food, year: int, has_size: np.ndarray, shares: np.ndarray, covariance: np.ndarray, random: np.random.Generator
) -> list[dict[str, object]]:
    """Those of one year. `shares` is as `_shares_around` gives it, and `covariance` is that of the log biomass.

    A pooled diet has only the first row of `shares`, and an empty covariance.
    """
    assert food.diet is not None
    size = np.round(np.nan_to_num(food.diet.sample_size[year]))[:, None]
    counted_so_far = np.round(size * food.diet.shares[year].cumsum(1))  # [predators, prey]
    counts = np.diff(counted_so_far, prepend=0)
    n_remaining = size - counted_so_far + counts
    predators, prey = np.nonzero(has_size[:, None] & (shares[0] > 0) & (n_remaining > 0))

    share_after = np.maximum(1 - shares.cumsum(-1), 1e-15)
    signals = np.log(shares[:, predators, prey] / share_after[:, predators, prey])  # [1 + prey, cells]
    slopes = (signals[1:] - signals[0]) / STEP
    observations = [
        OneStep(cell_number, Label(year, "", "diet"), _binomial(counts[cell], n_remaining[cell]), is_count=True)
        for cell_number, cell in enumerate(zip(predators, prey, strict=True))
    ]
    residuals = filtered(observations, signals[0], slopes.T @ covariance @ slopes, random)

    rows: list[dict[str, object]] = []
    for predator, its_prey, residual in zip(predators, prey, residuals, strict=True):
        labels = (*food.classes.labels[predator], *food.classes.labels[its_prey])
        rows.append(dict(zip(COLUMNS, labels, strict=False)) | {"residual": residual})
    return rows


def _binomial(count: float, size: float) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
    """From shares, to the probabilities below this count and at it."""
    below = partial(scipy.stats.binom.cdf, count - 1, size)
    at_count = partial(scipy.stats.binom.pmf, count, size)
    return lambda shares: (below(shares), at_count(shares))
