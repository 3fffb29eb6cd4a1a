"""Figures of the stock at age."""

import pandas as pd

from butterfish_sca.report.drawing.scales import BLUES, CIVIDIS, RED_TO_BLUE, ColourBar, Scale
from butterfish_sca.report.drawing.sketch import Panel, Sketch
from butterfish_sca.report.style import Source, finish, panels, stems


def _tiles(axes: Panel, source: Source, table: pd.DataFrame, column: str, bar: ColourBar, title: str = "") -> None:
    axes.tiles(table["year"], table["age"], table[column], bar)
    finish(axes, "Year", "Age", title, from_zero=False)
    source.mark_ages(axes.y)


def at_age(source: Source) -> Sketch:
    figure, (numbers, f) = panels(2, share_x=True, height=2.8)
    scale = Scale(f"Numbers on 1 January ({source.summary['units']['numbers']})", is_log=True)
    _tiles(numbers, source, source["numbers_at_age"], "numbers", ColourBar(scale, CIVIDIS))
    _tiles(f, source, source["mortality_at_age"], "f", ColourBar(Scale("F (per year)", start=0), BLUES))
    return figure


def deviations(source: Source) -> Sketch:
    table, youngest = source["deviations"], source.summary["ages"][0]
    recruits, older = table[table["age"] == youngest], table[table["age"] > youngest]
    figure, axes = panels(1 + bool(len(older)), share_x=True, height=2.6)
    stems(axes[0], recruits["year"], recruits["deviation"])
    finish(axes[0], "Year", "Log deviation", "Recruitment", from_zero=False)
    if len(older):
        largest, axes[0].x.margin = older["deviation"].abs().max() or 1.0, 0
        bar = ColourBar(Scale("Log deviation", -largest, largest), RED_TO_BLUE)
        _tiles(axes[1], source, older, "deviation", bar, "Survival to each age")
    return figure
