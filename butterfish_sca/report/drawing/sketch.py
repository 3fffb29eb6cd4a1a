"""A figure as panels, and the ways to add to one. Later marks lie on top of earlier ones."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from butterfish_sca.report.drawing.marks import Boxes, Dots, Key, Line, Mark, Shape, Text
from butterfish_sca.report.drawing.scales import ColourBar, Scale

WIDTH = 9.0  # inches
Values = Any  # a number, a list, an array or a table's column


def _columns(*values: Values) -> tuple[np.ndarray, ...]:
    return np.broadcast_arrays(*(np.atleast_1d(np.asarray(each, float)) for each in values))


@dataclass(eq=False)
class Panel:
    x: Scale = field(default_factory=Scale)
    y: Scale = field(default_factory=Scale)
    title: str = ""
    marks: list[Mark] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # of what it doesn't show
    keys: list[Key] = field(default_factory=list)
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
            self.keys.append(Key(label, list(marks)))

    def line(self, x: Values, y: Values, colour: str, label: str = "", marker: str = "", **look: Any) -> None:
        """`y` may have a column for each of several lines."""
        x, y = np.asarray(x, float), np.asarray(y, float)
        if y.ndim > 1:
            x, y = np.tile(np.append(x, np.nan), y.shape[1]), np.vstack([y, np.full(y.shape[1], np.nan)]).T.ravel()
        self.add(Line(x, y, colour, **look), *([Dots(x, y, colour, shape=marker)] if marker else []), label=label)

    def dots(self, x: Values, y: Values, colour: str | list[str], label: str = "", **look: Any) -> None:
        x, y = _columns(x, y)
        self.add(Dots(x, y, colour, **look), label=label)

    def level(self, y: float, colour: str, label: str = "", **look: Any) -> None:
        self.line([-np.inf, np.inf], [y, y], colour, label, **look)

    def upright(self, x: float, colour: str, label: str = "", **look: Any) -> None:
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
        """It has a gap wherever an edge is unknown."""
        x, lower, upper = _columns(x, lower, upper)
        known = np.flatnonzero(np.isfinite(x + lower + upper))
        for own in np.split(known, 1 + np.flatnonzero(np.diff(known) > 1)):
            self.add(Shape(np.append(x[own], x[own][::-1]), np.append(lower[own], upper[own][::-1]), colour, alpha))

    def stack(self, x: Values, layers: Mapping[str, Values], alpha: float = 1.0) -> None:
        """Areas on top of each other, by their colours."""
        base = np.zeros(len(x))
        for colour, layer in layers.items():
            self.area(x, base, base := base + np.nan_to_num(np.asarray(layer, float)), colour, alpha)

    def tiles(self, x: Values, y: Values, values: Values, bar: ColourBar) -> None:
        """A square of side 1 at each x and y."""
        x, y, values = (each[np.isfinite(np.asarray(values, float))] for each in _columns(x, y, values))
        self.boxes((x - 0.5, x + 0.5), (y - 0.5, y + 0.5), bar.of(values))
        self.colour_bar, self.has_grid, self.x.margin, self.y.margin = bar, False, 0, 0


@dataclass
class Sketch:
    panels: list[Panel]
    columns: int
    height: float  # inches
    title: str = ""
    keys: list[Key] = field(default_factory=list)  # of a legend below all panels
    stamp: str = ""  # written large across it
