"""What a panel can hold. Places are in the data's units, and sizes in points."""

from typing import NamedTuple

import numpy as np

GREY = "#666666"
GRID = "#e6e6e6"
STAMP = "#D55E00"
# Sizes of text, in points; chosen by eye.
TEXT_SIZE = 9.5
TITLE_SIZE = 10.0
KEY_SIZE = 8.5  # in a legend
SMALL_SIZE = 7.5


class Line(NamedTuple):
    """NaN breaks it. An infinite end is the panel's edge."""

    x: np.ndarray
    y: np.ndarray
    colour: str
    width: float = 1.5
    dashes: str = "-"
    alpha: float = 1.0


class Dots(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    colour: str | list[str]
    size: float | np.ndarray = 4.0  # across
    shape: str = "o"  # as matplotlib names them
    hollow: bool = False
    alpha: float = 1.0


class Boxes(NamedTuple):
    x: np.ndarray  # [boxes, 2]: the two sides
    y: np.ndarray
    colour: str | list[str]
    hatched: bool = False
    alpha: float = 1.0


class Shape(NamedTuple):
    """A filled outline."""

    x: np.ndarray
    y: np.ndarray
    colour: str
    alpha: float = 1.0


class Text(NamedTuple):
    x: float
    y: float
    text: str
    size: float = TEXT_SIZE
    colour: str = "black"
    align: str = "center"
    frame: str | None = None  # the edge of a white plate behind it


Mark = Line | Dots | Boxes | Shape


class LegendEntry(NamedTuple):
    """One entry of a legend. A panel's and a sketch's are its `keys`."""

    label: str
    marks: list[Mark]
