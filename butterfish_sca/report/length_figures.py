"""Figures of length compositions."""

import numpy as np
import pandas as pd

from butterfish_sca.report.drawing.sketch import Sketch
from butterfish_sca.report.style import (
    BLUE,
    Source,
    brief,
    bubbles,
    finish,
    observed,
    panels,
)


def one_source(source: Source, name: str) -> Sketch:
    table = source["length_compositions"][source["length_compositions"]["source"] == name]
    fitted, years = "predicted" in table, table["year"]
    figure, axes = panels(4 if fitted else 2, 2, height=2.6)
    figure.title, axes[0].shows_keys = f"{brief(name)}: lengths", fitted
    pooled = table.filter(["observed", "predicted"]).groupby(table["length"]).sum() / years.nunique()
    axes[0].dots(pooled.index, pooled["observed"], "black", "Observed", size=3)
    finish(axes[0], "Length class", "Proportion", "Mean of all years")
    bubbles(axes[1], table, "observed", 0.1, along="length")
    finish(axes[1], "Year", "Length class", "Observed proportions", from_zero=False)
    if not fitted:
        return figure
    axes[0].line(pooled.index, pooled["predicted"], BLUE, "Predicted")
    seen, mean, square = (
        (table[column] * table["length"] ** power).groupby(years).sum()
        for column, power in (("observed", 1), ("predicted", 1), ("predicted", 2))
    )
    reach = 1.96 * np.sqrt((square - mean**2).clip(lower=0) / table["sample_size"].groupby(years).first())
    observed(axes[2], seen.index, seen, seen - reach, seen + reach)
    axes[2].line(mean.index, mean, BLUE)
    finish(axes[2], "Year", "Length class", "Mean length, with 95% from the sample size", from_zero=False)
    bubbles(axes[3], table, "residual", 2, along="length")
    finish(axes[3], "Year", "Length class", "Pearson residuals", from_zero=False)
    return figure


def ages_at_length(source: Source, name: str) -> Sketch:
    table = source["age_at_length"][source["age_at_length"]["source"] == name]
    figure, (by_length, by_year) = panels(2, 2, height=2.8)
    figure.title = f"{brief(name)}: ages at length"
    is_fitted = "predicted" in table
    # Each class of each year weighs as its aged fish do; without a fit, they weigh alike.
    weight = table["sample_size"] if is_fitted else 1.0

    def mean_age(column: str, by: str) -> pd.Series:
        fish = weight * table[column]
        return (fish * table["age"]).groupby(table[by]).sum() / fish.groupby(table[by]).sum()

    for axes, by, label in ((by_length, "length", "Length class"), (by_year, "year", "Year")):
        seen = mean_age("observed", by)
        axes.dots(seen.index, seen, "black", "Observed", size=4)
        if is_fitted:
            axes.line(seen.index, mean_age("predicted", by), BLUE, "Predicted")
        finish(axes, label, "Mean age of the aged fish", from_zero=False)
    by_length.shows_keys = is_fitted
    return figure
