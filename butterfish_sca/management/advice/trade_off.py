"""A prey's and its predator's equilibrium yield and SSB, over a grid of their two Fs."""

from collections.abc import Collection, Sequence
from itertools import permutations

import numpy as np
import pandas as pd

from butterfish_sca.management.reference_points.system import SteadySystem
from butterfish_sca.population.fishing import HIGHEST_F

# These are judgements.
N_STEPS = 16  # along each F, from 0
REACH = 1.25  # the grid ends at this many times the highest F of any of the system's points
LOWEST_END = 0.5  # per year


def other_stocks_text(names: Sequence[str], f: np.ndarray, but_not: Collection[int]) -> str:
    """Each stock's F, [stocks], but for those at these positions."""
    others = [position for position in range(len(names)) if position not in but_not]
    return "; ".join(f"{names[position]} at F = {f[position]:.4g}" for position in others)


def trade_off_table(
    system: SteadySystem, names: Sequence[str], point_multipliers: Sequence[np.ndarray]
) -> pd.DataFrame:
    """For each stock that eats another; cannibalism gets no grid. Any other stocks are at their recent F.

    The `system` is at its estimates. `point_multipliers` has, for each of its points, each stock's mean F, [stocks].
    """
    if system.food is None or system.drawn.food is None:
        return pd.DataFrame()
    usual_weight = np.concatenate([mean.stock_weight for mean in system.averages])
    suitability = system.food.suitability(system.drawn.food, usual_weight)
    ages_of_stock = system.food.web.ages_of_stock
    among_stocks = suitability.reshape(suitability.shape[-2:])[: len(usual_weight)]
    eats = ages_of_stock @ among_stocks @ ages_of_stock.T > 0  # [predator stocks, prey stocks]

    # A point at the highest F that is tried would stretch the grid to no purpose.
    inside_range = np.where(np.array(point_multipliers) < 0.99 * HIGHEST_F, point_multipliers, 0)
    ends = np.maximum(REACH * inside_range.max(0), LOWEST_END)  # [stocks]
    predator_steps, prey_steps = np.indices((N_STEPS, N_STEPS)).reshape(2, -1) / (N_STEPS - 1)

    frames = []
    for predator, prey in permutations(range(len(names)), 2):
        if not eats[predator, prey]:
            continue
        multipliers = np.tile(system.recent_multipliers, (N_STEPS**2, 1))
        multipliers[:, prey] = prey_steps * ends[prey]
        multipliers[:, predator] = predator_steps * ends[predator]
        settled = system.at(multipliers)
        columns: dict[str, object] = {"prey": names[prey], "predator": names[predator]}
        for quantity, values in {"f": settled.f, "yield": settled.catch, "ssb": settled.ssb}.items():
            columns[f"prey_{quantity}"] = values[:, prey]
            columns[f"predator_{quantity}"] = values[:, predator]
        columns["other_stocks"] = [other_stocks_text(names, f, but_not=[prey, predator]) for f in settled.f]
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
