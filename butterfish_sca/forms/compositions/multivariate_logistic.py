"""The multivariate logistic. Over the ages that were seen, p ∝ p̂·exp(ε), with each ε ~ Normal(0, τ/√n).

With A such ages, σ = τ/√n, and η = log(p/p̂) less its mean over them:

    −log L = Σ η²/(2σ²) + (A − 1)·log(σ√(2π)) + ½ log A + Σ log p

It is a logistic normal whose log-ratios all share the oldest age's error, so no age is special.
"""

from dataclasses import dataclass

import numpy as np

from butterfish_sca.forms.compositions.logistic_normal import LogisticNormalMiss0
from butterfish_sca.numerics import Array, xp


@dataclass(frozen=True)
class MultivariateLogistic(LogisticNormalMiss0):
    name = "multivariate-logistic"

    def covariance(self, n_ages: int) -> Array:
        return 1 + np.eye(n_ages)[None]

    def given_younger(self, errors: Array) -> tuple[Array, Array]:
        # The younger log-ratios tell of the error that they all share.
        is_younger = np.tri(errors.shape[-1], k=-1).T  # [ages, ages]: whether the row's age is below the column's
        precision = 1 + self.has_ratio @ is_younger  # of the shared error, in units of 1/sd²
        shared_error = errors @ is_younger / precision
        return self.has_ratio * (errors - shared_error), self.sd * xp.sqrt(1 + 1 / precision)
