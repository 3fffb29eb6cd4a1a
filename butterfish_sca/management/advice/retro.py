"""Mohn's rho, for projections that allow for a retrospective pattern."""

from collections.abc import Iterable

import numpy as np

from butterfish_sca.config.projection_settings import Assumptions
from butterfish_sca.errors import InputError
from butterfish_sca.results.fit import Fit
from butterfish_sca.runtime.jobs import Compute
from butterfish_sca.studies.diagnostics.retrospective import retrospective


def with_peels(fit: Fit, assumed: Iterable[Assumptions], compute: Compute | None = None) -> Fit:
    """The fit, with a retrospective study if these assumptions need one that it lacks."""
    kinds = {each.retro_adjusted for each in assumed} - {None, False}
    if not kinds or ("mohns_rho_at_age" if "at-age" in kinds else "mohns_rho") in fit.tables:
        return fit
    peels = int(fit.tables["retrospective"]["peel"].max()) if "retrospective" in fit.tables else None
    return fit.including(retrospective(fit, peels, compute=compute))


def rho_at_age(fit: Fit, assumed: Iterable[Assumptions]) -> dict[str, np.ndarray]:
    """For each kind of adjustment that is asked for."""
    rho = {}
    for kind in {each.retro_adjusted for each in assumed} - {None, False}:
        if "mohns_rho" not in fit.tables:
            raise InputError(f"retro_adjusted: no peel reaches the years of {fit.summary['name']}. Run more peels")
        if kind == "at-age":
            rho["at-age"] = fit.tables["mohns_rho_at_age"]["rho"].to_numpy(float)
        else:
            rho["ssb"] = np.full(len(fit.summary["ages"]), fit.summary["mohns_rho"]["ssb"], float)
    if not all(np.isfinite(each).all() for each in rho.values()):
        raise InputError("retro_adjusted: no peel converged, so there is no Mohn's rho to adjust by")
    return rho
