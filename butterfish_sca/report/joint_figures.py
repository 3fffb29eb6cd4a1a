"""Figures of a joint fit: who eats whom, and how much."""

import numpy as np

from butterfish_sca.report.drawing.marks import KEY_SIZE, Shape, Text
from butterfish_sca.report.drawing.scales import Scale
from butterfish_sca.report.drawing.sketch import Panel, Sketch
from butterfish_sca.report.style import (
    GREY,
    Source,
    band,
    brief,
    finish,
    looks,
    panels,
    swatch,
)
from butterfish_sca.results.numbers import number


def _looks(source: Source) -> dict[str, dict[str, str]]:
    """Each stock and predator has the same in every figure."""
    others = source.tables.get("predation_by_year", {"predator": []})["predator"]
    return dict(zip(dict.fromkeys([*source.summary["stocks"], *others]), looks(), strict=False))


def food_web(source: Source) -> Sketch:
    eaten = source["predation_by_year"].groupby(["predator", "prey"], sort=False)["consumption"].mean()
    biomass, styles = source["timeseries"].groupby("stock")["biomass"].mean(), _looks(source)
    angles = -np.pi / 2 + 2 * np.pi * np.arange(len(styles)) / len(styles)
    places = dict(zip(styles, np.column_stack([1.5 * np.cos(angles), np.sin(angles)]), strict=True))
    figure, (axes,) = panels(1, height=5)
    axes.x, axes.y = Scale("", -3.1, 3.1, ticks={}), Scale("", -1.8, 1.8, ticks={})
    axes.has_frame = False
    for (predator, prey), amount in eaten.items():
        start, end, colour = places[prey], places[predator], styles[predator]["colour"]
        width = 0.8 + 7 * np.sqrt(amount / eaten.max())
        x, y = _ring(axes, start, colour, width) if predator == prey else _arrow(axes, start, end, colour, width)
        axes.texts.append(Text(x, y, number(amount), KEY_SIZE, frame="white"))
    axes.title = (
        f"Arrows run from prey to predator, with the mean eaten in a year ({source.summary['units']['biomass']})"
    )
    for name, (x, y) in places.items():
        size = f"{number(biomass[name])} {source.summary['units']['biomass']}" if name in biomass else "numbers given"
        axes.texts.append(Text(x, y, f"{brief(name)}\n{size}", frame=styles[name]["colour"]))
    return figure


def _ring(axes: Panel, place: np.ndarray, colour: str, width: float) -> np.ndarray:
    """Returns the place for its label."""
    outward, angles = place / np.linalg.norm(place), np.linspace(0, 2 * np.pi, 60)
    x, y = place + 0.3 * outward
    axes.line(x + 0.275 * np.cos(angles), y + 0.275 * np.sin(angles), colour, width=width)
    return place + 0.58 * outward


def _arrow(axes: Panel, start: np.ndarray, end: np.ndarray, colour: str, width: float) -> np.ndarray:
    """It bends, to keep clear of one that runs the other way. Returns the place for its label."""
    clear = min(0.45 / float(np.linalg.norm(end - start)), 0.3)
    along = np.linspace(clear, 1 - clear, 41)[:, None]
    curve = start + along * (end - start) + 0.3 * along * (1 - along) * (end - start)[::-1] * [1, -1]
    head = (0.06 + 0.02 * width) * (curve[-1] - curve[-2]) / np.linalg.norm(curve[-1] - curve[-2])
    shaft = curve[np.linalg.norm(curve - curve[-1], axis=1) > 0.7 * np.linalg.norm(head)]
    axes.line(shaft[:, 0], shaft[:, 1], colour, width=width)
    corners = curve[-1] + np.array([0 * head, *(side * head[::-1] * [1, -1] - head for side in (-0.5, 0.5))])
    axes.add(Shape(corners[:, 0], corners[:, 1], colour))
    return curve[15]


def biomass(source: Source) -> Sketch:
    stocks, styles = list(source["timeseries"].groupby("stock", sort=False)), _looks(source)
    figure, axes = panels(len(stocks), 3)
    for each, (name, own) in zip(axes, stocks, strict=True):
        band(each, own, "biomass", colour=styles[name]["colour"])
        finish(each, "Year", f"Biomass ({source.summary['units']['biomass']})", name)
    return figure


def predation(source: Source) -> Sketch:
    at_age, styles = source["predation_at_age"], _looks(source)
    prey = list(at_age.groupby("prey", sort=False))
    figure, axes = panels(2 * len(prey), 2)
    for (name, own), rates, amounts in zip(prey, axes[::2], axes[1::2], strict=True):
        age = own.groupby("age")["m2"].sum().idxmax()
        for each, rows, column in ((rates, own[own["age"] == age], "m2"), (amounts, own, "consumption")):
            wide = rows.pivot_table(column, "year", "predator", aggfunc="sum", sort=False)
            each.stack(wide.index, {styles[predator]["colour"]: wide[predator] for predator in wide}, alpha=0.8)
        history = source["timeseries"][source["timeseries"]["stock"] == name]
        amounts.line(history["year"], history["catch"], "black", width=1)
        finish(rates, "Year", source.label("m2"), f"{name}, age {age}")
        finish(amounts, "Year", source.label("consumption"), f"{name}, all ages")
    for name in dict.fromkeys(at_age["predator"]):
        swatch(axes[0], brief(f"By {name}"), styles[name]["colour"], alpha=0.8)
    axes[0].line([], [], "black", "The catch", width=1)
    figure.keys = axes[0].keys
    return figure


def diet_fit(source: Source) -> Sketch:
    table, styles = source["diet_fit"], _looks(source)
    predators = list(table.groupby("predator", sort=False))
    figure, axes = panels(len(predators), 3, height=3)
    for each, (name, own) in zip(axes, predators, strict=True):
        for prey, rows in own.groupby("prey", sort=False):
            each.dots(rows["observed"], rows["predicted"], styles[prey]["colour"], alpha=0.6)
        diagonal = [0, own[["observed", "predicted"]].max(axis=None)]
        each.line(diagonal, diagonal, GREY, width=0.8)
        finish(each, "Observed share", "Predicted share", f"The diet of {name}", from_zero=False)
    for prey in dict.fromkeys(table["prey"]):
        axes[0].dots([], [], styles[prey]["colour"], brief(prey))
    figure.keys = axes[0].keys
    return figure
