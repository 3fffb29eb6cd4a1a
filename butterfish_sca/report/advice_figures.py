"""Figures of projections and catch advice."""

import numpy as np
import pandas as pd

from butterfish_sca.report.drawing.sketch import Panel, Sketch
from butterfish_sca.report.style import (
    BLUE,
    GREY,
    PALE,
    VERMILION,
    Source,
    band,
    brief,
    finish,
    groups,
    panels,
    raise_top,
    ssb_lines,
)
from butterfish_sca.results.numbers import number
from butterfish_sca.results.shown import leaves_out_discards, shown_advice, shown_projections

MOST_INTERVALS = 8  # years of each scenario that show one
RISKS = {
    "p_overfishing_as_quota": "Probability of overfishing,\nwith the median catch as a quota",
    "p_overfishing": "Probability of overfishing",
    "p_overfished": "Probability of being overfished",
    "p_rebuilt": "Probability of SSB at its target",
}


def projections(source: Source) -> Sketch:
    table = shown_projections(source["projections"])
    past = source["timeseries"].tail(max(8, table["year"].nunique() // 3))
    if "landings" in table:  # a scenario's catch may count discards, which the past's doesn't
        table = table.assign(**{f"catch{end}": table[f"landings{end}"] for end in ("", "_lower", "_upper")})
    names = [name for name in ("ssb", "f", "catch", "recruitment", "discards", "m2", "consumption") if name in table]
    risks = [name for name in RISKS if name in table and table[name].notna().any()]
    if "p_overfishing_as_quota" in risks:
        risks.remove("p_overfishing")
    figure, axes = panels(len(names) + len(risks), 2)
    for each, name in zip(axes, names, strict=False):
        if name in past:
            band(each, past, name, colour="black")
        _scenarios(each, table, name, past.iloc[-1])
        finish(each, "Year", source.label("landings" if name == "catch" and "landings" in table else name))
    for each, name in zip(axes[len(names) :], risks, strict=True):
        for _, own, look in groups(table, "scenario"):
            each.line(own["year"], own[name], marker="o" * (len(own) < 15), **look)
        finish(each, "Year", RISKS[name])
        each.y.start, each.y.end = -0.03, 1.03
    ssb_lines(axes[0], source)
    f_limit = source.criteria.f_limit
    if f_limit is not None:
        if f_limit < 3 * axes[1].y.limits[1]:
            axes[1].level(f_limit, GREY, dashes="--", width=1)
            raise_top(axes[1], 1.1 * f_limit)
            axes[1].title = f"Dashed: {source.criteria.limit_name}"
        else:
            axes[1].notes.append(f"{source.criteria.limit_name} = {number(f_limit)} is far above this panel")
    figure.keys = axes[0].keys
    return figure


def _scenarios(axes: Panel, table: pd.DataFrame, name: str, last: pd.Series) -> None:
    """Lines from the fit's last year. Intervals are bars side by side, as bands would hide each other."""
    count, every = table["scenario"].nunique(), -(-table["year"].nunique() // MOST_INTERVALS)
    # The F of a catch that isn't there would flatten all else.
    lines = (
        table[name][~(table.get("p_catch_not_supplied", table["catch_not_supplied"]) > 0.5)]
        if name == "f"
        else table[name]
    )
    top = max(6 * max(lines, default=0), axes.y.limits[1] if name in last else 0)
    for at, (scenario, own, look) in enumerate(groups(table, "scenario")):
        years, marked = own["year"] + 0.6 * every * ((at + 0.5) / count - 0.5), own[::-every].index
        joined = ([last["year"]], [last[name]]) if name in last else ([], [])
        axes.line(np.append(joined[0], own["year"]), np.append(joined[1], own[name]), **look, label=brief(scenario))
        lower, upper = (own[f"{name}_{end}"][marked].clip(upper=top) for end in ("lower", "upper"))
        axes.spans((years[marked], years[marked]), (lower, upper), look["colour"], alpha=0.5)
    if (highest := table[f"{name}_upper"].max()) > top > 0:
        axes.y.end, what = 1.15 * top, "Lines" if table[name].max() > top else "Intervals"
        axes.notes.append(f"{what} are cut off; the highest reaches {number(highest)}")


def advice(source: Source) -> Sketch:
    table, past = shown_advice(source.tables), source["timeseries"].tail(10)
    figure, (catch, ssb) = panels(2, 2, height=3.2)
    past_catch = past["catch"].to_numpy()
    discards = source["totals"].query("kind == 'discards'").groupby("year")["predicted"].sum()
    counts_discards = len(discards) > 0 and not leaves_out_discards(source.summary, source.tables)
    if counts_discards:
        past_catch = past_catch + discards.reindex(past["year"], fill_value=0).to_numpy()
    catch.bars(past["year"], past_catch, PALE, label="Fitted catch" + ", with dead discards" * counts_discards)
    if "interim_catch" in table:
        catch.bars(table["year"], table["interim_catch"], GREY, label="Interim catch")
    catch.bars(table["year"], table["abc"], BLUE, label="ABC")
    catch.dots(table["year"], table["ofl"], VERMILION, "OFL", shape="_", size=14)
    finish(catch, "Year", source.label("catch"))
    future = [source[name] for name in ("advice_interim", "advice") if name in source.tables]
    band(ssb, past, "ssb", colour="black")
    band(ssb, pd.concat([past.tail(1), *future]), "ssb")
    finish(ssb, "Year", source.label("ssb"))
    ssb_lines(ssb, source)
    figure.keys = catch.keys + ssb.keys
    return figure


def advice_by_run(source: Source) -> Sketch:
    table = source["advice"].groupby("run", sort=False).head(1)[::-1]
    rows = np.arange(len(table))
    figure, (axes,) = panels(1, height=1.2 + 0.26 * len(table))
    axes.spans((table["abc"], table["ofl"]), (rows, rows), GREY, width=1)
    axes.dots(table["abc"], rows, BLUE, "ABC", size=7)
    axes.dots(table["ofl"], rows, VERMILION, "OFL", shape="D")
    names = [f"{brief(run)} ({year})" for run, year in zip(table["run"], table["year"], strict=True)]
    axes.x.start = 0
    axes.y.ticks = dict(enumerate(names))
    axes.y.start, axes.y.end = -0.5, len(table) - 0.5
    finish(axes, source.label("catch"), "", from_zero=False)
    figure.keys = axes.keys
    return figure


def yearly_points(source: Source) -> Sketch:
    table, history = source["reference_points_by_year"], source["timeseries"]
    figure, axes = panels(2, 2, height=3)
    judged_by = {"f_spr": source.criteria.f_limit, "b_spr": source.criteria.b_target}
    for each, (name, own) in zip(axes, (("f_spr", "f"), ("b_spr", "ssb")), strict=True):
        band(each, table, name, label="Under that year's conditions")
        used = judged_by[name]
        if used is not None:
            each.level(used, GREY, "The one that status is judged by", dashes="--")
        each.line(history["year"], history[own], "black", "The stock's F and SSB", width=1)
        finish(each, "Year", source.label(name))
    figure.keys = axes[0].keys
    return figure
