"""Fitting and projecting, as users call them."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from butterfish_sca.config.run import open_run
from butterfish_sca.diagnostics.jobs import Compute
from butterfish_sca.results import Fit, Study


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

    Unless `studies` is false, a converged fit includes the peels, projections and residuals that the run asks for.
    Bad input raises InputError. A fit that fails to converge is returned, with `converged` false.
    """
    run = open_run(source)
    run = run.changed(changes) if changes else run
    from butterfish_sca.fitting.assess import assess

    result = assess(run, optimizer, device, progress)
    return _with_studies(result, compute, progress or (lambda _: None)) if studies else result


def _with_studies(result: Fit, compute: Compute | None, progress: Callable[[str], None]) -> Fit:
    config, found = result._run.config, []
    if not (
        config.retrospective.peels
        or config.retrospective.history
        or config.projection
        or config.residuals.one_step_ahead
    ):
        return result
    if not result.converged:
        return result.including(
            result._study(
                "skipped", {}, {}, ["Peels, projections and residuals were not done, as the fit did not converge."]
            )
        )
    from butterfish_sca.diagnostics.residuals import one_step_ahead
    from butterfish_sca.diagnostics.retrospective import historical_retrospective, retrospective

    if config.retrospective.peels:
        progress("Peels")
        found.append(retrospective(result, compute=compute))
    if config.retrospective.history:
        found.append(historical_retrospective(result))
    if config.projection:
        progress("Projections")
        found.append(project(result))
    if config.residuals.one_step_ahead:
        progress("One-step-ahead residuals")
        found.append(one_step_ahead(result))
    return result.including(*found)


def project(fit: Fit, scenarios: Mapping[str, Mapping[str, Any]] | None = None, **settings: Any) -> Study:
    """Project the run file's scenarios, or these: {"quota": {"catch": [1e4, 1.2e4, 1.4e4]}, "advice": {"p_star": 0.4}}.

    `settings` are the other keys of [projection], such as years and simulations.
    """
    from butterfish_sca.advice.projections import projections

    return projections(fit, settings if scenarios is None else {**settings, "scenarios": scenarios}, "the projection")
