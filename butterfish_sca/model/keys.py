"""From numbers at true age to the bins of a composition: predicted[bin] = Σ over ages of predicted[age] · P(bin | age).

The bins are read ages or length classes. With a growth curve, at the age t that a source meets a fish,

    length ~ Normal(L, CV · L),   L = L∞ · (1 − exp(−K · (t − t0)))

and the first and the last class take in all that lies beyond them.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from butterfish_sca.forms.parameters import IDENTITY, LOG, Limits, Parameter, around, estimated
from butterfish_sca.model.context import Context
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.special import normal_below


class Key(ABC):
    @abstractmethod
    def chances(self) -> Array:
        """[series, ages, bins]"""


@dataclass(frozen=True)
class GivenKey(Key):
    matrix: Array

    def chances(self) -> Array:
        return self.matrix


@dataclass(frozen=True)
class Growth(Key):
    log_l_inf: Array
    log_k: Array
    t0: Array
    log_cv: Array
    ages: Array  # [series, ages, 1], with the share of the year
    edges: Array  # [series, 1, classes - 1], between the classes
    is_edge: Array  # the same: false beyond a series' last class

    @classmethod
    def declare(cls, context: Context, n_classes: int) -> Self:
        streams, growth = context.inputs.streams, context.config.growth
        assert growth is not None
        edges, times = np.zeros((len(streams), 1, n_classes - 1)), np.ones(len(streams))
        for row, stream in enumerate(streams):
            if lengths := stream.series.lengths:
                edges[row, 0, : len(lengths.classes) - 1], times[row] = lengths.classes[1:], stream.time
        ages = times[:, None, None] + np.array(context.stock.ages)[:, None]
        latest = max(ages.min() - 0.01, growth.t0)
        declared = {
            "l_inf": (around(growth.l_inf, 20), LOG, Limits.NEITHER),
            "k": (around(growth.k, 100), LOG, Limits.NEITHER),
            "t0": ((growth.t0 - 20, latest), IDENTITY, Limits.UPPER),
            "cv": ((min(0.01, growth.cv), 1.0), LOG, Limits.BOTH),
        }
        l_inf, k, t0, cv = (
            Parameter(
                f"growth.{name}",
                getattr(growth, name),
                bounds,
                link=link,
                limits=limits,
                free=growth.estimate is True or name in (growth.estimate or ()),
                phase=3,
            )
            for name, (bounds, link, limits) in declared.items()
        )
        return cls(estimated(l_inf), estimated(k), estimated(t0), estimated(cv), ages, edges, edges > 0)

    def chances(self) -> Array:
        mean = -xp.exp(self.log_l_inf) * xp.expm1(-xp.exp(self.log_k) * (self.ages - self.t0))
        below = xp.where(self.is_edge, normal_below((self.edges / mean - 1) / xp.exp(self.log_cv)), 1.0)
        # The floor keeps a fish that is far from the curve from weighing without limit.
        return xp.diff(below, axis=-1, prepend=0.0, append=1.0) + 1e-12
