"""Figures of length compositions."""

import numpy as np
import pandas as pd

from butterfish_sca.report.data import FigureData
from butterfish_sca.report.drawing.sketch import Panel, Sketch
from butterfish_sca.report.style import (
    BLUE,
    brief,
    bubbles,
    label_axes,
    new_figure,
    observed_with_se,
)


def one_source(data: FigureData, name: str) -> Sketch:
    """One source's lengths, pooled and by year. If there is a fit, its mean lengths and residuals follow."""
    table = data.rows("length_compositions", "source", name)
    is_fitted = "predicted" in table
    figure, panels = new_figure(4 if is_fitted else 2, 2, height=2.6)
    figure.title = f"{brief(name)}: lengths"

    pooled = table.filter(["observed", "predicted"]).groupby(table["length"]).sum() / table["year"].nunique()
    panels[0].dots(pooled.index, pooled["observed"], "black", "Observed", size=3)
    label_axes(panels[0], "Length class", "Proportion", "Mean of all years")
    bubbles(panels[1], table, "observed", 0.1, along="length")
    label_axes(panels[1], "Year", "Length class", "Observed proportions", from_zero=False)
    if is_fitted:
        panels[0].line(pooled.index, pooled["predicted"], BLUE, "Predicted")
        panels[0].shows_keys = True
        _mean_lengths(panels[2], table)
        bubbles(panels[3], table, "residual", 2, along="length")
        label_axes(panels[3], "Year", "Length class", "Pearson residuals", from_zero=False)
    return figure


def _mean_lengths(panel: Panel, table: pd.DataFrame) -> None:
    """Draw each year's observed and predicted mean length, with intervals as for a multinomial sample."""
    years = table["year"]
    observed_mean = (table["observed"] * table["length"]).groupby(years).sum()
    predicted_mean = (table["predicted"] * table["length"]).groupby(years).sum()
    predicted_mean_square = (table["predicted"] * table["length"] ** 2).groupby(years).sum()
    variance = (predicted_mean_square - predicted_mean**2).clip(lower=0)
    se = np.sqrt(variance / table["sample_size"].groupby(years).first())
    observed_with_se(panel, observed_mean.index, observed_mean, se)
    panel.line(predicted_mean.index, predicted_mean, BLUE)
    label_axes(panel, "Year", "Length class", "Mean length, with 95% from the sample size", from_zero=False)


def ages_at_length(data: FigureData, name: str) -> Sketch:
    """The mean age of one source's aged fish, by length class and by year."""
    table = data.rows("age_at_length", "source", name)
    figure, (length_panel, year_panel) = new_figure(2, 2, height=2.8)
    figure.title = f"{brief(name)}: ages at length"
    is_fitted = "predicted" in table
    # Each class of each year weighs as its aged fish do; without a fit, they weigh alike.
    weight = table["sample_size"] if is_fitted else 1.0

    def mean_age(column: str, by: str) -> pd.Series:
        fish = weight * table[column]
        return (fish * table["age"]).groupby(table[by]).sum() / fish.groupby(table[by]).sum()

    for panel, by, label in ((length_panel, "length", "Length class"), (year_panel, "year", "Year")):
        observed = mean_age("observed", by)
        panel.dots(observed.index, observed, "black", "Observed", size=4)
        if is_fitted:
            panel.line(observed.index, mean_age("predicted", by), BLUE, "Predicted")
        label_axes(panel, label, "Mean age of the aged fish", from_zero=False)
    length_panel.shows_keys = is_fitted
    return figure
