"""Figures of projections and catch advice."""

import math

import numpy as np
import pandas as pd

from butterfish_sca.report.data import FigureData
from butterfish_sca.report.drawing.sketch import Panel, Sketch
from butterfish_sca.report.style import (
    BLUE,
    GREY,
    PALE,
    VERMILION,
    band,
    brief,
    groups,
    label_axes,
    new_figure,
    raise_top,
    ssb_lines,
)
from butterfish_sca.results.numbers import number
from butterfish_sca.results.shown import leaves_out_discards, shown_advice, shown_projections

MOST_INTERVALS = 8  # years of each scenario that show one
QUANTITIES = ("ssb", "f", "catch", "recruitment", "discards", "m2", "consumption")  # in the panels' order
RISKS = {
    "p_overfishing_as_quota": "Probability of overfishing,\nwith the median catch as a quota",
    "p_overfishing": "Probability of overfishing",
    "p_overfished": "Probability of being overfished",
    "p_rebuilt": "Probability of SSB at its target",
}


def projections(data: FigureData) -> Sketch:
    """A panel for each projected quantity, after the fit's last years; and one for each risk."""
    table = shown_projections(data["projections"])
    past = data["timeseries"].tail(max(8, table["year"].nunique() // 3))
    has_landings = "landings" in table
    if has_landings:  # a scenario's catch may count discards, which the past's doesn't
        table = table.assign(
            catch=table["landings"], catch_lower=table["landings_lower"], catch_upper=table["landings_upper"]
        )
    quantities = [name for name in QUANTITIES if name in table]
    risks = [name for name in RISKS if name in table and table[name].notna().any()]
    if "p_overfishing_as_quota" in risks:
        risks.remove("p_overfishing")

    figure, panels = new_figure(len(quantities) + len(risks), 2)
    for panel, name in zip(panels, quantities, strict=False):
        if name in past:
            band(panel, past, name, colour="black")
        _scenario_lines(panel, table, name, past.iloc[-1])
        label_axes(panel, "Year", data.label("landings" if name == "catch" and has_landings else name))
    for panel, name in zip(panels[len(quantities) :], risks, strict=True):
        _risk_lines(panel, table, name)
    ssb_lines(panels[0], data)
    _limit_line(panels[1], data)
    figure.keys = panels[0].keys
    return figure


def _scenario_lines(panel: Panel, table: pd.DataFrame, name: str, last_fitted: pd.Series) -> None:
    """Draw each scenario from the fit's last year. Intervals are bars side by side, as bands would hide each other."""
    n_scenarios = table["scenario"].nunique()
    years_between_bars = math.ceil(table["year"].nunique() / MOST_INTERVALS)
    has_past = name in last_fitted
    top = max(6 * _highest_line(table, name), panel.y.limits[1] if has_past else 0)

    for place, (scenario, rows, look) in enumerate(groups(table, "scenario")):
        years = rows["year"].to_numpy()
        values = rows[name].to_numpy()
        if has_past:
            years = np.append(last_fitted["year"], years)
            values = np.append(last_fitted[name], values)
        panel.line(years, values, **look, label=brief(scenario))

        with_bars = rows[::-years_between_bars]
        x = with_bars["year"] + 0.6 * years_between_bars * ((place + 0.5) / n_scenarios - 0.5)
        lower = with_bars[f"{name}_lower"].clip(upper=top)
        upper = with_bars[f"{name}_upper"].clip(upper=top)
        panel.spans((x, x), (lower, upper), look["colour"], alpha=0.5)

    highest = table[f"{name}_upper"].max()
    if highest > top > 0:
        panel.y.end = 1.15 * top
        what = "Lines" if table[name].max() > top else "Intervals"
        panel.notes.append(f"{what} are cut off; the highest reaches {number(highest)}")


def _highest_line(table: pd.DataFrame, name: str) -> float:
    """The quantity's highest value, leaving out the F of a catch that isn't there, which would flatten all else."""
    values = table[name]
    if name == "f":
        chance_not_supplied = table.get("p_catch_not_supplied", table["catch_not_supplied"])
        values = values[~(chance_not_supplied > 0.5)]
    return max(values, default=0)


def _risk_lines(panel: Panel, table: pd.DataFrame, name: str) -> None:
    for _, rows, look in groups(table, "scenario"):
        panel.line(rows["year"], rows[name], marker="o" if len(rows) < 15 else "", **look)
    label_axes(panel, "Year", RISKS[name])
    panel.y.start = -0.03
    panel.y.end = 1.03


def _limit_line(panel: Panel, data: FigureData) -> None:
    """Draw the limit F; or if it would flatten the lines, give it in a note."""
    f_limit = data.criteria.f_limit
    if f_limit is None:
        return
    if f_limit < 3 * panel.y.limits[1]:
        panel.level(f_limit, GREY, dashes="--", width=1)
        raise_top(panel, 1.1 * f_limit)
        panel.title = f"Dashed: {data.criteria.limit_name}"
    else:
        panel.notes.append(f"{data.criteria.limit_name} = {number(f_limit)} is far above this panel")


def advice(data: FigureData) -> Sketch:
    """The ABC and OFL beside recent catches, and the SSB that follows."""
    table = shown_advice(data.tables)
    past = data["timeseries"].tail(10)
    figure, (catch_panel, ssb_panel) = new_figure(2, 2, height=3.2)

    if "catch" in past:
        _past_catch_bars(catch_panel, data, past)
    if "interim_catch" in table:
        catch_panel.bars(table["year"], table["interim_catch"], GREY, label="Interim catch")
    catch_panel.bars(table["year"], table["abc"], BLUE, label="ABC")
    catch_panel.dots(table["year"], table["ofl"], VERMILION, "OFL", shape="_", size=14)
    label_axes(catch_panel, "Year", data.label("catch"))

    future = [data[name] for name in ("advice_interim", "advice") if name in data.tables]
    band(ssb_panel, past, "ssb", colour="black")
    band(ssb_panel, pd.concat([past.tail(1), *future]), "ssb")
    label_axes(ssb_panel, "Year", data.label("ssb"))
    ssb_lines(ssb_panel, data)
    figure.keys = catch_panel.keys + ssb_panel.keys
    return figure


def _past_catch_bars(panel: Panel, data: FigureData, past: pd.DataFrame) -> None:
    """Draw the fitted catches, with dead discards if the advice counts them."""
    catch = past["catch"].to_numpy()
    label = "Fitted catch"
    discards = data.rows("totals", "kind", "discards")
    if len(discards) and not leaves_out_discards(data.summary, data.tables):
        by_year = discards.groupby("year")["predicted"].sum()
        catch = catch + by_year.reindex(past["year"], fill_value=0).to_numpy()
        label = "Fitted catch, with dead discards"
    panel.bars(past["year"], catch, PALE, label=label)


def advice_by_run(data: FigureData) -> Sketch:
    """Each run's ABC and OFL in its first year of advice, with the first run on top."""
    table = data["advice"].groupby("run", sort=False).head(1)[::-1]
    rows = np.arange(len(table))
    figure, (panel,) = new_figure(1, height=1.2 + 0.26 * len(table))
    panel.spans((table["abc"], table["ofl"]), (rows, rows), GREY, width=1)
    panel.dots(table["abc"], rows, BLUE, "ABC", size=7)
    panel.dots(table["ofl"], rows, VERMILION, "OFL", shape="D")
    names = [f"{brief(run)} ({year})" for run, year in zip(table["run"], table["year"], strict=True)]
    panel.x.start = 0
    panel.y.ticks = dict(enumerate(names))
    panel.y.start = -0.5
    panel.y.end = len(table) - 0.5
    label_axes(panel, data.label("catch"), "", from_zero=False)
    figure.keys = panel.keys
    return figure


def yearly_points(data: FigureData) -> Sketch:
    """F%SPR and B%SPR under each year's own conditions, beside the stock's F and SSB."""
    series = data["timeseries"]
    figure, (f_panel, ssb_panel) = new_figure(2, 2, height=3)

    def draw(panel: Panel, point: str, quantity: str, judged_by: float | None) -> None:
        band(panel, data["reference_points_by_year"], point, label="Under that year's conditions")
        if judged_by is not None:
            panel.level(judged_by, GREY, "The one that status is judged by", dashes="--")
        panel.line(series["year"], series[quantity], "black", "The stock's F and SSB", width=1)
        label_axes(panel, "Year", data.label(point))

    draw(f_panel, "f_spr", "f", data.criteria.f_limit)
    draw(ssb_panel, "b_spr", "ssb", data.criteria.b_target)
    figure.keys = f_panel.keys
    return figure
