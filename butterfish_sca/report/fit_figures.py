"""Figures of the data, and of how the model fits them."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from butterfish_sca.report.data import FigureData, age_text
from butterfish_sca.report.drawing.scales import VIRIDIS, shades
from butterfish_sca.report.drawing.sketch import Panel, Sketch
from butterfish_sca.report.style import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    ORANGE,
    Z95,
    brief,
    bubbles,
    groups,
    label_axes,
    new_figure,
    observed_points,
    observed_with_se,
    split_by,
    stems,
)
from butterfish_sca.results.numbers import number

# The value of the bubble in the legend.
PROPORTION_BUBBLE = 0.5
RESIDUAL_BUBBLE = 2
LONGEST_BAR = 3  # on each side of an index's log
_SHAPE_FOR_DASHES = {"-": "o", "--": "^", ":": "s", "-.": "D"}
_BIOLOGY_TITLES = {
    "natural_mortality": "M, without predation",
    "maturity": "Maturity",
    "spawning_weight": "Spawning weight",
    "stock_weight": "Weight on 1 January",
}


def one_source(data: FigureData, name: str) -> Sketch:
    """A fleet's, predator's or survey's totals and ages. If there is a fit, each has its residuals beside it."""
    totals = data.rows("totals", "source", name)
    compositions = data.rows("compositions", "source", name)
    kind = totals["kind"].iloc[0]
    observed_years = totals["year"][totals["observed"] > 0]
    if len(observed_years) and kind == "survey":
        totals = totals[totals["year"].between(observed_years.min(), observed_years.max())]
    is_fitted = "predicted" in totals
    n_for_totals = 2 if is_fitted else 1
    figure, panels = new_figure(2 * n_for_totals if len(compositions) else n_for_totals, 2, height=2.6)
    figure.title = brief(name)

    _observed_totals(panels[0], totals)
    label_axes(panels[0], "Year", data.label(kind), "Totals")
    panels[0].shows_keys = True
    if is_fitted:
        panels[0].line(totals["year"], totals["predicted"], BLUE, "Predicted")
        stems(panels[1], totals["year"], totals["residual"])
        label_axes(panels[1], "Year", "Standardised residual", "Residuals of the totals", from_zero=False)

    plots = [
        ("observed", PROPORTION_BUBBLE, "Observed proportions"),
        ("residual", RESIDUAL_BUBBLE, "Pearson residuals"),
    ]
    for panel, (column, unit, title) in zip(panels[n_for_totals:], plots, strict=False):
        bubbles(panel, compositions, column, unit)
        label_axes(panel, "Year", "Age", title, from_zero=False)
        data.mark_ages(panel.y)
    return figure


def _observed_totals(panel: Panel, totals: pd.DataFrame) -> None:
    """Draw the totals with lognormal intervals, which are cut off at twice the largest total."""
    used = totals[(totals["observed"] > 0) & totals["log_sd"].notna()]
    values = used["observed"].to_numpy(float)
    factor = np.exp(Z95 * used["log_sd"].to_numpy(float))
    upper = np.minimum(values * factor, 2 * values.max(initial=0))
    observed_points(panel, used["year"], values, values / factor, upper)


def coverage(data: FigureData) -> Sketch:
    """Which source has totals, ages and lengths, in which years."""
    totals = data["totals"]
    kinds = [("Total", totals[totals["observed"] > 0], BLUE)]
    if "compositions" in data.tables:
        kinds.append(("Ages", data["compositions"], ORANGE))
    if "length_compositions" in data.tables:
        kinds.append(("Lengths", data["length_compositions"], GREEN))
    row_of_source: dict[str, int] = {}
    for _, table, _ in kinds:
        for name in table["source"].unique():
            row_of_source.setdefault(name, len(row_of_source))

    figure, (panel,) = new_figure(1, height=0.9 + 0.15 * len(kinds) * len(row_of_source))
    for place, (label, table, colour) in enumerate(kinds):
        covered = table[["source", "year"]].drop_duplicates()
        shift = 0.7 * ((place + 0.5) / len(kinds) - 0.5)  # within the source's row
        panel.dots(covered["year"], covered["source"].map(row_of_source) + shift, colour, label, shape="s")
    label_axes(panel, "Year", "", from_zero=False)
    panel.y.ticks = {row: brief(name) for name, row in row_of_source.items()}
    panel.y.start = len(row_of_source) - 0.5
    panel.y.end = -0.5
    panel.has_grid = False
    figure.keys = panel.keys
    return figure


def indices(data: FigureData) -> Sketch:
    """Each fitted survey's observed and predicted log index, with its q in the title."""
    surveys = split_by(data.rows("totals", "kind", "survey"), "source")
    surveys = [(name, rows) for name, rows in surveys if rows["log_sd"].notna().any()]
    figure, panels = new_figure(len(surveys), 2, height=2.2)
    for panel, (name, rows) in zip(panels, surveys, strict=True):
        fitted = rows[rows["log_sd"].notna()]
        spanned = rows[rows["year"].between(fitted["year"].min(), fitted["year"].max())]
        log_observed = np.log(fitted["observed"].to_numpy(float))
        log_predicted = np.log(spanned["predicted"].to_numpy(float))
        log_sd = fitted["log_sd"].to_numpy(float)
        observed_with_se(panel, fitted["year"], log_observed, log_sd)
        panel.line(spanned["year"], log_predicted, BLUE, "Predicted")
        title = f"{brief(name)[:30]}: q = {_range_of_q(data, name, fitted['year'])}"
        label_axes(panel, "Year", "Log index", title, from_zero=False)
        if Z95 * log_sd.max() > LONGEST_BAR:
            logs = np.append(log_observed, log_predicted)
            panel.y.start = logs.min() - LONGEST_BAR
            panel.y.end = logs.max() + LONGEST_BAR
            panel.notes.append("The longest bars are cut off")
    figure.keys = panels[0].keys
    return figure


def _range_of_q(data: FigureData, survey: str, years: pd.Series) -> str:
    """A survey's q in these years, as "0.2" or as "0.2 to 0.3"."""
    rows = data.rows("catchability", "source", survey)
    q = rows["q"][rows["year"].isin(years)].to_numpy()
    lowest = number(q.min())
    highest = number(q.max())
    return lowest if lowest == highest else f"{lowest} to {highest}"


def _normal_quantile_plot(panel: Panel, residuals: pd.Series, colour: str) -> None:
    probabilities = (np.arange(len(residuals)) + 0.5) / len(residuals)
    expected = list(map(NormalDist().inv_cdf, probabilities))
    ends = [expected[0], expected[-1]]
    panel.line(ends, ends, GREY, width=0.8)
    panel.dots(expected, np.sort(residuals), colour, size=2.5)


def one_step_ahead_quantiles(data: FigureData) -> Sketch:
    """A normal quantile plot of each source's residuals, with a colour for each kind."""
    table = data["osa_residuals"].dropna(subset="residual")
    colours = dict(zip(table["kind"].unique(), COLOURS, strict=False))
    sources = split_by(table, "source")
    figure, panels = new_figure(len(sources), 3, height=2.3)
    for panel, (name, source_rows) in zip(panels, sources, strict=True):
        for kind, rows in split_by(source_rows, "kind"):
            _normal_quantile_plot(panel, rows["residual"], colours[kind])
        label_axes(panel, "Standard normal quantile", "Residual", name, from_zero=False)
    for kind, colour in colours.items():
        panels[0].dots([], [], colour, f"{kind.capitalize()}s")
    figure.keys = panels[0].keys
    return figure


def one_step_ahead(data: FigureData) -> Sketch:
    """For each kind of observation, the residuals by year and their normal quantile plot."""
    table = data["osa_residuals"].dropna(subset="residual")
    kinds = split_by(table, "kind")
    figure, panels = new_figure(2 * len(kinds), 2)
    styles = {}
    for name, _, look in groups(table, "source"):
        styles[name] = {"colour": look["colour"], "shape": _SHAPE_FOR_DASHES[look["dashes"]]}

    for (kind, kind_rows), year_panel, quantile_panel in zip(kinds, panels[::2], panels[1::2], strict=True):
        for name, rows in split_by(kind_rows, "source"):
            year_panel.dots(rows["year"], rows["residual"], size=3.2, alpha=0.8, **styles[name])
        year_panel.level(0, "black", width=0.6)
        label_axes(year_panel, "Year", "Residual", f"{kind.capitalize()}s", from_zero=False)
        residuals = kind_rows["residual"]
        _normal_quantile_plot(quantile_panel, residuals, BLUE)
        title = f"Mean {residuals.mean():.2f}, deviation {residuals.std():.2f}"
        label_axes(quantile_panel, "Standard normal quantile", "Residual", title, from_zero=False)
    for name, style in styles.items():
        panels[0].dots([], [], label=brief(name), **style)
    figure.keys = panels[0].keys
    return figure


def one_step_ahead_by_age(data: FigureData) -> Sketch:
    """The residuals of each source's compositions, by year and by age or length."""
    table = data["osa_residuals"]
    sources = split_by(table[table["kind"].isin(["composition", "length"])], ["source", "kind"])
    figure, panels = new_figure(len(sources), 2, height=2.2)
    for panel, ((name, kind), rows) in zip(panels, sources, strict=True):
        if kind == "length":
            bubbles(panel, rows, "residual", RESIDUAL_BUBBLE, along="length")
            label_axes(panel, "Year", "Length class", name, from_zero=False)
        else:
            bubbles(panel, rows, "residual", RESIDUAL_BUBBLE)
            label_axes(panel, "Year", "Age", name, from_zero=False)
            data.mark_ages(panel.y)
    return figure


def biology(data: FigureData) -> Sketch:
    """M, maturity and each kind of weight by year, with a line for each age."""
    table = data["biology"]
    plots = [(title, table, column) for column, title in _BIOLOGY_TITLES.items() if column in table]
    if "catch_weights" in data.tables:
        plots += [(f"Weight in {name}", rows, "weight") for name, rows in split_by(data["catch_weights"], "source")]
    ages = np.unique(table["age"])
    colours = shades(VIRIDIS, np.linspace(0, 0.92, len(ages)))
    figure, panels = new_figure(len(plots), 3, height=2.4)
    for panel, (title, rows, column) in zip(panels, plots, strict=True):
        for age, colour in zip(ages, colours, strict=True):
            of_age = rows[rows["age"] == age]
            panel.line(of_age["year"], of_age[column], colour, f"Age {age_text(age, ages[-1])}")
        label_axes(panel, "Year", "", title)
    figure.keys = panels[0].keys
    return figure
