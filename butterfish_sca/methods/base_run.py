"""A fit as studies build on it."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from butterfish_sca.config.run import Run
from butterfish_sca.errors import InputError
from butterfish_sca.methods.method import Assessment
from butterfish_sca.methods.registry import method_of
from butterfish_sca.results.fit import Fit, blaming, origin

MOST_KEPT = 4  # restored assessments in one process; a cross-test needs two at once

_restored: dict[tuple[str, str | None], Assessment] = {}


@dataclass(frozen=True)
class BaseRun:
    """Small, whole without the disk, and so fit to send to a worker.

    Its assessment is always rebuilt from the estimates, so a study is the same fresh, saved or on any worker.
    """

    run: Run
    estimates: Mapping[str, Any]
    summary: Mapping[str, Any]  # only whether it converged, and its nll
    device: str | None
    digest: str  # of the settings, the files and the estimates

    @property
    def assessment(self) -> Assessment:
        key = (self.digest, self.device)
        if key not in _restored:
            assessment = method_of(self.run).restore(self.run, self.estimates, self.summary, self.device)
            for oldest in list(_restored)[: 1 - MOST_KEPT]:
                del _restored[oldest]
            _restored[key] = assessment
        return _restored[key]


def require(fit: Fit, study: str) -> None:
    """Refuse a study that this fit's method can't make. `study` is its function's name."""
    run = origin(fit).run
    method = method_of(run)
    if study not in method.studies:
        possible = ", ".join(sorted(method.studies))
        raise InputError(f'{study}: a fit of model = "{run.config.model}" has no such study. It has these: {possible}')


def base_run(fit: Fit, study: str | None = None) -> BaseRun:
    """That of a fit whose method can make this `study`."""
    made_from = origin(fit)
    if study:
        require(fit, study)
    if "stock_of" in fit.summary:
        joint = fit.summary["stock_of"]
        raise InputError(f"{made_from.run.label}: this is one stock of {joint}, and a study needs that whole fit")

    run = made_from.run.detached()
    with blaming(fit):  # a saved fit's estimates are first used here
        digest = hashlib.sha256(json.dumps([run.digest, made_from.estimates["parameters"]]).encode()).hexdigest()
        summary = {"converged": fit.converged, "nll": fit.nll}
        base = BaseRun(run, made_from.estimates, summary, made_from.device, digest)
        if made_from.is_loaded:
            _ = base.assessment
    return base
