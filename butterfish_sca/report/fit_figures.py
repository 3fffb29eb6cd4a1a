"""Figures of the data, and of how the model fits them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from butterfish_sca.report.style import (
    BLUE,
    GREY,
    VERMILION,
    Source,
    brief,
    bubbles,
    finish,
    groups,
    legend_below,
    named,
    panels,
)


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
        expected = ndtri((np.arange(len(own)) + 0.5) / len(own))
        quantiles.plot(expected, expected, color=GREY, linewidth=0.8)
        quantiles.plot(expected, np.sort(own["residual"]), "o", color=BLUE, markersize=2.5)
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
    return figure


def biology(source: Source) -> Figure:
    labels = {
        "natural_mortality": "M (per year)",
        "maturity": "Maturity",
        "spawning_weight": "Spawning weight (the data's units)",
    }
    figure, axes = panels(3, 3, height=3)
    for each, (name, label) in zip(axes, labels.items(), strict=True):
        for age, own, look in groups(source["biology"], "age"):
            each.plot(own["year"], own[name], **look, label=f"Age {age}")
        finish(each, "Year", label)
    legend_below(figure, axes[0], 10)
    return figure
