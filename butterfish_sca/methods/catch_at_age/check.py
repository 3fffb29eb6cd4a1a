"""Validating a run as a fit would, and tabulating its data. This needs no JAX."""

from dataclasses import replace

import pandas as pd

from butterfish_sca.config.data_checks import likely_mistakes
from butterfish_sca.config.projection_warnings import warnings_of_future
from butterfish_sca.config.run import Run
from butterfish_sca.data.stock import log_sd
from butterfish_sca.fitting.tables.inputs import counts_table, input_tables
from butterfish_sca.methods.catch_at_age.prepare import prepare
from butterfish_sca.model.specification import Specification, StockSpecification
from butterfish_sca.observations.compositions import Compositions
from butterfish_sca.results.fit import Study, joined


def check(run: Run) -> Study:
    specification = Specification(prepare(run))
    by_stock = {stock.name: _of_stock(specification, stock) for stock in specification.stocks}
    if not specification.data.is_joint:
        return by_stock[""]
    study = joined("check", by_stock, ["sources"])
    return replace(
        study,
        summary={**study.summary, "n_parameters": len(specification.free), "checksums": run.files.checksums()},
        warnings=[*specification.warnings, *study.warnings],
        notices=[*run.files.notices, *study.notices],
    )


def _of_stock(specification: Specification, stock: StockSpecification) -> Study:
    run = stock.run
    data = stock.inputs.stock
    tables = {"sources": _sources(stock), "totals": _totals(stock)}
    for observation in stock.model.observations:
        if isinstance(observation, Compositions):
            counts = observation.counts(stock.context)
            tables[observation.table] = counts_table(stock.inputs, counts, counts.proportions > 0)
    tables |= input_tables(stock.inputs, data.natural_mortality)

    prefix = stock.full_name("")
    summary = {
        "name": data.name,
        "years": data.years[[0, -1]].tolist(),
        "ages": data.ages,
        "units": run.config.units.model_dump(),
        "n_parameters": sum(parameter.name.startswith(prefix) for parameter in specification.free),
        "checksums": run.files.checksums(),
    }
    warnings = likely_mistakes(run, stock.inputs) + warnings_of_future(run, stock.inputs)
    return Study("check", tables, summary, warnings, [*run.files.notices, *stock.samples.notices])


def _sources(stock: StockSpecification) -> pd.DataFrame:
    """Each series' span of years, and how many totals and compositions count."""
    samples = stock.samples
    rows = []
    for row, series in enumerate(stock.inputs.observed_series):
        years = stock.inputs.stock.years[samples.has_total[row]]
        span = f"{years[0]}-{years[-1]}" if len(years) else ""
        rows.append((series.name, series.kind, span, len(years), int(samples.has_composition[row].sum())))
    return pd.DataFrame(rows, columns=["source", "kind", "years", "totals", "compositions"])


def _totals(stock: StockSpecification) -> pd.DataFrame:
    frames = []
    for series in stock.inputs.observed_series:
        columns = {
            "source": series.name,
            "kind": series.kind,
            "year": stock.inputs.stock.years,
            "observed": series.data.total,
            "log_sd": log_sd(series.data.cv),
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)
