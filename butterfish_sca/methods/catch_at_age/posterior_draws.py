"""A posterior's saved draws, which are by name, as the vectors θ and u of the problem that was sampled."""

import numpy as np

from butterfish_sca.fitting.problem import Problem
from butterfish_sca.results.draws import Draws


def effect_places(problem: Problem) -> dict[str, int]:
    """Each random effect's place in u, by its label among the draws."""
    places = {}
    for block, positions in zip(problem.layout.blocks, problem.layout.block_positions, strict=True):
        for (row, column), place in np.ndenumerate(positions):
            places[f"{block.name}[{row},{column}]"] = place
    return places


def vectors_of(problem: Problem, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """θ and u, with a row for each draw of every chain. The problem is one for sampling."""
    count = draws.values["lp"].size
    theta = np.tile(problem.theta(), (count, 1))
    by_name = draws.pooled("parameter")
    for name, values in by_name.items():
        theta[:, problem.positions[name]] = np.vectorize(problem.parameters[name].to_theta)(values)

    effects = np.zeros((count, problem.structure.pattern.size))
    if problem.layout.blocks:
        by_label = draws.pooled("random_effect")
        for label, place in effect_places(problem).items():
            effects[:, place] = by_label[label]
    return theta, effects
