"""Figures of the predators' inputs, and of a combined index."""

import numpy as np
import pandas as pd

from butterfish_sca.report.data import FigureData
from butterfish_sca.report.drawing.scales import CIVIDIS, ColourBar, Scale
from butterfish_sca.report.drawing.sketch import Panel, Sketch
from butterfish_sca.report.style import (
    BLUE,
    GREY,
    ORANGE,
    VERMILION,
    band,
    brief,
    groups,
    label_axes,
    new_figure,
)


def _crosses(panel: Panel, rows: pd.DataFrame, column: str, label: str) -> None:
    """Mark some years' values as doubtful."""
    panel.dots(rows["year"], rows[column], VERMILION, label, shape="x", size=9)
    panel.shows_keys = True


def consumption(data: FigureData) -> Sketch:
    """Total consumption with its interval, and below it each predator's part."""
    total = data["consumption"]
    figure, (total_panel, predator_panel) = new_figure(2, share_x=True, height=2.8)
    band(total_panel, total, "consumption_mt", bounds=("lower", "upper"), marker="o")
    incomplete = total[~total["complete"]]
    if len(incomplete):
        _crosses(total_panel, incomplete, "consumption_mt", "Some predator-seasons missing")
    base = 0.0
    for name, rows, look in groups(data["consumption_by_predator"], "predator"):
        eaten = rows["consumption_mt"].fillna(0).to_numpy()
        predator_panel.bars(rows["year"], eaten, look["colour"], base, hatched=look["dashes"] != "-", label=brief(name))
        base = base + eaten
    label_axes(total_panel, "Year", data.label("consumption"))
    label_axes(predator_panel, "Year", data.label("consumption"))
    figure.keys = predator_panel.keys
    return figure


def consumption_by_length(data: FigureData) -> Sketch:
    """A line for each length class of prey."""
    figure, (panel,) = new_figure(1, height=3.2)
    for min_cm, rows, look in groups(data["consumption_by_length"], "min_cm"):
        panel.line(rows["year"], rows["consumption_mt"], **look, label=f"{min_cm:g} to {rows['max_cm'].iloc[0]:g} cm")
    label_axes(panel, "Year", data.label("consumption"))
    figure.keys = panel.keys
    return figure


def diet_matrix(data: FigureData) -> Sketch:
    """Each prey's share of each predator's diet, as coloured squares."""
    matrix = data["diet_matrix"].pivot(index="predator", columns="prey", values="share")
    figure, (panel,) = new_figure(1, height=1.8 + 0.35 * len(matrix))
    rows, columns = np.indices(matrix.shape).reshape(2, -1)
    bar = ColourBar(Scale("Share of the diet by weight (%)", start=0), CIVIDIS[::-1])
    panel.x = Scale("Prey", ticks=dict(enumerate(map(brief, matrix.columns))), slanted=True)
    panel.y = Scale("Predator", len(matrix) - 0.5, -0.5, ticks=dict(enumerate(map(brief, matrix.index))))
    panel.tiles(columns, rows, 100 * matrix.to_numpy().ravel(), bar)
    return figure


def diversity(data: FigureData) -> Sketch:
    """How the diversity of each predator's diet levels off with more stomachs."""
    figure, (panel,) = new_figure(1, height=3.4)
    for name, rows, look in groups(data["diversity"], "predator"):
        panel.line(rows["stomachs"], rows["diversity"], **look, label=brief(name))
    panel.upright(data.summary["min_stomachs"], GREY, "Minimum sample", dashes="--")
    label_axes(panel, "Stomachs", "Cumulative Shannon diversity")
    figure.keys = panel.keys
    return figure


def prey_at_age(data: FigureData) -> Sketch:
    """Each age's share of the prey, and its weight."""
    table = data["prey_at_age"]
    figure, (share_panel, weight_panel) = new_figure(2, 2, height=3)
    share_panel.bars(table["age"] - 0.2, table["share_of_numbers"], BLUE, width=0.4, label="By number")
    share_panel.bars(table["age"] + 0.2, table["share_of_weight"], ORANGE, width=0.4, label="By weight")
    share_panel.shows_keys = True
    label_axes(share_panel, "Age", "Share of the prey")
    weight_panel.line(table["age"], table["weight_kg"], BLUE, marker="o")
    label_axes(weight_panel, "Age", "Mean weight of one eaten (kg)")
    return figure


def abundance(data: FigureData) -> Sketch:
    """Each predator's numbers or biomass, with any outliers marked."""
    table = data["abundance"]
    column = "abundance" if "abundance" in table else "biomass_mt"
    label = "Abundance (fish)" if "abundance" in table else "Biomass (mt)"
    predators = list(table.groupby("predator"))
    figure, panels = new_figure(len(predators), 2)
    for panel, (predator, rows) in zip(panels, predators, strict=True):
        band(panel, rows, column)
        if rows["outlier"].any():
            _crosses(panel, rows[rows["outlier"]], column, "Outlier")
        label_axes(panel, "Year", label, predator)
    return figure


def combined_index(data: FigureData) -> Sketch:
    """The combined index, over the surveys that it is made from."""
    figure, (panel,) = new_figure(1, height=4)
    for name, rows, look in groups(data["relative_indices"], "survey"):
        index = rows["relative_index"]
        geometric_mean = np.exp(np.log(index).mean())
        panel.line(rows["year"], index / geometric_mean, **look, width=0.7, alpha=0.7, label=brief(name))
    band(panel, data["combined_index"], "index", colour="black", bounds=("lower", "upper"), width=2, label="Combined")
    label_axes(panel, "Year", "Index over its geometric mean")
    figure.keys = panel.keys
    return figure
