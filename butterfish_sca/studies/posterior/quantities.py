"""From the sampler's draws of θ and u to quantities by name."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from butterfish_sca.fitting.derived_quantities import ModelQuantities
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.solution import Solution, propagator
from butterfish_sca.fitting.tables.estimates import all_points, yearly_quantities
from butterfish_sca.forms.parameters import Role
from butterfish_sca.inference.nuts import ChainSegment
from butterfish_sca.methods.catch_at_age.posterior_draws import effect_places
from butterfish_sca.results.columns import is_zero
from butterfish_sca.results.draws import Draws


class StockDraws(NamedTuple):
    """One stock's quantities by name, on their natural scales."""

    yearly: dict[str, np.ndarray]  # [chains, draws, years]
    points: dict[str, np.ndarray]  # [chains, draws]


class DrawnQuantities(NamedTuple):
    stocks: list[StockDraws]
    parameters: dict[str, np.ndarray]  # by name, [chains, draws]

    @classmethod
    def of(cls, fitted: Solution, problem: Problem, theta: np.ndarray, effects: np.ndarray) -> "DrawnQuantities":
        """From θ and u, [chains, draws, ...], of the `problem` that was sampled."""
        n_chains, n_draws = theta.shape[:2]

        def named(batch: ModelQuantities) -> list[tuple[OrderedDict[str, np.ndarray], ...]]:
            by_stock = []  # of ordered dicts, as JAX would sort plain ones
            for stock, quantities in zip(fitted.stocks, batch.stocks, strict=True):
                yearly = yearly_quantities(stock.context, quantities.log)
                by_stock.append(tuple(map(OrderedDict, (yearly, all_points(stock, quantities.log)))))
            return by_stock

        def natural(logs_by_name: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
            return {
                name: np.where(is_zero(logs), 0.0, np.exp(logs)).reshape(n_chains, n_draws, *logs.shape[1:])
                for name, logs in logs_by_name.items()
            }

        theta_rows = theta.reshape(n_chains * n_draws, -1)
        effect_rows = effects.reshape(n_chains * n_draws, -1)
        logs_by_stock = propagator(problem).at_points(theta_rows, effect_rows, (), keep=named)
        parameters = {
            name: np.vectorize(parameter.shown)(theta[..., problem.positions[name]])
            for name, parameter in problem.parameters.items()
            if parameter.free or parameter.role is Role.INPUT_ERROR  # those that follow the draws are not free
        }
        return cls([StockDraws(natural(yearly), natural(points)) for yearly, points in logs_by_stock], parameters)


def saved_draws(problem: Problem, quantities: DrawnQuantities, block: ChainSegment) -> Draws:
    """The draws as posterior.nc has them. In a joint fit, each stock's name comes before its quantities'."""
    values = {"parameter": np.stack(list(quantities.parameters.values()), -1)}
    axes = {"parameter": "name"}
    labels: dict[str, list[Any]] = {"name": list(quantities.parameters)}
    for stock, drawn in zip(problem.stocks, quantities.stocks, strict=True):
        values |= {stock.full_name(name): draws for name, draws in (drawn.yearly | drawn.points).items()}
        axes |= dict.fromkeys(map(stock.full_name, drawn.yearly), stock.full_name("year"))
        labels[stock.full_name("year")] = stock.inputs.stock.years.tolist()
    places = effect_places(problem)
    if places:
        values["random_effect"] = block.effects[..., list(places.values())]
        axes["random_effect"] = "effect"
        labels["effect"] = list(places)
    # Seven digits are far more than the sampling error leaves, and halve the files.
    values = {name: draws.astype(np.float32) for name, draws in values.items()}
    of_sampler = {"lp": -block.nll, "diverging": block.diverging, "energy": block.energy, "n_steps": block.n_steps}
    return Draws(values | of_sampler, axes, labels)
