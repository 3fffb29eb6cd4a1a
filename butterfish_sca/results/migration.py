"""Older saved fits. Where a default has changed, the old value is written out, so that a fit keeps its meaning."""

from typing import Any

from butterfish_sca.config.run import merged


def from_format_1(head: dict[str, Any], first_age: int) -> dict[str, Any]:
    settings, changes = head["settings"], {}
    if first_age > 1 and settings.get("numbers", {}).get("recruitment") in ("beverton-holt", "ricker"):
        changes["numbers"] = {"recruitment_lag": 1}
    old_predation: dict[str, dict[str, Any]] = {
        "fleet": {"zeros": "missing", "integrate_m2": False, "scale_cv": 0.0},
        "covariate": {"zeros": "missing"},
    }
    if (mode := settings.get("predation", {}).get("mode")) in old_predation:
        changes["predation"] = old_predation[mode]
    return head | {"settings": merged(settings, changes, "the saved fit"), "model_version": 1}
