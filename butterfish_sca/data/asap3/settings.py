"""What the data's ASAP3 settings mean for any objective."""

from collections.abc import Mapping

import numpy as np

Settings = Mapping[str, np.ndarray]
_IDLE_SWITCHES = {
    "do_mcmc": "MCMC is switched on in the data and has no effect on a fit: the sample command draws from the "
    "posterior.",
    "do_projections": "Projections are switched on in the data and have no effect: ask for them under [projection].",
}


def idle_switches(settings: Settings) -> list[str]:
    """A notice for each that is on and has no effect here."""
    notices = [notice for name, notice in _IDLE_SWITCHES.items() if settings.get(name, 0)]
    if not np.all(settings.get("fleet_is_directed", 1)):
        notices.append(
            "A fleet is marked as not directed, which has no effect: reference points scale all fleets together. "
            "To hold it fixed in a projection or in advice, name it under fleets there."
        )
    return notices


def for_years(settings: Settings, keep: slice, keeps_last: bool) -> Settings:
    """The projection's rules lapse when the last year changes."""
    lapsed = () if keeps_last else ("last_projection_year", "projection_rules")
    return {name: v[keep] if name == "recruitment_cv" else v for name, v in settings.items() if name not in lapsed}


def weighs_discards(settings: Settings, fleet: int) -> bool:
    """ASAP3 counts even a series of zeros, if its lambda is on."""
    return "lambda_discards" in settings and bool(settings["lambda_discards"][fleet] > 0)
