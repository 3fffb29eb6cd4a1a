"""Figures of a joint fit: who eats whom, and how much."""

import numpy as np
import pandas as pd

from butterfish_sca.report.data import FigureData
from butterfish_sca.report.drawing.marks import KEY_SIZE, Shape, Text
from butterfish_sca.report.drawing.scales import Scale
from butterfish_sca.report.drawing.sketch import Panel, Sketch
from butterfish_sca.report.style import (
    GREY,
    Z95,
    band,
    brief,
    label_axes,
    looks,
    new_figure,
    split_by,
    swatch,
)
from butterfish_sca.results.numbers import number


def _colours(data: FigureData) -> dict[str, str]:
    """The colour of each stock and other predator, which is the same in every figure."""
    names = list(data.summary["stocks"])
    if "predation_by_year" in data.tables:
        names += list(data["predation_by_year"]["predator"])
    return {name: look["colour"] for name, look in zip(dict.fromkeys(names), looks(), strict=False)}


def food_web(data: FigureData) -> Sketch:
    """The stocks and other predators around an ellipse, with an arrow from each prey to each of its predators."""
    eaten = data["predation_by_year"].groupby(["predator", "prey"], sort=False)["consumption"].mean()
    mean_biomass = data["timeseries"].groupby("stock")["biomass"].mean()
    unit = data.summary["units"]["biomass"]
    colours = _colours(data)
    angles = -np.pi / 2 + 2 * np.pi * np.arange(len(colours)) / len(colours)
    places = dict(zip(colours, np.column_stack([1.5 * np.cos(angles), np.sin(angles)]), strict=True))  # each is (x, y)

    figure, (panel,) = new_figure(1, height=5)
    panel.x = Scale("", -3.1, 3.1, ticks={})
    panel.y = Scale("", -1.8, 1.8, ticks={})
    panel.has_frame = False
    panel.title = f"Arrows run from prey to predator, with the mean eaten in a year ({unit})"
    for (predator, prey), amount in eaten.items():
        width = 0.8 + 7 * np.sqrt(amount / eaten.max())
        if predator == prey:
            x, y = _ring(panel, places[prey], colours[predator], width)
        else:
            x, y = _arrow(panel, places[prey], places[predator], colours[predator], width)
        panel.texts.append(Text(x, y, number(amount), KEY_SIZE, frame="white"))
    for name, (x, y) in places.items():
        size = f"{number(mean_biomass[name])} {unit}" if name in mean_biomass else "numbers given"
        panel.texts.append(Text(x, y, f"{brief(name)}\n{size}", frame=colours[name]))
    return figure


def _ring(panel: Panel, place: np.ndarray, colour: str, width: float) -> np.ndarray:
    """Draw a circle just outside a stock that eats its own young. Returns the place for its label."""
    outward = place / np.linalg.norm(place)
    x, y = place + 0.3 * outward
    angles = np.linspace(0, 2 * np.pi, 60)
    panel.line(x + 0.275 * np.cos(angles), y + 0.275 * np.sin(angles), colour, width=width)
    return place + 0.58 * outward


def _turned(vector: np.ndarray) -> np.ndarray:
    """The vector, turned clockwise through a right angle."""
    return vector[::-1] * [1, -1]


def _arrow(panel: Panel, start: np.ndarray, end: np.ndarray, colour: str, width: float) -> np.ndarray:
    """Draw an arrow that bends, to keep clear of one that runs the other way. Returns the place for its label."""
    straight = end - start
    clearance = min(0.45 / float(np.linalg.norm(straight)), 0.3)  # of the way, at each end
    along = np.linspace(clearance, 1 - clearance, 41)[:, None]
    curve = start + along * straight + 0.3 * along * (1 - along) * _turned(straight)  # [points, 2]

    tip = curve[-1]
    head = (0.06 + 0.02 * width) * (tip - curve[-2]) / np.linalg.norm(tip - curve[-2])  # from its base to the tip
    shaft = curve[np.linalg.norm(curve - tip, axis=1) > 0.7 * np.linalg.norm(head)]
    panel.line(shaft[:, 0], shaft[:, 1], colour, width=width)
    half_base = 0.5 * _turned(head)
    corners = tip + np.array([0 * head, -half_base - head, half_base - head])
    panel.add(Shape(corners[:, 0], corners[:, 1], colour))
    return curve[15]


def biomass(data: FigureData) -> Sketch:
    """Each stock's biomass."""
    stocks = split_by(data["timeseries"], "stock")
    colours = _colours(data)
    figure, panels = new_figure(len(stocks), 3)
    for panel, (name, rows) in zip(panels, stocks, strict=True):
        band(panel, rows, "biomass", colour=colours[name])
        label_axes(panel, "Year", f"Biomass ({data.summary['units']['biomass']})", name)
    return figure


def predation(data: FigureData) -> Sketch:
    """For each prey, by predator: M2 at the age that is eaten most, and the weight eaten beside the catch."""
    table = data["predation_at_age"]
    colours = _colours(data)
    prey = split_by(table, "prey")
    figure, panels = new_figure(2 * len(prey), 2)

    def stack_by_predator(panel: Panel, rows: pd.DataFrame, column: str) -> None:
        wide = rows.pivot_table(column, "year", "predator", aggfunc="sum", sort=False)  # [years, predators]
        panel.stack(wide.index, {colours[predator]: wide[predator] for predator in wide}, alpha=0.8)

    for (name, rows), m2_panel, weight_panel in zip(prey, panels[::2], panels[1::2], strict=True):
        age = rows.groupby("age")["m2"].sum().idxmax()
        stack_by_predator(m2_panel, rows[rows["age"] == age], "m2")
        label_axes(m2_panel, "Year", data.label("m2"), f"{name}, age {age}")
        stack_by_predator(weight_panel, rows, "consumption")
        series = data.rows("timeseries", "stock", name)
        weight_panel.line(series["year"], series["catch"], "black", width=1)
        label_axes(weight_panel, "Year", data.label("consumption"), f"{name}, all ages")
    for name in table["predator"].unique():
        swatch(panels[0], brief(f"By {name}"), colours[name], alpha=0.8)
    panels[0].line([], [], "black", "The catch", width=1)
    figure.keys = panels[0].keys
    return figure


def diet_fit(data: FigureData) -> Sketch:
    """Each predator's predicted diet shares against the observed ones."""
    table = data["diet_fit"]
    colours = _colours(data)
    predators = split_by(table, "predator")
    figure, panels = new_figure(len(predators), 3, height=3)
    for panel, (name, diet) in zip(panels, predators, strict=True):
        for prey, rows in split_by(diet, "prey"):
            panel.dots(rows["observed"], rows["predicted"], colours[prey], alpha=0.6)
        diagonal = [0, diet[["observed", "predicted"]].max(axis=None)]
        panel.line(diagonal, diagonal, GREY, width=0.8)
        label_axes(panel, "Observed share", "Predicted share", f"The diet of {name}", from_zero=False)
    for prey in table["prey"].unique():
        panels[0].dots([], [], colours[prey], brief(prey))
    figure.keys = panels[0].keys
    return figure


def diet_residuals(data: FigureData) -> Sketch:
    """Each predator's, by year; or for a pooled diet, by the prey's age."""
    table = data["diet_residuals"]
    colours = _colours(data)
    along, label = ("year", "Year") if "year" in table else ("prey_age", "Age")
    predators = split_by(table, "predator")
    figure, panels = new_figure(len(predators), 3, height=3)
    for panel, (name, diet) in zip(panels, predators, strict=True):
        for prey, rows in split_by(diet, "prey"):
            panel.dots(rows[along].astype(float), rows["residual"], colours[prey], alpha=0.6)
        for level in (-Z95, Z95):
            panel.level(level, GREY, dashes="--", width=0.8)
        label_axes(panel, label, "Residual", f"The diet of {name}", from_zero=False)
    for prey in table["prey"].unique():
        panels[0].dots([], [], colours[prey], brief(prey))
    figure.keys = panels[0].keys
    return figure
