"""From one assessment to the next, refitted one change at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from butterfish_sca.config.defaults import with_defaults
from butterfish_sca.config.run import Run
from butterfish_sca.errors import InputError
from butterfish_sca.results.criteria import BY_COUNCIL, columns_of, criteria_of
from butterfish_sca.results.fit import Fit, Study, overfished_below
from butterfish_sca.runtime.jobs import Compute
from butterfish_sca.studies.diagnostics.compare import compare
from butterfish_sca.studies.diagnostics.retrospective import QUANTITIES
from butterfish_sca.studies.diagnostics.run_sets import fit_runs, refuse_bad_input
from butterfish_sca.studies.updating.differences import Change, Stage, changes, differ
from butterfish_sca.studies.updating.settings import Assessment, opened, run_of

OLD, AS_NOW, REST = "The old assessment", "Refitted by this release", "All other differences"
SAME = 1e-4  # the relative change in a series below which a step has done nothing


def bridge(
    old: Assessment,
    new: Assessment,
    *,
    device: str | None = None,
    compute: Compute | None = None,
    finished: Callable[[str, Fit], None] | None = None,
) -> Study:
    """Work out what differs between two assessments, and refit one change at a time.

    Each is a run file, bare data, a dict of settings, or a fit. The main table has each step's SSB, F, recruitment
    and status in the last year that both have. `finished` is given each step's name and Fit.

    The steps lead from `old` to `new`. `device` is a JAX device, such as "cpu" or "gpu". `compute` says where the
    refits run.
    """
    old, new = opened(old), opened(new)
    first, last = with_defaults(run_of(old)), with_defaults(run_of(new))
    for run in (first, last):
        refuse_bad_input(run)
    start, end = Stage.of(first), Stage.of(last)
    steps = list(_steps(start, list(changes(start, end))))
    runs = {OLD: first, AS_NOW: start.run(AS_NOW)} | {change.name: run for change, run in steps} | {REST: last}
    given = {name: source for name, source in ((OLD, old), (REST, new)) if isinstance(source, Fit)}
    results = fit_runs({name: run for name, run in runs.items() if name not in given}, device, compute, peels=False)
    found = {name: fit for name in runs if (fit := given.get(name) or results.found.get(name))}
    optional = {AS_NOW, REST, *(change.name for change, _ in steps if change.if_it_matters)}
    fits: dict[str, Fit] = {}
    for name, fit in found.items():
        if name not in optional or not fits or _has_moved(list(fits.values())[-1], fit):
            fits[name] = fit
    if not fits:
        raise InputError("\n".join(results.warnings))
    if finished:
        for name, fit in fits.items():
            finished(name, fit)
    study = _study(fits, int(min(start.stock.years[-1], end.stock.years[-1])))
    summary = {**study.summary, "converged": study.summary["converged"] and not results.failed}
    notices = results.notices + ["The two assessments give the same fit."] * (len(fits) == 1)
    if 1 < len(fits) < len(found):
        notices.append(f"{len(found) - len(fits)} further fits, made as checks, changed nothing and are not shown.")
    return replace(study, summary=summary, warnings=results.warnings + study.warnings, notices=notices)


def _valid(stage: Stage, name: str) -> Run | None:
    try:
        refuse_bad_input(run := stage.run(name))
    except InputError:
        return None
    return run


def _steps(stage: Stage, waiting: list[Change]) -> Iterator[tuple[Change, Run]]:
    """A change that is no valid model by itself takes with it the setting that mends that, or else the next change."""
    made: list[Change] = []
    while waiting:
        change = waiting.pop(0)
        stage, before = change.make(stage), stage
        if not differ(before, stage):
            continue
        made.append(change)
        for other in [None, *(each for each in waiting if each.is_setting)]:
            together, tried = ([*made, other], other.make(stage)) if other else (made, stage)
            name = "; ".join(each.name for each in together)
            if run := _valid(tried, name):
                yield change._replace(name=name, if_it_matters=all(each.if_it_matters for each in together)), run
                stage, made = tried, []
                break


def _has_moved(before: Fit, after: Fit) -> bool:
    series = []
    for fit in (before, after):
        columns = columns_of(fit.summary)
        series.append(fit.timeseries[["year", *QUANTITIES, columns.ssb_ratio, columns.f_ratio]])
    return series[0].shape != series[1].shape or not np.allclose(
        series[0], series[1], rtol=SAME, atol=0, equal_nan=True
    )


def _study(fits: Mapping[str, Fit], year: int) -> Study:
    rows, warnings, said = [], [], set[str]()
    for name, fit in fits.items():
        then = fit.timeseries.set_index("year").loc[year]
        row = {"step": name, "converged": fit.converged, "last_year": fit.summary["status"]["year"], "year": year}
        row |= then[[*QUANTITIES, "ssb_over_b_spr", "f_over_f_spr"]].to_dict()
        criteria = criteria_of(fit.summary)
        f_ratio = then[criteria.columns.f_ratio]
        ssb_ratio = then[criteria.columns.ssb_ratio]
        known = fit.converged and np.isfinite(f_ratio + ssb_ratio)
        row["overfished"] = bool(ssb_ratio < overfished_below(fit.summary)) if known else None
        row["overfishing"] = bool(f_ratio > 1) if known else None
        row |= {key: fit.summary["reference_points"][key] or np.nan for key in ("b_spr", "f_spr")}
        if any(columns_of(step.summary) == BY_COUNCIL for step in fits.values()):
            values = (criteria.f_limit or np.nan, criteria.b_target or np.nan, f_ratio, ssb_ratio)
            row |= dict(zip(BY_COUNCIL, values, strict=True))
        rows.append(row)
        if not fit.converged:
            warnings.append(f"{name}: it did not converge, so its change is counted in the next step's.")
        warnings += [f"{name}: {text}" for text in fit.warnings if text not in said]
        said |= set(fit.warnings)
    steps = pd.DataFrame(rows)
    for name in QUANTITIES:
        good = steps[name][steps["converged"]]
        steps.insert(steps.columns.get_loc(name) + 1, f"{name}_change_percent", 100 * (good / good.shift() - 1))
    compared = compare(fits)
    series = compared.tables["comparison_timeseries"].rename(columns={"run": "step"})
    tables = {"bridge_steps": steps, "bridge": series[["step", "year", *QUANTITIES, "converged"]]}
    newest = list(fits.values())[-1].summary
    summary = {**compared.summary, **{key: newest[key] for key in ("name", "units")}, "common_year": year}
    return Study("bridge", tables, summary, warnings)
