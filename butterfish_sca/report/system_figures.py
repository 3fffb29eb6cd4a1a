"""Figures of the whole system's equilibria."""

import numpy as np
import pandas as pd

from butterfish_sca.report.data import FigureData
from butterfish_sca.report.drawing.sketch import Panel, Sketch
from butterfish_sca.report.style import COLOURS, brief, label_axes, new_figure, split_by

N_LINES = 6  # in a panel, of the grid's steps


def trade_off(data: FigureData) -> Sketch:
    """For each prey and predator: the prey's yield and SSB against its own F, at several of the predator's.

    The predator's yield beside them shows what fishing the prey costs it.
    """
    unit = data.summary["units"]["biomass"]
    pairs = split_by(data["system_trade_off"], ["prey", "predator"])
    figure, panels = new_figure(3 * len(pairs), 3, height=3)
    for row, ((prey, predator), grid) in enumerate(pairs):
        of_yield, of_ssb, of_predator = panels[3 * row : 3 * row + 3]
        _lines(of_yield, grid, "prey_yield")
        _lines(of_ssb, grid, "prey_ssb")
        _lines(of_predator, grid, "predator_yield")
        x_label = brief(f"F of {prey}")
        label_axes(of_yield, x_label, f"Yield ({unit})", f"Yield of {prey}")
        label_axes(of_ssb, x_label, f"SSB ({unit})", f"SSB of {prey}")
        label_axes(of_predator, x_label, f"Yield ({unit})", f"Yield of {predator}, by its F")
        of_predator.shows_keys = True
    return figure


def _lines(panel: Panel, grid: pd.DataFrame, column: str) -> None:
    """The grid is square, and runs through the prey's F for each of the predator's."""
    n_steps = round(np.sqrt(len(grid)))
    shown_steps = np.linspace(0, n_steps - 1, N_LINES).round().astype(int)
    for step, colour in zip(shown_steps, COLOURS, strict=True):
        line = grid.iloc[step * n_steps : (step + 1) * n_steps]
        panel.line(line["prey_f"], line[column], colour, f"F {line['predator_f'].mean():.2g}")
