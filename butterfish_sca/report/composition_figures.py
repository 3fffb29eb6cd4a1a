"""Observed against predicted compositions, of ages or of lengths."""

import math

import numpy as np

from butterfish_sca.report.drawing.marks import SMALL_SIZE, Text
from butterfish_sca.report.drawing.scales import Scale
from butterfish_sca.report.drawing.sketch import Panel, Sketch
from butterfish_sca.report.style import BLUE, GREY, Source, brief, finish, observed, panels


def by_year(source: Source, name: str, kind: str) -> Sketch:
    """One panel holds all the years' small ones."""
    table = source["compositions" if kind == "age" else "length_compositions"]
    table = table[table["source"] == name]
    seen, predicted = table["observed"].to_numpy(), table["predicted"].to_numpy()
    bins, (years, place) = np.unique(table[kind]), np.unique(table["year"], return_inverse=True)
    columns = 8 if len(bins) <= 12 else 5
    rows, top = math.ceil(len(years) / columns), np.nanmax([seen, predicted])

    def across(values: np.ndarray) -> np.ndarray:
        return np.interp(values, bins[[0, -1]], [0.08, 0.88])

    marked = bins[np.unique([0, (len(bins) - 1) // 2, len(bins) - 1])]
    plus = source.summary["ages"][-1] if kind == "age" else None
    ticks = {
        column + x: f"{each:g}{'+' * int(each == plus)}"
        for column in range(min(columns, len(years)))
        for x, each in zip(across(marked), marked, strict=True)
    }
    axes = Panel(
        Scale(kind.capitalize(), 0, columns, ticks=ticks, tick_size=SMALL_SIZE),
        Scale("Proportion", 0.9 - rows, 0.85, ticks={0: "0", 0.75: f"{top:.2f}"}, tick_size=SMALL_SIZE),
        has_grid=False,
        has_frame=False,
    )
    left, floor = np.arange(len(years)) % columns, -(np.arange(len(years)) // columns)
    axes.spans((left + 0.04, left + 0.92), (floor, floor), "#cccccc", width=0.8)
    x, ends = left[place] + across(table[kind].to_numpy(float)), 1 + np.flatnonzero(np.diff(place))
    heights = floor[place] + 0.75 * predicted / top
    axes.line(np.insert(x, ends, np.nan), np.insert(heights, ends, np.nan), BLUE, "Predicted", width=1.2)
    axes.dots(x, floor[place] + 0.75 * seen / top, "black", "Observed", size=2.2)
    for year, x, y in zip(years, left + 0.92, floor + 0.7, strict=True):
        axes.texts.append(Text(x, y, str(year), SMALL_SIZE, GREY, "right"))
    return Sketch([axes], 1, 0.75 * rows + 1.1, f"{brief(name)}: {kind}s by year", axes.keys[::-1])


def mean_age(source: Source) -> Sketch:
    sources = list(source["mean_age"].groupby("source", sort=False))
    figure, axes = panels(len(sources), 2, height=2.1)
    for each, (name, own) in zip(axes, sources, strict=True):
        seen, reach = own["observed"].to_numpy(), 1.96 * own["se"].to_numpy()
        observed(each, own["year"], seen, seen - reach, seen + reach)
        each.line(own["year"], own["predicted"], BLUE, "Predicted")
        finish(each, "Year", "Mean age", name, from_zero=False)
    figure.keys = axes[0].keys
    return figure
