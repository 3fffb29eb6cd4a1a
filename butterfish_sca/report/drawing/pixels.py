"""A sketch as a PNG file: its panels laid out on a grid, with their axes and legends."""

import math
import struct
import zlib
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from butterfish_sca.report.drawing import marks
from butterfish_sca.report.drawing.lettering import DPI, lettered, line_height
from butterfish_sca.report.drawing.marks import (
    KEY_SIZE,
    TEXT_SIZE,
    TITLE_SIZE,
    Dots,
    LegendEntry,
    Line,
    Mark,
    Shape,
    Text,
)
from butterfish_sca.report.drawing.painting import painted
from butterfish_sca.report.drawing.scales import ColourBar, Scale, shades
from butterfish_sca.report.drawing.sketch import WIDTH, Panel, Sketch

# In pixels.
GAP, TICK, BAR, SAMPLE, KEY_HEIGHT, SMALLEST = 8, 6, 16, 32, 26, 60
Ticks = dict[float, Image.Image]


class PixelBox(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int

    @property
    def size(self) -> tuple[int, int]:
        return self.right - self.left, self.bottom - self.top


def png(sketch: Sketch) -> bytes:
    width, panels, columns = round(WIDTH * DPI), sketch.panels, sketch.columns
    title, legend = lettered(sketch.title, 11.5, bold=True), _wrapped(sketch.keys, width - 2 * GAP)
    n_rows, head, foot = math.ceil(len(panels) / columns), title.height + GAP, len(legend) * KEY_HEIGHT + GAP
    room = round(sketch.height * DPI) - head - min(foot, KEY_HEIGHT + GAP)
    y_ticks = [_ticks(panel.y, max(3, room // n_rows // 48)) for panel in panels]
    lefts, rights = (
        [max(each[column::columns]) for column in range(columns)]
        for each in (list(map(_beside, (panel.y for panel in panels), y_ticks)), list(map(_to_the_right, panels)))
    )
    across = max((width - sum(lefts) - sum(rights)) // columns, SMALLEST)
    x_ticks = [_fitting_ticks(panel.x, across) for panel in panels]
    tops, bottoms = (
        [max(each[row * columns :][:columns]) for row in range(n_rows)]
        for each in ([_above(panel, across) for panel in panels], list(map(_below, panels, x_ticks)))
    )
    down = max((room - sum(tops) - sum(bottoms)) // n_rows, SMALLEST)
    size = sum(lefts) + sum(rights) + columns * across, head + sum(tops) + sum(bottoms) + n_rows * down + foot
    image = Image.new("RGB", size, "white")
    _write(image, title, GAP, GAP)
    for at, panel in enumerate(panels):
        row, column = divmod(at, columns)
        left = sum(lefts[: column + 1]) + sum(rights[:column]) + column * across
        top = head + sum(tops[: row + 1]) + sum(bottoms[:row]) + row * down
        _panel(image, panel, PixelBox(left, top, left + across, top + down), x_ticks[at], y_ticks[at], lefts[column])
    for row, keys in enumerate(legend):
        _keys(image, keys, (image.width - _length(keys)) // 2, image.height - foot + row * KEY_HEIGHT)
    stamp = lettered(sketch.stamp, 44, True, 15).point(lambda level: 0.3 * level) if sketch.stamp else None
    if stamp:
        _write(image, stamp, image.width / 2, image.height / 2, (0.5, 0.5), marks.STAMP)
    return _encoded(image)


def _ticks(scale: Scale, most: int) -> Ticks:
    size, angle = scale.tick_size or TEXT_SIZE, 30 * scale.slanted
    return {at: lettered(text, size, False, angle * bool(text)) for at, text in scale.marked(most).items()}


def _fitting_ticks(scale: Scale, length: int) -> Ticks:
    """As many as fit side by side. Their numbers count even if hidden, so that panels above each other agree."""
    for most in range(min(max(length // 60, 2), 9), 1, -1):
        ticks = _ticks(replace(scale, has_numbers=True), most)
        if (1 + len(ticks)) * max((each.width + GAP for each in ticks.values()), default=0) < length:
            break
    return _ticks(scale, most)


def _beside(scale: Scale, ticks: Ticks) -> int:
    """The room that an upright axis takes."""
    return lettered(scale.label, TEXT_SIZE).height + max((each.width for each in ticks.values()), default=0) + 3 * GAP


def _to_the_right(panel: Panel) -> int:
    bar = panel.colour_bar
    return 2 * GAP + BAR + _beside(bar.scale, _ticks(bar.scale, 6)) if bar else 3 * GAP


def _below(panel: Panel, ticks: Ticks) -> int:
    return (
        lettered(panel.x.label, TEXT_SIZE).height + max((each.height for each in ticks.values()), default=0) + 2 * GAP
    )


def _length(keys: list[LegendEntry]) -> int:
    return sum(SAMPLE + 3 * GAP + lettered(key.label, KEY_SIZE).width for key in keys) - 2 * GAP


def _wrapped(keys: list[LegendEntry], width: int) -> list[list[LegendEntry]]:
    rows: list[list[LegendEntry]] = []
    for key in keys:
        if not rows or _length([*rows[-1], key]) > width:
            rows.append([])
        rows[-1].append(key)
    return rows


def _heading(panel: Panel, width: int) -> tuple[Image.Image, list[list[LegendEntry]]]:
    """Its title, made smaller if it is long, and its legend's rows from the lowest: that one lies beside the title."""
    in_falling_sizes = (lettered(panel.title, size) for size in (TITLE_SIZE, 9, 8))
    title = next((image for image in in_falling_sizes if image.width <= width), None)
    title, rows = title or lettered(panel.title, 7), _wrapped(panel.keys * panel.shows_keys, width)[::-1]
    return title, [[], *rows] if panel.title and rows and _length(rows[0]) + title.width + GAP > width else rows


def _above(panel: Panel, width: int) -> int:
    return GAP + KEY_HEIGHT * max(len(_heading(panel, width)[1]), bool(panel.title))


def _write(
    image: Image.Image, mask: Image.Image, x: float, y: float, at: tuple[float, float] = (0, 0), colour: str = "black"
) -> None:
    """`at` is the place within the text that lies on x and y, as shares of its width and height."""
    image.paste(colour, (round(x - at[0] * mask.width), round(y - at[1] * mask.height)), mask)


def _placed(scale: Scale, limits: tuple[float, float], first: int, last: int, values: np.ndarray) -> np.ndarray:
    start, end = scale.linear(limits)
    with np.errstate(all="ignore"):
        shares = (scale.linear(values) - start) / (end - start)
        return first + (last - first) * np.where(np.isinf(values), (np.sign(values) + 1) / 2, shares)


def _panel(image: Image.Image, panel: Panel, box: PixelBox, x_ticks: Ticks, y_ticks: Ticks, margin: int) -> None:
    (width, height), pen = box.size, ImageDraw.Draw(image)
    across, down = (
        partial(_placed, panel.x, panel.x.limits, 0, width),
        partial(_placed, panel.y, panel.y.limits, height, 0),
    )
    ends = np.array([-np.inf, np.inf])
    grid: list[Mark] = [Line(ends, np.array([at, at]), marks.GRID, 0.7) for at in y_ticks if panel.has_grid]
    image.paste(painted(box.size, grid + panel.marks, across, down), box[:2])
    if panel.has_frame:
        pen.line([(box.left - 1, box.top), (box.left - 1, box.bottom), (box.right, box.bottom)], "black")
    for x, text in zip(box.left + across(np.array(list(x_ticks))), x_ticks.values(), strict=True):
        pen.line([(round(x), box.bottom), (round(x), box.bottom + TICK)], "black")
        _write(image, text, x, box.bottom + GAP, (1 if panel.x.slanted else 0.5, 0))
    for y, text in zip(box.top + down(np.array(list(y_ticks))), y_ticks.values(), strict=True):
        pen.line([(box.left - 1 - TICK, round(y)), (box.left - 1, round(y))], "black")
        _write(image, text, box.left - TICK - 4, y, (1, 0.5))
    label_bottom = box.bottom + _below(panel, x_ticks) - GAP // 2
    _write(image, lettered(panel.x.label, TEXT_SIZE), box.left + width / 2, label_bottom, (0.5, 1))
    _write(image, _upright(panel.y.label, height), box.left - margin + GAP, box.top + height / 2, (0, 0.5))
    title, rows = _heading(panel, width)
    _write(image, title, box.left, box.top - 4, (0, 1))
    for row, keys in enumerate(rows, start=1):
        _keys(image, keys, box.right - _length(keys), box.top - 2 - row * KEY_HEIGHT)
    for each in panel.texts:
        _text(image, each, box.left + float(across(np.array(each.x))), box.top + float(down(np.array(each.y))))
    for row, note in enumerate(panel.notes):
        top = box.top + 4 + row * line_height(marks.SMALL_SIZE)
        letters, left = lettered(note, marks.SMALL_SIZE), box.left + GAP
        image.paste("white", (round(left), round(top), round(left) + letters.width, round(top) + letters.height))
        _write(image, letters, left, top, colour=marks.GREY)
    if panel.colour_bar:
        _colour_bar(image, panel.colour_bar, box._replace(left=box.right + 2 * GAP, right=box.right + 2 * GAP + BAR))


def _upright(label: str, height: int) -> Image.Image:
    size = next((size for size in (TEXT_SIZE, 8.5) if lettered(label, size).width <= height + 6 * GAP), 7.5)
    return lettered(label, size, False, 90 * bool(label))


def _text(image: Image.Image, text: Text, x: float, y: float) -> None:
    mask, share = lettered(text.text, text.size), {"left": 0, "center": 0.5, "right": 1}[text.align]
    if text.frame:
        left, top, room = x - share * mask.width, y - mask.height / 2, 2 if text.frame == "white" else GAP
        plate = (left - room, top - room, left + mask.width + room, top + mask.height + room)
        ImageDraw.Draw(image).rounded_rectangle(plate, 6, "white", text.frame, 3)
    _write(image, mask, x, y, (share, 0.5), text.colour)


def _colour_bar(image: Image.Image, bar: ColourBar, box: PixelBox) -> None:
    pen, ticks, height = ImageDraw.Draw(image), _ticks(bar.scale, 6), box.size[1]
    for y, colour in enumerate(shades(bar.colours, np.linspace(1, 0, height)), start=box.top):
        pen.line([(box.left, y), (box.right, y)], colour)
    pen.rectangle(box, outline="black")
    places = _placed(bar.scale, bar.scale.limits, box.bottom, box.top, np.array(list(ticks)))
    for y, text in zip(places, ticks.values(), strict=True):
        pen.line([(box.right, round(y)), (box.right + TICK, round(y))], "black")
        _write(image, text, box.right + TICK + 3, y, (0, 0.5))
    right = box.right + _beside(bar.scale, ticks) - GAP
    _write(image, _upright(bar.scale.label, height), right, box.top + height / 2, (1, 0.5))


def _keys(image: Image.Image, keys: list[LegendEntry], left: int, top: int) -> None:
    for key in keys:
        sample = painted(
            (SAMPLE, KEY_HEIGHT), list(map(_sample, key.marks)), lambda x: SAMPLE * x, lambda y: KEY_HEIGHT * y
        )
        image.paste(sample, (left, top))
        _write(image, lettered(key.label, KEY_SIZE), left + SAMPLE + GAP, top + KEY_HEIGHT / 2, (0, 0.5))
        left += _length([key]) + 2 * GAP


def _sample(mark: Mark) -> Mark:
    """For a legend, in a square of side 1."""
    colour = mark.colour if isinstance(mark.colour, str) else marks.GREY
    if isinstance(mark, Line):
        return mark._replace(x=np.array([0, 1.0]), y=np.array([0.5, 0.5]))
    if isinstance(mark, Dots):
        return mark._replace(x=np.array([0.5]), y=np.array([0.5]), colour=colour)
    hatched = not isinstance(mark, Shape) and mark.hatched
    return marks.Boxes(np.array([[0, 1.0]]), np.array([[0.25, 0.75]]), colour, hatched, mark.alpha)


def _encoded(image: Image.Image) -> bytes:
    """With no filter on the rows. Pillow tries them all, which takes four times as long for no smaller a file."""

    def chunk(kind: bytes, content: bytes) -> bytes:
        return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))

    rows = np.zeros((image.height, 1 + 3 * image.width), np.uint8)
    rows[:, 1:] = np.frombuffer(image.tobytes(), np.uint8).reshape(image.height, -1)
    header = chunk(b"IHDR", struct.pack(">2I5B", *image.size, 8, 2, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(rows.data, 3)) + chunk(b"IEND", b"")
