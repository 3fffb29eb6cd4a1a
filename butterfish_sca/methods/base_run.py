"""A fit as studies build on it."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from butterfish_sca.config.run import Run
from butterfish_sca.errors import InputError
from butterfish_sca.fitting.joint.problem import JointProblem
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.solution import Solution, restore
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.methods.catch_at_age.prepare import prepare
from butterfish_sca.model.joint.held import Held
from butterfish_sca.model.joint.inputs import prepare_joint
from butterfish_sca.results.fit import Fit, origin


@dataclass(frozen=True)
class Base:
    """Small, whole without the disk, and so fit to send to a worker.

    Its solution is always rebuilt from the estimates, so a study is the same fresh, saved or on any worker.
    """

    run: Run
    estimates: Mapping[str, Any]
    nll: float
    device: str | None
    digest: str  # of the settings, the files and the estimates

    @property
    def solution(self) -> Solution:
        key = (self.digest, self.device)
        if key not in _restored:
            with one_thread():
                solution = restore(self._problem(), self.estimates)
            if not abs(solution.nll - self.nll) < 1e-3:
                cause = f"its estimates now give a likelihood of {solution.nll:.4f}, not {self.nll:.4f}"
                raise InputError(f"{self.run.label}: nothing can build on this fit, as {cause}. Fit it again")
            for old in list(_restored)[:-3]:
                del _restored[old]
            _restored[key] = solution
        return _restored[key]

    def _problem(self) -> Problem:
        if not self.run.config.stocks:
            return Problem(self.run, prepare(self.run), self.device)
        held = Held.restored(self.estimates["held"]) if "held" in self.estimates else None
        return JointProblem(self.run, prepare_joint(self.run), self.device, held=held)


_restored: dict[tuple[str, str | None], Solution] = {}


def refuse_joint(fit: Fit, study: str) -> None:
    if origin(fit).run.config.stocks or "stock_of" in fit.summary:
        raise InputError(f"{study}: a joint fit has no such study. It has peels, self-tests and projections")


def base_of(fit: Fit) -> Base:
    if joint := fit.summary.get("stock_of"):
        raise InputError(f"{origin(fit).run.label}: this is one stock of {joint}, and a study needs that whole fit")
    run, estimates, device, _ = origin(fit)
    run = run.detached()
    digest = hashlib.sha256(json.dumps([run.digest, estimates["parameters"]]).encode()).hexdigest()
    return Base(run, estimates, fit.nll, device, digest)
