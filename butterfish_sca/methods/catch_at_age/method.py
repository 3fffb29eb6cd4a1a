"""Statistical catch-at-age as a method, under the state-space objective or ASAP3's, for one stock or several."""

from collections.abc import Mapping
from typing import Any

from butterfish_sca.config.run import Run
from butterfish_sca.methods.catch_at_age.check import check
from butterfish_sca.methods.method import Assessment, Method
from butterfish_sca.results.fit import Fit, Study


class CatchAtAge(Method):
    studies = Method.studies | {
        "advice",
        "hindcast",
        "jitter",
        "profile",
        "project",
        "residuals",
        "reweight",
        "sample",
        "self_test",
        "system_points",
    }

    def check(self, run: Run) -> Study:
        return check(run)

    def fit(self, run: Run, optimizer: str, device: str | None) -> Fit:
        from butterfish_sca.methods.catch_at_age.fit import fit  # this loads JAX

        return fit(run, optimizer, device)

    def restore(
        self, run: Run, estimates: Mapping[str, Any], summary: Mapping[str, Any], device: str | None
    ) -> Assessment:
        from butterfish_sca.methods.catch_at_age.assessment import CatchAtAgeAssessment  # this loads JAX

        return CatchAtAgeAssessment.restore(run, estimates, summary, device)
