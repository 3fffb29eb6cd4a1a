"""Observed against predicted compositions, of ages or of lengths."""

import math

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from butterfish_sca.report.style import BLUE, GREY, Source, brief, finish, legend_below, panels


def by_year(source: Source, name: str, kind: str) -> Figure:
    """One set of axes holds all the years' small panels, which is many times faster than one each."""
    table = source["compositions" if kind == "age" else "length_compositions"]
    table = table[table["source"] == name]
    bins, years = np.unique(table[kind]), table.groupby("year")
    columns = 8 if len(bins) <= 12 else 5
    rows, top = math.ceil(len(years) / columns), table[["observed", "predicted"]].max(axis=None)
    figure = Figure(figsize=(9, 0.75 * rows + 1.1), layout="constrained")
    axes, lines, floors, points = figure.subplots(), [], [], []

    def across(values: np.ndarray) -> np.ndarray:
        return np.interp(values, bins[[0, -1]], [0.08, 0.88])

    for at, (year, own) in enumerate(years):
        left, bottom = at % columns, -(at // columns)
        x = left + across(own[kind].to_numpy(float))
        lines.append(np.column_stack([x, bottom + 0.75 * own["predicted"] / top]))
        points.append(np.column_stack([x, bottom + 0.75 * own["observed"] / top]))
        floors.append([(left + 0.04, bottom), (left + 0.92, bottom)])
        axes.text(left + 0.92, bottom + 0.62, str(year), ha="right", size=7.5, color=GREY, in_layout=False)
    axes.add_collection(LineCollection(floors, colors="#cccccc", linewidths=0.8))
    axes.plot(*np.concatenate(points).T, "o", color="black", markersize=2.2, label="Observed")
    axes.add_collection(LineCollection(lines, colors=BLUE, linewidths=1.2, label="Predicted"))
    marked = bins[np.unique([0, (len(bins) - 1) // 2, len(bins) - 1])]
    plus = source.summary["ages"][-1] if kind == "age" else None
    labels = [f"{each:g}{'+' * int(each == plus)}" for each in marked]
    used = min(columns, len(years))
    axes.set_xticks((np.arange(used)[:, None] + across(marked)).ravel(), labels * used, size=7.5)
    axes.set_yticks([0, 0.75], ["0", f"{top:.2f}"], size=7.5)
    axes.set(xlim=(0, columns), ylim=(0.9 - rows, 0.85), xlabel=kind.capitalize(), ylabel="Proportion")
    axes.set_title(f"{brief(name)}: {kind}s by year", loc="left", fontweight="bold")
    axes.spines[:].set_visible(False)
    legend_below(figure, axes)
    return figure


def mean_age(source: Source) -> Figure:
    sources = list(source["mean_age"].groupby("source", sort=False))
    figure, axes = panels(len(sources), 2, height=2.1)
    for each, (name, own) in zip(axes, sources, strict=True):
        look = {"fmt": "o", "color": "black", "markersize": 3, "elinewidth": 0.6}
        each.errorbar(own["year"], own["observed"], 1.96 * own["se"], **look, label="Observed, 95%")  # type: ignore[arg-type]
        each.plot(own["year"], own["predicted"], color=BLUE, label="Predicted")
        finish(each, "Year", "Mean age", name, from_zero=False)
    legend_below(figure, axes[0])
    return figure
