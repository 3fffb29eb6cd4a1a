"""From one assessment to the next, refitted one change at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.config.defaults import with_lowestoft_defaults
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

# The names of the first two steps, and of the last.
OLD = "The old assessment"
REFITTED = "Refitted by this release"
REST = "All other differences"
UNMOVED = 1e-4  # the relative change in a series below which a step has done nothing; a judgement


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
    old = opened(old)
    new = opened(new)
    old_run = with_lowestoft_defaults(run_of(old))
    new_run = with_lowestoft_defaults(run_of(new))
    refuse_bad_input(old_run)
    refuse_bad_input(new_run)
    start = Stage.of(old_run)
    end = Stage.of(new_run)

    steps = list(_steps(start, list(changes(start, end))))
    runs = {OLD: old_run, REFITTED: start.run(REFITTED)}
    made_as_checks = {REFITTED, REST}  # these steps are shown only if they move the fit
    for change, run in steps:
        runs[change.name] = run
        if change.if_it_matters:
            made_as_checks.add(change.name)
    runs[REST] = new_run

    given = {name: source for name, source in ((OLD, old), (REST, new)) if isinstance(source, Fit)}
    results = fit_runs({name: run for name, run in runs.items() if name not in given}, device, compute, peels=False)
    available = {**results.finished, **given}
    all_fits = {name: available[name] for name in runs if name in available}
    fits = _worth_showing(all_fits, made_as_checks)
    if not fits:
        raise InputError("\n".join(results.warnings))
    if finished:
        for name, fit in fits.items():
            finished(name, fit)

    last_common_year = int(min(start.stock.years[-1], end.stock.years[-1]))
    study = _study(fits, last_common_year)
    summary = {**study.summary, "converged": study.summary["converged"] and not results.failed}
    notices = list(results.notices)
    if len(fits) == 1:
        notices.append("The two assessments give the same fit.")
    elif len(fits) < len(all_fits):
        notices.append(f"{len(all_fits) - len(fits)} further fits, made as checks, changed nothing and are not shown.")
    return replace(study, summary=summary, warnings=results.warnings + study.warnings, notices=notices)


def _valid_run(stage: Stage, name: str) -> Run | None:
    """The stage's run, or None if it is no valid model."""
    try:
        run = stage.run(name)
        refuse_bad_input(run)
    except InputError:
        return None
    return run


def _steps(stage: Stage, waiting: list[Change]) -> Iterator[tuple[Change, Run]]:
    """Each step from this stage on, as its change and the valid run that it leads to.

    A change that is no valid model by itself takes with it the setting that mends that, or else the next change.
    """
    unfitted: list[Change] = []  # made, but in no step yet
    for position, change in enumerate(waiting):
        before = stage
        stage = change.make(stage)
        if not differ(before, stage):  # as when an earlier step took it along
            continue
        unfitted.append(change)
        for together, candidate in _candidates(stage, unfitted, waiting[position + 1 :]):
            name = "; ".join(part.name for part in together)
            run = _valid_run(candidate, name)
            if run is not None:
                yield change._replace(name=name, if_it_matters=all(part.if_it_matters for part in together)), run
                stage = candidate
                unfitted = []
                break


def _candidates(stage: Stage, made: list[Change], later: list[Change]) -> Iterator[tuple[list[Change], Stage]]:
    """The changes and the stage of each step to try: those `made` alone, and then with each `later` setting."""
    yield made, stage
    for change in later:
        if change.is_setting:
            yield [*made, change], change.make(stage)


def _worth_showing(fits: Mapping[str, Fit], made_as_checks: set[str]) -> dict[str, Fit]:
    """The fits, without the checks that gave the same as the fit before."""
    shown = {}
    previous = None
    for name, fit in fits.items():
        if name not in made_as_checks or previous is None or _has_moved(previous, fit):
            shown[name] = fit
            previous = fit
    return shown


def _has_moved(before: Fit, after: Fit) -> bool:
    """Whether two fits differ in their years, or in SSB, F, recruitment or status."""

    def compared(fit: Fit) -> pd.DataFrame:
        columns = columns_of(fit.summary)
        return fit.timeseries[["year", *QUANTITIES, columns.ssb_ratio, columns.f_ratio]]

    old = compared(before)
    new = compared(after)
    return old.shape != new.shape or not np.allclose(old, new, rtol=UNMOVED, atol=0, equal_nan=True)


def _study(fits: Mapping[str, Fit], year: int) -> Study:
    """The steps' results in this `year`, and their whole series."""
    has_council_points = any(columns_of(fit.summary) == BY_COUNCIL for fit in fits.values())
    steps = pd.DataFrame([_row_of_step(name, fit, year, has_council_points) for name, fit in fits.items()])
    for quantity in QUANTITIES:
        converged = steps[quantity][steps["converged"]]
        change_percent = 100 * (converged / converged.shift() - 1)
        steps.insert(steps.columns.get_loc(quantity) + 1, f"{quantity}_change_percent", change_percent)

    comparison = compare(fits)
    series = comparison.tables["comparison_timeseries"].rename(columns={"run": "step"})
    tables = {"bridge_steps": steps, "bridge": series[["step", "year", *QUANTITIES, "converged"]]}
    newest = list(fits.values())[-1].summary
    summary = {**comparison.summary, "name": newest["name"], "units": newest["units"], "common_year": year}
    return Study("bridge", tables, summary, _warnings(fits))


def _row_of_step(name: str, fit: Fit, year: int, has_council_points: bool) -> dict[str, Any]:
    """One step's estimates and status in this `year`, and its reference points."""
    in_year = fit.timeseries.set_index("year").loc[year]
    row = {"step": name, "converged": fit.converged, "last_year": fit.summary["status"]["year"], "year": year}
    row |= in_year[[*QUANTITIES, "ssb_over_b_spr", "f_over_f_spr"]].to_dict()

    criteria = criteria_of(fit.summary)
    f_ratio = in_year[criteria.columns.f_ratio]
    ssb_ratio = in_year[criteria.columns.ssb_ratio]
    has_status = fit.converged and np.isfinite(f_ratio + ssb_ratio)
    row["overfished"] = bool(ssb_ratio < overfished_below(fit.summary)) if has_status else None
    row["overfishing"] = bool(f_ratio > 1) if has_status else None
    for point in ("b_spr", "f_spr"):
        row[point] = fit.summary["reference_points"][point] or np.nan
    if has_council_points:
        values = (criteria.f_limit or np.nan, criteria.b_target or np.nan, f_ratio, ssb_ratio)
        row |= dict(zip(BY_COUNCIL, values, strict=True))
    return row


def _warnings(fits: Mapping[str, Fit]) -> list[str]:
    """A warning of each step that did not converge, and each fit's own warnings at the first step that has them."""
    warnings = []
    already_given: set[str] = set()
    for name, fit in fits.items():
        if not fit.converged:
            warnings.append(f"{name}: it did not converge, so its change is counted in the next step's.")
        warnings += [f"{name}: {warning}" for warning in fit.warnings if warning not in already_given]
        already_given.update(fit.warnings)
    return warnings
