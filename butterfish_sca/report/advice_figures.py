"""Figures of projections and catch advice."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from butterfish_sca.report.style import (
    BLUE,
    GREY,
    VERMILION,
    Source,
    band,
    finish,
    groups,
    legend_below,
    named,
    note,
    panels,
    ssb_lines,
)
from butterfish_sca.results.shown import shown_advice, shown_projections
from butterfish_sca.results.words import number

MOST_INTERVALS = 8  # years of each scenario that show one
RISKS = {
    "p_overfishing_as_quota": "Probability of overfishing,\nwith the median catch as a quota",
    "p_overfishing": "Probability of overfishing",
    "p_overfished": "Probability of being overfished",
    "p_rebuilt": "Probability of SSB at its target",
}


def projections(source: Source) -> Figure:
    table = shown_projections(source["projections"])
    past = source["timeseries"].tail(max(8, table["year"].nunique() // 3))
    names = [name for name in ("ssb", "f", "catch", "recruitment", "discards", "m2", "consumption") if name in table]
    risks = [name for name in RISKS if name in table and table[name].notna().any()]
    if "p_overfishing_as_quota" in risks:
        risks.remove("p_overfishing")
    figure, axes = panels(len(names) + len(risks), 2)
    for each, name in zip(axes, names, strict=False):
        if name in past:
            band(each, past, name, colour="black")
        _scenarios(each, table, name, past.iloc[-1])
        finish(each, "Year", source.label(name))
    for each, name in zip(axes[len(names) :], risks, strict=True):
        for _, own, look in groups(table, "scenario"):
            each.plot(own["year"], own[name], marker="o" if len(own) < 15 else "", clip_on=False, **look)
        each.set_ylim(0, 1)
        finish(each, "Year", RISKS[name])
    ssb_lines(axes[0], source)
    if (f_spr := source.summary["reference_points"]["f_spr"]) is not None:
        if f_spr < 3 * axes[1].get_ylim()[1]:
            axes[1].axhline(f_spr, color=GREY, linestyle="--", linewidth=1)
            axes[1].set_ylim(top=max(axes[1].get_ylim()[1], 1.1 * f_spr))
            axes[1].set_title(f"Dashed: F{source.percent}", loc="right", size=8, color=GREY)
        else:
            note(axes[1], f"F{source.percent} = {number(f_spr)} is far above this panel")
    legend_below(figure, axes[0], 5)
    return figure


def _scenarios(axes: Axes, table: pd.DataFrame, name: str, last: pd.Series) -> None:
    """Lines from the fit's last year. Intervals are bars side by side, as bands would hide each other."""
    count, every = table["scenario"].nunique(), -(-table["year"].nunique() // MOST_INTERVALS)
    # The F of a catch that isn't there would flatten all else.
    lines = (
        table[name][~(table.get("p_catch_not_supplied", table["catch_not_supplied"]) > 0.5)]
        if name == "f"
        else table[name]
    )
    top = max(6 * max(lines, default=0), axes.get_ylim()[1] if name in last else 0)
    for at, (scenario, own, look) in enumerate(groups(table, "scenario")):
        years, marked = own["year"] + 0.6 * every * ((at + 0.5) / count - 0.5), own[::-every].index
        joined = ([last["year"]], [last[name]]) if name in last else ([], [])
        axes.plot(np.append(joined[0], own["year"]), np.append(joined[1], own[name]), **look, label=named(scenario))
        lower, upper = (own[f"{name}_{end}"][marked].clip(upper=top) for end in ("lower", "upper"))
        axes.vlines(years[marked], lower, upper, color=look["color"], linewidth=1.5, alpha=0.5)
    if (highest := table[f"{name}_upper"].max()) > top > 0:
        axes.set_ylim(top=1.15 * top)
        note(
            axes,
            f"{'Lines' if table[name].max() > top else 'Intervals'} are cut off; the highest reaches {number(highest)}",
        )


def advice(source: Source) -> Figure:
    table, past = shown_advice(source.tables), source["timeseries"].tail(10)
    figure, (catch, ssb) = panels(2, 2, height=3.2)
    catch.bar(past["year"], past["catch"], color="#BBBBBB", label="Fitted catch")
    if "interim_catch" in table:
        catch.bar(table["year"], table["interim_catch"], color=GREY, label="Interim catch")
    catch.bar(table["year"], table["abc"], color=BLUE, label="ABC")
    catch.plot(table["year"], table["ofl"], "_", color=VERMILION, markersize=14, markeredgewidth=2, label="OFL")
    finish(catch, "Year", source.label("catch"))
    future = [source[name] for name in ("advice_interim", "advice") if name in source.tables]
    band(ssb, past, "ssb", colour="black")
    band(ssb, pd.concat([past.tail(1), *future]), "ssb")
    finish(ssb, "Year", source.label("ssb"))
    ssb_lines(ssb, source)
    for each in (catch, ssb):
        each.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, columnspacing=1, handlelength=1.5)
    return figure


def yearly_points(source: Source) -> Figure:
    table, history = source["reference_points_by_year"], source["timeseries"]
    figure, axes = panels(2, 2, height=3)
    for each, (name, own) in zip(axes, (("f_spr", "f"), ("b_spr", "ssb")), strict=True):
        band(each, table, name, label="Under that year's conditions")
        if (used := source.summary["reference_points"][name]) is not None:
            each.axhline(used, color=GREY, linestyle="--", label="The one that status is judged by")
        each.plot(history["year"], history[own], color="black", linewidth=1, label="The stock's F and SSB")
        finish(each, "Year", source.label(name))
    legend_below(figure, axes[0])
    return figure
