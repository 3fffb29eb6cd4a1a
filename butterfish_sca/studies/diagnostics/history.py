"""A fit beside earlier assessments."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from butterfish_sca.data.files import open_file
from butterfish_sca.data.yearly import read_history
from butterfish_sca.errors import InputError
from butterfish_sca.methods.base_run import refuse_joint
from butterfish_sca.results import archive
from butterfish_sca.results.fit import Fit, Study, origin, study_of
from butterfish_sca.studies.diagnostics.retrospective import QUANTITIES, mohns_rho

Earlier = str | Path | Fit
CURRENT = "this fit"


def historical_retrospective(
    fit: Fit, history: Earlier | Sequence[Earlier] | Mapping[str, Earlier] | None = None
) -> Study:
    """Set the fit beside earlier assessments: one, a list, or a dict by name. The default is the run file's.

    Each is a fit, a saved fit, a `timeseries.csv`, or a CSV of assessment, year, and any of ssb, f and recruitment.

    `fit` is the present assessment, and `history` the earlier ones.
    """
    refuse_joint(fit, "history")
    run, warnings = origin(fit).run, list[str]()
    if history is None:
        if not run.config.retrospective.history:
            raise run.fault("retrospective.history", "no file of earlier assessments is given")
        tables = [pd.DataFrame(read_history(run.files, path)) for path in run.config.retrospective.history]
    elif isinstance(history, Mapping):
        tables = [_series(each, fit, warnings, name) for name, each in history.items()]
    else:
        tables = [_series(each, fit, warnings) for each in ([history] if isinstance(history, Earlier) else history)]
    if not tables:
        raise InputError("history: no earlier assessment is given")
    taken = {CURRENT}
    for table in tables:
        for name in table["assessment"].unique():
            free = next(
                each for each in (name, *(f"{name} ({n})" for n in range(2, len(taken) + 3))) if each not in taken
            )
            table["assessment"] = table["assessment"].replace(name, free)
            taken.add(free)
    earlier = pd.concat(tables, ignore_index=True).sort_values("year", kind="stable")
    current = fit.timeseries[["year", *QUANTITIES]].assign(assessment=CURRENT)
    # Each quantity has its own last year: a summary table often ends with a year that has an SSB, but no F yet.
    rho = {}
    for quantity in QUANTITIES:
        last_values = earlier.dropna(subset=quantity).groupby("assessment").tail(1)
        rho[quantity] = mohns_rho(last_values, fit.timeseries)[quantity]
    ends = earlier.groupby("assessment")["year"].max()
    if later := list(ends.index[ends > current["year"].max()]):
        warnings.append(f"These end after this fit, and so don't count in rho: {', '.join(later)}.")
    table = pd.concat([earlier, current], ignore_index=True)
    return study_of(fit, "history", {"history": table}, {"historical_rho": rho}, warnings)


def _series(source: Earlier, current: Fit, warnings: list[str], name: str | None = None) -> pd.DataFrame:
    if not isinstance(source, Fit) and not archive.is_saved(Path(source)):
        table = pd.DataFrame(read_history(*open_file(source)))
        return table.assign(assessment=name) if name and table["assessment"].nunique() == 1 else table
    fit = source if isinstance(source, Fit) else archive.load(source)
    if fit.stocks:
        raise InputError(f"history: {source} is a joint fit. Give one stock's own: stocks/NAME")
    name = name or f"to {fit.summary['status']['year']}"
    if not fit.converged:
        warnings.append(f"The earlier assessment {name} did not converge.")
    unlike = {"f_ages": "F is of other ages", "units": "its units differ"}
    causes = [text for key, text in unlike.items() if fit.summary[key] != current.summary[key]]
    if causes := causes + ["recruits are of another age"] * (fit.summary["ages"][0] != current.summary["ages"][0]):
        warnings.append(f"The earlier assessment {name} is not quite comparable: {', and '.join(causes)}.")
    return fit.timeseries.assign(assessment=name)[["assessment", "year", *QUANTITIES]]
