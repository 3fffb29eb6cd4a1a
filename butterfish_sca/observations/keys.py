"""The chance of each length class at each age: predicted[class] = Σ over ages of predicted[age] · P(class | age).

The data may give that key. With a growth curve instead, at the age t at which a source meets a fish,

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
from butterfish_sca.forms.parameters import IDENTITY, LOG, Limits, Link, Parameter, around, estimated
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.special import normal_below
from butterfish_sca.population.context import Context

FIRST_WITH_OLDER_FISH = 3  # model version. Before it, all of the plus group had the length of its first age
PLUS_GROUP_AGES = 40  # that are followed, with the last taking in all older; a judgement
SMALLEST_CHANCE = 1e-12  # keeps a fish that is far from the curve from weighing without limit


class Key(ABC):
    @abstractmethod
    def chances(self) -> Array:
        """[series, ages, classes]"""


def declare_length_key(context: Context) -> Key | None:
    """The run file's growth curve, or else the data's key. None without length compositions."""
    lengths = context.samples.lengths
    if lengths is None:
        return None
    if context.config.growth:
        return Growth.declare(context, context.config.growth, n_classes=lengths.labels.shape[1])
    assert lengths.key is not None
    return GivenKey(lengths.key)


@dataclass(frozen=True)
class GivenKey(Key):
    matrix: Array  # [series, ages, classes]

    def chances(self) -> Array:
        return self.matrix


@dataclass(frozen=True)
class Growth(Key):
    log_l_inf: Array
    log_k: Array
    t0: Array
    log_cv: Array
    plus_group_survival: Array
    ages: Array  # [series, all ages, 1]: true ages with the share of the year. They go on beyond the model's last
    edges: Array  # [series, 1, classes - 1]: the lengths between the classes
    is_edge: Array  # [series, 1, classes - 1]: false beyond a series' last class

    @classmethod
    def declare(cls, context: Context, growth: schema.GrowthSettings, n_classes: int) -> Self:
        all_series = context.inputs.observed_series
        edges = np.zeros((len(all_series), 1, n_classes - 1))
        times = np.ones(len(all_series))
        for row, series in enumerate(all_series):
            lengths = series.data.lengths
            if lengths:
                edges[row, 0, : len(lengths.classes) - 1] = lengths.classes[1:]
                times[row] = series.time
        n_all_ages = len(context.stock.ages) - 1 + PLUS_GROUP_AGES
        ages = times[:, None, None] + (context.stock.first_age + np.arange(n_all_ages))[:, None]

        def parameter(name: str, bounds: tuple[float, float], link: Link, limits: Limits) -> Array:
            is_free = growth.estimate is True or name in (growth.estimate or ())
            start = getattr(growth, name)
            return estimated(
                Parameter(f"growth.{name}", start, bounds, link=link, limits=limits, free=is_free, phase=3)
            )

        latest_t0 = max(ages.min() - 0.01, growth.t0)  # the youngest fish must have a length
        return cls(
            log_l_inf=parameter("l_inf", around(growth.l_inf, 20), LOG, Limits.NEITHER),
            log_k=parameter("k", around(growth.k, 100), LOG, Limits.NEITHER),
            t0=parameter("t0", (growth.t0 - 20, latest_t0), IDENTITY, Limits.UPPER),
            log_cv=parameter("cv", (min(0.01, growth.cv), 1.0), LOG, Limits.BOTH),
            plus_group_survival=estimated(_plus_group_survival(context, growth)),
            ages=ages,
            edges=edges,
            is_edge=edges > 0,
        )

    def chances(self) -> Array:
        mean_length = -xp.exp(self.log_l_inf) * xp.expm1(-xp.exp(self.log_k) * (self.ages - self.t0))
        standardised_edges = (self.edges / mean_length - 1) / xp.exp(self.log_cv)
        share_below = xp.where(self.is_edge, normal_below(standardised_edges), 1.0)
        at_every_age = xp.diff(share_below, axis=-1, prepend=0.0, append=1.0)  # [series, all ages, classes]
        younger = at_every_age[:, :-PLUS_GROUP_AGES]
        plus_group = self._ages_of_plus_group() @ at_every_age[:, -PLUS_GROUP_AGES:]
        return xp.concatenate([younger, plus_group[:, None]], axis=1) + SMALLEST_CHANCE

    def _ages_of_plus_group(self) -> Array:
        """[PLUS_GROUP_AGES]: each age's share of the plus group."""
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
