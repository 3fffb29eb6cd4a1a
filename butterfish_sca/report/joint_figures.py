"""Figures of a joint fit: who eats whom, and how much."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Arc, FancyArrowPatch

from butterfish_sca.report.style import GREY, Source, band, brief, finish, legend_below, looks, named, panels
from butterfish_sca.results.words import number


def _looks(source: Source) -> dict[str, dict[str, str]]:
    """Each stock and predator has the same in every figure."""
    others = source.tables.get("predation_by_year", {"predator": []})["predator"]
    return dict(zip(dict.fromkeys([*source.summary["stocks"], *others]), looks(), strict=False))


def food_web(source: Source) -> Figure:
    eaten = source["predation_by_year"].groupby(["predator", "prey"], sort=False)["consumption"].mean()
    biomass, styles = source["timeseries"].groupby("stock")["biomass"].mean(), _looks(source)
    angles = -np.pi / 2 + 2 * np.pi * np.arange(len(styles)) / len(styles)
    places = dict(zip(styles, np.column_stack([1.5 * np.cos(angles), np.sin(angles)]), strict=True))
    figure, (axes,) = panels(1, height=5)
    axes.set(xlim=(-2.7, 2.7), ylim=(-1.75, np.sin(angles).max() + 0.75), aspect="equal")
    axes.set_axis_off()
    plate = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
    for (predator, prey), amount in eaten.items():
        start, end, colour = places[prey], places[predator], styles[predator]["color"]
        width = 0.8 + 7 * np.sqrt(amount / eaten.max())
        if predator == prey:
            outward = start / np.linalg.norm(start)
            axes.add_patch(Arc(start + 0.3 * outward, 0.55, 0.55, color=colour, linewidth=width))
            middle = start + 0.58 * outward
        else:
            look = {"arrowstyle": "-|>", "mutation_scale": 12 + 2 * width, "shrinkA": 42, "shrinkB": 42}
            axes.add_patch(
                FancyArrowPatch(start, end, connectionstyle="arc3,rad=0.15", color=colour, linewidth=width, **look)
            )
            middle = 0.58 * start + 0.42 * end + 0.073 * (end - start)[::-1] * [1, -1]
        axes.text(middle[0], middle[1], number(amount), ha="center", va="center", size=8.5, bbox=plate)
    for name, place in places.items():
        size = f"{number(biomass[name])} {source.summary['units']['biomass']}" if name in biomass else "numbers given"
        box = {"boxstyle": "round,pad=0.5", "facecolor": "white", "edgecolor": styles[name]["color"], "linewidth": 2}
        axes.text(place[0], place[1], f"{brief(name)}\n{size}", ha="center", va="center", bbox=box)
    return figure


def biomass(source: Source) -> Figure:
    stocks, styles = list(source["timeseries"].groupby("stock", sort=False)), _looks(source)
    figure, axes = panels(len(stocks), 3)
    for each, (name, own) in zip(axes, stocks, strict=True):
        band(each, own, "biomass", colour=styles[name]["color"])
        finish(each, "Year", f"Biomass ({source.summary['units']['biomass']})", name)
    return figure


def predation(source: Source) -> Figure:
    at_age, styles = source["predation_at_age"], _looks(source)
    prey = list(at_age.groupby("prey", sort=False))
    figure, axes = panels(2 * len(prey), 2)
    for (name, own), rates, amounts in zip(prey, axes[::2], axes[1::2], strict=True):
        age = own.groupby("age")["m2"].sum().idxmax()
        for each, rows, column in ((rates, own[own["age"] == age], "m2"), (amounts, own, "consumption")):
            wide = rows.pivot_table(column, "year", "predator", aggfunc="sum", sort=False)
            each.stackplot(wide.index, wide.T, colors=[styles[predator]["color"] for predator in wide], alpha=0.8)
        history = source["timeseries"][source["timeseries"]["stock"] == name]
        amounts.plot(history["year"], history["catch"], color="black", linewidth=1)
        finish(rates, "Year", source.label("m2"), f"{name}, age {age}")
        finish(amounts, "Year", source.label("consumption"), f"{name}, all ages")
    for name in dict.fromkeys(at_age["predator"]):
        axes[0].fill_between([], [], color=styles[name]["color"], alpha=0.8, label=named(f"By {name}"))
    axes[0].plot([], [], color="black", linewidth=1, label="The catch")
    legend_below(figure, axes[0], 5)
    return figure


def diet_fit(source: Source) -> Figure:
    table, styles = source["diet_fit"], _looks(source)
    predators = list(table.groupby("predator", sort=False))
    figure, axes = panels(len(predators), 3, height=3)
    for each, (name, own) in zip(axes, predators, strict=True):
        for prey, rows in own.groupby("prey", sort=False):
            each.plot(rows["observed"], rows["predicted"], "o", color=styles[prey]["color"], alpha=0.6, clip_on=False)
        each.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        finish(each, "Observed share", "Predicted share", f"The diet of {name}")
    for prey in dict.fromkeys(table["prey"]):
        axes[0].plot([], [], "o", color=styles[prey]["color"], label=named(prey))
    legend_below(figure, axes[0], 6)
    return figure
