"""A figure as panels, and the ways to add to one. Later marks lie on top of earlier ones."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from butterfish_sca.report.drawing.marks import Boxes, Dots, LegendEntry, Line, Mark, Shape, Text
from butterfish_sca.report.drawing.scales import ColourBar, Scale

WIDTH = 9.0  # inches
Values = Any  # a number, a list, an array or a table's column


def _columns(*values: Values) -> tuple[np.ndarray, ...]:
    return np.broadcast_arrays(*(np.atleast_1d(np.asarray(column, float)) for column in values))


@dataclass(eq=False)
class Panel:
    x: Scale = field(default_factory=Scale)
    y: Scale = field(default_factory=Scale)
    title: str = ""
    marks: list[Mark] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # of what it doesn't show
    keys: list[LegendEntry] = field(default_factory=list)
    shows_keys: bool = False
    colour_bar: ColourBar | None = None
    has_grid: bool = True
    has_frame: bool = True

    def add(self, *marks: Mark, label: str = "") -> None:
        for mark in marks:
            self.marks.append(mark)
            self.x.cover(mark.x)
            self.y.cover(mark.y)
        if label:
            self.keys.append(LegendEntry(label, list(marks)))

    def line(self, x: Values, y: Values, colour: str, label: str = "", marker: str = "", **look: Any) -> None:
        """Draw a line. `y` may have a column for each of several lines."""
        x = np.asarray(x, float)
        y = np.asarray(y, float)
        if y.ndim > 1:  # they are joined end to end, with a NaN between
            n_lines = y.shape[1]
            x = np.tile(np.append(x, np.nan), n_lines)
            y = np.vstack([y, np.full(n_lines, np.nan)]).T.ravel()
        marks: list[Mark] = [Line(x, y, colour, **look)]
        if marker:
            marks.append(Dots(x, y, colour, shape=marker))
        self.add(*marks, label=label)

    def dots(self, x: Values, y: Values, colour: str | list[str], label: str = "", **look: Any) -> None:
        x, y = _columns(x, y)
        self.add(Dots(x, y, colour, **look), label=label)

    def level(self, y: float, colour: str, label: str = "", **look: Any) -> None:
        """Draw a horizontal line across the panel."""
        self.line([-np.inf, np.inf], [y, y], colour, label, **look)

    def upright(self, x: float, colour: str, label: str = "", **look: Any) -> None:
        """Draw a vertical line across the panel."""
        self.line([x, x], [-np.inf, np.inf], colour, label, **look)

    def spans(self, x: tuple[Values, Values], y: tuple[Values, Values], colour: str, **look: Any) -> None:
        """Separate straight lines, each from the first x and y to the second."""
        x0, x1, y0, y1, gap = _columns(*x, *y, np.nan)
        self.line(np.column_stack([x0, x1, gap]).ravel(), np.column_stack([y0, y1, gap]).ravel(), colour, **look)

    def boxes(
        self, x: tuple[Values, Values], y: tuple[Values, Values], colour: str | list[str], label: str = "", **look: Any
    ) -> None:
        sides = np.column_stack(_columns(*x, *y))
        self.add(Boxes(sides[:, :2], sides[:, 2:], colour, **look), label=label)

    def bars(
        self, x: Values, height: Values, colour: str | list[str], base: Values = 0.0, width: float = 0.8, **look: Any
    ) -> None:
        x, height, base = _columns(x, height, base)
        self.boxes((x - width / 2, x + width / 2), (base, base + height), colour, **look)

    def area(self, x: Values, lower: Values, upper: Values, colour: str, alpha: float = 1.0) -> None:
        """Fill between two edges, with a gap wherever one is unknown."""
        x, lower, upper = _columns(x, lower, upper)
        known = np.flatnonzero(np.isfinite(x + lower + upper))
        for run in np.split(known, 1 + np.flatnonzero(np.diff(known) > 1)):
            self.add(Shape(np.append(x[run], x[run][::-1]), np.append(lower[run], upper[run][::-1]), colour, alpha))

    def stack(self, x: Values, layers: Mapping[str, Values], alpha: float = 1.0) -> None:
        """Areas on top of each other, by their colours."""
        base = np.zeros(len(x))
        for colour, layer in layers.items():
            top = base + np.nan_to_num(np.asarray(layer, float))
            self.area(x, base, top, colour, alpha)
            base = top

    def tiles(self, x: Values, y: Values, values: Values, bar: ColourBar) -> None:
        """A square of side 1 at each x and y."""
        is_known = np.isfinite(np.asarray(values, float))
        x, y, values = (column[is_known] for column in _columns(x, y, values))
        self.boxes((x - 0.5, x + 0.5), (y - 0.5, y + 0.5), bar.of(values))
        self.colour_bar = bar
        self.has_grid = False
        self.x.margin = 0
        self.y.margin = 0


@dataclass
class Sketch:
    panels: list[Panel]
    columns: int
    height: float  # inches
    title: str = ""
    keys: list[LegendEntry] = field(default_factory=list)  # of a legend below all panels
    stamp: str = ""  # written large across it
