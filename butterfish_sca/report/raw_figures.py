"""Figures of the estimators that start from trips, tows and single fish."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from butterfish_sca.data.stock import log_sd
from butterfish_sca.numerics.special import log_sigmoid
from butterfish_sca.report.data import FigureData
from butterfish_sca.report.drawing.sketch import Panel, Sketch
from butterfish_sca.report.style import (
    BLUE,
    GREY,
    ORANGE,
    Z95,
    brief,
    bubbles,
    groups,
    label_axes,
    looks,
    new_figure,
    observed_points,
    observed_with_se,
)

CURVE_POINTS = 100


def _every_year(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a blank row for each missing year, so that lines break at a gap."""
    years = range(table["year"].min(), table["year"].max() + 1)
    return table.set_index("year").reindex(years).reset_index()


def _line_with_intervals(panel: Panel, table: pd.DataFrame, column: str) -> None:
    """Draw a yearly column, with lognormal intervals from its CV."""
    table = _every_year(table)
    values = table[column]
    factor = np.exp(Z95 * log_sd(table["cv"].fillna(0).to_numpy()))
    observed_points(panel, table["year"], values, values / factor, values * factor, BLUE)
    panel.line(table["year"], values, BLUE)


def discards(data: FigureData) -> Sketch:
    """Total discards, and below them the part that comes from strata without observed trips."""
    figure, (total_panel, strata_panel) = new_figure(2, share_x=True, height=2.6)
    _line_with_intervals(total_panel, data["discards"], "discards")
    label_axes(total_panel, "Year", "Discards, with 95% intervals")
    strata = data["discards_by_stratum"]
    observed = (strata["discards"] * ~strata["borrowed"]).groupby(strata["year"]).sum()
    borrowed = (strata["discards"] * strata["borrowed"]).groupby(strata["year"]).sum()
    strata_panel.bars(observed.index, observed, BLUE, label="Observed strata")
    strata_panel.bars(borrowed.index, borrowed, ORANGE, base=observed, label="Strata that borrow a ratio")
    label_axes(strata_panel, "Year", "Discards")
    figure.keys = strata_panel.keys
    return figure


def survey_index(data: FigureData) -> Sketch:
    """Each survey's index, and beside it how many tows caught any and how much of the area was sampled."""
    surveys = list(data["index"].groupby("survey"))
    summary = data.summary["survey_index"]
    index_label = f"{summary['units'].capitalize()} {'in the area' if summary['is_swept_area'] else 'a tow'}"
    figure, panels = new_figure(2 * len(surveys), 2)
    for (name, rows), index_panel, share_panel in zip(surveys, panels[::2], panels[1::2], strict=True):
        _line_with_intervals(index_panel, rows, "index")
        label_axes(index_panel, "Year", index_label, name)
        means = _every_year(data.rows("survey_means", "survey", name))
        share_panel.line(means["year"], 100 * means["positive_tows"] / means["tows"], BLUE, "Tows that caught any", "o")
        share_panel.line(means["year"], 100 * means["coverage"], ORANGE, "Area sampled", "+", dashes="--")
        label_axes(share_panel, "Year", "%")
        share_panel.y.end = 105
        for panel in (index_panel, share_panel):
            panel.x.start = rows["year"].min() - 1
            panel.x.end = rows["year"].max() + 1
    figure.keys = panels[1].keys
    return figure


def at_age(data: FigureData) -> Sketch:
    """The age-length keys, pooled; and the proportions at age that they give each fleet or survey."""
    table = data["at_age"]
    sources = list(table.groupby(table.columns[0]))
    figure, (key_panel, *panels) = new_figure(1 + len(sources), 2, height=3)
    _pooled_key(key_panel, data["age_length_key"])
    figure.keys = key_panel.keys
    for panel, (name, rows) in zip(panels, sources, strict=True):
        if "year" in rows:
            bubbles(panel, rows, "proportion", 0.5)
            label_axes(panel, "Year", "Age", name, from_zero=False)
            data.mark_ages(panel.y)
        else:
            ages = rows["age"]
            proportions = rows["proportion"]
            half_width = Z95 * rows["proportion_se"]
            panel.bars(ages, proportions, BLUE)
            panel.spans((ages, ages), (proportions - half_width, proportions + half_width), "black")
            label_axes(panel, "Age", "Proportion, with 95% intervals", name)
            data.mark_ages(panel.x)
    return figure


def _pooled_key(panel: Panel, keys: pd.DataFrame) -> None:
    """Draw each age's share of each length class, over all keys, which weigh as their fish do."""
    shares = keys.filter(regex=r"^age\d")
    fish = shares.mul(keys["number"], axis=0).groupby(keys["length"]).sum()  # [length classes, ages]
    pooled = fish.div(fish.sum(axis=1), axis=0)
    for column, look in zip(pooled, looks(), strict=False):
        plus = "+" if column == pooled.columns[-1] else ""
        panel.line(pooled.index, pooled[column], **look, label=f"Age {column.removeprefix('age')}{plus}")
    label_axes(panel, "Length class", "Share", "The keys, pooled")


def _curves(
    data: FigureData, kind: str, x: str, y: str, curve: Callable[[np.ndarray, pd.Series], np.ndarray]
) -> Sketch:
    """The fish of each group, and its `curve`, which is a function of x and of its row in the table `kind`."""
    fish = data[f"{kind}_sample"]
    figure, (panel,) = new_figure(1, height=4)
    grid = np.linspace(fish[x].min(), fish[x].max(), CURVE_POINTS)
    for name, estimates, look in groups(data[kind].dropna(), "group"):
        of_group = fish if len(data[kind]) == 1 else fish[fish["group"] == name]
        panel.dots(of_group[x], of_group[y], look["colour"], size=2, alpha=1 if len(fish) < 200 else 0.2)
        panel.line(grid, curve(grid, estimates.iloc[0]), **look, label=brief(name))
    label_axes(panel, "Age (years)" if x == "age" else x.capitalize(), y.capitalize())
    figure.keys = panel.keys
    return figure


def growth(data: FigureData) -> Sketch:
    """Length against age, with von Bertalanffy's curve."""
    from butterfish_sca.estimators.biology.growth import length_at  # its optimiser is slow to import

    return _curves(data, "growth", "age", "length", lambda age, fit: length_at(age, fit["l_inf"], fit["k"], fit["t0"]))


def length_weight(data: FigureData) -> Sketch:
    """Weight against length, with the power curve."""
    return _curves(data, "length_weight", "length", "weight", lambda length, fit: fit["a"] * length ** fit["b"])


def maturity(data: FigureData) -> Sketch:
    """The ogives by age and by length, and A50 by year if there are years."""
    measures = list(data["maturity_observed"].groupby("of"))
    fits = data["maturity_fits"].dropna()
    has_years = "maturity_by_year" in data.tables
    figure, panels = new_figure(len(measures) + 1 if has_years else len(measures), 3, height=3)
    for panel, (measure, observed) in zip(panels, measures, strict=False):
        grid = np.linspace(observed["x"].min(), observed["x"].max(), CURVE_POINTS)
        panel.dots(observed["x"], observed["share"], "black", "Observed, all fish", size=3)
        for name, rows, look in groups(fits[fits["of"] == measure], "group"):
            fit = rows.iloc[0]
            half = fit["half"]  # A50 or L50
            half_width = Z95 * fit["half_se"]
            panel.line(grid, np.exp(log_sigmoid(fit["slope"] * (grid - half))), **look, label=brief(name))
            panel.line([half - half_width, half, half + half_width], [0.5] * 3, look["colour"], marker="|")
        label_axes(panel, "Age (years)" if measure == "age" else "Length", "Share mature")
    if has_years:
        yearly = data["maturity_by_year"]
        yearly = yearly[~yearly["is_pooled"]]
        observed_with_se(panels[-1], yearly["year"], yearly["half"], yearly["half_se"], BLUE)
        label_axes(panels[-1], "Year", "A50, with 95% intervals", from_zero=False)
    figure.keys = panels[0].keys
    return figure


def mortality_estimates(data: FigureData) -> Sketch:
    """Each method's M, with the first on top."""
    table = data["mortality_estimates"][::-1]
    figure, (panel,) = new_figure(1, height=2.2)
    rows = np.arange(len(table))
    panel.spans((table["lower"], table["upper"]), (rows, rows), BLUE)
    panel.dots(table["m"], rows, BLUE)
    panel.x.start = 0
    panel.y.ticks = dict(enumerate(table["method"]))
    label_axes(panel, "M (per year), with 95% intervals", "", from_zero=False)
    return figure


def mortality_at_age(data: FigureData) -> Sketch:
    """Lorenzen's M at age."""
    table = data["natural_mortality"].set_index("year")  # [years, ages]
    ages = [int(column.removeprefix("age")) for column in table]
    figure, (panel,) = new_figure(1, height=3)
    panel.line(ages, table.T, GREY, width=0.5, alpha=0.4)
    panel.line(ages, table.mean(), BLUE, marker="o")
    label_axes(panel, "Age", "M (per year)", "Lorenzen's M: each year, and their mean")
    return figure


def regimes(data: FigureData) -> Sketch:
    """The series, each regime's mean, and the years in which each change may lie."""
    figure, (panel,) = new_figure(1, height=3.4)
    series = data["regime_series"]
    panel.dots(series["year"], series["value"], "black")
    for place, regime in enumerate(data["regimes"].itertuples()):
        ends = [regime.first_year - 0.5, regime.last_year + 0.5]
        panel.line(ends, [regime.mean] * 2, BLUE, "Mean, with its 95% interval" if place == 0 else "")
        panel.area(ends, regime.lower, regime.upper, BLUE, alpha=0.15)
        if place > 0:
            change = (regime.earliest_start - 0.6, regime.latest_start - 0.4)
            label = "Where the change may lie" if place == 1 else ""
            panel.boxes(change, (-np.inf, np.inf), ORANGE, label, alpha=0.2)
    label_axes(panel, "Year", "Value", from_zero=False)
    figure.keys = panel.keys
    return figure
