"""What a reader of projections or advice should be told."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from butterfish_sca.config.projection_settings import Assumptions
from butterfish_sca.management.projections.forecast import Forecast
from butterfish_sca.results.fit import Fit
from butterfish_sca.results.numbers import number

# These are judgements.
RECENT_YEARS = 5
FAR_ABOVE_CATCH = 3.0  # times the recent mean
FAR_ABOVE_F = 1.5  # times the highest of any year
FAR_FROM_SSB = 10  # times the highest SSB, or that part of the lowest


class Advised(NamedTuple):
    """A catch that comes from a reference point."""

    label: str
    catch: float
    f: float
    assumed: Assumptions


def of_the_fit(fit: Fit, forecast: Forecast, assumed: Collection[Assumptions], what: str) -> list[str]:
    """Warnings of what the fit itself leaves in doubt. `what` is a plural, such as "These projections"."""
    warnings = _changed_points(fit, forecast, what)
    rho = fit.tables.get("mohns_rho")  # its first rows are those of SSB and F
    is_adjusted = any(assumptions.retro_adjusted for assumptions in assumed)
    if rho is not None and rho["outside_90_interval"][:2].any() and not is_adjusted:
        of_f = f", and of F {rho['rho'][1]:.2f}" if rho["outside_90_interval"][1] else ""
        warnings.append(
            f"{what} take no account of the major retrospective pattern: Mohn's rho of SSB is {rho['rho'][0]:.2f}"
            f"{of_f}. Set retro_adjusted = true to scale the starting numbers by that of SSB."
        )
    if "posterior" in fit.summary and not forecast.source.is_posterior:
        warnings.append(f"{what} use the normal approximation, as the posterior's chains are poor.")
    if not fit.converged:
        warnings.append(f"{what} start from a fit that did not converge.")
    return warnings


def _changed_points(fit: Fit, forecast: Forecast, what: str) -> list[str]:
    """A fit saved by an earlier release may hold reference points that have since been corrected."""
    saved = fit.summary["reference_points"]
    changed = []
    for name, value in forecast.stock.points.by_name.items():
        if saved.get(name) and abs(value / saved[name] - 1) > 1e-3:
            changed.append(f"{name} is {value:.4g}, not {saved[name]:.4g}")
    if not changed:
        return []
    return [
        f"The release that saved this fit computed its reference points wrongly: {'; '.join(changed)}. {what} "
        "use the corrected ones. Fit it again to correct its own tables."
    ]


def beyond_experience(fit: Fit, forecast: Forecast, advised: Collection[Advised]) -> list[str]:
    """A warning, if any of these catches or their Fs is far above those of the past."""
    inputs = forecast.stock.inputs
    highest_f = fit.timeseries["f"].max()
    landings = fit.timeseries["catch"].tail(RECENT_YEARS).mean()
    discards_by_fleet = [np.maximum(fleet.discards.total[-RECENT_YEARS:], 0) for fleet in inputs.stock.fleets]
    discards = np.nansum(discards_by_fleet, axis=0).mean()
    far = []
    recent = landings
    for label, catch, f, assumed in advised:
        recent = landings + discards if inputs.discards and assumed.catch_counts == "dead" else landings
        if (recent > 0 and catch > FAR_ABOVE_CATCH * recent) or f > FAR_ABOVE_F * highest_f:
            times = f", {catch / recent:.1f} times the recent catch," if recent > 0 else ""
            far.append(f"{label} takes {number(catch)}{times} at F = {f:.2g}")
    if not far:
        return []
    return [
        f"This is far beyond experience: {'; '.join(far)}. The mean catch of the last {RECENT_YEARS} years is "
        f"{number(recent)}, and the highest F of any year is {highest_f:.2g}. The data can't say how the stock would "
        "bear such fishing."
    ]


def of_discards(forecast: Forecast, assumed: Assumptions, is_chosen: bool) -> list[str]:
    """Where an OFL is not all dead catch, and the user hasn't asked for that."""
    inputs = forecast.stock.inputs
    if not inputs.discards and any(fleet.has_discards for fleet in inputs.stock.fleets):
        return [
            "The OFL and ABC leave out dead discards, as the fit does. Set fit_discards = true and fit again to count "
            "them."
        ]
    if inputs.discards and assumed.catch_counts == "landings" and not is_chosen:
        return [
            "The OFL, the ABC and any interim catch are landings alone, as in the release that saved this fit. Set "
            'advice.catch_counts = "dead" to count dead discards too.'
        ]
    return []


def of_threshold(fit: Fit, forecast: Forecast, assumed: Mapping[str, Assumptions]) -> list[str]:
    """Warnings of a threshold of two-stage recruitment that is far from any SSB.

    `assumed` is by the key of the settings.
    """
    lowest = fit.timeseries["ssb"].min()
    highest = fit.timeseries["ssb"].max()
    odd: dict[float, str] = {}  # the first key with each threshold
    for key, assumptions in assumed.items():
        threshold = assumptions.ssb_threshold if assumptions.recruitment == "two-stage" else None
        if threshold and not lowest / FAR_FROM_SSB < threshold < highest * FAR_FROM_SSB:
            odd[threshold] = odd.get(threshold, key)
    seen = f"{number(lowest)} to {number(highest)} {fit.summary['units']['biomass']}"
    return [
        str(
            forecast.run.fault(key, f"is an ssb_threshold of {number(threshold)} in the units of SSB, which is {seen}?")
        )
        for threshold, key in odd.items()
    ]


def of_assumptions(assumed: Collection[Assumptions]) -> list[str]:
    """A notice, if the user gives future values that would change the reference points."""
    given = []
    for key in ("natural_mortality", "maturity", "spawning_weight", "selectivity"):
        if any(getattr(assumptions, key) for assumptions in assumed):
            given.append(key.replace("_", " "))
    if given:
        return [f"The reference points stay as they were fitted, whatever future {' and '.join(given)} you give."]
    return []
