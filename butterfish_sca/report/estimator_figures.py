"""Figures of the inputs that are estimated before a fit."""

import numpy as np
import pandas as pd

from butterfish_sca.report.drawing.scales import CIVIDIS, ColourBar, Scale
from butterfish_sca.report.drawing.sketch import Panel, Sketch
from butterfish_sca.report.style import (
    BLUE,
    GREY,
    ORANGE,
    VERMILION,
    Source,
    band,
    brief,
    finish,
    groups,
    panels,
)


def _crosses(axes: Panel, rows: pd.DataFrame, column: str, label: str) -> None:
    axes.dots(rows["year"], rows[column], VERMILION, label, shape="x", size=9)
    axes.shows_keys = True


def consumption(source: Source) -> Sketch:
    total = source["consumption"]
    figure, (overall, by_predator) = panels(2, share_x=True, height=2.8)
    band(overall, total, "consumption_mt", bounds=("lower", "upper"), marker="o")
    if len(partial := total[~total["complete"]]):
        _crosses(overall, partial, "consumption_mt", "Some predator-seasons missing")
    base = 0.0
    for name, own, look in groups(source["consumption_by_predator"], "predator"):
        eaten = own["consumption_mt"].fillna(0).to_numpy()
        by_predator.bars(own["year"], eaten, look["colour"], base, hatched=look["dashes"] != "-", label=brief(name))
        base = base + eaten
    finish(overall, "Year", source.label("consumption"))
    finish(by_predator, "Year", source.label("consumption"))
    figure.keys = by_predator.keys
    return figure


def consumption_by_length(source: Source) -> Sketch:
    figure, (axes,) = panels(1, height=3.2)
    table = source["consumption_by_length"]
    for low, own, look in groups(table, "min_cm"):
        axes.line(own["year"], own["consumption_mt"], **look, label=f"{low:g} to {own['max_cm'].iloc[0]:g} cm")
    finish(axes, "Year", source.label("consumption"))
    figure.keys = axes.keys
    return figure


def diet_matrix(source: Source) -> Sketch:
    matrix = source["diet_matrix"].pivot(index="predator", columns="prey", values="share")
    figure, (axes,) = panels(1, height=1.8 + 0.35 * len(matrix))
    rows, columns = np.indices(matrix.shape).reshape(2, -1)
    bar = ColourBar(Scale("Share of the diet by weight (%)", start=0), CIVIDIS[::-1])
    axes.x = Scale("Prey", ticks=dict(enumerate(map(brief, matrix.columns))), slanted=True)
    axes.y = Scale("Predator", len(matrix) - 0.5, -0.5, ticks=dict(enumerate(map(brief, matrix.index))))
    axes.tiles(columns, rows, 100 * matrix.to_numpy().ravel(), bar)
    return figure


def diversity(source: Source) -> Sketch:
    figure, (axes,) = panels(1, height=3.4)
    for name, own, look in groups(source["diversity"], "predator"):
        axes.line(own["stomachs"], own["diversity"], **look, label=brief(name))
    axes.upright(source.summary["min_stomachs"], GREY, "Minimum sample", dashes="--")
    finish(axes, "Stomachs", "Cumulative Shannon diversity")
    figure.keys = axes.keys
    return figure


def prey_at_age(source: Source) -> Sketch:
    table = source["prey_at_age"]
    figure, (shares, weights) = panels(2, 2, height=3)
    shares.bars(table["age"] - 0.2, table["share_of_numbers"], BLUE, width=0.4, label="By number")
    shares.bars(table["age"] + 0.2, table["share_of_weight"], ORANGE, width=0.4, label="By weight")
    shares.shows_keys = True
    finish(shares, "Age", "Share of the prey")
    weights.line(table["age"], table["weight_kg"], BLUE, marker="o")
    finish(weights, "Age", "Mean weight of one eaten (kg)")
    return figure


def abundance(source: Source) -> Sketch:
    name, label = (
        ("abundance", "Abundance (fish)") if "abundance" in source["abundance"] else ("biomass_mt", "Biomass (mt)")
    )
    predators = list(source["abundance"].groupby("predator"))
    figure, axes = panels(len(predators), 2)
    for each, (predator, own) in zip(axes, predators, strict=True):
        band(each, own, name)
        if own["outlier"].any():
            _crosses(each, own[own["outlier"]], name, "Outlier")
        finish(each, "Year", label, predator)
    return figure


def combined_index(source: Source) -> Sketch:
    figure, (axes,) = panels(1, height=4)
    for name, own, look in groups(source["relative_indices"], "survey"):
        level = np.exp(np.log(own["relative_index"]).mean())
        axes.line(own["year"], own["relative_index"] / level, **look, width=0.7, alpha=0.7, label=brief(name))
    band(
        axes,
        source["combined_index"],
        "index",
        colour="black",
        bounds=("lower", "upper"),
        width=2,
        label="Combined",
    )
    finish(axes, "Year", "Index over its geometric mean")
    figure.keys = axes.keys
    return figure
