"""What the data's ASAP3 settings mean for any objective."""

from collections.abc import Mapping

import numpy as np

Settings = Mapping[str, np.ndarray]  # by the names in `layout.SETTINGS`
PROJECTION_SETTINGS = ("last_projection_year", "projection_rules")  # they lapse when the data's last year changes
_IDLE_SWITCHES = {
    "do_mcmc": "MCMC is switched on in the data and has no effect on a fit: the sample command draws from the "
    "posterior.",
    "do_projections": "Projections are switched on in the data and have no effect: ask for them under [projection].",
}


def idle_switches(settings: Settings) -> list[str]:
    """A notice for each of ASAP3's switches that is on in the data, and has no effect here."""
    notices = [notice for name, notice in _IDLE_SWITCHES.items() if settings.get(name, 0)]
    if not np.all(settings.get("fleet_is_directed", 1)):
        notices.append(
            "A fleet is marked as not directed, which has no effect: reference points scale all fleets together. "
            "To hold it fixed in a projection or in advice, name it under fleets there."
        )
    return notices


def for_years(settings: Settings, keep: slice, keeps_last: bool) -> Settings:
    """The settings for only the years in `keep`. The projection's lapse unless the last year is among them."""
    kept = {}
    for name, values in settings.items():
        if name == "recruitment_cv":  # the only setting that has a value for each year
            kept[name] = values[keep]
        elif keeps_last or name not in PROJECTION_SETTINGS:
            kept[name] = values
    return kept


def weighs_discards(settings: Settings, fleet: int) -> bool:
    """Whether the fleet at this position has a lambda on its discards. ASAP3 then counts even a series of zeros."""
    return "lambda_discards" in settings and bool(settings["lambda_discards"][fleet] > 0)
