"""Fitting, projecting and saving, as users call them."""

import contextlib
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from butterfish_sca.config.run import open_run
from butterfish_sca.errors import InputError, bad_input
from butterfish_sca.results import archive, staleness
from butterfish_sca.results.fit import (
    Fit,
    Study,
    is_same_fit,
    origin,
    stale_studies,
    studied,
    study_of,
    with_its_fit,
    with_studies_of,
    without_studies,
)
from butterfish_sca.results.folder import write_folder
from butterfish_sca.results.writing import check_folder, locked, waiting_place
from butterfish_sca.runtime.jobs import Compute
from butterfish_sca.runtime.progress import reported_to, tell
from butterfish_sca.runtime.threads import cores

PROJECTION = "the projection"  # as errors name its settings


def fit(
    source: str | Path | Mapping[str, Any],
    changes: Mapping[str, Any] | None = None,
    *,
    optimizer: str = "trust-region",
    device: str | None = None,
    studies: bool = True,
    compute: Compute | None = None,
    progress: Callable[[str], None] | None = None,
) -> Fit:
    """Fit a run file, bare data, or a dict with a run file's keys, with `changes` merged into its settings.

    A pandas table can stand for any file, and a dict of them by name for a data folder.
    Unless `studies` is false, a converged fit includes the peels, projections, advice and residuals that it asks for.
    Bad input raises InputError. A fit that fails to converge is returned, with `converged` false.

    `source` is the run file, data or dict. `optimizer` is "trust-region" or "lbfgs". `device` is a JAX device, such as
    "cpu" or "gpu". `compute` says where the studies' refits run. `progress` is called with a line of text at each
    stage.
    """
    run = open_run(source)
    if changes:
        run = run.changed(changes)
    from butterfish_sca.methods.registry import assess

    with reported_to(progress):
        result = assess(run, optimizer, device)
        return with_studies(result, compute) if studies else result


def with_studies(result: Fit, compute: Compute | None) -> Fit:
    """The fit, with the studies that its run file asks for."""
    config = origin(result).run.config
    asks_for_diagnostics = config.retrospective.peels or config.retrospective.history or config.residuals.one_step_ahead
    if not (asks_for_diagnostics or config.projection or config.advice or config.system_points):
        return result
    if not result.converged:
        warning = "Peels, projections and residuals were not done, as the fit did not converge."
        return result.including(study_of(result, "skipped", {}, {}, [warning]))
    from butterfish_sca.inference.likelihood import one_thread

    with one_thread():
        return _with_each_study(result, compute)


def _with_each_study(result: Fit, compute: Compute | None) -> Fit:
    """Projections and advice come last, as they may rest on the peels. Those that don't can begin meanwhile."""
    from butterfish_sca.studies.diagnostics.history import history
    from butterfish_sca.studies.diagnostics.residuals import residuals
    from butterfish_sca.studies.diagnostics.retrospective import retrospective

    config = origin(result).run.config
    finish_projections: Callable[[Fit], Study] = project
    has_a_core_to_spare = cores() > 1 and not (compute and compute.workers == 1)
    if config.projection and has_a_core_to_spare and (config.retrospective.peels or config.residuals.one_step_ahead):
        from butterfish_sca.management.advice.projections import begun_projections

        finish_projections = begun_projections(result, PROJECTION)
    if config.retrospective.peels:
        tell("Peels")
        result = result.including(retrospective(result, compute=compute))
    if config.retrospective.history:
        result = result.including(history(result))
    shown_last = []
    if config.residuals.one_step_ahead:
        tell("One-step-ahead residuals")
        shown_last.append(residuals(result))
    if config.system_points:
        from butterfish_sca.management.advice.system_points import system_points

        shown_last.append(system_points(result))
    if config.projection:
        tell("Projections")
        result = with_its_fit(finish_projections(result))
    if config.advice:
        from butterfish_sca.management.advice.catch import advice

        tell("Advice")
        result = with_its_fit(advice(result, compute=compute))
    return result.including(*shown_last)


def project(fit: Fit, scenarios: Mapping[str, Mapping[str, Any]] | None = None, **settings: Any) -> Study:
    """Project the run file's scenarios, or these: {"quota": {"catch": [1e4, 1.2e4, 1.4e4]}, "advice": {"p_star": 0.4}}.

    `settings` are the other keys of [projection], such as years and simulations.

    `fit` is a converged assessment, and `scenarios` has each scenario's keys by its name.
    """
    from butterfish_sca.management.advice.projections import projections

    return projections(fit, settings if scenarios is None else {**settings, "scenarios": scenarios}, PROJECTION)


def refreshed(fit: Fit) -> tuple[Fit, list[str]]:
    """The fit with its stale projections and advice done again, from the settings that they had; and notices."""
    stale = stale_studies(fit)
    fresh = without_studies(fit, stale)
    notices = []
    for kind, cause in stale.items():
        from butterfish_sca.management.advice.catch import advice

        settings = fit.summary[staleness.DERIVED[kind]]
        try:
            if kind == "advice":  # settings without this key are from a release in which all catches were landings
                study = advice(fresh, **{"catch_counts": "landings", **settings})
            else:
                study = project(fresh, **settings)
        except InputError as error:
            notices.append(f"As {cause} has changed, the {kind} had to go, and could not be done again: {error}")
            continue
        fresh = with_its_fit(study)
        notices.append(f"As {cause} has changed, the {kind} {'was' if kind == 'advice' else 'were'} done again.")
    return fresh, notices


def save(
    result: Fit | Study, folder: str | Path, *, report: bool = True, inputs: Iterable[str | Path] = ()
) -> list[str]:
    """Write a result's tables and summary and, with `report`, its figures and report.html. Returns notices.

    A study of a fit is saved together with that fit, and with any other studies of it that the folder has. An earlier
    result there is replaced whole or not at all. The fit's input files, and any in `inputs`, are never written over.
    Projections and advice that came before the fit's present peels or posterior are done again first.

    `result` is a fit or a study, and `folder` is made if it doesn't exist.
    """
    if isinstance(result, Study) and studied(result):
        return save_beside(with_its_fit(result), [result.kind], Path(folder), report, inputs)
    notices: list[str] = []
    if isinstance(result, Fit):
        result, notices = refreshed(result)
    report_contents = {}
    if report:
        from butterfish_sca.report.files import report_files

        report_contents = report_files(result)
    return notices + write_folder(result, Path(folder), report_contents, map(Path, inputs))


def save_beside(
    fit: Fit,
    fresh: Collection[str],
    folder: Path,
    report: bool,
    inputs: Iterable[str | Path] = (),
    began_there: bool = False,
) -> list[str]:
    """Save the fit, and keep what another command has added to it in that folder meanwhile. Returns notices.

    Only the `fresh` kinds of study replace those there. If this fit `began_there` and another now stands in its
    place, that one is kept, and this is saved beside it.
    """
    check_folder(folder)
    with locked(folder):
        already_there = None
        with contextlib.suppress(InputError):
            already_there = archive.load(folder)
        if already_there and is_same_fit(already_there, fit):
            fit = with_studies_of(fit, already_there, but_not=fresh)
        elif already_there and began_there:
            waiting = waiting_place(folder)
            save(fit, waiting, report=report)
            raise bad_input(
                folder, "", f"another fit was saved here meanwhile, and is kept. This result is in {waiting}"
            )
        return save(fit, folder, report=report, inputs=inputs)
