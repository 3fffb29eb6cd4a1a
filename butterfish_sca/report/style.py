"""What all figures share: colours, panels, bands and legends.

Here and in the figures, sizes and shares that only decide how a figure looks were chosen by eye.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import cycle, product
from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.report.data import FigureData
from butterfish_sca.report.drawing.marks import GREY, Dots, LegendEntry, Shape
from butterfish_sca.report.drawing.sketch import Panel, Sketch, Values
from butterfish_sca.results.fit import overfished_below
from butterfish_sca.results.numbers import number

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
YELLOW = "#F0E442"  # too pale for a line
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
# For more lines than those can tell apart: from Paul Tol's muted set.
MORE_COLOURS = ("#332288", "#999933", "#882255", "#44AA99", "#AA4499", "#117733")
PALE = "#BBBBBB"
DASHES = ("-", "--", ":", "-.")  # as matplotlib names them

Z95 = 1.96  # standard errors on each side of a 95% interval
LONGEST_NAME = 70  # characters
HIGHEST_BAND = 4  # an interval is cut off at this times the largest estimate
LARGEST_BUBBLE = 4  # a bubble's area stops growing at this times that in the legend

Look = dict[str, Any]  # a line's colour and dashes


def new_figure(count: int, columns: int = 1, height: float = 2.5, share_x: bool = False) -> tuple[Sketch, list[Panel]]:
    """A figure and its `count` empty panels, which fill rows of so many `columns`. `height` is a row's, in inches."""
    if not count:
        raise ValueError("there is nothing to show")
    columns = min(columns, count)
    panels = [Panel() for _ in range(count)]
    if share_x:
        for place, panel in enumerate(panels):
            panel.x.seen = panels[0].x.seen
            panel.x.has_numbers = place >= count - columns  # if none is below it
    n_rows = math.ceil(count / columns)
    return Sketch(panels, columns, height * n_rows + 0.3), panels


def label_axes(panel: Panel, x: str, y: str, title: str = "", from_zero: bool = True) -> None:
    """Label a panel. One that shares the x axis of the panel below leaves that label to it."""
    panel.x.label = x if panel.x.has_numbers else ""
    panel.y.label = y
    panel.title = brief(title)
    panel.x.is_whole = x in ("Year", "Jitter", "Age")
    if from_zero:
        panel.y.start = 0


def brief(name: object) -> str:
    """A user's name for something, on one line and short enough for a label."""
    text = " ".join(str(name).split())
    return text if len(text) <= LONGEST_NAME else text[: LONGEST_NAME - 3] + "..."


def looks() -> Iterator[Look]:
    """Gives colours and dashes without end, so that many lines stay apart."""
    for dashes, colour in cycle(product(DASHES, COLOURS + MORE_COLOURS)):
        yield {"colour": colour, "dashes": dashes}


def split_by(table: pd.DataFrame, column: str | list[str]) -> list[tuple[Any, pd.DataFrame]]:
    """Each value of the column with its rows, in the table's order."""
    return list(table.groupby(column, sort=False))


def groups(table: pd.DataFrame, column: str) -> Iterator[tuple[Any, pd.DataFrame, Look]]:
    """Gives each value of the column with its rows, and a look for them."""
    for (name, rows), look in zip(split_by(table, column), looks(), strict=False):
        yield name, rows, look


def band(
    panel: Panel,
    table: pd.DataFrame,
    name: str,
    x: str = "year",
    colour: str = BLUE,
    bounds: Sequence[str] = (),
    **line: Any,
) -> None:
    """Draw the column `name` as a line, with its interval if it has one. A wild interval is cut off.

    The interval is in the columns `bounds`, or by default in NAME_lower and NAME_upper.
    """
    lower_column, upper_column = bounds or (f"{name}_lower", f"{name}_upper")
    if lower_column in table:
        upper = table[upper_column]
        top = HIGHEST_BAND * table[name].abs().max()
        panel.area(table[x], table[lower_column], np.minimum(upper.to_numpy(float), top), colour, alpha=0.15)
        if upper.max() > top:
            panel.notes.append(f"The interval is cut off; it reaches {number(upper.max())}")
    panel.line(table[x], table[name], colour, **line)


def observed_points(panel: Panel, x: Values, y: Values, lower: Values, upper: Values, colour: str = "black") -> None:
    """Draw points with their 95% intervals."""
    panel.spans((x, x), (lower, upper), colour, width=0.6)
    panel.dots(x, y, colour, "Observed, 95%", size=3)


def observed_with_se(panel: Panel, x: Values, y: Values, se: Values, colour: str = "black") -> None:
    """Draw points with 95% intervals from their standard errors."""
    observed_points(panel, x, y, y - Z95 * se, y + Z95 * se, colour)


def stems(panel: Panel, x: Values, heights: Values) -> None:
    """Draw bars from zero: blue above it, and red below."""
    panel.bars(x, heights, np.where(heights > 0, BLUE, VERMILION).tolist())
    panel.level(0, "black", width=0.6)


def swatch(panel: Panel, label: str, colour: str, alpha: float = 1.0) -> None:
    """Add an area's entry to the legend."""
    panel.keys.append(LegendEntry(label, [Shape(np.zeros(0), np.zeros(0), colour, alpha)]))


def raise_top(panel: Panel, least: float) -> None:
    """Make the y axis reach at least this high."""
    _, top = panel.y.limits
    panel.y.end = max(top, least)


def ssb_lines(panel: Panel, data: FigureData) -> None:
    """Draw the target SSB, if there is one, and the threshold below which the stock is overfished."""
    target = data.criteria.b_target
    if target is not None:
        panel.level(target, GREY, data.criteria.target_name, dashes="--", width=1)
        panel.level(target * overfished_below(data.summary), VERMILION, "Overfished below this", dashes=":", width=1)
        raise_top(panel, 1.25 * target)


def bubbles(panel: Panel, table: pd.DataFrame, column: str, unit: float, along: str = "age") -> None:
    """Draw a column by year and `along`, as bubbles that are filled above zero and hollow below.

    Their areas follow the values. The bubble in the legend stands for `unit`.
    """
    x = table["year"].to_numpy(float)
    y = table[along].to_numpy(float)
    values = table[column].to_numpy(float)
    crowding = max(len(set(x)), 2.5 * len(set(y)), 1)
    unit_diameter = math.sqrt(min(150, 6000 / crowding))  # points
    diameters = unit_diameter * np.sqrt(np.minimum(np.abs(values) / unit, LARGEST_BUBBLE))

    def draw(chosen: np.ndarray, label: str, sample: Dots) -> None:
        panel.add(sample._replace(x=x[chosen], y=y[chosen], size=diameters[chosen]))
        panel.keys.append(LegendEntry(label, [sample]))

    has_negatives = (values < 0).any()
    draw(values > 0, f"+{unit:g}" if has_negatives else f"{unit:g}", Dots(x, y, BLUE, unit_diameter, alpha=0.6))
    if has_negatives:
        draw(values < 0, f"−{unit:g}", Dots(x, y, VERMILION, unit_diameter, hollow=True))
    largest = table[column].abs().max()
    if largest > LARGEST_BUBBLE * unit:
        panel.notes.append(f"Bubbles stop growing at {LARGEST_BUBBLE * unit:g}; the largest is {number(largest)}")
    panel.shows_keys = True
    panel.y.is_whole = True
    panel.y.margin = 0.14
