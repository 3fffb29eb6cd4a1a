"""Data weighting: Francis's multipliers for sample sizes, and RMSE multipliers for survey CVs."""

from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.config import schema
from butterfish_sca.forms import compositions
from butterfish_sca.methods.base_run import require
from butterfish_sca.methods.catch_at_age.prepare import prepare
from butterfish_sca.methods.registry import assess
from butterfish_sca.model.run_data import StockData
from butterfish_sca.results.fit import Fit, Study, origin, study_of
from butterfish_sca.results.stocks import each_stock, of_whole_fit

SMALLEST_MULTIPLIER = 1e-6  # a smaller one comes of a series that is fitted exactly, and is not applied


def reweight(fit: Fit) -> Study:
    """One round: measure the multipliers, apply them, and refit.

    Sample sizes are scaled only for multinomial compositions, as the other likelihoods estimate their own weight.
    `summary["reweighting"]["changes"]` can be passed to `fit` as its `changes`.
    """
    require(fit, "reweight")
    run = origin(fit).run
    stocks = prepare(run.detached()).stocks
    changes_by_stock = [
        _changes(stock, _measures(its_fit)) for stock, its_fit in zip(stocks, each_stock(fit), strict=True)
    ]
    changes = changes_by_stock[0]
    if fit.stocks:
        changes = {"stocks": dict(zip(fit.stocks, changes_by_stock, strict=True))}
    reweighted = assess(run.changed(changes), device=origin(fit).device)

    by_stock = list(map(_stock_study, each_stock(fit), each_stock(reweighted), changes_by_stock))
    summary = {"reweighting": {"changes": changes, "converged": reweighted.converged}}
    return of_whole_fit(fit, by_stock, ("reweighting", "reweighted_timeseries"), summary)


def francis_multipliers(table: pd.DataFrame) -> pd.Series:
    """By source: one over the variance of the standardised residuals of mean age or length (Francis 2011, TA1.8).

    `table` is compositions.csv, or length_compositions.csv.
    """
    age = table["age" if "age" in table else "length"]
    terms = table.assign(
        observed_mean=table["observed"] * age,
        predicted_mean=table["predicted"] * age,
        predicted_square=table["predicted"] * age**2,
    )
    samples = terms.groupby(["source", "year"], sort=False).agg(
        {"observed_mean": "sum", "predicted_mean": "sum", "predicted_square": "sum", "sample_size": "first"}
    )
    variance_of_mean = (samples["predicted_square"] - samples["predicted_mean"] ** 2) / samples["sample_size"]
    residuals = (samples["observed_mean"] - samples["predicted_mean"]) / np.sqrt(variance_of_mean)
    return 1 / residuals.groupby("source", sort=False).var()


def _measures(fit: Fit) -> pd.DataFrame:
    """One stock's RMSE and Francis multiplier, by series."""
    table = fit.tables["rmse"].set_index("source")[["kind", "rmse"]]
    multipliers = francis_multipliers(fit.tables["compositions"])
    if "length_compositions" in fit.tables:  # a source has one multiplier, which its ages set if it has any
        multipliers = multipliers.combine_first(francis_multipliers(fit.tables["length_compositions"]))
    return table.assign(francis_multiplier=multipliers)


def _changes(stock: StockData, measures: pd.DataFrame) -> dict[str, Any]:
    """The changes to one stock's run file that apply these measures, on top of the multipliers that it has."""
    config = stock.run.config
    changes: dict[str, Any] = {}
    for series in stock.inputs.observed_series:
        if series.name not in measures.index or series.kind == "consumption":
            continue
        settings: schema.SurveySettings | schema.FleetSettings
        if series.kind == "survey":
            settings = config.surveys.get(series.source, schema.SurveySettings())
        else:
            settings = config.fleets.get(series.source, schema.FleetSettings())

        multipliers = {}
        if not compositions.FORMS[series.likelihood].estimates_weight:
            key = "discard_sample_size_multiplier" if series.kind == "discards" else "sample_size_multiplier"
            multipliers[key] = measures["francis_multiplier"][series.name]
        if isinstance(settings, schema.SurveySettings) and not settings.estimate_cv_scale:
            multipliers["cv_multiplier"] = measures["rmse"][series.name]
        for key, multiplier in multipliers.items():
            if np.isfinite(multiplier) and multiplier > SMALLEST_MULTIPLIER:
                of_source = changes.setdefault(series.table, {}).setdefault(series.source, {})
                of_source[key] = float(f"{getattr(settings, key) * multiplier:.6g}")
    return changes


def _stock_study(fit: Fit, reweighted: Fit, changes: dict[str, Any]) -> Study:
    before = _measures(fit)
    after = _measures(reweighted).drop(columns="kind").add_suffix("_after")
    columns = ["year", "ssb", "f", "recruitment"]
    both_series = [
        fit.timeseries[columns].assign(run="as given"),
        reweighted.timeseries[columns].assign(run="reweighted"),
    ]
    tables = {
        "reweighting": before.join(after).reset_index(),
        "reweighted_timeseries": pd.concat(both_series, ignore_index=True),
    }
    summary = {
        "changes": changes,
        "converged": reweighted.converged,
        "francis_multipliers": before["francis_multiplier"].dropna().to_dict(),
    }
    warnings = [] if reweighted.converged else ["The reweighted fit did not converge."]
    return study_of(fit, "reweighting", tables, {"reweighting": summary}, warnings)
