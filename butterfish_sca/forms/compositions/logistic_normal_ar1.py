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

# Both are judgements.
START_RHO = 0.4
RHO_BOUNDS = (1e-4, 0.9999)


@dataclass(frozen=True)
class LogisticNormalAr1(LogisticNormalMiss0):
    name = "logistic-normal-ar1-miss0"

    previous: Annotated[Array, YearAxis(1)]  # [series, years, ages, ages]: 1 for each age's next younger cell
    logit_rho: Array  # [series, 1, 1]

    @classmethod
    def declare(cls, sample: Sample, sources: Sequence[str]) -> Self:
        ages = np.arange(sample.cells.shape[-1])
        # Both are ages, or −1 if there is no such cell.
        last_cell_so_far = np.maximum.accumulate(np.where(sample.cells, ages, -1), axis=-1)
        none = np.full_like(last_cell_so_far[..., :1], -1)
        previous_cell = np.concatenate([none, last_cell_so_far[..., :-1]], axis=-1)

        rhos = []
        for source, used in zip(sources, sample.used, strict=True):
            name = f"composition_rho.{source}"
            rho = Parameter(name, START_RHO, RHO_BOUNDS, Role.ERROR, LOGIT, Limits.BOTH, free=any(used), phase=3)
            rhos.append([[rho]])
        uncorrelated = LogisticNormalMiss0.declare(sample, sources)
        return cls(**vars(uncorrelated), previous=previous_cell[..., None] == ages, logit_rho=estimated(rhos))

    @property
    def rho(self) -> Array:
        return 0.5 + 0.5 * xp.tanh(self.logit_rho / 2)

    def covariance(self, n_ages: int) -> Array:
        ages = np.arange(n_ages)
        return self.rho ** abs(ages[:, None] - ages)

    def given_younger(self, errors: Array) -> tuple[Array, Array]:
        ages = np.arange(errors.shape[-1])
        ages_to_previous = (self.previous * (ages[:, None] - ages)).sum(-1)  # 0 for the youngest cell
        correlation = xp.where(ages_to_previous > 0, xp.exp(ages_to_previous * xp.log(self.rho)), 0.0) * self.has_ratio
        previous_errors = (self.previous * errors[..., None, :]).sum(-1)
        return errors - correlation * previous_errors, self.sd * xp.sqrt(1 - correlation**2)
