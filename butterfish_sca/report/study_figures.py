"""Figures of peels, projections, simulations and comparisons."""

from collections.abc import Sequence
from textwrap import shorten

import numpy as np
import pandas as pd

from butterfish_sca.report.drawing.scales import VIRIDIS, shades
from butterfish_sca.report.drawing.sketch import Sketch
from butterfish_sca.report.style import (
    BLUE,
    GREY,
    VERMILION,
    Source,
    band,
    brief,
    finish,
    groups,
    panels,
    swatch,
)
from butterfish_sca.results.criteria import columns_in
from butterfish_sca.results.numbers import number

RATIOS = {
    "ssb_over_b_spr": "SSB / B%SPR",
    "f_over_f_spr": "F / F%SPR",
    "ssb_over_b_target": "SSB / its target",
    "f_over_f_limit": "F / its limit",
}
MAIN = ("ssb", "f", "recruitment")


def retrospective(source: Source) -> Sketch:
    table, rho = source["retrospective"], source.summary["mohns_rho"]
    full, peels = table[table["peel"] == 0].set_index("year"), table[(table["peel"] > 0) & table["converged"]]
    figure, axes = panels(6, 2, height=2.3, share_x=True)
    for name, left, right in zip(MAIN, axes[::2], axes[1::2], strict=True):
        left.line(full.index, full[name], "black", "Full fit")
        for peel, own in peels.groupby("peel"):
            (colour,), years = shades(VIRIDIS, 0.9 * peel / table["peel"].max()), own["year"].to_numpy()
            for each, values in ((left, own[name]), (right, own[name] / full[name][years].to_numpy() - 1)):
                each.line(years, values, colour, f"To {years[-1]}", width=1)
                each.dots(years[-1], values.iloc[-1], colour)
        right.level(0, "black", width=0.8)
        finish(left, "Year", source.label(name))
        finish(right, "Year", "Peel / full fit − 1", f"Mohn's rho = {number(rho[name])}", from_zero=False)
    figure.keys = axes[0].keys
    return figure


def _overlaid(source: Source, table: pd.DataFrame, column: str, names: Sequence[str] = MAIN) -> Sketch:
    figure, axes = panels(len(names), share_x=True)
    for each, name in zip(axes, names, strict=True):
        for at, (label, own, look) in enumerate(groups(table, column)):
            if at == 0 and f"{name}_lower" in own:
                band(each, own, name, colour="black", label=brief(label))
            else:
                each.line(own["year"], own[name], **look, label=brief(label))
        each.marks += each.keys[0].marks  # the first stays in sight
        finish(each, "Year", source.label(name))
    figure.keys = axes[0].keys
    return figure


def history(source: Source) -> Sketch:
    return _overlaid(source, source["history"], "assessment")


def reweighting(source: Source) -> Sketch:
    return _overlaid(source, source["reweighted_timeseries"], "run")


def comparison(source: Source) -> Sketch:
    """Runs that did not converge are left out, as their series may be anywhere."""
    table = source["comparison_timeseries"].query("converged")
    has_m2 = "m2" in table and (table["m2"] > 0).any()
    return _overlaid(source, table, "run", [*MAIN, "m2"] if has_m2 else MAIN)


def comparison_status(source: Source) -> Sketch:
    table = source["comparison"].query("converged == True")[::-1]
    names = [f"{brief(run)} ({year:.0f})" for run, year in zip(table["run"], table["year"], strict=True)]
    columns = columns_in(table)
    figure, axes = panels(2, 2, height=1 + 0.26 * len(table))
    for each, (name, limit, label) in zip(
        axes,
        (
            (columns.ssb_ratio, table["overfished_below"], f"{RATIOS[columns.ssb_ratio]} (overfished below the mark)"),
            (columns.f_ratio, np.ones(len(table)), f"{RATIOS[columns.f_ratio]} (overfishing above 1)"),
        ),
        strict=True,
    ):
        rows, edge = np.arange(len(table)), 3 * max(table[name].max(), 0.5)
        each.spans((table[f"{name}_lower"], table[f"{name}_upper"].clip(upper=edge)), (rows, rows), BLUE, width=1)
        each.dots(table[name], rows, BLUE, size=6)
        if table[f"{name}_upper"].max() > edge:
            each.notes.append("The longest intervals are cut off")
        each.spans((limit, limit), (rows - 0.5, rows + 0.5), VERMILION)
        each.x.start, each.y.ticks, each.y.has_numbers = 0, dict(enumerate(names)), each is axes[0]
        finish(each, label, "", from_zero=False)
    return figure


def bridge(source: Source) -> Sketch:
    return _overlaid(source, source["bridge"].query("converged"), "step")


def bridge_steps(source: Source) -> Sketch:
    table = source["bridge_steps"].query("converged")
    rows, (figure, axes) = np.arange(len(table)), panels(6, 3, height=1 + 0.3 * len(table))
    labels = {name: source.label(name) for name in MAIN}
    columns = columns_in(table)
    labels |= {name: RATIOS[name] for name in (columns.ssb_ratio, columns.f_ratio)}
    labels[columns.b_target] = source.label(columns.b_target)
    for each, name in zip(axes, labels, strict=True):
        each.line(table[name], rows, BLUE, marker="o")
        each.upright(table[name].iloc[0], GREY, dashes=":")
        each.y.ticks = {row: shorten(step, 45, placeholder="...") for row, step in enumerate(table["step"])}
        each.y.start, each.y.end, each.y.has_numbers = len(table) - 0.5, -0.5, each in axes[::3]
        finish(
            each, labels[name], "", f"In {source.summary['common_year']}" * (name != columns.b_target), from_zero=False
        )
    return figure


def self_test(source: Source) -> Sketch:
    quantities = list(source["self_test_by_year"].groupby("quantity", sort=False))
    figure, axes = panels(len(quantities), 2)
    for each, (name, own) in zip(axes, quantities, strict=True):
        each.area(own["year"], 100 * own["lower"], 100 * own["upper"], BLUE, alpha=0.18)
        each.line(own["year"], 100 * own["median_relative_error"], BLUE, "Median")
        each.level(0, "black", width=0.8)
        coverage, title = own["coverage"].mean(), source.label(name).split(" (")[0]
        title += f": intervals cover {coverage:.0%}" if coverage >= 0 else ""
        finish(each, "Year", "Error on simulated data (%)", title, from_zero=False)
    swatch(axes[0], "Central 95% of replicates", BLUE, alpha=0.18)
    figure.keys = axes[0].keys
    return figure


def jitter(source: Source) -> Sketch:
    table = source["jitter"]
    figure, axes = panels(2, 2, height=2.8)
    for converged, own in table.groupby("converged"):
        colour, label, shape = (BLUE, "Converged", "o") if converged else (VERMILION, "Not converged", "x")
        for each, values in zip(axes, (own["nll_change"].round(4), own["ssb"]), strict=True):
            each.dots(own["replicate"], values, colour, label, shape=shape)
    finish(axes[0], "Jitter", "nll, less that of the fit", from_zero=False)
    finish(axes[1], "Jitter", f"Last year's {source.label('ssb')}")
    figure.keys = axes[0].keys
    return figure


def profile(source: Source) -> Sketch:
    table, parts = source["profile"].query("converged"), source["profile_components"]
    figure, (total, by_part) = panels(2, 2, height=4)
    total.line(table["value"], table["nll_change"], "black", marker="o")
    total.level(1.92, GREY, dashes="--")
    # The process densities and the Laplace term swing against each other, so only their sum means anything.
    is_process = parts["component"].str.endswith(": process") | (parts["component"] == "Laplace term")
    parts = (
        parts.assign(component=parts["component"].mask(is_process, "random effects"))
        .groupby(["component", "value"], sort=False, as_index=False)["nll"]
        .sum()
    )
    for name, own, look in groups(parts, "component"):
        if np.ptp(own["nll"]) > 0:
            by_part.line(own["value"], own["nll"] - own["nll"].min(), **look, label=brief(name))
    parameter = brief(source["profile"]["parameter"].iloc[0])
    finish(total, parameter, "nll above its lowest", "Total (95% limit dashed)")
    finish(by_part, parameter, "nll above its lowest", "By component")
    figure.keys = by_part.keys
    return figure


def hindcast(source: Source) -> Sketch:
    surveys = list(source["hindcast"].groupby("survey", sort=False))
    figure, axes = panels(len(surveys), 2)
    for each, (name, table) in zip(axes, surveys, strict=True):
        seen = source["totals"][(source["totals"]["source"] == name) & (source["totals"]["observed"] > 0)].tail(12)
        each.line(seen["year"], seen["observed"], "black", "Observed", marker="o", width=0.7)
        for (horizon, own, look), marker in zip(
            groups(table.sort_values("horizon"), "horizon"), "s^vD" * 50, strict=False
        ):
            label = f"Predicted {horizon} year{'s' if horizon > 1 else ''} ahead"
            each.dots(own["year"], own["predicted"], look["colour"], label, shape=marker)
        mase = source["hindcast_mase"][source["hindcast_mase"]["survey"] == name]["mase"]
        finish(each, "Year", source.label("survey"), f"{name}: MASE {', '.join(f'{value:.2f}' for value in mase)}")
    figure.keys = axes[0].keys
    return figure


def plan_b(source: Source) -> Sketch:
    table = source["plan_b"]
    figure, (axes,) = panels(1, height=4)
    for name, own, look in groups(source["plan_b_indices"].sort_values("survey", kind="stable"), "survey"):
        axes.line(own["year"], own["relative_index"], **look, width=0.7, alpha=0.7, label=brief(name))
    axes.dots(table["year"], table["average_index"], "black", "Average")
    reach = 1.96 * table["smoothed_se"]
    band(
        axes,
        table.assign(smoothed_lower=table["smoothed"] - reach, smoothed_upper=table["smoothed"] + reach),
        "smoothed",
        colour="black",
        width=2,
        label="Loess",
    )
    finish(axes, "Year", "Index over its mean", f"Multiplier {source.summary['plan_b']['multiplier']:.4f}")
    figure.keys = axes.keys
    return figure
