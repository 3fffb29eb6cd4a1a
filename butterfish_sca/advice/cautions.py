"""What a reader of projections or advice should be told."""

from collections.abc import Collection, Mapping

import numpy as np

from butterfish_sca.advice.futures import Source
from butterfish_sca.config.future import Assumptions
from butterfish_sca.fitting.tables.estimates import named_points
from butterfish_sca.results.fit import Fit
from butterfish_sca.results.words import number

RECENT_YEARS = 5
FAR_ABOVE_CATCH, FAR_ABOVE_F = 3.0, 1.5


def of_the_fit(fit: Fit, source: Source, assumed: Collection[Assumptions], what: str) -> list[str]:
    """`what` is a plural, such as "These projections"."""
    warnings, rho = _changed_points(fit, source, what), fit.tables.get("mohns_rho")
    if rho is not None and rho["outside_90_interval"][:2].any() and not any(each.retro_adjusted for each in assumed):
        of_f = f", and of F {rho['rho'][1]:.2f}" if rho["outside_90_interval"][1] else ""
        warnings.append(
            f"{what} take no account of the major retrospective pattern: Mohn's rho of SSB is {rho['rho'][0]:.2f}"
            f"{of_f}. Set retro_adjusted = true to scale the starting numbers by that of SSB."
        )
    if "posterior" in fit.summary and source.posterior is None:
        warnings.append(f"{what} use the normal approximation, as the posterior's chains are poor.")
    if not fit.converged:
        warnings.append(f"{what} start from a fit that did not converge.")
    return warnings


def _changed_points(fit: Fit, source: Source, what: str) -> list[str]:
    """A fit saved by an earlier release may hold reference points that have since been corrected."""
    saved, changed = fit.summary["reference_points"], []
    for name, log_value in named_points(source.solution.values.log.points).items():
        if saved.get(name) and abs(np.exp(log_value) / saved[name] - 1) > 1e-3:
            changed.append(f"{name} is {np.exp(log_value):.4g}, not {saved[name]:.4g}")
    if not changed:
        return []
    return [
        f"The release that saved this fit computed its reference points wrongly: {'; '.join(changed)}. {what} "
        "use the corrected ones. Fit it again to correct its own tables."
    ]


def beyond_experience(fit: Fit, advised: Mapping[str, tuple[float, float]]) -> list[str]:
    """Of some catches, each with its F, by what to call them."""
    history, far = fit.timeseries, []
    recent, highest_f = history["catch"].tail(RECENT_YEARS).mean(), history["f"].max()
    for name, (catch, f) in advised.items():
        if (recent > 0 and catch > FAR_ABOVE_CATCH * recent) or f > FAR_ABOVE_F * highest_f:
            times = f", {catch / recent:.1f} times the recent catch," if recent > 0 else ""
            far.append(f"{name} takes {number(catch)}{times} at F = {f:.2g}")
    if not far:
        return []
    return [
        f"This is far beyond experience: {'; '.join(far)}. The mean catch of the last {RECENT_YEARS} years is "
        f"{number(recent)}, and the highest F of any year is {highest_f:.2g}. The data can't say how the stock would "
        "bear such fishing."
    ]


def of_assumptions(assumed: Collection[Assumptions]) -> list[str]:
    """Notices."""
    keys = ("natural_mortality", "maturity", "spawning_weight", "selectivity")
    if given := [key.replace("_", " ") for key in keys if any(getattr(each, key) for each in assumed)]:
        return [f"The reference points stay as they were fitted, whatever future {' and '.join(given)} you give."]
    return []
