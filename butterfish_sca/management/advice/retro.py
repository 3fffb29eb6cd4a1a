"""Mohn's rho, for projections that allow for a retrospective pattern."""

from collections.abc import Iterable

import numpy as np

from butterfish_sca.config.projection_settings import Assumptions
from butterfish_sca.errors import InputError
from butterfish_sca.results.fit import Fit
from butterfish_sca.runtime.jobs import Compute
from butterfish_sca.studies.diagnostics.retrospective import retrospective


def _adjustments(assumed: Iterable[Assumptions]) -> set[str]:
    """The kinds that are asked for: "ssb", "at-age" or both."""
    asked = [assumptions.retro_adjusted for assumptions in assumed if assumptions.retro_adjusted]
    return {"at-age" if kind == "at-age" else "ssb" for kind in asked}


def with_peels(fit: Fit, assumed: Iterable[Assumptions], compute: Compute | None = None) -> Fit:
    """The fit, with a retrospective study if these assumptions need one that it lacks."""
    kinds = _adjustments(assumed)
    needed_table = "mohns_rho_at_age" if "at-age" in kinds else "mohns_rho"
    if not kinds or needed_table in fit.tables:
        return fit
    # The first release saved peels without rho at age. Those are done again, as many as there were.
    peels = int(fit.tables["retrospective"]["peel"].max()) if "retrospective" in fit.tables else None
    return fit.including(retrospective(fit, peels, compute=compute))


def rho_at_age(fit: Fit, assumed: Iterable[Assumptions]) -> dict[str, np.ndarray]:
    """One stock's rho, [ages], for each kind of adjustment that is asked for."""
    rho = {}
    for kind in _adjustments(assumed):
        if "mohns_rho" not in fit.tables:
            raise InputError(f"retro_adjusted: no peel reaches the years of {fit.summary['name']}. Run more peels")
        if kind == "at-age":
            rho[kind] = fit.tables["mohns_rho_at_age"]["rho"].to_numpy(float)
        else:
            rho[kind] = np.full(len(fit.summary["ages"]), fit.summary["mohns_rho"]["ssb"], float)
        if not np.isfinite(rho[kind]).all():
            raise InputError("retro_adjusted: no peel converged, so there is no Mohn's rho to adjust by")
    return rho
