"""From numbers at true age to the bins of a composition: predicted[bin] = Σ over ages of predicted[age] · P(bin | age).

The bins are read ages or length classes. With a growth curve, at the age t that a source meets a fish,

    length ~ Normal(L, CV · L),   L = L∞ · (1 − exp(−K · (t − t0)))

and the first and the last class take in all that lies beyond them. The plus group holds older fish too: as in a steady
stock, each further age has s times as many as the one before. That survival s is estimated from the lengths. The fit's
own Z can't set it, as that would tie every year to all the earlier ones.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.data.conventions import MID_YEAR
from butterfish_sca.data.plus_group import USUAL_F
from butterfish_sca.forms.parameters import IDENTITY, LOG, Limits, Parameter, around, estimated
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.special import normal_below
from butterfish_sca.population.context import Context

FIRST_WITH_OLDER_FISH = 3  # model version. Before it, all of the plus group had the length of its first age
PLUS_GROUP_AGES = 40  # that are followed; the last of them takes in all older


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
    plus_group_survival: Array
    ages: Array  # [series, all ages, 1], with the share of the year; they go on beyond the model's last
    edges: Array  # [series, 1, classes - 1], between the classes
    is_edge: Array  # the same: false beyond a series' last class

    @classmethod
    def declare(cls, context: Context, n_classes: int) -> Self:
        streams, growth = context.inputs.observed_series, context.config.growth
        assert growth is not None
        edges, times = np.zeros((len(streams), 1, n_classes - 1)), np.ones(len(streams))
        for row, stream in enumerate(streams):
            if lengths := stream.data.lengths:
                edges[row, 0, : len(lengths.classes) - 1], times[row] = lengths.classes[1:], stream.time
        n_all_ages = len(context.stock.ages) - 1 + PLUS_GROUP_AGES
        ages = times[:, None, None] + (context.stock.first_age + np.arange(n_all_ages))[:, None]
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
        survival = _plus_group_survival(context, growth)
        return cls(
            estimated(l_inf), estimated(k), estimated(t0), estimated(cv), estimated(survival), ages, edges, edges > 0
        )

    def chances(self) -> Array:
        mean = -xp.exp(self.log_l_inf) * xp.expm1(-xp.exp(self.log_k) * (self.ages - self.t0))
        below = xp.where(self.is_edge, normal_below((self.edges / mean - 1) / xp.exp(self.log_cv)), 1.0)
        at_every_age = xp.diff(below, axis=-1, prepend=0.0, append=1.0)  # [series, all ages, classes]
        plus_group = self._ages_of_plus_group() @ at_every_age[:, -PLUS_GROUP_AGES:]
        # The floor keeps a fish that is far from the curve from weighing without limit.
        return xp.concatenate([at_every_age[:, :-PLUS_GROUP_AGES], plus_group[:, None]], axis=1) + 1e-12

    def _ages_of_plus_group(self) -> Array:
        """[PLUS_GROUP_AGES]: shares that sum to 1."""
        reaching_older = xp.cumprod(self.plus_group_survival * np.ones(PLUS_GROUP_AGES - 1))
        return -xp.diff(reaching_older, prepend=1.0, append=0.0)


def _plus_group_survival(context: Context, growth: schema.GrowthSettings) -> Parameter | None:
    """It starts from M and a usual F, and stays there if a fixed curve leaves too little growth to show it."""
    given = growth.plus_group_survival
    if given is None and context.model_version < FIRST_WITH_OLDER_FISH:
        return None
    usual = np.exp(-context.stock.natural_mortality[:, -1].mean() - USUAL_F)
    growth_left = np.exp(-growth.k * (context.stock.ages[-1] + MID_YEAR - growth.t0))  # as a share of L∞
    return Parameter(
        "growth.plus_group_survival",
        float(usual) if given is None else given,
        (0.0, schema.HIGHEST_SURVIVAL),
        link=IDENTITY,
        limits=Limits.BOTH,
        free=bool(given is None and (growth.estimate or growth_left > growth.cv / 2)),
        phase=3,
        advice=(
            "At 0, the plus group's fish are no longer than those of its first age. At the upper bound they are about "
            "L∞, which may then be too low."
        ),
    )


@dataclass(frozen=True)
class WithinClasses(Key):
    """For conditional age-at-length: a row for each length class of a series, and the chance of each read age there.

    P(read age | class) is in proportion to Σ over true ages of predicted[age] · P(class | age) · P(read age | age).
    """

    lengths: Key | None  # lent by the length compositions, which hold its parameters; see `StockModel.with_keys`
    series: tuple[int, ...]  # of each row
    classes: tuple[int, ...]
    reading: Array  # [rows, true ages, read ages]

    def chances(self) -> Array:
        assert self.lengths is not None
        in_class = self.lengths.chances()[np.array(self.series), :, np.array(self.classes)]  # [rows, true ages]
        return in_class[..., None] * self.reading
