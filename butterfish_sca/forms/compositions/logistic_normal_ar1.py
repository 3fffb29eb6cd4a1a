"""The logistic normal, with log-ratios whose correlation is ρ^(age difference), 0 < ρ < 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from butterfish_sca.forms.compositions.base import Sample
from butterfish_sca.forms.compositions.logistic_normal import LogisticNormalMiss0
from butterfish_sca.forms.parameters import LOGIT, Limits, Parameter, Role, estimated
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.years import YearAxis


@dataclass(frozen=True)
class LogisticNormalAr1(LogisticNormalMiss0):
    name = "logistic-normal-ar1-miss0"

    previous: Annotated[Array, YearAxis(1)]  # [series, years, ages, ages] one-hot: the next younger cell
    logit_rho: Array  # [series, 1, 1]

    @classmethod
    def declare(cls, sample: Sample, sources: Sequence[str]) -> Self:
        ages = np.arange(sample.cells.shape[-1])
        latest = np.maximum.accumulate(np.where(sample.cells, ages, -1), axis=-1)
        previous = np.concatenate([np.full_like(latest[..., :1], -1), latest[..., :-1]], axis=-1)
        rho = [
            Parameter(f"composition_rho.{name}", 0.4, (1e-4, 0.9999), Role.ERROR, LOGIT, Limits.BOTH, used, phase=3)
            for name, used in zip(sources, map(bool, np.sum(sample.used, axis=1)), strict=True)
        ]
        return cls(
            **vars(LogisticNormalMiss0.declare(sample, sources)),
            previous=previous[..., None] == ages,
            logit_rho=estimated([[[each]] for each in rho]),
        )

    @property
    def rho(self) -> Array:
        return 0.5 + 0.5 * xp.tanh(self.logit_rho / 2)

    def covariance(self, n_ages: int) -> Array:
        ages = np.arange(n_ages)
        return self.rho ** abs(ages[:, None] - ages)

    def given_younger(self, errors: Array) -> tuple[Array, Array]:
        ages = np.arange(errors.shape[-1])
        gap = (self.previous * (ages[:, None] - ages)).sum(-1)
        rho = xp.where(gap > 0, xp.exp(gap * xp.log(self.rho)), 0.0) * self.has_ratio
        return errors - rho * (self.previous * errors[..., None, :]).sum(-1), self.sd * xp.sqrt(1 - rho**2)
