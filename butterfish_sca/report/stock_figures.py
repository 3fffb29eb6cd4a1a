"""Figures of the stock: its history, status, mortality and productivity."""

from itertools import zip_longest

import numpy as np

from butterfish_sca.report.drawing.scales import CIVIDIS, ColourBar, Scale
from butterfish_sca.report.drawing.sketch import Panel, Sketch, Values
from butterfish_sca.report.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALE,
    SKY,
    VERMILION,
    Source,
    band,
    brief,
    finish,
    groups,
    looks,
    observed,
    panels,
    raise_top,
    ssb_lines,
    swatch,
)
from butterfish_sca.results.fit import overfished_below
from butterfish_sca.results.numbers import number

YELLOW = "#F0E442"


def timeseries(source: Source) -> Sketch:
    table = source["timeseries"]
    f_limit = source.criteria.f_limit
    figure, axes = panels(3, share_x=True)
    for each, name in zip(axes, ("ssb", "f", "recruitment"), strict=True):
        band(each, table, name)
        finish(each, "Year", source.label(name))
        each.shows_keys = True
    if f_limit is not None:
        ssb_lines(axes[0], source)
        label = f"{source.criteria.limit_name} = {number(f_limit)}"
        if f_limit < 2.5 * axes[1].y.limits[1]:
            axes[1].level(f_limit, VERMILION, label, dashes="--")
            raise_top(axes[1], 1.1 * f_limit)
        else:
            axes[1].line([], [], "white", f"{label}, far above this panel")
    return figure


def _dots_by_year(axes: Panel, x: Values, y: Values, years: Values, title: str, label: str = "") -> None:
    axes.colour_bar = ColourBar(Scale(title, is_whole=True), CIVIDIS)
    axes.dots(x, y, axes.colour_bar.of(years), label, size=5)


def kobe(source: Source) -> Sketch:
    table = source["timeseries"]
    figure, (axes,) = panels(1, height=4.8)
    criteria = source.criteria
    x, y, last = table[criteria.columns.ssb_ratio], table[criteria.columns.f_ratio], table.iloc[-1]
    adjusted = source.summary.get("rho_adjusted_status", {})
    right, top = (
        1.1 * np.nanmax([v.max(), min(last[f"{v.name}_upper"], 3 * v.max()), 1.2, adjusted.get(v.name) or 0])
        for v in (x, y)
    )
    chances = source.tables["status_probabilities"]["probability"] if "status_probabilities" in source.tables else []
    limit, squashed = overfished_below(source.summary), bool(0 < y.min() <= y.max() < 0.2)
    top *= 1 + squashed
    for across, up, colour, text, chance in zip_longest(
        [(limit, np.inf)] * 2 + [(-np.inf, limit)] * 2,
        [(-np.inf, 1), (1, np.inf)] * 2,
        (SKY, ORANGE, YELLOW, VERMILION),
        ("Neither", "Overfishing", "Overfished", "Both"),
        chances,
    ):
        axes.boxes(across, up, colour, text if chance is None else f"{text}: {chance:.0%}", alpha=0.22)
    axes.upright(1, GREY, dashes=":")
    axes.line(x, y, GREY, width=0.7)
    _dots_by_year(axes, x, y, table["year"], "Year")
    (x0, x1), (y0, y1) = (last[[f"{v.name}_lower", f"{v.name}_upper"]].to_numpy(float) for v in (x, y))
    axes.spans(([x0, x.iloc[-1]], [x1, x.iloc[-1]]), ([y.iloc[-1], y0], [y.iloc[-1], y1]), "black")
    label = f"{last['year']:.0f}, with 95% intervals{', cut off at the edge' if x1 > right or y1 > top else ''}"
    axes.dots(x.iloc[-1], y.iloc[-1], "black", label, shape="D")
    if adjusted.get("overfished") is not None:
        axes.dots(
            adjusted[x.name], adjusted[y.name], "black", "Adjusted by Mohn's rho", size=13, shape="*", hollow=True
        )
    finish(axes, f"SSB / {criteria.target_name}", f"F / {criteria.limit_name}" + " (log scale)" * squashed)
    axes.x.start, axes.x.end, axes.has_grid, figure.keys = 0, right, False, axes.keys
    axes.y.start, axes.y.end, axes.y.is_log = y.min() / 2 if squashed else 0, top, squashed
    return figure


def mortality(source: Source) -> Sketch:
    table = source["mortality_at_age"]
    ages = np.unique(table["age"])
    shown = np.unique(ages[np.linspace(0, len(ages) - 1, 6).round().astype(int)])
    parts = {"m1": ("M1 (residual)", PALE), "m2": ("M2 (predation)", ORANGE), "f": ("F (fishing)", BLUE)}
    if not table["m2"].any():
        parts = {"m1": ("M (natural)", PALE), "f": parts["f"]}
    figure, axes = panels(len(shown), 3)
    highest = table[list(parts)].sum(axis=1).max()
    for each, age in zip(axes, shown, strict=True):
        own = table[table["age"] == age]
        each.stack(own["year"], {colour: own[name] for name, (_, colour) in parts.items()})
        finish(each, "Year", "Mortality (per year)", f"Age {age}{'+' if age == ages[-1] else ''}")
        each.y.end = 1.05 * highest
    for label, colour in parts.values():
        swatch(axes[0], label, colour)
    figure.keys = axes[0].keys
    return figure


def removals(source: Source) -> Sketch:
    figure, (tonnes, rates) = panels(2, share_x=True, height=2.8)
    base = 0.0
    for name, own, look in groups(source["removals"], "source"):
        is_predator = own["kind"].iloc[0] == "predator"
        label = brief(f"{name} ({'M2' if is_predator else 'F'})")
        tonnes.bars(own["year"], own["removals"], look["colour"], base, hatched=is_predator, label=label)
        base = base + own["removals"].to_numpy()
        band(rates, own, "rate", **look)
    finish(tonnes, "Year", source.label("removals"))
    finish(rates, "Year", "Reported F, or M2 (per year)")
    figure.keys = tonnes.keys
    return figure


def predation(source: Source) -> Sketch:
    table = source["predation"]
    figure, (tonnes, ratio) = panels(2, 2, height=3)
    tonnes.line(table["year"], table["consumption"], ORANGE, "Observed consumption", marker="o")
    tonnes.line(table["year"], table["catch"], BLUE, "Observed catch", marker="s")
    finish(tonnes, "Year", source.label("removals"))
    ratio.line(table["year"], table["approximate_m2"], ORANGE, marker="o")
    finish(ratio, "Year", "Consumption / mean biomass (per year)")
    tonnes.shows_keys = True
    return figure


def m2_scaling(source: Source) -> Sketch:
    figure, axes = panels(2, 2, height=3)
    for each, name in zip(axes, ("f_spr", "b_spr"), strict=True):
        band(each, source["m2_scaling"], name, "m2_scale", marker="o")
        each.upright(1, GREY, dashes=":")
        finish(each, "M2, as a multiple of its estimate", source.label(name))
    return figure


def selectivity(source: Source) -> Sketch:
    sources = list(source["selectivity"].groupby("source", sort=False))
    figure, axes = panels(len(sources), 3, height=2.3)
    for each, (name, table) in zip(axes, sources, strict=True):
        blocks = table["block"].to_numpy()
        for block, look in zip(dict.fromkeys(blocks), looks(), strict=False):
            # Each is [years, ages].
            years, ages, values, lower, upper = (
                table[column].to_numpy()[blocks == block].reshape(-1, len(source.summary["ages"]))
                for column in ("year", "age", "selectivity", "selectivity_lower", "selectivity_upper")
            )
            if np.ptp(values, axis=0).max() > 1e-9:
                each.line(ages[0], values.T, look["colour"], alpha=0.2, width=0.7)
            each.area(ages[0], lower[-1], np.minimum(upper[-1], 1), look["colour"], alpha=0.15)
            each.line(ages[0], values[-1], look["colour"], f"{years.min()}-{years.max()}", marker="o")
        finish(each, "Age", "Selectivity", name)
        each.y.end, each.shows_keys = 1.05, len(each.keys) > 1
        source.mark_ages(each.x)
    return figure


def catchability(source: Source) -> Sketch:
    sources = [
        (name, own) for name, own in source["catchability"].groupby("source", sort=False) if own["q"].nunique() > 1
    ]
    figure, axes = panels(len(sources), 2)
    for each, (name, own) in zip(axes, sources, strict=True):
        band(each, own, "q")
        finish(each, "Year", "Catchability", name)
    return figure


def covariates(source: Source) -> Sketch:
    each_one = list(source["covariates"].groupby("covariate", sort=False))
    figure, axes = panels(len(each_one))
    for each, (name, own) in zip(axes, each_one, strict=True):
        each.area(own["year"], own["lower"], own["upper"], BLUE, alpha=0.18)
        each.line(own["year"], own["estimate"], BLUE, "Estimated")
        seen, reach = own["observed"], 1.96 * own["observed_sd"]
        observed(each, own["year"], seen, seen - reach, seen + reach)
        finish(each, "Year", "Value (the covariate's units)", name, from_zero=False)
    figure.keys = axes[0].keys
    return figure


def stock_recruit(source: Source) -> Sketch:
    table = source["stock_recruit"].sort_values("ssb")
    figure, (axes,) = panels(1, height=3.8)
    if table["expected"].notna().any():
        expected = table["ssb"], table["expected"], VERMILION, "Expected by the recruitment model"
        if np.count_nonzero(np.diff(np.diff(table["expected"]) > 0)) <= 1:
            axes.line(*expected)
        else:  # with covariates or a walk, it is no curve
            axes.dots(*expected, shape="+")
    _dots_by_year(axes, table["ssb"], table["recruitment"], table["year"], "Year of recruitment", "Estimated")
    finish(axes, f"Parent {source.label('ssb')}", source.label("recruitment"))
    axes.x.start, figure.keys = 0, axes.keys
    return figure


def per_recruit(source: Source) -> Sketch:
    table, f_limit = source["per_recruit"], source.criteria.f_limit
    units = source.summary["units"]
    unit = "kg" if units == {"biomass": "mt", "numbers": "thousands"} else f"{units['biomass']} / {units['numbers']}"
    figure, axes = panels(2, 2, height=3)
    for each, (name, label) in zip(
        axes,
        (("spr_percent", "Spawners per recruit (% of unfished)"), ("yield_per_recruit", f"Yield per recruit ({unit})")),
        strict=True,
    ):
        each.line(table["f"], table[name], BLUE)
        each.upright(source["timeseries"]["f"].iloc[-1], GREEN, f"F in {source.summary['status']['year']}", dashes=":")
        if f_limit is not None:
            each.upright(f_limit, VERMILION, source.criteria.limit_name, dashes="--")
        finish(each, source.label("f"), label)
    figure.keys = axes[0].keys
    return figure
