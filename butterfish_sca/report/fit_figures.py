"""Figures of the data, and of how the model fits them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from butterfish_sca.report.style import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    ORANGE,
    VERMILION,
    Source,
    brief,
    bubbles,
    finish,
    groups,
    legend_below,
    named,
    note,
    panels,
)
from butterfish_sca.results.words import number


def _observed(axes: Axes, table: pd.DataFrame) -> None:
    seen = table[(table["observed"] > 0) & table["log_sd"].notna()]
    reach = np.exp(1.96 * seen["log_sd"])
    errors = [
        seen["observed"] * (1 - 1 / reach),
        np.minimum(seen["observed"] * (reach - 1), 2 * seen["observed"].max() - seen["observed"]),
    ]
    axes.errorbar(
        seen["year"],
        seen["observed"],
        errors,
        fmt="o",
        color="black",
        markersize=3,
        elinewidth=0.6,
        label="Observed, 95%",
    )


def _stems(axes: Axes, table: pd.DataFrame, title: str) -> None:
    axes.bar(table["year"], table["residual"], color=np.where(table["residual"] > 0, BLUE, VERMILION))
    axes.axhline(0, color="black", linewidth=0.6)
    finish(axes, "Year", "Standardised residual", title, from_zero=False)


def one_source(source: Source, name: str) -> Figure:
    """A fleet's, predator's or survey's totals and ages: observed, and beside the model where there is one."""
    totals = source["totals"][source["totals"]["source"] == name]
    ages = source["compositions"][source["compositions"]["source"] == name]
    fitted, years = "predicted" in totals, totals["year"][totals["observed"] > 0]
    if len(years) and totals["kind"].iloc[0] == "survey":
        totals = totals[totals["year"].between(years.min(), years.max())]
    figure, axes = panels((1 + fitted) * (1 + bool(len(ages))), 2, height=2.6)
    figure.suptitle(brief(name), x=0.01, ha="left", fontweight="bold")
    _observed(axes[0], totals)
    if fitted:
        axes[0].plot(totals["year"], totals["predicted"], color=BLUE, label="Predicted")
        _stems(axes[1], totals.dropna(subset="residual"), "Residuals of the totals")
    axes[0].legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, borderaxespad=0)
    finish(axes[0], "Year", source.label(totals["kind"].iloc[0]), "Totals")
    if len(ages):
        for each, (column, unit, title) in zip(
            axes[1 + fitted :],
            (("observed", 0.5, "Observed proportions"), ("residual", 2, "Pearson residuals")),
            strict=False,
        ):
            bubbles(each, ages, column, unit)
            finish(each, "Year", "Age", title, from_zero=False)
            source.mark_ages(each.yaxis)
    return figure


def coverage(source: Source) -> Figure:
    """Which source has what, in which years."""
    totals = source["totals"]
    kinds = [("Total", totals[totals["observed"] > 0], BLUE), ("Ages", source["compositions"], ORANGE)]
    kinds += [("Lengths", source["length_compositions"], GREEN)] if "length_compositions" in source.tables else []
    rows = {name: row for row, name in enumerate(dict.fromkeys(n for _, table, _ in kinds for n in table["source"]))}
    figure, (axes,) = panels(1, height=0.9 + 0.15 * len(kinds) * len(rows))
    for at, (label, table, colour) in enumerate(kinds):
        own, shift = table[["source", "year"]].drop_duplicates(), 0.7 * ((at + 0.5) / len(kinds) - 0.5)
        axes.plot(own["year"], own["source"].map(rows) + shift, "s", color=colour, label=label)
    finish(axes, "Year", "", from_zero=False)
    axes.set_yticks(list(rows.values()), list(map(brief, rows)))
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.grid(False)
    legend_below(figure, axes)
    return figure


def indices(source: Source) -> Figure:
    totals, q = source["totals"].query("kind == 'survey'"), source["catchability"]
    surveys = list(totals[totals["log_sd"].notna()].groupby("source", sort=False))
    figure, axes = panels(len(surveys), 2, height=2.2)
    for each, (name, seen) in zip(axes, surveys, strict=True):
        look: dict[str, Any] = {"fmt": "o", "color": "black", "markersize": 3, "elinewidth": 0.6}
        each.errorbar(seen["year"], np.log(seen["observed"]), 1.96 * seen["log_sd"], **look, label="Observed, 95%")
        own = totals[(totals["source"] == name) & totals["year"].between(seen["year"].min(), seen["year"].max())]
        each.plot(own["year"], np.log(own["predicted"]), color=BLUE, label="Predicted")
        values = q["q"][(q["source"] == name) & q["year"].isin(seen["year"])]
        ends = " to ".join(dict.fromkeys(map(number, (values.min(), values.max()))))
        finish(each, "Year", "Log index", f"{brief(name)[:30]}: q = {ends}", from_zero=False)
        logs = np.log([*seen["observed"], *own["predicted"]])
        if 1.96 * seen["log_sd"].max() > 3:
            each.set_ylim(logs.min() - 3, logs.max() + 3)
            note(each, "The longest bars are cut off")
    legend_below(figure, axes[0])
    return figure


def _quantiles(axes: Axes, residuals: pd.Series, **look: Any) -> None:
    expected = ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
    axes.plot(expected, expected, color=GREY, linewidth=0.8)
    axes.plot(expected, np.sort(residuals), "o", markersize=2.5, **look)


def one_step_ahead_quantiles(source: Source) -> Figure:
    table = source["osa_residuals"].dropna(subset="residual")
    colours = dict(zip(table["kind"].unique(), COLOURS, strict=False))
    sources = list(table.groupby("source", sort=False))
    figure, axes = panels(len(sources), 3, height=2.3)
    for each, (name, own) in zip(axes, sources, strict=True):
        for kind, rows in own.groupby("kind", sort=False):
            _quantiles(each, rows["residual"], color=colours[kind])
        finish(each, "Standard normal quantile", "Residual", name, from_zero=False)
    for kind, colour in colours.items():
        axes[0].plot([], [], "o", color=colour, label=f"{kind.capitalize()}s")
    legend_below(figure, axes[0])
    return figure


def one_step_ahead(source: Source) -> Figure:
    table = source["osa_residuals"].dropna(subset="residual")
    kinds = list(table.groupby("kind", sort=False))
    figure, axes = panels(2 * len(kinds), 2)
    markers = {"-": "o", "--": "^", ":": "s", "-.": "D"}
    styles = {
        name: {"color": look["color"], "marker": markers[look["linestyle"]]}
        for name, _, look in groups(table, "source")
    }
    for (kind, own), by_year, quantiles in zip(kinds, axes[::2], axes[1::2], strict=True):
        for name, rows in own.groupby("source", sort=False):
            by_year.scatter(rows["year"], rows["residual"], s=10, alpha=0.8, **styles[name])
        by_year.axhline(0, color="black", linewidth=0.6)
        finish(by_year, "Year", "Residual", f"{kind.capitalize()}s", from_zero=False)
        _quantiles(quantiles, own["residual"], color=BLUE)
        finish(
            quantiles,
            "Standard normal quantile",
            "Residual",
            f"Mean {own['residual'].mean():.2f}, deviation {own['residual'].std():.2f}",
            from_zero=False,
        )
    for name, style in styles.items():
        axes[0].scatter([], [], s=14, label=named(name), **style)
    legend_below(figure, axes[0])
    return figure


def one_step_ahead_by_age(source: Source) -> Figure:
    sources = list(
        source["osa_residuals"].query("kind in ('composition', 'length')").groupby(["source", "kind"], sort=False)
    )
    figure, axes = panels(len(sources), 2, height=2.2)
    for each, ((name, kind), own) in zip(axes, sources, strict=True):
        bubbles(each, own, "residual", 2, along="length" if kind == "length" else "age")
        finish(each, "Year", "Length class" if kind == "length" else "Age", name, from_zero=False)
        if kind != "length":
            source.mark_ages(each.yaxis)
    return figure


def biology(source: Source) -> Figure:
    labels = {"natural_mortality": "M, without predation", "maturity": "Maturity"}
    labels |= {"spawning_weight": "Spawning weight", "stock_weight": "Weight on 1 January"}
    shown = [(title, source["biology"], name) for name, title in labels.items()]
    shown += [(f"Weight in {n}", own, "weight") for n, own in source["catch_weights"].groupby("source", sort=False)]
    figure, axes = panels(len(shown), 3, height=2.4)
    ages = source.summary["ages"]
    colours = colormaps["viridis"](np.linspace(0, 0.92, len(ages)))
    for each, (title, table, name) in zip(axes, shown, strict=True):
        each.set_prop_cycle(color=colours)
        values = table.pivot(index="year", columns="age", values=name)
        each.plot(values.index, values, label=[f"Age {age}{'+' * (age == ages[-1])}" for age in ages])
        finish(each, "Year", "", title)
        each.set_ylim(top=1.08 * values.max(axis=None))
    legend_below(figure, axes[0], 8)
    return figure
