"""Figures of the stock at age."""

import pandas as pd

from butterfish_sca.report.data import FigureData
from butterfish_sca.report.drawing.scales import BLUES, CIVIDIS, RED_TO_BLUE, ColourBar, Scale
from butterfish_sca.report.drawing.sketch import Panel, Sketch
from butterfish_sca.report.style import (
    label_axes,
    new_figure,
    stems,
)


def _tiles(panel: Panel, data: FigureData, table: pd.DataFrame, column: str, bar: ColourBar, title: str = "") -> None:
    """Draw a column as a coloured square for each year and age."""
    panel.tiles(table["year"], table["age"], table[column], bar)
    label_axes(panel, "Year", "Age", title, from_zero=False)
    data.mark_ages(panel.y)


def at_age(data: FigureData) -> Sketch:
    """The numbers at age, and below them F at age if the method gives it."""
    has_f = "f" in data.tables.get("mortality_at_age", ())
    figure, panels = new_figure(2 if has_f else 1, share_x=True, height=2.8)
    scale = Scale(f"Numbers on 1 January ({data.summary['units']['numbers']})", is_log=True)
    _tiles(panels[0], data, data["numbers_at_age"], "numbers", ColourBar(scale, CIVIDIS))
    if has_f:
        _tiles(panels[1], data, data["mortality_at_age"], "f", ColourBar(Scale("F (per year)", start=0), BLUES))
    return figure


def deviations(data: FigureData) -> Sketch:
    """The deviations of recruitment, and below them any of survival."""
    table = data["deviations"]
    youngest = table["age"].min()
    recruits = table[table["age"] == youngest]
    older = table[table["age"] > youngest]
    figure, panels = new_figure(2 if len(older) else 1, share_x=True, height=2.6)
    stems(panels[0], recruits["year"], recruits["deviation"])
    label_axes(panels[0], "Year", "Log deviation", "Recruitment", from_zero=False)
    if len(older):
        panels[0].x.margin = 0  # as the tiles have none
        largest = older["deviation"].abs().max() or 1.0
        bar = ColourBar(Scale("Log deviation", -largest, largest), RED_TO_BLUE)
        _tiles(panels[1], data, older, "deviation", bar, "Survival to each age")
    return figure
