"""Which of a fit's studies rest on others, and so go stale when those are done anew."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from butterfish_sca.results.fit import Study

# The studies that rest on others, each with the key of its settings in the summary.
DERIVED = {"projections": "projection", "advice": "advice"}


def checked(study: "Study", made_beside: Mapping[str, "Study"], now_beside: Mapping[str, "Study"]) -> "Study":
    """The study, marked as stale if it would come out otherwise now. The others are a fit's studies, by kind."""
    if study.kind not in DERIVED or study._outdated_by:
        return study
    is_adjusted = _is_retro_adjusted(study.summary.get(DERIVED[study.kind]))
    if _posterior(made_beside) != _posterior(now_beside):
        cause = "the posterior"
    elif _rho(made_beside, is_adjusted) != _rho(now_beside, is_adjusted):
        cause = "Mohn's rho"
    else:
        return study
    warning = f"The {study.kind} came before {cause} that this fit now has. Saving the fit does that study again."
    return replace(study, warnings=[*study.warnings, warning], _outdated_by=cause)


def _is_retro_adjusted(settings: Any) -> bool:
    """Whether `retro_adjusted` is set in any table of these settings, at any depth."""
    if not isinstance(settings, Mapping):
        return False
    return bool(settings.get("retro_adjusted")) or any(map(_is_retro_adjusted, settings.values()))


def _posterior(studies: Mapping[str, "Study"]) -> str:
    """The posterior's summary as text, in which NaN equals NaN. No two sets of draws have the same summary."""
    summary = studies["posterior"].summary["posterior"] if "posterior" in studies else None
    return json.dumps(summary, sort_keys=True)


def _rho(studies: Mapping[str, "Study"], is_adjusted: bool) -> str:
    """Mohn's rho as text, or nothing if it doesn't bear on the projection.

    It sets the numbers of an adjusted projection, and the warning of any other if the pattern is major.
    """
    table = studies["retrospective"].tables.get("mohns_rho") if "retrospective" in studies else None
    if table is None or not (is_adjusted or table["outside_90_interval"].any()):
        return ""
    return json.dumps(table["rho"].tolist())
