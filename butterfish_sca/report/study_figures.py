"""Figures of peels, projections, simulations and comparisons."""

from collections.abc import Sequence
from textwrap import shorten
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from butterfish_sca.report.style import (
    BLUE,
    GREY,
    VERMILION,
    Source,
    band,
    brief,
    finish,
    groups,
    legend_below,
    named,
    note,
    panels,
)
from butterfish_sca.results.words import number

MAIN = ("ssb", "f", "recruitment")


def retrospective(source: Source) -> Figure:
    table, rho = source["retrospective"], source.summary["mohns_rho"]
    full, peels = table[table["peel"] == 0].set_index("year"), table[(table["peel"] > 0) & table["converged"]]
    figure, axes = panels(6, 2, height=2.3, share_x=True)
    for name, left, right in zip(MAIN, axes[::2], axes[1::2], strict=True):
        left.plot(full.index, full[name], color="black", label="Full fit")
        for peel, own in peels.groupby("peel"):
            look = {
                "color": colormaps["viridis"](0.9 * peel / table["peel"].max()),
                "linewidth": 1,
                "marker": "o",
                "markevery": [-1],
            }
            left.plot(own["year"], own[name], **look, label=f"To {own['year'].max()}")
            right.plot(own["year"], own[name] / full[name][own["year"]].to_numpy() - 1, **look)
        right.axhline(0, color="black", linewidth=0.8)
        finish(left, "Year" if name == MAIN[-1] else "", source.label(name))
        finish(
            right,
            "Year" if name == MAIN[-1] else "",
            "Peel / full fit − 1",
            f"Mohn's rho = {number(rho[name])}",
            from_zero=False,
        )
    legend_below(figure, axes[0], 8)
    return figure


def _overlaid(source: Source, table: pd.DataFrame, column: str, names: Sequence[str] = MAIN) -> Figure:
    figure, axes = panels(len(names), share_x=True)
    for each, name in zip(axes, names, strict=True):
        for at, (label, own, look) in enumerate(groups(table, column)):
            if at == 0 and f"{name}_lower" in own:
                band(each, own, name, colour="black", label=named(label), zorder=5)
            else:
                each.plot(own["year"], own.get(name), **look, label=named(label))
        finish(each, "Year", source.label(name))
        each.label_outer()
    legend_below(figure, axes[0])
    figure.set_figheight(figure.get_figheight() + 0.1 * table[column].nunique())
    return figure


def history(source: Source) -> Figure:
    return _overlaid(source, source["history"], "assessment")


def reweighting(source: Source) -> Figure:
    return _overlaid(source, source["reweighted_timeseries"], "run")


def comparison(source: Source) -> Figure:
    """Runs that did not converge are left out, as their series may be anywhere."""
    table = source["comparison_timeseries"].query("converged")
    has_m2 = "m2" in table and (table["m2"] > 0).any()
    return _overlaid(source, table, "run", [*MAIN, "m2"] if has_m2 else MAIN)


def comparison_status(source: Source) -> Figure:
    table = source["comparison"].query("converged == True")[::-1]
    names = [f"{brief(run)} ({year:.0f})" for run, year in zip(table["run"], table["year"], strict=True)]
    figure, axes = panels(2, 2, height=1 + 0.26 * len(table))
    for each, (name, limit, label) in zip(
        axes,
        (
            ("ssb_over_b_spr", table["overfished_below"], "SSB / B%SPR (overfished below the mark)"),
            ("f_over_f_spr", np.ones(len(table)), "F / F%SPR (overfishing above 1)"),
        ),
        strict=True,
    ):
        rows, edge = np.arange(len(table)), 3 * max(table[name].max(), 0.5)
        each.hlines(rows, table[f"{name}_lower"], table[f"{name}_upper"].clip(upper=edge), color=BLUE, linewidth=1)
        each.plot(table[name], rows, "o", color=BLUE, markersize=6)
        if table[f"{name}_upper"].max() > edge:
            note(each, "The longest intervals are cut off")
        each.vlines(limit, np.arange(len(table)) - 0.5, np.arange(len(table)) + 0.5, color=VERMILION)
        each.set_yticks(np.arange(len(table)), names if each is axes[0] else [""] * len(table))
        each.set_xlim(left=0)
        finish(each, label, "", from_zero=False)
    return figure


def bridge(source: Source) -> Figure:
    return _overlaid(source, source["bridge"].query("converged"), "step")


def bridge_steps(source: Source) -> Figure:
    table = source["bridge_steps"].query("converged")
    rows, (figure, axes) = np.arange(len(table)), panels(6, 3, height=1 + 0.3 * len(table))
    labels = {name: source.label(name) for name in MAIN}
    labels |= {"ssb_over_b_spr": "SSB / B%SPR", "f_over_f_spr": "F / F%SPR", "b_spr": source.label("b_spr")}
    for each, name in zip(axes, labels, strict=True):
        each.plot(table[name], rows, "o-", color=BLUE, markersize=6)
        each.axvline(table[name].iloc[0], color=GREY, linestyle=":")
        each.set_yticks(rows, [shorten(step, 45, placeholder="...") * (each in axes[::3]) for step in table["step"]])
        each.set_ylim(len(table) - 0.5, -0.5)
        each.locator_params(axis="x", nbins=3)
        finish(each, labels[name], "", f"In {source.summary['common_year']}" * (name != "b_spr"), from_zero=False)
    return figure


def self_test(source: Source) -> Figure:
    quantities = list(source["self_test_by_year"].groupby("quantity", sort=False))
    figure, axes = panels(len(quantities), 2)
    for each, (name, own) in zip(axes, quantities, strict=True):
        each.fill_between(own["year"], 100 * own["lower"], 100 * own["upper"], color=BLUE, alpha=0.18, linewidth=0)
        each.plot(own["year"], 100 * own["median_relative_error"], color=BLUE)
        each.axhline(0, color="black", linewidth=0.8)
        title = f"{source.label(name).split(' (')[0]}: intervals cover {own['coverage'].mean():.0%}"
        finish(each, "Year", "Error on simulated data (%)", title, from_zero=False)
    return figure


def jitter(source: Source) -> Figure:
    table = source["jitter"]
    figure, axes = panels(2, 2, height=2.8)
    for converged, own in table.groupby("converged"):
        look: dict[str, Any] = {
            "marker": "o" if converged else "x",
            "color": BLUE if converged else VERMILION,
            "linestyle": "none",
        }
        axes[0].plot(
            own["replicate"], own["nll_change"].round(4), **look, label="Converged" if converged else "Not converged"
        )
        axes[1].plot(own["replicate"], own["ssb"], **look)
    finish(axes[0], "Jitter", "nll, less that of the fit", from_zero=False)
    finish(axes[1], "Jitter", f"Last year's {source.label('ssb')}")
    axes[1].set_ylim(top=1.1 * axes[1].get_ylim()[1])
    legend_below(figure, axes[0])
    return figure


def profile(source: Source) -> Figure:
    table, parts = source["profile"].query("converged"), source["profile_components"]
    figure, (total, by_part) = panels(2, 2, height=4)
    total.plot(table["value"], table["nll_change"], "o-", color="black")
    total.axhline(1.92, color=GREY, linestyle="--")
    # The process densities and the Laplace term swing against each other, so only their sum means anything.
    is_process = parts["component"].str.endswith(": process") | (parts["component"] == "Laplace term")
    parts = (
        parts.assign(component=parts["component"].mask(is_process, "random effects"))
        .groupby(["component", "value"], sort=False, as_index=False)["nll"]
        .sum()
    )
    for name, own, look in groups(parts, "component"):
        if np.ptp(own["nll"]) > 0:
            by_part.plot(own["value"], own["nll"] - own["nll"].min(), **look, label=named(name))
    parameter = brief(source["profile"]["parameter"].iloc[0])
    finish(total, parameter, "nll above its lowest", "Total (95% limit dashed)")
    finish(by_part, parameter, "nll above its lowest", "By component")
    legend_below(figure, by_part, 3)
    return figure


def hindcast(source: Source) -> Figure:
    surveys = list(source["hindcast"].groupby("survey", sort=False))
    figure, axes = panels(len(surveys), 2)
    for each, (name, table) in zip(axes, surveys, strict=True):
        seen = source["totals"][(source["totals"]["source"] == name) & (source["totals"]["observed"] > 0)].tail(12)
        each.plot(seen["year"], seen["observed"], "o-", color="black", linewidth=0.7, label="Observed")
        for (horizon, own, look), marker in zip(
            groups(table.sort_values("horizon"), "horizon"), "s^vD" * 50, strict=False
        ):
            each.plot(
                own["year"],
                own["predicted"],
                marker,
                color=look["color"],
                label=f"Predicted {horizon} year{'s' if horizon > 1 else ''} ahead",
            )
        mase = source["hindcast_mase"][source["hindcast_mase"]["survey"] == name]["mase"]
        finish(each, "Year", source.label("survey"), f"{name}: MASE {', '.join(f'{value:.2f}' for value in mase)}")
    legend_below(figure, axes[0])
    return figure


def plan_b(source: Source) -> Figure:
    table = source["plan_b"]
    figure, (axes,) = panels(1, height=4)
    for name, own, look in groups(source["plan_b_indices"].sort_values("survey", kind="stable"), "survey"):
        axes.plot(own["year"], own["relative_index"], **look, linewidth=0.7, alpha=0.7, label=named(name))
    axes.plot(table["year"], table["average_index"], "o", color="black", label="Average")
    reach = 1.96 * table["smoothed_se"]
    band(
        axes,
        table.assign(smoothed_lower=table["smoothed"] - reach, smoothed_upper=table["smoothed"] + reach),
        "smoothed",
        colour="black",
        linewidth=2,
        label="Loess",
    )
    finish(axes, "Year", "Index over its mean", f"Multiplier {source.summary['plan_b']['multiplier']:.4f}")
    legend_below(figure, axes)
    return figure
