"""A figure's pixels put each value where its axes say, as the matplotlib figure does."""

import io

import numpy as np
import pytest
from PIL import Image

from butterfish_sca.report.drawing.editable import matplotlib_figure
from butterfish_sca.report.drawing.pixels import png
from butterfish_sca.report.drawing.scales import Scale
from butterfish_sca.report.drawing.sketch import Panel, Sketch


def where(sketch, colour):
    """The rows and columns of this colour's pixels."""
    pixels = np.asarray(Image.open(io.BytesIO(png(sketch))).convert("RGB"), int)
    return np.nonzero(np.abs(pixels - list(bytes.fromhex(colour[1:]))).sum(-1) < 60)


@pytest.mark.parametrize(("is_log", "share"), [(False, 9 / 999), (True, 1 / 3)])
def test_a_dot_lies_where_its_scales_say(is_log, share):
    panel = Panel(y=Scale(is_log=is_log))
    for x, y, colour in [(0, 1, "#ff0000"), (2.5, 10, "#00ff00"), (10, 1000, "#0000ff")]:
        panel.dots(x, y, colour)
    sketch = Sketch([panel], 1, 4)
    low, between, high = (np.mean(where(sketch, colour), axis=1) for colour in ("#ff0000", "#00ff00", "#0000ff"))
    assert high[0] < low[0] and high[1] > low[1]
    assert (between - low) / (high - low) == pytest.approx([share, 0.25], abs=0.004)
    (axes,) = matplotlib_figure(sketch).axes
    assert axes.get_ylim() == pytest.approx(panel.y.limits) and (axes.get_yscale() == "log") == is_log


def test_an_unknown_value_leaves_a_gap():
    panel = Panel()
    panel.line([0, 1, 2, 3, 4], [0, 1, np.nan, 1, 0], "#ff0000", width=3)
    columns = np.unique(where(Sketch([panel], 1, 4), "#ff0000")[1])
    assert np.diff(columns).max() / np.ptp(columns) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("values", [[0, 1e-7], [-3.2, 48_000], [5, 5], [1989, 2019]])
def test_ticks_read_as_their_values(values):
    scale = Scale()
    scale.cover(np.array(values, float))
    ticks = scale.marked(8)
    assert len(ticks) > 1 and scale.limits[0] < min(values) <= max(values) < scale.limits[1]
    assert [float(text.replace(",", "").replace("−", "-")) for text in ticks.values()] == pytest.approx(list(ticks))
