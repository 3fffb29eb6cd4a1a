"""Observed against predicted compositions, of ages or of lengths."""

import math

import numpy as np

from butterfish_sca.report.data import FigureData, age_text
from butterfish_sca.report.drawing.marks import SMALL_SIZE, Text
from butterfish_sca.report.drawing.scales import Scale
from butterfish_sca.report.drawing.sketch import Panel, Sketch
from butterfish_sca.report.style import (
    BLUE,
    GREY,
    brief,
    label_axes,
    new_figure,
    observed_with_se,
    split_by,
)

# In the figure by year, each year has a square of side 1. These are within that.
FIRST_BIN_X = 0.08
LAST_BIN_X = 0.88
HIGHEST_Y = 0.75  # of the largest proportion


def by_year(data: FigureData, name: str, kind: str) -> Sketch:
    """A small plot for each year of one source's compositions, whose `kind` is "age" or "length". All are one panel."""
    table = data.rows("compositions" if kind == "age" else "length_compositions", "source", name)
    observed = table["observed"].to_numpy()
    predicted = table["predicted"].to_numpy()
    largest = np.nanmax([observed, predicted])
    bins = np.unique(table[kind])
    years, square_of_row = np.unique(table["year"], return_inverse=True)
    n_columns = 8 if len(bins) <= 12 else 5
    n_rows = math.ceil(len(years) / n_columns)

    plus_group = data.summary["ages"][-1] if kind == "age" and "ages" in data.summary else None
    x_ticks = _bin_ticks(bins, min(n_columns, len(years)), plus_group)
    y_ticks = {0: "0", HIGHEST_Y: f"{largest:.2f}"}
    panel = Panel(
        Scale(kind.capitalize(), 0, n_columns, ticks=x_ticks, tick_size=SMALL_SIZE),
        Scale("Proportion", 0.9 - n_rows, 0.85, ticks=y_ticks, tick_size=SMALL_SIZE),
        has_grid=False,
        has_frame=False,
    )
    left = np.arange(len(years)) % n_columns  # [years]: the corner of each square
    bottom = -(np.arange(len(years)) // n_columns)
    panel.spans((left + 0.04, left + 0.92), (bottom, bottom), "#cccccc", width=0.8)

    x = left[square_of_row] + _x_in_square(table[kind].to_numpy(float), bins)
    predicted_y = bottom[square_of_row] + HIGHEST_Y * predicted / largest
    observed_y = bottom[square_of_row] + HIGHEST_Y * observed / largest
    new_years = 1 + np.flatnonzero(np.diff(square_of_row))  # a NaN at each breaks the line
    panel.line(np.insert(x, new_years, np.nan), np.insert(predicted_y, new_years, np.nan), BLUE, "Predicted", width=1.2)
    panel.dots(x, observed_y, "black", "Observed", size=2.2)
    for year, text_x, text_y in zip(years, left + 0.92, bottom + 0.7, strict=True):
        panel.texts.append(Text(text_x, text_y, str(year), SMALL_SIZE, GREY, "right"))
    return Sketch([panel], 1, 0.75 * n_rows + 1.1, f"{brief(name)}: {kind}s by year", panel.keys[::-1])


def _x_in_square(values: np.ndarray, bins: np.ndarray) -> np.ndarray:
    return np.interp(values, bins[[0, -1]], [FIRST_BIN_X, LAST_BIN_X])


def _bin_ticks(bins: np.ndarray, n_columns: int, plus_group: int | None) -> dict[float, str]:
    """Ticks at the first, middle and last bin of each column of squares."""
    marked = bins[np.unique([0, (len(bins) - 1) // 2, len(bins) - 1])]
    ticks = {}
    for column in range(n_columns):
        for x, value in zip(_x_in_square(marked, bins), marked, strict=True):
            ticks[column + x] = age_text(value, plus_group)
    return ticks


def mean_age(data: FigureData) -> Sketch:
    """Each source's observed and predicted mean age."""
    sources = split_by(data["mean_age"], "source")
    figure, panels = new_figure(len(sources), 2, height=2.1)
    for panel, (name, rows) in zip(panels, sources, strict=True):
        observed_with_se(panel, rows["year"], rows["observed"], rows["se"])
        panel.line(rows["year"], rows["predicted"], BLUE, "Predicted")
        label_axes(panel, "Year", "Mean age", name, from_zero=False)
    figure.keys = panels[0].keys
    return figure
