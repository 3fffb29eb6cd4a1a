"""A sketch as a matplotlib figure."""

import io
import math
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib import colors, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from butterfish_sca.report.drawing import marks
from butterfish_sca.report.drawing.marks import Boxes, Dots, LegendEntry, Line, Mark
from butterfish_sca.report.drawing.scales import ColourBar, Scale, tick_text
from butterfish_sca.report.drawing.sketch import WIDTH, Panel, Sketch

STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name with dollar signs is still just a name
    "font.size": marks.TEXT_SIZE,
    "figure.constrained_layout.wspace": 0.05,
    "axes.titlesize": marks.TITLE_SIZE,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "legend.frameon": False,
    "legend.fontsize": marks.KEY_SIZE,
}


def matplotlib_figure(sketch: Sketch) -> Figure:
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(WIDTH, sketch.height), layout="constrained")
        rows = math.ceil(len(sketch.panels) / sketch.columns)
        for place, panel in enumerate(sketch.panels, start=1):
            _fill(figure.add_subplot(rows, sketch.columns, place), panel)
        if sketch.title:
            figure.suptitle(sketch.title, x=0.01, ha="left", fontweight="bold")
        if sketch.keys:
            columns = max(1, 110 // (8 + max(len(key.label) for key in sketch.keys)))
            handles, labels = _entries(sketch.keys)
            figure.legend(handles, labels, loc="outside lower center", ncols=columns)
        if sketch.stamp:
            look: dict[str, Any] = {"color": marks.STAMP, "alpha": 0.3, "size": 44, "weight": "bold", "rotation": 15}
            figure.text(0.5, 0.5, sketch.stamp, ha="center", va="center", **look)
    FigureCanvasAgg(figure)
    figure._repr_png_ = partial(_png, figure)  # type: ignore[attr-defined]  # notebooks show it without pyplot
    return figure


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with matplotlib.rc_context(STYLE):
        figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()


def _fill(axes: Axes, panel: Panel) -> None:
    axes.set(xscale="log" if panel.x.is_log else "linear", yscale="log" if panel.y.is_log else "linear")
    labels = {id(key.marks[0]): key.label for key in panel.keys}
    for order, mark in enumerate(panel.marks):
        _draw(axes, panel, mark).set(zorder=1 + order / len(panel.marks), label=labels.get(id(mark), "_"))
    for x, y, text, size, colour, align, frame in panel.texts:
        plate = {"boxstyle": "round,pad=0.4", "facecolor": "white", "edgecolor": frame, "linewidth": 2}
        axes.text(x, y, text, size=size, color=colour, ha=align, va="center", bbox=plate if frame else None)
    for row, note in enumerate(panel.notes):
        look: dict[str, Any] = {"va": "top", "size": marks.SMALL_SIZE, "color": marks.GREY}
        look["bbox"] = {"facecolor": "white", "edgecolor": "none", "pad": 0}  # no line may strike it through
        axes.annotate(note, (0, 1), (4, -3 - 10 * row), "axes fraction", "offset points", **look)
    _mark_out(axes.xaxis, panel.x)
    _mark_out(axes.yaxis, panel.y)
    axes.set(xlim=panel.x.limits, ylim=panel.y.limits)
    axes.set_title(panel.title, loc="left")
    if panel.has_grid:
        axes.grid(axis="y", color=marks.GRID)
    if not panel.has_frame:
        axes.spines[:].set_visible(False)
    if panel.shows_keys and len(panel.keys) > 2:
        axes.legend(*_entries(panel.keys), ncols=1 + len(panel.keys) // 8)
    elif panel.shows_keys and panel.keys:
        axes.legend(*_entries(panel.keys), loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, borderaxespad=0)
    if panel.colour_bar:
        _colour_bar(axes, panel.colour_bar)


def _draw(axes: Axes, panel: Panel, mark: Mark) -> Artist:
    x, y = (
        np.where(np.isinf(values), np.clip(values, min(scale.limits), max(scale.limits)), values)
        for values, scale in ((mark.x, panel.x), (mark.y, panel.y))
    )
    if isinstance(mark, Line):
        return axes.plot(x, y, color=mark.colour, linewidth=mark.width, linestyle=mark.dashes, alpha=mark.alpha)[0]
    if isinstance(mark, Dots):
        look: dict[str, Any] = {"facecolors": "none", "edgecolors": mark.colour} if mark.hollow else {"c": mark.colour}
        return axes.scatter(x, y, np.square(mark.size), marker=mark.shape, alpha=mark.alpha, linewidths=0.8, **look)
    if isinstance(mark, Boxes):
        corners = np.stack([x[:, [0, 1, 1, 0]], y[:, [0, 0, 1, 1]]], axis=-1)
        boxes = PolyCollection(list(corners), facecolors=mark.colour, edgecolors="white", linewidths=0)
        boxes.set(alpha=mark.alpha, hatch="///" if mark.hatched else "")
        return axes.add_collection(boxes)
    return axes.add_collection(PolyCollection([np.column_stack([x, y])], facecolors=mark.colour, alpha=mark.alpha))


def _mark_out(axis: Axis, scale: Scale) -> None:
    axis.set_label_text(scale.label)
    axis.set_minor_formatter(ticker.NullFormatter())
    if scale.ticks is not None or scale.is_log:
        ticks = scale.marked(6)
        slant = {"rotation": 30, "ha": "right"} if scale.slanted else {}
        axis.set_ticks(list(ticks), list(ticks.values()), size=scale.tick_size or marks.TEXT_SIZE, **slant)  # type: ignore[arg-type]
        return
    axis.set_major_locator(ticker.MaxNLocator(nbins="auto", integer=scale.is_whole, steps=[1, 2, 5, 10]))

    def text(value: float, _: float) -> str:
        if not scale.has_numbers:
            return ""
        return f"{value:.0f}" if scale.is_whole else tick_text(value)

    axis.set_major_formatter(text)


def _colour_bar(axes: Axes, bar: ColourBar) -> None:
    norm = (colors.LogNorm if bar.scale.is_log else colors.Normalize)(*bar.scale.limits)
    shown = ScalarMappable(norm, colors.LinearSegmentedColormap.from_list("", bar.colours))
    _mark_out(axes.figure.colorbar(shown, ax=axes, pad=0.015).ax.yaxis, bar.scale)


def _entries(keys: list[LegendEntry]) -> tuple[list[Any], list[str]]:
    def sample(mark: Mark) -> Artist:
        colour = mark.colour if isinstance(mark.colour, str) else marks.GREY
        look: dict[str, Any] = {"color": colour, "alpha": mark.alpha}
        if isinstance(mark, Line):
            return Line2D([], [], linewidth=mark.width, linestyle=mark.dashes, **look)  # type: ignore[arg-type]
        if isinstance(mark, Dots):
            look |= {"marker": mark.shape, "markersize": mark.size, "fillstyle": "none" if mark.hollow else "full"}
            return Line2D([], [], linestyle="none", **look)
        hatch = "///" if isinstance(mark, Boxes) and mark.hatched else ""
        return Patch(facecolor=colour, edgecolor="white", alpha=mark.alpha, hatch=hatch)

    # A legend would hide a label that starts with an underscore.
    labels = [f" {key.label}" if key.label.startswith("_") else key.label for key in keys]
    return [tuple(map(sample, key.marks)) for key in keys], labels
