"""Which figures a result has, and drawing one."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from butterfish_sca.errors import InputError, suggest
from butterfish_sca.report import catalogue, composition_figures, fit_figures, length_figures
from butterfish_sca.report.catalogue import FITS, FigureSpec
from butterfish_sca.report.data import FigureData
from butterfish_sca.report.drawing.sketch import Sketch
from butterfish_sca.results.fit import Fit, Study, stocks_of, studied

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figure_names(result: Fit | Study) -> list[str]:
    """The figures that `figure` can draw for `result`, which is a fit or a study."""
    return list(figure_specs(result))


def figure(result: Fit | Study, name: str | None = None) -> "Figure":
    """One of a result's figures, by default its first.

    `result` is a fit or a study, and `name` one of its `figure_names`.
    """
    from butterfish_sca.report.drawing.editable import matplotlib_figure  # slow to import

    specs = figure_specs(result)
    if name is None:
        name = next(iter(specs), "")
    if name not in specs:
        raise InputError(f"this result has no figure '{name}'. {suggest(name, specs)}")
    return matplotlib_figure(sketched(specs[name], figure_data(result)))


def sketched(spec: FigureSpec, data: FigureData) -> Sketch:
    """The figure, stamped if it is of a fit that did not converge. One of several runs shows only those that did."""
    sketch = spec.draw(data)
    if data.summary.get("converged") is False and "runs" not in data.summary:
        sketch.stamp = "NOT CONVERGED"
    return sketch


def figure_data(result: Fit | Study) -> FigureData:
    """What the result's figures are drawn from. A study's draw on the fit that it came from too."""
    fit = studied(result) if isinstance(result, Study) else None
    if fit is None:
        return FigureData(result.tables, result.summary)
    return FigureData({**fit.tables, **result.tables}, {**fit.summary, **result.summary})


def figure_specs(result: Fit | Study) -> dict[str, FigureSpec]:
    """The figures that the result has, by name, in the report's order."""
    tables = result.tables
    fit = studied(result) if isinstance(result, Study) else None
    if stocks_of(fit or result):
        candidates = catalogue.OF_SEVERAL_STOCKS
    else:
        candidates = catalogue.BEFORE_THE_SOURCES | _figures_of_sources(tables) | catalogue.AFTER_THE_SOURCES
    data = figure_data(result)
    return {name: spec for name, spec in candidates.items() if len(tables.get(spec.table, ())) and spec.applies(data)}


def _figures_of_sources(tables: Mapping[str, pd.DataFrame]) -> dict[str, FigureSpec]:
    """The figures of single fleets, predators and surveys, which are named after them."""

    def sources_in(table_name: str) -> list[str]:
        return list(tables[table_name]["source"].unique()) if table_name in tables else []

    specs = {}
    with_totals = tables["totals"].query("observed > 0")["source"].unique() if "totals" in tables else []
    for name in with_totals:
        caption = (
            f"{name}. The longest error bars are cut off. Residuals are observed less predicted, and hollow bubbles "
            "are negative."
        )
        specs[f"fit_{name}"] = FigureSpec(FITS, "totals", partial(fit_figures.one_source, name=name), caption)
    for name in sources_in("length_compositions"):
        draw = partial(length_figures.one_source, name=name)
        specs[f"lengths_{name}"] = FigureSpec(FITS, "length_compositions", draw, f"The lengths of {name}.")
    for name in sources_in("age_at_length"):
        draw = partial(length_figures.ages_at_length, name=name)
        caption = f"The ages of {name}'s aged fish, given their length. All years are pooled."
        specs[f"age_at_length_{name}"] = FigureSpec(FITS, "age_at_length", draw, caption)
    for kind, table_name in (("age", "compositions"), ("length", "length_compositions")):
        if "predicted" not in tables.get(table_name, ()):
            continue
        for name in sources_in(table_name):
            draw = partial(composition_figures.by_year, name=name, kind=kind)
            caption = f"{name}. All years share one scale."
            specs[f"by_year_{kind}s_{name}"] = FigureSpec("Compositions by year", table_name, draw, caption)
    return specs
