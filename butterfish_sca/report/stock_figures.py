"""Figures of the stock: its history, status, mortality and productivity."""

import numpy as np
import pandas as pd

from butterfish_sca.report.data import FigureData, age_text
from butterfish_sca.report.drawing.scales import CIVIDIS, ColourBar, Scale
from butterfish_sca.report.drawing.sketch import Panel, Sketch, Values
from butterfish_sca.report.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALE,
    SKY,
    VERMILION,
    YELLOW,
    band,
    brief,
    groups,
    label_axes,
    new_figure,
    observed_with_se,
    raise_top,
    split_by,
    ssb_lines,
    swatch,
)
from butterfish_sca.results.fit import overfished_below
from butterfish_sca.results.numbers import number

MOST_AGES = 6  # that get a panel of mortality
LOW_F_RATIO = 0.2  # if F never reaches this share of its limit, the Kobe plot shows it on a log scale


def timeseries(data: FigureData) -> Sketch:
    """SSB, F and recruitment, with any reference points."""
    figure, panels = new_figure(3, share_x=True)
    for panel, name in zip(panels, ("ssb", "f", "recruitment"), strict=True):
        band(panel, data["timeseries"], name)
        label_axes(panel, "Year", data.label(name))
        panel.shows_keys = True
    ssb_panel, f_panel, _ = panels
    f_limit = data.criteria.f_limit
    if f_limit is not None:
        ssb_lines(ssb_panel, data)
        label = f"{data.criteria.limit_name} = {number(f_limit)}"
        if f_limit < 2.5 * f_panel.y.limits[1]:
            f_panel.level(f_limit, VERMILION, label, dashes="--")
            raise_top(f_panel, 1.1 * f_limit)
        else:
            f_panel.line([], [], "white", f"{label}, far above this panel")
    return figure


def _dots_by_year(panel: Panel, x: Values, y: Values, years: Values, title: str, label: str = "") -> None:
    """Draw dots whose colour tells their year, with a colour bar of this `title`."""
    panel.colour_bar = ColourBar(Scale(title, is_whole=True), CIVIDIS)
    panel.dots(x, y, panel.colour_bar.of(years), label, size=5)


def kobe(data: FigureData) -> Sketch:
    """F over its limit against SSB over its target, for every year."""
    table = data["timeseries"]
    criteria = data.criteria
    ssb_column = criteria.columns.ssb_ratio
    f_column = criteria.columns.f_ratio
    ssb_ratio = table[ssb_column]
    f_ratio = table[f_column]
    adjusted = data.summary.get("rho_adjusted_status", {})

    right = _end_of_ratio_axis(table, ssb_column, adjusted.get(ssb_column))
    top = _end_of_ratio_axis(table, f_column, adjusted.get(f_column))
    is_log = bool(0 < f_ratio.min() <= f_ratio.max() < LOW_F_RATIO)
    if is_log:
        top *= 2

    figure, (panel,) = new_figure(1, height=4.8)
    _quadrants(panel, data)
    panel.upright(1, GREY, dashes=":")
    panel.line(ssb_ratio, f_ratio, GREY, width=0.7)
    _dots_by_year(panel, ssb_ratio, f_ratio, table["year"], "Year")
    _last_year(panel, table.iloc[-1], ssb_column, f_column, right, top)
    if adjusted.get("overfished") is not None:
        label = "Adjusted by Mohn's rho"
        panel.dots(adjusted[ssb_column], adjusted[f_column], "black", label, size=13, shape="*", hollow=True)

    f_label = f"F / {criteria.limit_name} (log scale)" if is_log else f"F / {criteria.limit_name}"
    label_axes(panel, f"SSB / {criteria.target_name}", f_label)
    panel.x.start = 0
    panel.x.end = right
    panel.y.start = f_ratio.min() / 2 if is_log else 0
    panel.y.end = top
    panel.y.is_log = is_log
    panel.has_grid = False
    figure.keys = panel.keys
    return figure


def _end_of_ratio_axis(table: pd.DataFrame, column: str, adjusted: float | None) -> float:
    """An end that shows 1, every year, the adjusted value, and the last year's interval unless that is wild."""
    highest = table[column].max()
    last_upper = table.iloc[-1].get(f"{column}_upper", np.nan)
    return 1.1 * np.nanmax([highest, min(last_upper, 3 * highest), 1.2, adjusted or 0])


def _quadrants(panel: Panel, data: FigureData) -> None:
    """Shade the four kinds of status. The legend gives the last year's chance of each, if that is known."""
    threshold = overfished_below(data.summary)
    enough_ssb = (threshold, np.inf)
    too_little_ssb = (-np.inf, threshold)
    low_f = (-np.inf, 1)
    high_f = (1, np.inf)
    quadrants = [  # in the order of status_probabilities.csv
        ("Neither", enough_ssb, low_f, SKY),
        ("Overfishing", enough_ssb, high_f, ORANGE),
        ("Overfished", too_little_ssb, low_f, YELLOW),
        ("Both", too_little_ssb, high_f, VERMILION),
    ]
    chances = list(data["status_probabilities"]["probability"]) if "status_probabilities" in data.tables else []
    for place, (name, x, y, colour) in enumerate(quadrants):
        label = f"{name}: {chances[place]:.0%}" if chances else name
        panel.boxes(x, y, colour, label, alpha=0.22)


def _last_year(panel: Panel, last: pd.Series, x_column: str, y_column: str, right: float, top: float) -> None:
    """Mark the last year, with a cross for its intervals if it has them. The panel ends at `right` and `top`."""
    x = last[x_column]
    y = last[y_column]
    label = f"{last['year']:.0f}"
    if f"{x_column}_lower" in last:
        x_lower, x_upper = last[[f"{x_column}_lower", f"{x_column}_upper"]]
        y_lower, y_upper = last[[f"{y_column}_lower", f"{y_column}_upper"]]
        panel.spans(([x_lower, x], [x_upper, x]), ([y, y_lower], [y, y_upper]), "black")
        label += ", with 95% intervals"
        if x_upper > right or y_upper > top:
            label += ", cut off at the edge"
    panel.dots(x, y, "black", label, shape="D")


def mortality(data: FigureData) -> Sketch:
    """Total mortality by cause, at up to six ages from the youngest to the oldest."""
    table = data["mortality_at_age"]
    ages = np.unique(table["age"])
    shown_ages = np.unique(ages[np.linspace(0, len(ages) - 1, MOST_AGES).round().astype(int)])
    if "m2" in table and table["m2"].any():
        causes = {"m1": ("M1 (residual)", PALE), "m2": ("M2 (predation)", ORANGE), "f": ("F (fishing)", BLUE)}
    else:
        causes = {"m1": ("M (natural)", PALE), "f": ("F (fishing)", BLUE)}
    highest_z = table[list(causes)].sum(axis=1).max()

    figure, panels = new_figure(len(shown_ages), 3)
    for panel, age in zip(panels, shown_ages, strict=True):
        rows = table[table["age"] == age]
        panel.stack(rows["year"], {colour: rows[column] for column, (_, colour) in causes.items()})
        label_axes(panel, "Year", "Mortality (per year)", f"Age {age_text(age, ages[-1])}")
        panel.y.end = 1.05 * highest_z
    for label, colour in causes.values():
        swatch(panels[0], label, colour)
    figure.keys = panels[0].keys
    return figure


def removals(data: FigureData) -> Sketch:
    """The weight that each fleet and predator removes, and below it their F or M2."""
    figure, (weight_panel, rate_panel) = new_figure(2, share_x=True, height=2.8)
    base = 0.0
    for name, rows, look in groups(data["removals"], "source"):
        is_predator = rows["kind"].iloc[0] == "predator"
        label = brief(f"{name} ({'M2' if is_predator else 'F'})")
        weight_panel.bars(rows["year"], rows["removals"], look["colour"], base, hatched=is_predator, label=label)
        base = base + rows["removals"].to_numpy()
        band(rate_panel, rows, "rate", **look)
    label_axes(weight_panel, "Year", data.label("removals"))
    label_axes(rate_panel, "Year", "Reported F, or M2 (per year)")
    figure.keys = weight_panel.keys
    return figure


def predation(data: FigureData) -> Sketch:
    """Observed consumption beside the catch, and over the stock's mean biomass."""
    table = data["predation"]
    figure, (weight_panel, ratio_panel) = new_figure(2, 2, height=3)
    weight_panel.line(table["year"], table["consumption"], ORANGE, "Observed consumption", marker="o")
    weight_panel.line(table["year"], table["catch"], BLUE, "Observed catch", marker="s")
    weight_panel.shows_keys = True
    label_axes(weight_panel, "Year", data.label("removals"))
    ratio_panel.line(table["year"], table["approximate_m2"], ORANGE, marker="o")
    label_axes(ratio_panel, "Year", "Consumption / mean biomass (per year)")
    return figure


def m2_scaling(data: FigureData) -> Sketch:
    """F%SPR and B%SPR as M2 is scaled."""
    figure, panels = new_figure(2, 2, height=3)
    for panel, name in zip(panels, ("f_spr", "b_spr"), strict=True):
        band(panel, data["m2_scaling"], name, x="m2_scale", marker="o")
        panel.upright(1, GREY, dashes=":")
        label_axes(panel, "M2, as a multiple of its estimate", data.label(name))
    return figure


def selectivity(data: FigureData) -> Sketch:
    """Each source's selectivity, with a colour for each block."""
    sources = split_by(data["selectivity"], "source")
    figure, panels = new_figure(len(sources), 3, height=2.3)
    for panel, (name, source_rows) in zip(panels, sources, strict=True):
        for _, block_rows, look in groups(source_rows, "block"):
            _selectivity_block(panel, block_rows, look["colour"])
        label_axes(panel, "Age", "Selectivity", name)
        panel.y.end = 1.05
        panel.shows_keys = len(panel.keys) > 1
        data.mark_ages(panel.x)
    return figure


def _selectivity_block(panel: Panel, rows: pd.DataFrame, colour: str) -> None:
    """Draw a block's last year with its interval; and all its years faintly, if they differ."""
    ages = rows["age"].unique()
    by_year = rows["selectivity"].to_numpy().reshape(-1, len(ages))  # [years, ages]
    if np.ptp(by_year, axis=0).max() > 1e-9:
        panel.line(ages, by_year.T, colour, alpha=0.2, width=0.7)
    last_year = rows.tail(len(ages))
    if "selectivity_lower" in rows:
        upper = np.minimum(last_year["selectivity_upper"], 1)
        panel.area(ages, last_year["selectivity_lower"], upper, colour, alpha=0.15)
    panel.line(ages, last_year["selectivity"], colour, f"{rows['year'].min()}-{rows['year'].max()}", marker="o")


def catchability(data: FigureData) -> Sketch:
    """The q of each survey whose q varies."""
    sources = [(name, rows) for name, rows in split_by(data["catchability"], "source") if rows["q"].nunique() > 1]
    figure, panels = new_figure(len(sources), 2)
    for panel, (name, rows) in zip(panels, sources, strict=True):
        band(panel, rows, "q")
        label_axes(panel, "Year", "Catchability", name)
    return figure


def covariates(data: FigureData) -> Sketch:
    """Each covariate as it is estimated, and as it was observed."""
    by_covariate = split_by(data["covariates"], "covariate")
    figure, panels = new_figure(len(by_covariate))
    for panel, (name, rows) in zip(panels, by_covariate, strict=True):
        panel.area(rows["year"], rows["lower"], rows["upper"], BLUE, alpha=0.18)
        panel.line(rows["year"], rows["estimate"], BLUE, "Estimated")
        observed_with_se(panel, rows["year"], rows["observed"], rows["observed_sd"])
        label_axes(panel, "Year", "Value (the covariate's units)", name, from_zero=False)
    figure.keys = panels[0].keys
    return figure


def stock_recruit(data: FigureData) -> Sketch:
    """Recruits against their parents' SSB, with those that the recruitment model expects."""
    table = data["stock_recruit"].sort_values("ssb")
    figure, (panel,) = new_figure(1, height=3.8)
    if "expected" in table and table["expected"].notna().any():
        label = "Expected by the recruitment model"
        is_rising = np.diff(table["expected"]) > 0
        n_turns = np.count_nonzero(np.diff(is_rising))
        if n_turns <= 1:
            panel.line(table["ssb"], table["expected"], VERMILION, label)
        else:  # with covariates or a walk, it is no curve
            panel.dots(table["ssb"], table["expected"], VERMILION, label, shape="+")
    _dots_by_year(panel, table["ssb"], table["recruitment"], table["year"], "Year of recruitment", "Estimated")
    label_axes(panel, f"Parent {data.label('ssb')}", data.label("recruitment"))
    panel.x.start = 0
    figure.keys = panel.keys
    return figure


def per_recruit(data: FigureData) -> Sketch:
    """Spawners and yield per recruit against F, with the last year's F and the limit."""
    table = data["per_recruit"]
    units = data.summary["units"]
    unit = "kg" if units == {"biomass": "mt", "numbers": "thousands"} else f"{units['biomass']} / {units['numbers']}"
    labels = {"spr_percent": "Spawners per recruit (% of unfished)", "yield_per_recruit": f"Yield per recruit ({unit})"}
    figure, panels = new_figure(2, 2, height=3)
    for panel, (column, label) in zip(panels, labels.items(), strict=True):
        panel.line(table["f"], table[column], BLUE)
        panel.upright(data["timeseries"]["f"].iloc[-1], GREEN, f"F in {data.summary['status']['year']}", dashes=":")
        if data.criteria.f_limit is not None:
            panel.upright(data.criteria.f_limit, VERMILION, data.criteria.limit_name, dashes="--")
        label_axes(panel, data.label("f"), label)
    figure.keys = panels[0].keys
    return figure
