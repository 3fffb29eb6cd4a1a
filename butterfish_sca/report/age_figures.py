"""Figures of the stock at age."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from butterfish_sca.report.style import BLUE, VERMILION, Source, finish, panels, tick


def _tiles(
    axes: Axes, source: Source, table: pd.DataFrame, column: str, label: str, norm: Normalize, cmap: str
) -> None:
    values = table.pivot(index="age", columns="year", values=column)
    years, ages = (np.append(axis, axis[-1] + 1) - 0.5 for axis in (values.columns, values.index))
    tiles = axes.pcolormesh(years, ages, values, norm=norm, cmap=cmap)
    axes.figure.colorbar(tiles, ax=axes, label=label, pad=0.015, format=FuncFormatter(tick))
    finish(axes, "Year", "Age", from_zero=False)
    source.mark_ages(axes.yaxis)
    axes.grid(False)


def at_age(source: Source) -> Figure:
    figure, (numbers, f) = panels(2, share_x=True, height=2.8)
    unit, table = source.summary["units"]["numbers"], source["numbers_at_age"]
    _tiles(numbers, source, table, "numbers", f"Numbers on 1 January ({unit})", LogNorm(), "cividis_r")
    _tiles(f, source, source["mortality_at_age"], "f", "F (per year)", Normalize(0), "Blues")
    numbers.set_xlabel("")
    return figure


def deviations(source: Source) -> Figure:
    table, youngest = source["deviations"], source.summary["ages"][0]
    recruits, older = table[table["age"] == youngest], table[table["age"] > youngest]
    figure, axes = panels(1 + bool(len(older)), share_x=True, height=2.6)
    axes[0].bar(recruits["year"], recruits["deviation"], color=np.where(recruits["deviation"] > 0, BLUE, VERMILION))
    axes[0].axhline(0, color="black", linewidth=0.6)
    finish(axes[0], "" if len(older) else "Year", "Log deviation", "Recruitment", from_zero=False)
    if len(older):
        _tiles(axes[1], source, older, "deviation", "Log deviation", CenteredNorm(), "RdBu")
        axes[1].set_title("Survival to each age", loc="left")
    return figure
