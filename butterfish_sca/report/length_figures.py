"""Figures of length compositions."""

import numpy as np
from matplotlib.figure import Figure

from butterfish_sca.report.style import BLUE, Source, brief, bubbles, finish, panels


def one_source(source: Source, name: str) -> Figure:
    table = source["length_compositions"][source["length_compositions"]["source"] == name]
    fitted, years = "predicted" in table, table["year"]
    figure, axes = panels(4 if fitted else 2, 2, height=2.6)
    figure.suptitle(f"{brief(name)}: lengths", x=0.01, ha="left", fontweight="bold")
    pooled = table.filter(["observed", "predicted"]).groupby(table["length"]).sum() / years.nunique()
    axes[0].plot(pooled["observed"], "o", color="black", markersize=3, label="Observed")
    finish(axes[0], "Length class", "Proportion", "Mean of all years")
    bubbles(axes[1], table, "observed", 0.1, along="length")
    finish(axes[1], "Year", "Length class", "Observed proportions", from_zero=False)
    if not fitted:
        return figure
    axes[0].plot(pooled["predicted"], color=BLUE, label="Predicted")
    axes[0].legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, borderaxespad=0)
    seen, mean, square = (
        (table[column] * table["length"] ** power).groupby(years).sum()
        for column, power in (("observed", 1), ("predicted", 1), ("predicted", 2))
    )
    reach = 1.96 * np.sqrt((square - mean**2).clip(lower=0) / table["sample_size"].groupby(years).first())
    axes[2].errorbar(seen.index, seen, reach, fmt="o", color="black", markersize=3, elinewidth=0.6)
    axes[2].plot(mean, color=BLUE)
    finish(axes[2], "Year", "Length class", "Mean length, with 95% from the sample size", from_zero=False)
    bubbles(axes[3], table, "residual", 2, along="length")
    finish(axes[3], "Year", "Length class", "Pearson residuals", from_zero=False)
    return figure
