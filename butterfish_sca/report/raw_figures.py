"""Figures of the estimators that start from trips, tows and single fish."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.data.stock import log_sd
from butterfish_sca.numerics.special import log_sigmoid
from butterfish_sca.report.drawing.sketch import Panel, Sketch
from butterfish_sca.report.style import (
    BLUE,
    GREY,
    ORANGE,
    Source,
    brief,
    bubbles,
    finish,
    groups,
    observed,
    panels,
)


def _every_year(table: pd.DataFrame) -> pd.DataFrame:
    """So that lines break at a gap."""
    return table.set_index("year").reindex(range(table["year"].min(), table["year"].max() + 1)).reset_index()


def _with_errors(axes: Panel, table: pd.DataFrame, name: str) -> None:
    table = _every_year(table)
    value, reach = table[name], np.exp(1.96 * log_sd(table["cv"].fillna(0).to_numpy()))
    observed(axes, table["year"], value, value / reach, value * reach, BLUE)
    axes.line(table["year"], value, BLUE)


def discards(source: Source) -> Sketch:
    figure, (total, parts) = panels(2, share_x=True, height=2.6)
    _with_errors(total, source["discards"], "discards")
    finish(total, "Year", "Discards, with 95% intervals")
    strata = source["discards_by_stratum"]
    is_own, base = ~strata["borrowed"], 0.0
    for label, rows, colour in (("Observed strata", is_own, BLUE), ("Strata that borrow a ratio", ~is_own, ORANGE)):
        sums = (strata["discards"] * rows).groupby(strata["year"]).sum()
        parts.bars(sums.index, sums, colour, base, label=label)
        base = sums
    finish(parts, "Year", "Discards")
    figure.keys = parts.keys
    return figure


def survey_index(source: Source) -> Sketch:
    surveys, about = list(source["index"].groupby("survey")), source.summary["survey_index"]
    figure, axes = panels(2 * len(surveys), 2)
    for (name, own), index, shares in zip(surveys, axes[::2], axes[1::2], strict=True):
        _with_errors(index, own, "index")
        finish(
            index, "Year", f"{about['units'].capitalize()} {'in the area' if about['is_swept_area'] else 'a tow'}", name
        )
        means = _every_year(source["survey_means"][source["survey_means"]["survey"] == name])
        shares.line(means["year"], 100 * means["positive_tows"] / means["tows"], BLUE, "Tows that caught any", "o")
        shares.line(means["year"], 100 * means["coverage"], ORANGE, "Area sampled", "+", dashes="--")
        finish(shares, "Year", "%")
        shares.y.end = 105
        for each in (index, shares):
            each.x.start, each.x.end = own["year"].min() - 1, own["year"].max() + 1
    figure.keys = axes[1].keys
    return figure


def at_age(source: Source) -> Sketch:
    table, key = source["at_age"], source["age_length_key"]
    sources = list(table.groupby(table.columns[0]))
    figure, (pooled, *axes) = panels(1 + len(sources), 2, height=3)
    shares = key.filter(regex=r"^age\d")
    by_length = shares.mul(key["number"], axis=0).groupby(key["length"]).sum()
    for name, values, look in groups(by_length.div(by_length.sum(axis=1), axis=0).stack().reset_index(), "level_1"):
        pooled.line(values["length"], values[0], **look, label=f"Age {name[3:]}" + "+" * (name == shares.columns[-1]))
    figure.keys = pooled.keys
    finish(pooled, "Length class", "Share", "The keys, pooled")
    for each, (name, own) in zip(axes, sources, strict=True):
        if "year" in own:
            bubbles(each, own, "proportion", 0.5)
            finish(each, "Year", "Age", name, from_zero=False)
        else:
            age, share, reach = own["age"], own["proportion"], 1.96 * own["proportion_se"]
            each.bars(age, share, BLUE)
            each.spans((age, age), (share - reach, share + reach), "black")
            finish(each, "Age", "Proportion, with 95% intervals", name)
        source.mark_ages(each.y if "year" in own else each.x)
    return figure


def _curves(source: Source, kind: str, x: str, y: str, curve: Callable[[np.ndarray, Any], np.ndarray]) -> Sketch:
    fits, fish = source[kind].dropna(), source[f"{kind}_sample"]
    figure, (axes,) = panels(1, height=4)
    grid = np.linspace(fish[x].min(), fish[x].max(), 100)
    for name, fit, look in groups(fits, "group"):
        own = fish if len(source[kind]) == 1 else fish[fish["group"] == name]
        axes.dots(own[x], own[y], look["colour"], size=2, alpha=1 if len(fish) < 200 else 0.2)
        axes.line(grid, curve(grid, fit.iloc[0]), **look, label=brief(name))
    finish(axes, f"{x.capitalize()}{' (years)' * (x == 'age')}", y.capitalize())
    figure.keys = axes.keys
    return figure


def growth(source: Source) -> Sketch:
    from butterfish_sca.estimators.biology.growth import length_at  # its optimiser is slow to import

    return _curves(
        source, "growth", "age", "length", lambda age, fit: length_at(age, fit["l_inf"], fit["k"], fit["t0"])
    )


def length_weight(source: Source) -> Sketch:
    return _curves(source, "length_weight", "length", "weight", lambda length, fit: fit["a"] * length ** fit["b"])


def maturity(source: Source) -> Sketch:
    measures, yearly = list(source["maturity_observed"].groupby("of")), source.tables.get("maturity_by_year")
    figure, axes = panels(len(measures) + (yearly is not None), 3, height=3)
    for each, (measure, seen) in zip(axes, measures, strict=False):
        grid, fits = np.linspace(seen["x"].min(), seen["x"].max(), 100), source["maturity_fits"].dropna()
        each.dots(seen["x"], seen["share"], "black", "Observed, all fish", size=3)
        for name, fit, look in groups(fits[fits["of"] == measure], "group"):
            slope, half, reach = fit["slope"].iloc[0], fit["half"].iloc[0], 1.96 * fit["half_se"].iloc[0]
            each.line(grid, np.exp(log_sigmoid(slope * (grid - half))), **look, label=brief(name))
            each.line([half - reach, half, half + reach], [0.5] * 3, look["colour"], marker="|")
        finish(each, "Age (years)" if measure == "age" else "Length", "Share mature")
    if yearly is not None:
        own = yearly[~yearly["is_pooled"]]
        half, reach = own["half"], 1.96 * own["half_se"]
        observed(axes[-1], own["year"], half, half - reach, half + reach, BLUE)
        finish(axes[-1], "Year", "A50, with 95% intervals", from_zero=False)
    figure.keys = axes[0].keys
    return figure


def mortality_estimates(source: Source) -> Sketch:
    table = source["mortality_estimates"][::-1]
    figure, (axes,) = panels(1, height=2.2)
    rows = np.arange(len(table))
    axes.spans((table["lower"], table["upper"]), (rows, rows), BLUE)
    axes.dots(table["m"], rows, BLUE)
    axes.x.start, axes.y.ticks = 0, dict(enumerate(table["method"]))
    finish(axes, "M (per year), with 95% intervals", "", from_zero=False)
    return figure


def mortality_at_age(source: Source) -> Sketch:
    table = source["natural_mortality"].set_index("year").rename(columns=lambda name: int(name[3:]))
    figure, (axes,) = panels(1, height=3)
    axes.line(table.columns, table.T, GREY, width=0.5, alpha=0.4)
    axes.line(table.columns, table.mean(), BLUE, marker="o")
    finish(axes, "Age", "M (per year)", "Lorenzen's M: each year, and their mean")
    return figure


def regimes(source: Source) -> Sketch:
    figure, (axes,) = panels(1, height=3.4)
    series = source["regime_series"]
    axes.dots(series["year"], series["value"], "black")
    for at, row in enumerate(source["regimes"].itertuples()):
        ends = [row.first_year - 0.5, row.last_year + 0.5]
        axes.line(ends, [row.mean] * 2, BLUE, "Mean, with its 95% interval" * (at == 0))
        axes.area(ends, row.lower, row.upper, BLUE, alpha=0.15)
        if at:
            label = "Where the change may lie" * (at == 1)
            axes.boxes((row.earliest_start - 0.6, row.latest_start - 0.4), (-np.inf, np.inf), ORANGE, label, alpha=0.2)
    finish(axes, "Year", "Value", from_zero=False)
    figure.keys = axes.keys
    return figure
