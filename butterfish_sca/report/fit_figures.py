"""Figures of the data, and of how the model fits them."""

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.report.drawing.scales import VIRIDIS, shades
from butterfish_sca.report.drawing.sketch import Panel, Sketch
from butterfish_sca.report.style import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    ORANGE,
    Source,
    brief,
    bubbles,
    finish,
    groups,
    observed,
    panels,
    stems,
)
from butterfish_sca.results.numbers import number


def one_source(source: Source, name: str) -> Sketch:
    """A fleet's, predator's or survey's totals and ages: observed, and beside the model where there is one."""
    totals = source["totals"][source["totals"]["source"] == name]
    ages = source["compositions"][source["compositions"]["source"] == name]
    fitted, years = "predicted" in totals, totals["year"][totals["observed"] > 0]
    if len(years) and totals["kind"].iloc[0] == "survey":
        totals = totals[totals["year"].between(years.min(), years.max())]
    figure, axes = panels((1 + fitted) * (1 + bool(len(ages))), 2, height=2.6)
    figure.title, axes[0].shows_keys = brief(name), True
    year, value, sd = (totals[column].to_numpy(float) for column in ("year", "observed", "log_sd"))
    is_seen = (value > 0) & ~np.isnan(sd)
    value, reach = value[is_seen], np.exp(1.96 * sd[is_seen])
    observed(axes[0], year[is_seen], value, value / reach, np.minimum(value * reach, 2 * value.max(initial=0)))
    if fitted:
        axes[0].line(year, totals["predicted"], BLUE, "Predicted")
        stems(axes[1], year, totals["residual"])
        finish(axes[1], "Year", "Standardised residual", "Residuals of the totals", from_zero=False)
    finish(axes[0], "Year", source.label(totals["kind"].iloc[0]), "Totals")
    for each, (column, unit, title) in zip(
        axes[1 + fitted :],
        (("observed", 0.5, "Observed proportions"), ("residual", 2, "Pearson residuals")),
        strict=False,
    ):
        bubbles(each, ages, column, unit)
        finish(each, "Year", "Age", title, from_zero=False)
        source.mark_ages(each.y)
    return figure


def coverage(source: Source) -> Sketch:
    """Which source has what, in which years."""
    totals = source["totals"]
    kinds = [("Total", totals[totals["observed"] > 0], BLUE), ("Ages", source["compositions"], ORANGE)]
    kinds += [("Lengths", source["length_compositions"], GREEN)] if "length_compositions" in source.tables else []
    names = dict.fromkeys(name for _, table, _ in kinds for name in table["source"].unique())
    rows = {name: row for row, name in enumerate(names)}
    figure, (axes,) = panels(1, height=0.9 + 0.15 * len(kinds) * len(rows))
    for at, (label, table, colour) in enumerate(kinds):
        own, shift = table[["source", "year"]].drop_duplicates(), 0.7 * ((at + 0.5) / len(kinds) - 0.5)
        axes.dots(own["year"], own["source"].map(rows) + shift, colour, label, shape="s")
    finish(axes, "Year", "", from_zero=False)
    axes.y.ticks = {row: brief(name) for name, row in rows.items()}
    axes.y.start, axes.y.end, axes.has_grid, figure.keys = len(rows) - 0.5, -0.5, False, axes.keys
    return figure


def indices(source: Source) -> Sketch:
    totals, q = source["totals"][source["totals"]["kind"] == "survey"], source["catchability"]
    surveys = [(name, own) for name, own in totals.groupby("source", sort=False) if own["log_sd"].notna().any()]
    figure, axes = panels(len(surveys), 2, height=2.2)
    for each, (name, own) in zip(axes, surveys, strict=True):
        year, value, sd, predicted = (own[key].to_numpy(float) for key in ("year", "observed", "log_sd", "predicted"))
        seen = np.flatnonzero(~np.isnan(sd))
        span, logs, reach = slice(seen[0], seen[-1] + 1), np.log(value[seen]), 1.96 * sd[seen]
        observed(each, year[seen], logs, logs - reach, logs + reach)
        each.line(year[span], np.log(predicted[span]), BLUE, "Predicted")
        values = q["q"].to_numpy()[(q["source"] == name) & np.isin(q["year"], year[seen])]
        ends = " to ".join(dict.fromkeys(map(number, (values.min(), values.max()))))
        finish(each, "Year", "Log index", f"{brief(name)[:30]}: q = {ends}", from_zero=False)
        if reach.max() > 3:
            logs = np.append(logs, np.log(predicted[span]))
            each.y.start, each.y.end = logs.min() - 3, logs.max() + 3
            each.notes.append("The longest bars are cut off")
    figure.keys = axes[0].keys
    return figure


def _quantiles(axes: Panel, residuals: pd.Series, colour: str) -> None:
    expected = list(map(NormalDist().inv_cdf, (np.arange(len(residuals)) + 0.5) / len(residuals)))
    axes.line([expected[0], expected[-1]], [expected[0], expected[-1]], GREY, width=0.8)
    axes.dots(expected, np.sort(residuals), colour, size=2.5)


def one_step_ahead_quantiles(source: Source) -> Sketch:
    table = source["osa_residuals"].dropna(subset="residual")
    colours = dict(zip(table["kind"].unique(), COLOURS, strict=False))
    sources = list(table.groupby("source", sort=False))
    figure, axes = panels(len(sources), 3, height=2.3)
    for each, (name, own) in zip(axes, sources, strict=True):
        for kind, rows in own.groupby("kind", sort=False):
            _quantiles(each, rows["residual"], colours[kind])
        finish(each, "Standard normal quantile", "Residual", name, from_zero=False)
    for kind, colour in colours.items():
        axes[0].dots([], [], colour, f"{kind.capitalize()}s")
    figure.keys = axes[0].keys
    return figure


def one_step_ahead(source: Source) -> Sketch:
    table = source["osa_residuals"].dropna(subset="residual")
    kinds = list(table.groupby("kind", sort=False))
    figure, axes = panels(2 * len(kinds), 2)
    shapes = {"-": "o", "--": "^", ":": "s", "-.": "D"}
    styles: dict[str, dict[str, Any]] = {
        name: {"colour": look["colour"], "shape": shapes[look["dashes"]]} for name, _, look in groups(table, "source")
    }
    for (kind, own), by_year, quantiles in zip(kinds, axes[::2], axes[1::2], strict=True):
        for name, rows in own.groupby("source", sort=False):
            by_year.dots(rows["year"], rows["residual"], size=3.2, alpha=0.8, **styles[name])
        by_year.level(0, "black", width=0.6)
        finish(by_year, "Year", "Residual", f"{kind.capitalize()}s", from_zero=False)
        _quantiles(quantiles, own["residual"], BLUE)
        title = f"Mean {own['residual'].mean():.2f}, deviation {own['residual'].std():.2f}"
        finish(quantiles, "Standard normal quantile", "Residual", title, from_zero=False)
    for name, style in styles.items():
        axes[0].dots([], [], label=brief(name), **style)
    figure.keys = axes[0].keys
    return figure


def one_step_ahead_by_age(source: Source) -> Sketch:
    table = source["osa_residuals"]
    sources = list(table[table["kind"].isin(["composition", "length"])].groupby(["source", "kind"], sort=False))
    figure, axes = panels(len(sources), 2, height=2.2)
    for each, ((name, kind), own) in zip(axes, sources, strict=True):
        bubbles(each, own, "residual", 2, along="length" if kind == "length" else "age")
        finish(each, "Year", "Length class" if kind == "length" else "Age", name, from_zero=False)
        if kind != "length":
            source.mark_ages(each.y)
    return figure


def biology(source: Source) -> Sketch:
    labels = {"natural_mortality": "M, without predation", "maturity": "Maturity"}
    labels |= {"spawning_weight": "Spawning weight", "stock_weight": "Weight on 1 January"}
    shown = [(title, source["biology"], name) for name, title in labels.items()]
    shown += [(f"Weight in {n}", own, "weight") for n, own in source["catch_weights"].groupby("source", sort=False)]
    figure, axes = panels(len(shown), 3, height=2.4)
    ages = source.summary["ages"]
    for each, (title, table, name) in zip(axes, shown, strict=True):
        year, age, values = (table[column].to_numpy(float) for column in ("year", "age", name))
        for own, colour in zip(ages, shades(VIRIDIS, np.linspace(0, 0.92, len(ages))), strict=True):
            each.line(year[age == own], values[age == own], colour, f"Age {own}{'+' * (own == ages[-1])}")
        finish(each, "Year", "", title)
    figure.keys = axes[0].keys
    return figure
