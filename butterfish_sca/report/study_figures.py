"""Figures of peels, simulations, profiles and comparisons."""

from collections.abc import Sequence
from itertools import cycle
from textwrap import shorten

import numpy as np
import pandas as pd

from butterfish_sca.report.data import FigureData
from butterfish_sca.report.drawing.scales import VIRIDIS, shades
from butterfish_sca.report.drawing.sketch import Panel, Sketch, Values
from butterfish_sca.report.style import (
    BLUE,
    GREY,
    VERMILION,
    Z95,
    band,
    brief,
    groups,
    label_axes,
    new_figure,
    split_by,
    swatch,
)
from butterfish_sca.results.criteria import status_columns_in
from butterfish_sca.results.numbers import number

MAIN_QUANTITIES = ("ssb", "f", "recruitment")
RATIO_LABELS = {
    "ssb_over_b_spr": "SSB / B%SPR",
    "f_over_f_spr": "F / F%SPR",
    "ssb_over_b_target": "SSB / its target",
    "f_over_f_limit": "F / its limit",
}
PROFILE_LIMIT = 1.92  # the rise in nll at the ends of a 95% interval: half the 95% point of χ² with one degree


def retrospective(data: FigureData) -> Sketch:
    """Each converged peel's series, and beside them their relative differences from the full fit."""
    table = data["retrospective"]
    full = table[table["peel"] == 0].set_index("year")
    peels = table[(table["peel"] > 0) & table["converged"]]
    figure, panels = new_figure(6, 2, height=2.3, share_x=True)
    for name, series_panel, difference_panel in zip(MAIN_QUANTITIES, panels[::2], panels[1::2], strict=True):
        series_panel.line(full.index, full[name], "black", "Full fit")
        for peel, rows in peels.groupby("peel"):
            (colour,) = shades(VIRIDIS, 0.9 * peel / table["peel"].max())
            years = rows["year"].to_numpy()
            values = rows[name].to_numpy()
            _peel_line(series_panel, years, values, colour)
            _peel_line(difference_panel, years, values / full[name][years].to_numpy() - 1, colour)
        difference_panel.level(0, "black", width=0.8)
        label_axes(series_panel, "Year", data.label(name))
        title = f"Mohn's rho = {number(data.summary['mohns_rho'][name])}"
        label_axes(difference_panel, "Year", "Peel / full fit − 1", title, from_zero=False)
    figure.keys = panels[0].keys
    return figure


def _peel_line(panel: Panel, years: np.ndarray, values: np.ndarray, colour: str) -> None:
    panel.line(years, values, colour, f"To {years[-1]}", width=1)
    panel.dots(years[-1], values[-1], colour)


def _overlaid(data: FigureData, table: pd.DataFrame, column: str, names: Sequence[str] = MAIN_QUANTITIES) -> Sketch:
    """A panel for each quantity, with a line for each value of `column`. The first line has its interval, if any."""
    figure, panels = new_figure(len(names), share_x=True)
    for panel, name in zip(panels, names, strict=True):
        for place, (label, rows, look) in enumerate(groups(table, column)):
            if place == 0 and f"{name}_lower" in rows:
                band(panel, rows, name, colour="black", label=brief(label))
            else:
                panel.line(rows["year"], rows[name], **look, label=brief(label))
        panel.marks += panel.keys[0].marks  # the first is drawn again, so that it stays in sight
        label_axes(panel, "Year", data.label(name))
    figure.keys = panels[0].keys
    return figure


def history(data: FigureData) -> Sketch:
    """The series of this assessment and of earlier ones."""
    return _overlaid(data, data["history"], "assessment")


def reweighting(data: FigureData) -> Sketch:
    """The series before and after reweighting."""
    return _overlaid(data, data["reweighted_timeseries"], "run")


def bridge(data: FigureData) -> Sketch:
    """The series of each converged step."""
    return _overlaid(data, data["bridge"].query("converged"), "step")


def comparison(data: FigureData) -> Sketch:
    """The series of each converged run. Those of the others may be anywhere."""
    table = data["comparison_timeseries"].query("converged")
    has_m2 = "m2" in table and (table["m2"] > 0).any()
    return _overlaid(data, table, "run", [*MAIN_QUANTITIES, "m2"] if has_m2 else MAIN_QUANTITIES)


def comparison_status(data: FigureData) -> Sketch:
    """Each converged run's last SSB and F over its own target and limit, with 95% intervals. The first is on top."""
    table = data["comparison"].query("converged == True")[::-1]
    names = [f"{brief(run)} ({year:.0f})" for run, year in zip(table["run"], table["year"], strict=True)]
    columns = status_columns_in(table)
    figure, (ssb_panel, f_panel) = new_figure(2, 2, height=1 + 0.26 * len(table))

    def draw(panel: Panel, column: str, thresholds: Values, remark: str) -> None:
        rows = np.arange(len(table))
        edge = 3 * max(table[column].max(), 0.5)
        upper = table[f"{column}_upper"]
        panel.spans((table[f"{column}_lower"], upper.clip(upper=edge)), (rows, rows), BLUE, width=1)
        panel.dots(table[column], rows, BLUE, size=6)
        if upper.max() > edge:
            panel.notes.append("The longest intervals are cut off")
        panel.spans((thresholds, thresholds), (rows - 0.5, rows + 0.5), VERMILION)
        panel.x.start = 0
        panel.y.ticks = dict(enumerate(names))
        label_axes(panel, f"{RATIO_LABELS[column]} ({remark})", "", from_zero=False)

    draw(ssb_panel, columns.ssb_ratio, table["overfished_below"], "overfished below the mark")
    draw(f_panel, columns.f_ratio, np.ones(len(table)), "overfishing above 1")
    f_panel.y.has_numbers = False
    return figure


def bridge_steps(data: FigureData) -> Sketch:
    """How six quantities move from step to step, with the first step on top."""
    table = data["bridge_steps"].query("converged")
    columns = status_columns_in(table)
    labels = {name: data.label(name) for name in MAIN_QUANTITIES}
    labels[columns.ssb_ratio] = RATIO_LABELS[columns.ssb_ratio]
    labels[columns.f_ratio] = RATIO_LABELS[columns.f_ratio]
    labels[columns.b_target] = data.label(columns.b_target)

    figure, panels = new_figure(6, 3, height=1 + 0.3 * len(table))
    for panel, (name, label) in zip(panels, labels.items(), strict=True):
        panel.line(table[name], np.arange(len(table)), BLUE, marker="o")
        panel.upright(table[name].iloc[0], GREY, dashes=":")
        panel.y.ticks = {row: shorten(step, 45, placeholder="...") for row, step in enumerate(table["step"])}
        panel.y.start = len(table) - 0.5
        panel.y.end = -0.5
        panel.y.has_numbers = panel in panels[::3]  # the first of each row
        title = "" if name == columns.b_target else f"In {data.summary['common_year']}"
        label_axes(panel, label, "", title, from_zero=False)
    return figure


def self_test(data: FigureData) -> Sketch:
    """Each quantity's relative error on simulated data, by year."""
    quantities = split_by(data["self_test_by_year"], "quantity")
    figure, panels = new_figure(len(quantities), 2)
    for panel, (name, rows) in zip(panels, quantities, strict=True):
        panel.area(rows["year"], 100 * rows["lower"], 100 * rows["upper"], BLUE, alpha=0.18)
        panel.line(rows["year"], 100 * rows["median_relative_error"], BLUE, "Median")
        panel.level(0, "black", width=0.8)
        title, _, _ = data.label(name).partition(" (")  # without its units
        coverage = rows["coverage"].mean()
        if not pd.isna(coverage):
            title += f": intervals cover {coverage:.0%}"
        label_axes(panel, "Year", "Error on simulated data (%)", title, from_zero=False)
    swatch(panels[0], "Central 95% of replicates", BLUE, alpha=0.18)
    figure.keys = panels[0].keys
    return figure


def jitter(data: FigureData) -> Sketch:
    """Each jitter's nll and last SSB."""
    figure, (nll_panel, ssb_panel) = new_figure(2, 2, height=2.8)
    for converged, rows in data["jitter"].groupby("converged"):
        colour = BLUE if converged else VERMILION
        label = "Converged" if converged else "Not converged"
        shape = "o" if converged else "x"
        nll_panel.dots(rows["replicate"], rows["nll_change"].round(4), colour, label, shape=shape)
        ssb_panel.dots(rows["replicate"], rows["ssb"], colour, label, shape=shape)
    label_axes(nll_panel, "Jitter", "nll, less that of the fit", from_zero=False)
    label_axes(ssb_panel, "Jitter", f"Last year's {data.label('ssb')}")
    figure.keys = nll_panel.keys
    return figure


def profile(data: FigureData) -> Sketch:
    """The profile of the total nll, and those of its components."""
    table = data["profile"].query("converged")
    figure, (total_panel, component_panel) = new_figure(2, 2, height=4)
    total_panel.line(table["value"], table["nll_change"], "black", marker="o")
    total_panel.level(PROFILE_LIMIT, GREY, dashes="--")
    for name, rows, look in groups(_with_random_effects_as_one(data["profile_components"]), "component"):
        if np.ptp(rows["nll"]) > 0:
            component_panel.line(rows["value"], rows["nll"] - rows["nll"].min(), **look, label=brief(name))
    parameter = brief(data["profile"]["parameter"].iloc[0])
    label_axes(total_panel, parameter, "nll above its lowest", "Total (95% limit dashed)")
    label_axes(component_panel, parameter, "nll above its lowest", "By component")
    figure.keys = component_panel.keys
    return figure


def _with_random_effects_as_one(components: pd.DataFrame) -> pd.DataFrame:
    """The process densities and the Laplace term swing against each other, so only their sum means anything."""
    names = components["component"]
    is_of_random_effects = names.str.endswith(": process") | (names == "Laplace term")
    renamed = components.assign(component=names.mask(is_of_random_effects, "random effects"))
    return renamed.groupby(["component", "value"], sort=False, as_index=False)["nll"].sum()


def hindcast(data: FigureData) -> Sketch:
    """Each survey's last observations, and their predictions from one or more years before."""
    surveys = split_by(data["hindcast"], "survey")
    figure, panels = new_figure(len(surveys), 2)
    for panel, (name, predictions) in zip(panels, surveys, strict=True):
        totals = data.rows("totals", "source", name)
        recent = totals[totals["observed"] > 0].tail(12)
        panel.line(recent["year"], recent["observed"], "black", "Observed", marker="o", width=0.7)
        shapes = cycle("s^vD")
        for horizon, rows, look in groups(predictions.sort_values("horizon"), "horizon"):
            label = f"Predicted {horizon} {'years' if horizon > 1 else 'year'} ahead"
            panel.dots(rows["year"], rows["predicted"], look["colour"], label, shape=next(shapes))
        mase = ", ".join(f"{value:.2f}" for value in data.rows("hindcast_mase", "survey", name)["mase"])
        label_axes(panel, "Year", data.label("survey"), f"{name}: MASE {mase}")
    figure.keys = panels[0].keys
    return figure


def plan_b(data: FigureData) -> Sketch:
    """The surveys, their average and its smooth."""
    table = data["plan_b"]
    figure, (panel,) = new_figure(1, height=4)
    for name, rows, look in groups(data["plan_b_indices"].sort_values("survey", kind="stable"), "survey"):
        panel.line(rows["year"], rows["relative_index"], **look, width=0.7, alpha=0.7, label=brief(name))
    panel.dots(table["year"], table["average_index"], "black", "Average")
    half_width = Z95 * table["smoothed_se"]
    table = table.assign(smoothed_lower=table["smoothed"] - half_width, smoothed_upper=table["smoothed"] + half_width)
    band(panel, table, "smoothed", colour="black", width=2, label="Loess")
    label_axes(panel, "Year", "Index over its mean", f"Multiplier {data.summary['plan_b']['multiplier']:.4f}")
    figure.keys = panel.keys
    return figure
