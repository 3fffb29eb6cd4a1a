"""A solution's tables, summary, warnings and notices: each stock's, and then those of the whole fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from butterfish_sca.config.data_checks import likely_mistakes
from butterfish_sca.config.food import Food
from butterfish_sca.fitting.cautions import cautions
from butterfish_sca.fitting.search import SearchResult
from butterfish_sca.fitting.solution import Solution, StockSolution
from butterfish_sca.fitting.summary import stock_summary
from butterfish_sca.fitting.tables.curves import curve_tables
from butterfish_sca.fitting.tables.estimates import estimate_tables, parameter_table
from butterfish_sca.fitting.tables.food import food_tables, with_predators
from butterfish_sca.fitting.tables.goodness_of_fit import (
    goodness_tables,
    likelihood_components,
    likelihood_table,
    stock_components,
)
from butterfish_sca.population.averaging_years import weight_notices
from butterfish_sca.population.food_web.feeding import most_eaten_age
from butterfish_sca.results.fit import Study, joined

Tables = dict[str, pd.DataFrame]

# The keys of a stock's summary that are the same for all stocks, and so are in a joint fit's own summary.
OF_THE_WHOLE_FIT = (
    "model",
    "estimation",
    "converged",
    "nll",
    "n_parameters",
    "n_random_effects",
    "n_integrated",
    "aic",
    "max_gradient",
    "units",
    "at_bound",
    "confounded",
    "versions",
    "checksums",
    "optimizer",
    "likelihood_digest",
)


def fit_results(solution: Solution, search: SearchResult, optimizer: str) -> Study:
    """`search` found this solution."""
    problem = solution.problem
    estimates = estimate_tables(solution)
    of_food_web = food_tables(solution)
    of_whole = {"likelihood": likelihood_table(likelihood_components(solution)), **of_food_web}
    if search.optima:
        of_whole["optima"] = search.table()

    stocks = {}
    for stock, tables in zip(solution.stocks, estimates, strict=True):
        stocks[stock.specification.name] = _stock_results(stock, tables, of_food_web, search, optimizer)
    warnings = [*problem.warnings, *search.warnings, *search.chosen.verdict.warnings]
    if problem.data.is_joint:
        return _joint_results(solution, stocks, of_whole, warnings, search)

    only = stocks[""]
    of_data = likely_mistakes(problem.run, problem.stocks[0].inputs)  # first, as they may explain all the others
    return replace(
        only,
        tables={**only.tables, **of_whole},
        warnings=list(dict.fromkeys([*of_data, *warnings, *only.warnings])),
        notices=[*only.notices, *search.notices],
    )


def _stock_results(
    stock: StockSolution, estimates: Tables, of_food_web: Tables, search: SearchResult, optimizer: str
) -> Study:
    specification = stock.specification
    tables = estimates | goodness_tables(stock)
    tables["likelihood"] = likelihood_table(stock_components(stock))
    tables |= curve_tables(stock)
    summary = stock_summary(stock, search.chosen.verdict, tables) | {"optimizer": optimizer}
    if stock.inputs.is_prey:
        tables = with_predators(tables, of_food_web, specification.name)
        summary["m2_age"] = stock.inputs.stock.ages[int(most_eaten_age(stock.population.mortality.m2).argmax())]
    warnings = likely_mistakes(specification.run, stock.inputs) + cautions(stock, tables)
    notices = [*specification.run.files.notices, *specification.samples.notices, *weight_notices(stock.context)]
    if stock.inputs.is_prey:
        notices.append(f"Its M2 is reported at age {summary['m2_age']}, where it is highest. Another run's may not be.")
    return Study("fit", tables, summary, warnings, notices)


def _joint_results(
    solution: Solution, stocks: dict[str, Study], of_whole: Tables, warnings: list[str], search: SearchResult
) -> Study:
    """The stocks' results side by side. Each stock's own are kept too, and must stand alone in its folder."""
    run = solution.problem.run
    food = solution.problem.data.food
    name = run.config.name or ", ".join(stocks)
    first_name, first = next(iter(stocks.items()))
    stacked = joined("fit", stocks, ("timeseries", "reference_points"))
    tables = {**stacked.tables, "parameters": parameter_table(solution), **of_whole}
    if "optima" in tables:
        tables["optima"] = tables["optima"].assign(stock=first_name)
    summary = {"name": name} | {key: first.summary[key] for key in OF_THE_WHOLE_FIT}

    notices = [*run.files.notices, *stacked.notices, *search.notices]
    if food and food.links.any():
        notices += _suitability_notices(food, tables)
        if not search.chosen.verdict.converged:
            hint = "Check that each stock converges alone, and that all have their catches in the same units."
            warnings = [*warnings, hint]

    membership = f"This is one stock of the joint fit {name}, whose nll and parameter count these are."
    standing_alone = {
        key: replace(
            stock,
            summary={**stock.summary, "stock_of": name},
            warnings=[*warnings, *stock.warnings],
            notices=[membership, *stock.notices],
        )
        for key, stock in stocks.items()
    }
    return Study("fit", tables, summary, warnings + stacked.warnings, notices, _stocks=standing_alone)


def _suitability_notices(food: Food, tables: Tables) -> list[str]:
    """What the intervals and estimates take for granted."""
    is_pooled = food.diet is not None and food.diet.is_pooled
    notices = _error_notices(food)
    if is_pooled and food.method == "diet":
        ratio = tables["diet_fit"]["predicted"].sum() / max(tables["diet_fit"]["observed"].sum(), 1e-300)
        notices.append(
            "A pooled diet is taken as every year's. Where a prey's biomass varies much, that overstates its size and "
            f"damps its trend. The predicted shares of the stocks are {ratio:.2f} times the observed. "
            'suitability = "mean-diet" avoids this, and so do diets by year.'
        )
    return notices


def _error_notices(food: Food) -> list[str]:
    """Which inputs count as exact, each with the key that would give it an error."""
    given = food.given_errors
    eats = food.membership @ food.links.any(1) > 0  # [species]
    has_given_numbers = np.isin(list(food.classes.of), list(food.classes.others))
    exact = []
    if (eats & (given.ration == 0)).any():
        exact.append("rations (ration_cv)")
    if (eats & has_given_numbers & (given.numbers == 0)).any():
        exact.append("given numbers of predators (predator_numbers_cv)")
    if food.method is None:
        if (eats & (given.other_food == 0)).any():
            exact.append("other food (other_food_cv)")
        if (eats & ~given.suitability.any(1)).any():
            exact.append("the suitability in its file (suitability_cv)")
    elif not food.has_diet_errors:
        exact.append("what the diets give at the estimated biomass of the prey (diet_errors)")
    elif food.diet and (np.isnan(food.diet.sample_size) & food.diet.is_seen).any():
        exact.append("diets without a sample size (a column sample_size, or suitability_cv)")
    if not exact:
        return []
    return [f"The intervals take these as exact, and so may be too narrow, most of all for M2: {'; '.join(exact)}."]
