"""Data weighting: Francis's multipliers for sample sizes, and RMSE multipliers for survey CVs."""

from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.config import schema
from butterfish_sca.forms import compositions
from butterfish_sca.methods.base_run import refuse_joint
from butterfish_sca.methods.catch_at_age.fit import assess
from butterfish_sca.methods.catch_at_age.prepare import prepare
from butterfish_sca.results.fit import Fit, Study, origin, study_of


def francis_multipliers(compositions: pd.DataFrame) -> pd.Series:
    """By source: one over the variance of the standardised residuals of mean age or length (Francis 2011)."""
    age, predicted = compositions["age" if "age" in compositions else "length"], compositions["predicted"]
    moments = compositions.assign(seen=compositions["observed"] * age, first=predicted * age, second=predicted * age**2)
    years = moments.groupby(["source", "year"], sort=False).agg(
        {"seen": "sum", "first": "sum", "second": "sum", "sample_size": "first"}
    )
    residuals = (years["seen"] - years["first"]) / np.sqrt(
        (years["second"] - years["first"] ** 2) / years["sample_size"]
    )
    return 1 / residuals.groupby("source", sort=False).var()


def _measures(fit: Fit) -> pd.DataFrame:
    table = fit.tables["rmse"].set_index("source")[["kind", "rmse"]]
    multipliers = francis_multipliers(fit.tables["compositions"])
    if "length_compositions" in fit.tables:  # a source has one multiplier, which its ages set if it has any
        multipliers = multipliers.combine_first(francis_multipliers(fit.tables["length_compositions"]))
    return table.assign(francis_multiplier=multipliers)


def reweight(fit: Fit) -> Study:
    """One round: measure the multipliers, apply them, and refit.

    Sample sizes are scaled only for multinomial compositions, as the other likelihoods estimate their own weight.
    `summary["reweighting"]["changes"]` can be passed to `fit` as its `changes`.
    """
    refuse_joint(fit, "reweight")
    config, before = origin(fit).run.config, _measures(fit)
    changes: dict[str, Any] = {}
    for stream in prepare(origin(fit).run.detached()).observed_series:
        if stream.name not in before.index or stream.kind == "consumption":
            continue
        name, table = stream.source, stream.table
        own = (
            config.surveys.get(name, schema.SurveySettings())
            if table == "surveys"
            else config.fleets.get(name, schema.FleetSettings())
        )
        multipliers = {}
        if not compositions.FORMS[stream.likelihood].estimates_weight:
            key = "discard_sample_size_multiplier" if stream.kind == "discards" else "sample_size_multiplier"
            multipliers[key] = before["francis_multiplier"][stream.name]
        if isinstance(own, schema.SurveySettings) and not own.estimate_cv_scale:
            multipliers["cv_multiplier"] = before["rmse"][stream.name]
        for key, value in multipliers.items():
            if np.isfinite(value) and value > 1e-6:
                changes.setdefault(table, {}).setdefault(name, {})[key] = float(f"{getattr(own, key) * value:.6g}")
    refit = assess(origin(fit).run.changed(changes), device=origin(fit).device)
    table = before.join(_measures(refit).drop(columns="kind").add_suffix("_after")).reset_index()
    columns = ["year", "ssb", "f", "recruitment"]
    series = pd.concat(
        [fit.timeseries[columns].assign(run="as given"), refit.timeseries[columns].assign(run="reweighted")],
        ignore_index=True,
    )
    summary = {
        "changes": changes,
        "converged": refit.converged,
        "francis_multipliers": before["francis_multiplier"].dropna().to_dict(),
    }
    warnings = [] if refit.converged else ["The reweighted fit did not converge."]
    return study_of(
        fit, "reweighting", {"reweighting": table, "reweighted_timeseries": series}, {"reweighting": summary}, warnings
    )
