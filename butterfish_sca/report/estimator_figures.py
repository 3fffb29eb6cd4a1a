"""Figures of the inputs that are estimated before a fit."""

import numpy as np
from matplotlib.figure import Figure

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
    legend_below,
    named,
    panels,
)


def consumption(source: Source) -> Figure:
    total = source["consumption"]
    figure, (overall, by_predator) = panels(2, share_x=True, height=2.8)
    band(overall, total, "consumption_mt", bounds=("lower", "upper"), marker="o")
    if len(partial := total[~total["complete"]]):
        overall.plot(
            partial["year"],
            partial["consumption_mt"],
            "x",
            color=VERMILION,
            markersize=9,
            label="Some predator-seasons missing",
        )
        overall.legend()
    base = 0.0
    for name, own, look in groups(source["consumption_by_predator"], "predator"):
        eaten = own["consumption_mt"].fillna(0).to_numpy()
        by_predator.bar(
            own["year"],
            eaten,
            bottom=base,
            color=look["color"],
            hatch="///" if look["linestyle"] != "-" else "",
            label=named(name),
        )
        base = base + eaten
    finish(overall, "", source.label("consumption"))
    finish(by_predator, "Year", source.label("consumption"))
    legend_below(figure, by_predator, 5)
    return figure


def consumption_by_length(source: Source) -> Figure:
    figure, (axes,) = panels(1, height=3.2)
    table = source["consumption_by_length"]
    for low, own, look in groups(table, "min_cm"):
        axes.plot(own["year"], own["consumption_mt"], **look, label=f"{low:g} to {own['max_cm'].iloc[0]:g} cm")
    finish(axes, "Year", source.label("consumption"))
    legend_below(figure, axes, 6)
    return figure


def diet_matrix(source: Source) -> Figure:
    matrix = source["diet_matrix"].pivot(index="predator", columns="prey", values="share")
    figure, (axes,) = panels(1, height=1.8 + 0.35 * len(matrix))
    figure.colorbar(
        axes.imshow(100 * matrix.to_numpy(), cmap="cividis", aspect="auto", vmin=0),
        label="Share of the diet by weight (%)",
    )
    axes.set_xticks(np.arange(matrix.shape[1]), map(brief, matrix.columns), rotation=30, ha="right")
    axes.set_yticks(np.arange(len(matrix)), map(brief, matrix.index))
    axes.grid(False)
    axes.set(xlabel="Prey", ylabel="Predator")
    return figure


def diversity(source: Source) -> Figure:
    figure, (axes,) = panels(1, height=3.4)
    for name, own, look in groups(source["diversity"], "predator"):
        axes.plot(own["stomachs"], own["diversity"], **look, label=named(name))
    axes.axvline(source.summary["min_stomachs"], color=GREY, linestyle="--", label="Minimum sample")
    finish(axes, "Stomachs", "Cumulative Shannon diversity")
    legend_below(figure, axes, 5)
    return figure


def prey_at_age(source: Source) -> Figure:
    table = source["prey_at_age"]
    figure, (shares, weights) = panels(2, 2, height=3)
    shares.bar(table["age"] - 0.2, table["share_of_numbers"], 0.4, color=BLUE, label="By number")
    shares.bar(table["age"] + 0.2, table["share_of_weight"], 0.4, color=ORANGE, label="By weight")
    shares.legend()
    finish(shares, "Age", "Share of the prey")
    weights.plot(table["age"], table["weight_kg"], "o-", color=BLUE)
    finish(weights, "Age", "Mean weight of one eaten (kg)")
    for each in (shares, weights):
        each.set_xticks(table["age"])
    return figure


def abundance(source: Source) -> Figure:
    name, label = (
        ("abundance", "Abundance (fish)") if "abundance" in source["abundance"] else ("biomass_mt", "Biomass (mt)")
    )
    predators = list(source["abundance"].groupby("predator"))
    figure, axes = panels(len(predators), 2)
    for each, (predator, own) in zip(axes, predators, strict=True):
        band(each, own, name)
        if own["outlier"].any():
            each.plot(
                own["year"][own["outlier"]],
                own[name][own["outlier"]],
                "x",
                color=VERMILION,
                markersize=9,
                label="Outlier",
            )
            each.legend()
        finish(each, "Year", label, predator)
    return figure


def combined_index(source: Source) -> Figure:
    figure, (axes,) = panels(1, height=4)
    for name, own, look in groups(source["relative_indices"], "survey"):
        level = np.exp(np.log(own["relative_index"]).mean())
        axes.plot(own["year"], own["relative_index"] / level, **look, linewidth=0.7, alpha=0.7, label=named(name))
    band(
        axes,
        source["combined_index"],
        "index",
        colour="black",
        bounds=("lower", "upper"),
        linewidth=2,
        label="Combined",
    )
    finish(axes, "Year", "Index over its geometric mean")
    legend_below(figure, axes, 5)
    return figure
