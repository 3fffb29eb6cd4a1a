"""Older saved fits. Where a default has changed, the old value is written out, so that a fit keeps its meaning."""

from typing import Any

from butterfish_sca.config.run import merged

# The defaults of release 0.1, by the mode of predation.
_FORMAT_1_PREDATION: dict[str, dict[str, Any]] = {
    "fleet": {"zeros": "missing", "integrate_m2": False, "scale_cv": 0.0},
    "covariate": {"zeros": "missing"},
}


def from_format_1(head: dict[str, Any], first_age: int) -> dict[str, Any]:
    """The content of a fit.json of format 1, with the settings that give the same model now."""
    settings = head["settings"]
    changes = {}
    if first_age > 1 and settings.get("numbers", {}).get("recruitment") in ("beverton-holt", "ricker"):
        changes["numbers"] = {"recruitment_lag": 1}
    mode = settings.get("predation", {}).get("mode")
    if mode in _FORMAT_1_PREDATION:
        changes["predation"] = dict(_FORMAT_1_PREDATION[mode])
    return head | {"settings": merged(settings, changes, "the saved fit"), "model_version": 1}
