"""From the sampler's draws to quantities by name, and from a saved fit's names back again."""

from collections import OrderedDict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from butterfish_sca.fitting.derived_quantities import Reports
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.solution import Solution, propagator
from butterfish_sca.fitting.tables.columns import is_zero
from butterfish_sca.fitting.tables.estimates import council_points, further_points, named_points, yearly_quantities
from butterfish_sca.inference.nuts import Block
from butterfish_sca.results.draws import Draws


class Quantities(NamedTuple):
    """By name, on their natural scales."""

    yearly: dict[str, np.ndarray]  # [chains, draws, years]
    points: dict[str, np.ndarray]  # [chains, draws]
    parameters: dict[str, np.ndarray]  # [chains, draws]

    @classmethod
    def of(cls, fitted: Solution, problem: Problem, theta: np.ndarray, effects: np.ndarray) -> "Quantities":
        """From [chains, draws, ...] of the `problem` that was sampled."""

        def named(reports: Reports) -> tuple[OrderedDict[str, np.ndarray], ...]:  # JAX would sort a plain dict
            (found,) = reports.stocks
            points = (
                council_points(problem, found.log) | named_points(found.log.points) | further_points(fitted, found.log)
            )
            return OrderedDict(yearly_quantities(problem, found.log)), OrderedDict(points)

        shape = theta.shape[:2]
        theta_rows, effect_rows = (each.reshape(shape[0] * shape[1], -1) for each in (theta, effects))
        yearly, points = propagator(problem).at_points(theta_rows, effect_rows, (), keep=named)

        def natural(logs: np.ndarray) -> np.ndarray:
            return np.where(is_zero(logs), 0.0, np.exp(logs)).reshape(*shape, *logs.shape[1:])

        return cls(
            {name: natural(logs) for name, logs in yearly.items()},
            {name: natural(logs) for name, logs in points.items()},
            {p.name: np.vectorize(p.shown)(theta[..., problem.positions[p.name]]) for p in problem.free},
        )


def _effects(problem: Problem) -> Iterator[tuple[str, int]]:
    """Each random effect's label, and its place in u."""
    for block, places in zip(problem.assembly.blocks, problem.assembly.block_positions, strict=True):
        for (row, column), place in np.ndenumerate(places):
            yield f"{block.name}[{row},{column}]", place


def named_draws(problem: Problem, found: Quantities, block: Block) -> Draws:
    values = {"parameter": np.stack(list(found.parameters.values()), -1), **found.yearly, **found.points}
    axes = {"parameter": "name"} | dict.fromkeys(found.yearly, "year")
    labels = {"name": list(found.parameters), "year": problem.inputs.stock.years.tolist()}
    if effects := dict(_effects(problem)):
        values["random_effect"] = block.effects[..., list(effects.values())]
        axes["random_effect"], labels["effect"] = "effect", list(effects)
    # Seven digits are far more than the sampling error leaves, and halve the files.
    values = {name: each.astype(np.float32) for name, each in values.items()}
    of_sampler = {"lp": -block.nll, "diverging": block.diverging, "energy": block.energy, "n_steps": block.n_steps}
    return Draws(values | of_sampler, axes, labels)


def points_of(problem: Problem, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """θ and u of a problem that is for sampling, with a row for each draw."""
    count = draws.values["lp"].size
    theta, effects = np.tile(problem.theta(), (count, 1)), np.zeros((count, problem.structure.pattern.size))
    parameters = draws.pooled("parameter")
    for p in problem.free:
        theta[:, problem.positions[p.name]] = np.vectorize(p.to_theta)(parameters[p.name])
    if problem.assembly.blocks:
        by_label = draws.pooled("random_effect")
        for label, place in _effects(problem):
            effects[:, place] = by_label[label]
    return theta, effects
