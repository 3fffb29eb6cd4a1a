"""What projections and the system's equilibria need of a joint model, beside each stock's own inputs."""

import numpy as np

from butterfish_sca.config.run import Run
from butterfish_sca.config.schema import SystemPointSettings
from butterfish_sca.config.system_settings import elasticity_by_stock
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.forms.recruitment import StockRecruit
from butterfish_sca.management.reference_points import per_recruit
from butterfish_sca.management.reference_points.system import DrawnStock, DrawnSystem, SteadySystem
from butterfish_sca.model.stock_model import Model
from butterfish_sca.numerics import tree, xp
from butterfish_sca.population.averaging_years import DEFAULT_AVERAGING_YEARS
from butterfish_sca.population.food_web.future import DrawnFood, FutureFood
from butterfish_sca.population.food_web.suitability import SuitabilityBySize
from butterfish_sca.population.numbers import Population


def drawn_food(model: Model, populations: list[Population]) -> DrawnFood | None:
    """One draw's errors and preferences, and the food that its predators have been finding. This is compiled."""
    web = model.food_web
    if web is None:
        return None
    preference = []
    if isinstance(web.suitability, SuitabilityBySize):
        preference = [web.suitability.log_vulnerability, web.suitability.log_ratio, web.suitability.log_spread]

    suitable_food = model.meals(populations).suitable_food[:, : sum(web.n_ages)]  # [years, prey classes]
    usual_food = []
    for stock, first_year, its_food in zip(model.stocks, model.first_years, web.by_stock(suitable_food), strict=True):
        usual_food.append(stock.reference.average_years @ its_food[first_year : first_year + len(stock.years)])
    return DrawnFood(web.errors, preference, xp.log(xp.concatenate(usual_food)), xp.log(suitable_food[-1]))


def drawn_system(model: Model, populations: list[Population]) -> DrawnSystem:
    """One draw's average rates, recruitment and food, for the system's equilibrium. This is compiled."""
    stocks = []
    for stock, population in zip(model.stocks, populations, strict=True):
        mean = per_recruit.averages(stock, population)
        recent_f = stock.reference.average_years @ population.mortality.f
        drawn = DrawnStock(
            m1=mean.m1,
            m2=mean.m2,
            pattern=mean.pattern,
            landed_weight=mean.landed_weight,
            recruits=mean.recruits,
            recruitment_effect=mean.recruitment_effect,
            curve_parameters=tree.flatten(population.cycle.recruitment)[0],
            recent_multiplier=stock.fishing.reported.plain_mean(recent_f),
        )
        stocks.append(drawn)
    return DrawnSystem(stocks, drawn_food(model, populations))


def system_for_limits(model: Model, populations: list[Population]) -> DrawnSystem | None:
    """None unless a stock takes its limit or its target from the system."""
    is_needed = any(stock.reference.uses_the_system for stock in model.stocks)
    return drawn_system(model, populations) if is_needed else None


def future_food(problem: Problem, model: Model) -> FutureFood | None:
    """A stock's ration is that of its own averaging years, and another predator's that of the last five."""
    food = problem.data.food
    if model.food_web is None or food is None:
        return None
    rations = []
    for position, stock in enumerate(problem.stocks):
        its_rations = food.ration[problem.data.is_modelled[:, position], food.classes.of[stock.name]]
        rations.append(model.stocks[position].reference.average_years @ its_rations)
    recent = slice(-DEFAULT_AVERAGING_YEARS, None)
    others = slice(food.classes.n_prey, None)
    return FutureFood(
        web=model.food_web,
        ration=np.concatenate([*rations, food.ration[recent, others].mean(0)]),
        other_weight=food.weight[recent, others].mean(0),
        other_numbers=food.other_numbers[len(problem.data.years) :],  # they run on for the longest projection
    )


def steady_system(problem: Problem, run: Run, drawn: DrawnSystem) -> SteadySystem:
    """With these rows, under the settings of this `run`."""
    settings = run.config.system_points or SystemPointSettings()
    # All that is taken from this model is data, which is the same at any values of its parameters.
    model = problem.layout.bind(problem.theta(), problem.effects())
    with np.errstate(all="ignore"):
        populations = model.populations()
        averages = list(map(per_recruit.averages, model.stocks, populations))
    curves = []
    for population in populations:
        function = population.cycle.recruitment
        curves.append(function if isinstance(function, StockRecruit) and settings.recruitment == "curve" else None)
    elasticity = np.repeat(elasticity_by_stock(run), [stock.n_ages for stock in model.stocks])
    return SteadySystem(drawn, averages, curves, future_food(problem, model), elasticity)
