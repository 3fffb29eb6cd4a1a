"""Marks as pixels. Pillow's edges are hard, so they are painted larger and then shrunk."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import repeat
from typing import Any

import numpy as np
from PIL import Image, ImageColor, ImageDraw

from butterfish_sca.report.drawing.lettering import POINT
from butterfish_sca.report.drawing.marks import Boxes, Dots, Line, Mark, Shape

ZOOM = 3
DASHES = {"--": (3.7, 1.6), ":": (1.0, 1.65), "-.": (6.4, 1.6, 1.0, 1.6)}  # drawn and not, in widths of the line
FAR = 1e6  # pixels; beyond this Pillow's whole numbers overflow
# About a dot's centre, in its radii.
_OUTLINES: dict[str, Any] = {
    "s": [(-1, -1), (1, -1), (1, 1), (-1, 1)],
    "D": [(0, -1.4), (1.4, 0), (0, 1.4), (-1.4, 0)],
    "^": [(0, -1.1), (1.1, 1), (-1.1, 1)],
    "v": [(0, 1.1), (1.1, -1), (-1.1, -1)],
    "_": [(-1, -0.15), (1, -0.15), (1, 0.15), (-1, 0.15)],
    "|": [(-0.12, -1), (0.12, -1), (0.12, 1), (-0.12, 1)],
    "*": [
        (np.sin(n * np.pi / 5) / (1 + 1.5 * (n % 2)), -np.cos(n * np.pi / 5) / (1 + 1.5 * (n % 2))) for n in range(10)
    ],
}
_CROSSES: dict[str, Any] = {"x": [[(-1, -1), (1, 1)], [(-1, 1), (1, -1)]], "+": [[(-1, 0), (1, 0)], [(0, 1), (0, -1)]]}
Placing = Callable[[np.ndarray], np.ndarray]  # from the data's units to pixels
Colour = tuple[int, ...]


@lru_cache(maxsize=4096)
def _ink(colour: str, alpha: float) -> Colour:
    return (*ImageColor.getrgb(colour)[:3], round(255 * alpha))


def _inks(mark: Dots | Boxes) -> Iterator[Colour]:
    return (_ink(each, mark.alpha) for each in (repeat(mark.colour) if isinstance(mark.colour, str) else mark.colour))


def painted(size: tuple[int, int], marks: Sequence[Mark], across: Placing, down: Placing) -> Image.Image:
    image = Image.new("RGB", (ZOOM * size[0], ZOOM * size[1]), "white")
    pen = ImageDraw.Draw(image, "RGBA")
    for mark in marks:
        x, y = (np.clip(ZOOM * place(values), -FAR, FAR) for place, values in ((across, mark.x), (down, mark.y)))
        if isinstance(mark, Line):
            _line(pen, mark, np.column_stack([x, y]))
        elif isinstance(mark, Dots):
            _dots(pen, mark, x, y)
        elif isinstance(mark, Boxes):
            _boxes(pen, mark, np.clip(np.sort(x), -9, image.width), np.clip(np.sort(y), -9, image.height))
        elif isinstance(mark, Shape) and len(x) > 2:
            pen.polygon(np.column_stack([x, y]).ravel().tolist(), _ink(mark.colour, mark.alpha))
    return image.reduce(ZOOM)


def _line(pen: ImageDraw.ImageDraw, line: Line, points: np.ndarray) -> None:
    ink, width = _ink(line.colour, line.alpha), max(round(line.width * POINT * ZOOM), 1)
    gaps, flat = np.flatnonzero(np.isnan(points).any(1)).tolist(), points.ravel().tolist()
    for before, after in zip([-1, *gaps], [*gaps, len(points)], strict=True):
        if after - before < 3:
            continue
        if line.dashes in DASHES:
            for dash in _dashed(points[before + 1 : after], width * np.array(DASHES[line.dashes])):
                pen.line(dash, ink, width)
            continue
        pen.line(flat[2 * before + 2 : 2 * after], ink, width)
        if line.alpha == 1 and line.width > 0.9:  # its corners would show cracks
            for corner in points[before + 2 : after - 1].tolist():
                pen.circle(corner, (width - 1) / 2, ink)


def _dashed(points: np.ndarray, pattern: np.ndarray) -> Iterator[list[float]]:
    along = np.append(0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))
    ends = np.cumsum(np.tile(np.roll(pattern, 1), int(along[-1] / pattern.sum()) + 2)) - pattern[-1]
    dashes = np.minimum(ends.reshape(-1, 2)[ends[::2] < along[-1]], along[-1])
    stops = np.linspace(dashes[:, 0], dashes[:, 1], 4, axis=1)
    yield from np.stack([np.interp(stops, along, each) for each in points.T], axis=-1).reshape(-1, 8).tolist()


def _dots(pen: ImageDraw.ImageDraw, dots: Dots, across: np.ndarray, down: np.ndarray) -> None:
    radii, stroke = np.broadcast_to((dots.size + 0.8) * POINT * ZOOM / 2, across.shape), round(0.8 * POINT * ZOOM)
    for x, y, radius, ink in zip(across.tolist(), down.tolist(), radii.tolist(), _inks(dots), strict=False):
        if math.isnan(x + y + radius):
            continue
        fill, edge = (None, ink) if dots.hollow else (ink, None)
        if dots.shape in _CROSSES:
            for ends in _CROSSES[dots.shape]:
                pen.line([(x + radius * a, y + radius * b) for a, b in ends], ink, stroke)
        elif dots.shape in _OUTLINES:
            pen.polygon([(x + radius * a, y + radius * b) for a, b in _OUTLINES[dots.shape]], fill, edge, stroke)
        else:
            pen.circle((x, y), radius, fill, edge, stroke)


def _boxes(pen: ImageDraw.ImageDraw, boxes: Boxes, across: np.ndarray, down: np.ndarray) -> None:
    spacing = round(5 * POINT * ZOOM)
    for (left, right), (top, bottom), ink in zip(across.tolist(), down.tolist(), _inks(boxes), strict=False):
        if not (left < right and top < bottom):
            continue
        pen.rectangle((left, top, right, bottom), ink)
        if not boxes.hatched:
            continue
        for total in range(int(left + top) // spacing * spacing, int(right + bottom), spacing):  # x + y, along a stripe
            start = max(left, total - bottom)
            end = min(right, total - top)
            if start < end:
                pen.line((start, total - start, end, total - end), "white", ZOOM + 1)
