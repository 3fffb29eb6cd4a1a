"""Figures of the stock: its history, status, mortality and productivity."""

from itertools import zip_longest

import numpy as np
from matplotlib.figure import Figure

from butterfish_sca.report.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    SKY,
    VERMILION,
    Source,
    band,
    finish,
    groups,
    legend_below,
    looks,
    named,
    panels,
    ssb_lines,
)
from butterfish_sca.results.fit import overfished_below
from butterfish_sca.results.words import number

YELLOW = "#F0E442"


def timeseries(source: Source) -> Figure:
    table, points = source["timeseries"], source.summary["reference_points"]
    figure, axes = panels(3, share_x=True)
    for each, name in zip(axes, ("ssb", "f", "recruitment"), strict=True):
        band(each, table, name)
        finish(each, "Year", source.label(name))
        each.label_outer()
    if points["f_spr"] is not None:
        ssb_lines(axes[0], source)
        on_scale = points["f_spr"] < 2.5 * axes[1].get_ylim()[1]
        label = f"F{source.percent} = {number(points['f_spr'])}" + (", far above this panel" if not on_scale else "")
        axes[1].plot(
            table["year"].iloc[[0, -1]],
            [points["f_spr"] if on_scale else np.nan] * 2,
            color=VERMILION,
            linestyle="--" if on_scale else "none",
            label=label,
        )
        axes[1].set_ylim(top=max(axes[1].get_ylim()[1], 1.1 * points["f_spr"] * on_scale))
        for each in axes[:2]:
            each.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, borderaxespad=0)
    return figure


def kobe(source: Source) -> Figure:
    table = source["timeseries"]
    figure, (axes,) = panels(1, height=4.8)
    x, y, last = table["ssb_over_b_spr"], table["f_over_f_spr"], table.iloc[-1]
    adjusted = source.summary.get("rho_adjusted_status", {})
    right, top = (
        1.1 * np.nanmax([v.max(), min(last[f"{v.name}_upper"], 3 * v.max()), 1.2, adjusted.get(v.name) or 0])
        for v in (x, y)
    )
    chances = source.tables["status_probabilities"]["probability"] if "status_probabilities" in source.tables else []
    limit, squashed = overfished_below(source.summary), bool(0 < y.min() <= y.max() < 0.2)
    top *= 1 + squashed
    for (left, width), (bottom, height), colour, text, chance in zip_longest(
        [(limit, right - limit)] * 2 + [(0, limit)] * 2,
        [(0, 1), (1, top - 1)] * 2,
        (SKY, ORANGE, YELLOW, VERMILION),
        ("Neither", "Overfishing", "Overfished", "Both"),
        chances,
    ):
        label = text if chance is None else f"{text}: {chance:.0%}"
        axes.bar(left, height, width, bottom, align="edge", color=colour, alpha=0.22, label=label)
    axes.axvline(1, color=GREY, linestyle=":")
    axes.plot(x, y, color=GREY, linewidth=0.7)
    dots = axes.scatter(x, y, c=table["year"], cmap="cividis_r", zorder=3, s=22)
    spread = {
        name: np.abs(last[[f"{key}_lower", f"{key}_upper"]].to_numpy(float) - last[key])[:, None]
        for name, key in (("xerr", x.name), ("yerr", y.name))
    }
    is_cut = last[f"{x.name}_upper"] > right or last[f"{y.name}_upper"] > top
    axes.errorbar(
        x.iloc[-1],
        y.iloc[-1],
        **spread,
        fmt="D",
        color="black",
        capsize=3,
        zorder=4,
        label=f"{last['year']:.0f}, with 95% intervals{', cut off at the edge' if is_cut else ''}",
    )
    if adjusted.get("overfished") is not None:
        look = {"markersize": 13, "markeredgecolor": "black", "zorder": 5}
        axes.plot(adjusted[x.name], adjusted[y.name], "*", color="white", **look, label="Adjusted by Mohn's rho")  # type: ignore[arg-type]
    legend_below(figure, axes, 3)
    figure.colorbar(dots, label="Year", format="%d")
    axes.set(xlim=(0, right), ylim=(0, top))
    axes.grid(False)
    if squashed:
        axes.set_yscale("log")
        axes.set_ylim(y.min() / 2, top)
        axes.yaxis.set_major_formatter("{x:g}")
    finish(
        axes,
        f"SSB / B{source.percent}",
        f"F / F{source.percent}" + (" (log scale)" if squashed else ""),
        from_zero=False,
    )
    return figure


def mortality(source: Source) -> Figure:
    table = source["mortality_at_age"]
    ages = np.unique(table["age"])
    shown = np.unique(ages[np.linspace(0, len(ages) - 1, 6).round().astype(int)])
    parts = {"m1": ("M1 (residual)", "#BBBBBB"), "m2": ("M2 (predation)", ORANGE), "f": ("F (fishing)", BLUE)}
    if not table["m2"].any():
        parts = {"m1": ("M (natural)", "#BBBBBB"), "f": parts["f"]}
    figure, axes = panels(len(shown), 3)
    for each, age in zip(axes, shown, strict=True):
        own = table[table["age"] == age]
        each.stackplot(
            own["year"],
            own[list(parts)].T,
            labels=[label for label, _ in parts.values()],
            colors=[colour for _, colour in parts.values()],
        )
        finish(each, "Year", "Mortality (per year)", f"Age {age}{'+' if age == ages[-1] else ''}")
        each.set_ylim(top=1.05 * table[list(parts)].sum(axis=1).max())
    legend_below(figure, axes[0])
    return figure


def removals(source: Source) -> Figure:
    table = source["removals"]
    figure, (tonnes, rates) = panels(2, share_x=True, height=2.8)
    base = 0.0
    for name, own, look in groups(table, "source"):
        is_predator = own["kind"].iloc[0] == "predator"
        tonnes.bar(
            own["year"],
            own["removals"],
            bottom=base,
            color=look["color"],
            hatch="///" if is_predator else "",
            edgecolor="white",
            linewidth=0,
            label=named(f"{name} ({'M2' if is_predator else 'F'})"),
        )
        base = base + own["removals"].to_numpy()
        band(rates, own, "rate", colour=look["color"], linestyle=look["linestyle"])
    finish(tonnes, "", source.label("removals"))
    finish(rates, "Year", "Reported F, or M2 (per year)")
    legend_below(figure, tonnes)
    return figure


def predation(source: Source) -> Figure:
    table = source["predation"]
    figure, (tonnes, ratio) = panels(2, 2, height=3)
    tonnes.plot(table["year"], table["consumption"], "o-", color=ORANGE, label="Observed consumption")
    tonnes.plot(table["year"], table["catch"], "s-", color=BLUE, label="Observed catch")
    tonnes.legend()
    finish(tonnes, "Year", source.label("removals"))
    ratio.plot(table["year"], table["approximate_m2"], "o-", color=ORANGE)
    finish(ratio, "Year", "Consumption / mean biomass (per year)")
    return figure


def m2_scaling(source: Source) -> Figure:
    figure, axes = panels(2, 2, height=3)
    for each, name in zip(axes, ("f_spr", "b_spr"), strict=True):
        band(each, source["m2_scaling"], name, "m2_scale", marker="o")
        each.axvline(1, color=GREY, linestyle=":")
        finish(each, "M2, as a multiple of its estimate", source.label(name))
    return figure


def selectivity(source: Source) -> Figure:
    sources = list(source["selectivity"].groupby("source", sort=False))
    figure, axes = panels(len(sources), 3, height=2.3)
    for each, (name, table) in zip(axes, sources, strict=True):
        blocks = list(table.groupby("block", sort=False))
        for (_, own), look in zip(blocks, looks(), strict=False):
            by_year = own.pivot(index="age", columns="year", values="selectivity")
            varies = bool(np.ptp(by_year.to_numpy(), axis=1).max() > 1e-9)
            if varies:
                each.plot(by_year.index, by_year, color=look["color"], alpha=0.2, linewidth=0.7)
            last = own[own["year"] == own["year"].max()]
            last = last.assign(selectivity_upper=last["selectivity_upper"].clip(upper=1))
            band(
                each,
                last,
                "selectivity",
                "age",
                look["color"],
                marker="o",
                label=f"{own['year'].min()}-{own['year'].max()}",
            )
        if len(blocks) > 1:
            each.legend(fontsize=7)
        finish(each, "Age", "Selectivity", name)
        each.set_ylim(top=1.05)
        source.mark_ages(each.xaxis)
    return figure


def catchability(source: Source) -> Figure:
    sources = [
        (name, own) for name, own in source["catchability"].groupby("source", sort=False) if own["q"].nunique() > 1
    ]
    figure, axes = panels(len(sources), 2)
    for each, (name, own) in zip(axes, sources, strict=True):
        band(each, own, "q")
        finish(each, "Year", "Catchability", name)
    return figure


def covariates(source: Source) -> Figure:
    each_one = list(source["covariates"].groupby("covariate", sort=False))
    figure, axes = panels(len(each_one))
    for each, (name, own) in zip(axes, each_one, strict=True):
        each.fill_between(own["year"], own["lower"], own["upper"], color=BLUE, alpha=0.18, linewidth=0)
        each.plot(own["year"], own["estimate"], color=BLUE, label="Estimated")
        each.errorbar(
            own["year"],
            own["observed"],
            1.96 * own["observed_sd"],
            fmt="o",
            color="black",
            elinewidth=0.6,
            label="Observed",
        )
        finish(each, "Year", "Value (the covariate's units)", name, from_zero=False)
    legend_below(figure, axes[0])
    return figure


def stock_recruit(source: Source) -> Figure:
    table = source["stock_recruit"]
    figure, (axes,) = panels(1, height=3.8)
    dots = axes.scatter(
        table["ssb"], table["recruitment"], c=table["year"], cmap="cividis_r", zorder=3, s=28, label="Estimated"
    )
    if table["expected"].notna().any():
        ordered = table.sort_values("ssb")
        is_curve = np.count_nonzero(np.diff(np.diff(ordered["expected"]) > 0)) <= 1  # not so with covariates or a walk
        axes.plot(
            ordered["ssb"],
            ordered["expected"],
            "-" if is_curve else "+",
            color=VERMILION,
            label="Expected by the recruitment model",
        )
    legend_below(figure, axes)
    figure.colorbar(dots, label="Year of recruitment", format="%d")
    axes.set_xlim(left=0)
    finish(axes, f"Parent {source.label('ssb')}", source.label("recruitment"))
    return figure


def per_recruit(source: Source) -> Figure:
    table, f_spr = source["per_recruit"], source.summary["reference_points"]["f_spr"]
    units = source.summary["units"]
    unit = "kg" if units == {"biomass": "mt", "numbers": "thousands"} else f"{units['biomass']} / {units['numbers']}"
    figure, axes = panels(2, 2, height=3)
    for each, (name, label) in zip(
        axes,
        (("spr_percent", "Spawners per recruit (% of unfished)"), ("yield_per_recruit", f"Yield per recruit ({unit})")),
        strict=True,
    ):
        each.plot(table["f"], table[name], color=BLUE)
        each.axvline(
            source["timeseries"]["f"].iloc[-1],
            color=GREEN,
            linestyle=":",
            label=f"F in {source.summary['status']['year']}",
        )
        if f_spr is not None:
            each.axvline(f_spr, color=VERMILION, linestyle="--", label=f"F{source.percent}")
        finish(each, source.label("f"), label)
    axes[0].legend()
    return figure
