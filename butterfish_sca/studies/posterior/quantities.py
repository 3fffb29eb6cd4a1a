"""From the sampler's draws of θ and u to quantities by name."""

from collections import OrderedDict
from typing import NamedTuple

import numpy as np

from butterfish_sca.fitting.derived_quantities import ModelQuantities
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.solution import Solution, propagator
from butterfish_sca.fitting.tables.estimates import all_points, yearly_quantities
from butterfish_sca.inference.nuts import Block
from butterfish_sca.methods.catch_at_age.posterior_draws import effect_places
from butterfish_sca.results.columns import is_zero
from butterfish_sca.results.draws import Draws


class DrawnQuantities(NamedTuple):
    """By name, on their natural scales."""

    yearly: dict[str, np.ndarray]  # [chains, draws, years]
    points: dict[str, np.ndarray]  # [chains, draws]
    parameters: dict[str, np.ndarray]  # [chains, draws]

    @classmethod
    def of(cls, fitted: Solution, problem: Problem, theta: np.ndarray, effects: np.ndarray) -> "DrawnQuantities":
        """From θ and u, [chains, draws, ...], of the `problem` that was sampled."""
        stock = fitted.stocks[0]

        def named(batch: ModelQuantities) -> tuple[OrderedDict[str, np.ndarray], ...]:  # JAX would sort a plain dict
            logs = batch.stocks[0].log
            return OrderedDict(yearly_quantities(stock.context, logs)), OrderedDict(all_points(stock, logs))

        n_chains, n_draws = theta.shape[:2]
        theta_rows = theta.reshape(n_chains * n_draws, -1)
        effect_rows = effects.reshape(n_chains * n_draws, -1)
        log_yearly, log_points = propagator(problem).at_points(theta_rows, effect_rows, (), keep=named)

        def natural(logs: np.ndarray) -> np.ndarray:
            return np.where(is_zero(logs), 0.0, np.exp(logs)).reshape(n_chains, n_draws, *logs.shape[1:])

        return cls(
            yearly={name: natural(logs) for name, logs in log_yearly.items()},
            points={name: natural(logs) for name, logs in log_points.items()},
            parameters={
                free.name: np.vectorize(free.shown)(theta[..., problem.positions[free.name]]) for free in problem.free
            },
        )


def saved_draws(problem: Problem, quantities: DrawnQuantities, block: Block) -> Draws:
    """The draws as posterior.nc has them."""
    values = {"parameter": np.stack(list(quantities.parameters.values()), -1), **quantities.yearly, **quantities.points}
    axes = {"parameter": "name"} | dict.fromkeys(quantities.yearly, "year")
    labels = {"name": list(quantities.parameters), "year": problem.data.years.tolist()}
    places = effect_places(problem)
    if places:
        values["random_effect"] = block.effects[..., list(places.values())]
        axes["random_effect"] = "effect"
        labels["effect"] = list(places)
    # Seven digits are far more than the sampling error leaves, and halve the files.
    values = {name: draws.astype(np.float32) for name, draws in values.items()}
    of_sampler = {"lp": -block.nll, "diverging": block.diverging, "energy": block.energy, "n_steps": block.n_steps}
    return Draws(values | of_sampler, axes, labels)
