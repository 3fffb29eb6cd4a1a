"""Figures of the estimators that start from trips, tows and single fish."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import expit

from butterfish_sca.data.stock import log_sd
from butterfish_sca.estimators.growth import length_at
from butterfish_sca.report.style import BLUE, GREY, ORANGE, Source, bubbles, finish, groups, legend_below, named, panels


def _every_year(table: pd.DataFrame) -> pd.DataFrame:
    """So that lines break at a gap."""
    return table.set_index("year").reindex(range(table["year"].min(), table["year"].max() + 1)).reset_index()


def _with_errors(axes: Axes, table: pd.DataFrame, name: str) -> None:
    table = _every_year(table)
    value, reach = table[name], np.exp(1.96 * log_sd(table["cv"].fillna(0).to_numpy()))
    axes.errorbar(
        table["year"], value, [value - value / reach, value * (reach - 1)], fmt="o-", color=BLUE, elinewidth=0.6
    )


def discards(source: Source) -> Figure:
    figure, (total, parts) = panels(2, share_x=True, height=2.6)
    _with_errors(total, source["discards"], "discards")
    finish(total, "", "Discards, with 95% intervals")
    strata = source["discards_by_stratum"]
    is_own, base = ~strata["borrowed"], 0.0
    for label, rows, colour in (("Observed strata", is_own, BLUE), ("Strata that borrow a ratio", ~is_own, ORANGE)):
        sums = (strata["discards"] * rows).groupby(strata["year"]).sum()
        parts.bar(sums.index, sums, bottom=base, color=colour, label=label)
        base = sums
    finish(parts, "Year", "Discards")
    legend_below(figure, parts)
    return figure


def survey_index(source: Source) -> Figure:
    surveys, about = list(source["index"].groupby("survey")), source.summary["survey_index"]
    figure, axes = panels(2 * len(surveys), 2)
    for (name, own), index, shares in zip(surveys, axes[::2], axes[1::2], strict=True):
        _with_errors(index, own, "index")
        finish(
            index, "Year", f"{about['units'].capitalize()} {'in the area' if about['is_swept_area'] else 'a tow'}", name
        )
        means = _every_year(source["survey_means"][source["survey_means"]["survey"] == name])
        shares.plot(
            means["year"], 100 * means["positive_tows"] / means["tows"], "o-", color=BLUE, label="Tows that caught any"
        )
        shares.plot(means["year"], 100 * means["coverage"], ".--", color=ORANGE, label="Area sampled")
        finish(shares, "Year", "%")
        shares.set_ylim(0, 105)
        for each in (index, shares):
            each.set_xlim(own["year"].min() - 1, own["year"].max() + 1)
    legend_below(figure, axes[1])
    return figure


def at_age(source: Source) -> Figure:
    table, key = source["at_age"], source["age_length_key"]
    sources = list(table.groupby(table.columns[0]))
    figure, (pooled, *axes) = panels(1 + len(sources), 2, height=3)
    shares = key.filter(regex=r"^age\d")
    by_length = shares.mul(key["number"], axis=0).groupby(key["length"]).sum()
    for name, values, look in groups(by_length.div(by_length.sum(axis=1), axis=0).stack().reset_index(), "level_1"):
        pooled.plot(values["length"], values[0], **look, label=name[3:] + "+" * (name == shares.columns[-1]))
    pooled.legend(title="Age", loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + shares.shape[1] // 12)
    finish(pooled, "Length class", "Share", "The keys, pooled")
    for each, (name, own) in zip(axes, sources, strict=True):
        if "year" in own:
            bubbles(each, own, "proportion", 0.5)
            finish(each, "Year", "Age", name, from_zero=False)
        else:
            each.bar(own["age"], own["proportion"], yerr=1.96 * own["proportion_se"], color=BLUE)
            finish(each, "Age", "Proportion, with 95% intervals", name)
        source.mark_ages(each.yaxis if "year" in own else each.xaxis)

    return figure


def _curves(source: Source, kind: str, x: str, y: str, curve: Callable[[np.ndarray, Any], np.ndarray]) -> Figure:
    fits, fish = source[kind].dropna(), source[f"{kind}_sample"]
    figure, (axes,) = panels(1, height=4)
    grid = np.linspace(fish[x].min(), fish[x].max(), 100)
    for name, fit, look in groups(fits, "group"):
        own = fish if len(source[kind]) == 1 else fish[fish["group"] == name]
        axes.plot(own[x], own[y], ".", color=look["color"], alpha=1 if len(fish) < 200 else 0.2)
        axes.plot(grid, curve(grid, fit.iloc[0]), **look, label=named(name))
    finish(axes, f"{x.capitalize()}{' (years)' * (x == 'age')}", y.capitalize())
    legend_below(figure, axes)
    return figure


def growth(source: Source) -> Figure:
    return _curves(
        source, "growth", "age", "length", lambda age, fit: length_at(age, fit["l_inf"], fit["k"], fit["t0"])
    )


def length_weight(source: Source) -> Figure:
    return _curves(source, "length_weight", "length", "weight", lambda length, fit: fit["a"] * length ** fit["b"])


def maturity(source: Source) -> Figure:
    measures, yearly = list(source["maturity_observed"].groupby("of")), source.tables.get("maturity_by_year")
    figure, axes = panels(len(measures) + (yearly is not None), 3, height=3)
    for each, (measure, seen) in zip(axes, measures, strict=False):
        grid, fits = np.linspace(seen["x"].min(), seen["x"].max(), 100), source["maturity_fits"].dropna()
        each.plot(seen["x"], seen["share"], "o", color="black", markersize=3, label="Observed, all fish")
        for name, fit, look in groups(fits[fits["of"] == measure], "group"):
            each.plot(grid, expit(fit["slope"].iloc[0] * (grid - fit["half"].iloc[0])), **look, label=named(name))
            each.errorbar(fit["half"], [0.5], xerr=1.96 * fit["half_se"], fmt="|", color=look["color"], markersize=10)
        finish(each, "Age (years)" if measure == "age" else "Length", "Share mature")
    if yearly is not None:
        own = yearly[~yearly["is_pooled"]]
        axes[-1].errorbar(own["year"], own["half"], 1.96 * own["half_se"], fmt="o", color=BLUE, elinewidth=0.6)
        finish(axes[-1], "Year", "A50, with 95% intervals", from_zero=False)
    legend_below(figure, axes[0])
    return figure


def mortality_estimates(source: Source) -> Figure:
    table = source["mortality_estimates"][::-1]
    figure, (axes,) = panels(1, height=2.2)
    axes.errorbar(
        table["m"],
        table["method"],
        xerr=[table["m"] - table["lower"], table["upper"] - table["m"]],
        fmt="o",
        color=BLUE,
    )
    axes.set_yticks(range(len(table)), table["method"])
    axes.set_xlim(left=0)
    finish(axes, "M (per year), with 95% intervals", "", from_zero=False)
    return figure


def mortality_at_age(source: Source) -> Figure:
    table = source["natural_mortality"].set_index("year").rename(columns=lambda name: int(name[3:]))
    figure, (axes,) = panels(1, height=3)
    axes.plot(table.columns, table.T, color=GREY, linewidth=0.5, alpha=0.4)
    axes.plot(table.mean(), "o-", color=BLUE)
    axes.set_xticks(table.columns)
    finish(axes, "Age", "M (per year)", "Lorenzen's M: each year, and their mean")
    return figure


def regimes(source: Source) -> Figure:
    figure, (axes,) = panels(1, height=3.4)
    series = source["regime_series"]
    axes.plot(series["year"], series["value"], "o", color="black")
    for at, row in enumerate(source["regimes"].itertuples()):
        ends = [row.first_year - 0.5, row.last_year + 0.5]
        axes.plot(ends, [row.mean] * 2, color=BLUE, label="Mean, with its 95% interval" * (at == 0))
        axes.fill_between(ends, row.lower, row.upper, color=BLUE, alpha=0.15, linewidth=0)
        if at:
            label = "Where the change may lie" * (at == 1)
            axes.axvspan(row.earliest_start - 0.6, row.latest_start - 0.4, color=ORANGE, alpha=0.2, label=label)
    finish(axes, "Year", "Value", from_zero=False)
    legend_below(figure, axes)
    return figure
