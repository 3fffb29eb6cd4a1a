"""A fit beside earlier assessments."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from butterfish_sca.config.run import Run
from butterfish_sca.data.files import open_file
from butterfish_sca.data.yearly import read_history
from butterfish_sca.errors import InputError
from butterfish_sca.methods.base_run import require
from butterfish_sca.results import archive
from butterfish_sca.results.fit import Fit, Study, origin, study_of
from butterfish_sca.results.stocks import each_stock, of_whole_fit
from butterfish_sca.studies.diagnostics.retrospective import QUANTITIES, mohns_rho

Earlier = str | Path | Fit
CURRENT = "this fit"  # its name in history.csv


def history(fit: Fit, history: Earlier | Sequence[Earlier] | Mapping[str, Earlier] | None = None) -> Study:
    """Set the fit beside earlier assessments: one, a list, or a dict by name. The default is the run file's.

    Each is a fit, a saved fit, a `timeseries.csv`, or a CSV of assessment, year, and any of ssb, f and recruitment.

    `fit` is the present assessment, and `history` the earlier ones. For a joint fit, these are joint fits too, or
    tables with a column for the stock.
    """
    require(fit, "history")
    run = origin(fit).run
    names = list(fit.stocks) or [""]
    by_stock = [
        _stock_study(run, stock_fit, name, history) for stock_fit, name in zip(each_stock(fit), names, strict=True)
    ]
    return of_whole_fit(fit, by_stock, ("history",))


def _stock_study(
    run: Run, fit: Fit, stock: str, history: Earlier | Sequence[Earlier] | Mapping[str, Earlier] | None
) -> Study:
    """`fit` is that of one stock, and `stock` is its name if it is one of several."""
    warnings: list[str] = []
    if history is None:
        if not run.config.retrospective.history:
            raise run.fault("retrospective.history", "no file of earlier assessments is given")
        tables = [pd.DataFrame(read_history(run.files, path, stock)) for path in run.config.retrospective.history]
    elif isinstance(history, Mapping):
        tables = [_series(source, fit, stock, warnings, name) for name, source in history.items()]
    else:
        sources = [history] if isinstance(history, Earlier) else history
        tables = [_series(source, fit, stock, warnings) for source in sources]
    if not tables:
        raise InputError("history: no earlier assessment is given")

    earlier = pd.concat(_with_distinct_names(tables), ignore_index=True).sort_values("year", kind="stable")
    current = fit.timeseries[["year", *QUANTITIES]].assign(assessment=CURRENT)
    # Each quantity has its own last year: a summary table often ends with a year that has an SSB, but no F yet.
    rho = {}
    for quantity in QUANTITIES:
        last_values = earlier.dropna(subset=quantity).groupby("assessment").tail(1)
        rho[quantity] = mohns_rho(last_values, fit.timeseries)[quantity]

    last_years = earlier.groupby("assessment")["year"].max()
    later = list(last_years.index[last_years > current["year"].max()])
    if later:
        warnings.append(f"These end after this fit, and so don't count in rho: {', '.join(later)}.")
    table = pd.concat([earlier, current], ignore_index=True)
    return study_of(fit, "history", {"history": table}, {"historical_rho": rho}, warnings)


def _with_distinct_names(tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """An assessment whose name is taken gets a number after it."""
    taken = {CURRENT}
    renamed = []
    for table in tables:
        new_names = {}
        for name in table["assessment"].unique():
            new_name = name
            number = 1
            while new_name in taken:
                number += 1
                new_name = f"{name} ({number})"
            new_names[name] = new_name
            taken.add(new_name)
        renamed.append(table.assign(assessment=table["assessment"].map(new_names)))
    return renamed


def _series(source: Earlier, current: Fit, stock: str, warnings: list[str], name: str | None = None) -> pd.DataFrame:
    """An earlier assessment's rows of history.csv. What makes it hard to compare is added to the `warnings`."""
    if not isinstance(source, Fit) and not archive.is_saved(Path(source)):
        table = pd.DataFrame(read_history(*open_file(source), stock))
        return table.assign(assessment=name) if name and table["assessment"].nunique() == 1 else table

    fit = source if isinstance(source, Fit) else archive.load(source)
    if stock:
        if stock not in fit.stocks:
            raise InputError(
                f"history: {source} has no stock {stock}. Give a joint fit, or a table with a column stock"
            )
        fit = fit.stocks[stock]
    elif fit.stocks:
        raise InputError(f"history: {source} is a joint fit. Give one stock's own: stocks/NAME")
    name = name or f"to {fit.summary['status']['year']}"
    if not fit.converged:
        warnings.append(f"The earlier assessment {name} did not converge.")
    differences = _differences(fit, current)
    if differences:
        warnings.append(f"The earlier assessment {name} is not quite comparable: {', and '.join(differences)}.")
    return fit.timeseries.assign(assessment=name)[["assessment", "year", *QUANTITIES]]


def _differences(earlier: Fit, current: Fit) -> list[str]:
    differences = []
    if earlier.summary.get("f_ages") != current.summary.get("f_ages"):
        differences.append("F is of other ages")
    if earlier.summary["units"] != current.summary["units"]:
        differences.append("its units differ")
    if earlier.summary.get("ages", [])[:1] != current.summary.get("ages", [])[:1]:
        differences.append("recruits are of another age")
    return differences
