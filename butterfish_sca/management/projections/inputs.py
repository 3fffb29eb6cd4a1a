"""What a projection needs from one draw of an assessment. No choice of fishing changes any of it.

The shapes here are those of one draw. Once drawn, every array has a first axis of draws. `years` are the projected
ones, and rates are per year.
"""

from typing import NamedTuple

import numpy as np

from butterfish_sca.management.reference_points.system import DrawnSystem
from butterfish_sca.numerics import Array
from butterfish_sca.population.food_web.future import DrawnFood
from butterfish_sca.population.numbers import FutureDeviations


class DrawChoices(NamedTuple):
    """Those of a user's assumptions that change what is drawn."""

    tends_to_mean: Array  # recruitment tends to its mean over `recruitment_years`, and doesn't go on as fitted
    recruitment_years: Array  # [model years]: weights that sum to 1
    m2_continues: Array  # any process of M2 goes on, where otherwise M2 is at its average
    curve_ssb: Array = np.ones(3)  # a low, a middle and a high SSB, over its geometric mean; see `DrawnCurve`


class FishingPattern(NamedTuple):
    """The fishing of the last year, or of the averaging years."""

    landed: Array  # [fleets, ages]: the F of the fish that are kept
    discarded: Array  # [fleets, ages]: the F of the discards that die
    fleet_f: Array  # [fleets]: reported F

    @property
    def dead(self) -> Array:
        return self.landed + self.discarded

    @property
    def f(self) -> Array:
        """The reported F of all fleets."""
        return self.fleet_f.sum(-1)


class DrawnCurve(NamedTuple):
    """The recruitment function: R(SSB) = factor · fitted(spawner_factor · SSB).

    The factors are 1 unless a stock-recruit curve is drawn by its recruits at three SSBs, and not by its parameters.
    """

    parameters: list[Array]  # of the fitted function, in the order of its fields
    middle_ssb: Array  # the geometric mean of the model's years
    log_recruits: Array  # [3], at `DrawChoices.curve_ssb`
    log_factor: Array
    spawner_factor: Array


class DrawnPoints(NamedTuple):
    """The reference points. An unreachable F counts as the highest, which matters only in far-out draws."""

    f_limit: Array
    f_spr: Array
    f_msy: Array
    b_target: Array
    b_spr: Array
    unfished_ssb: Array


class ProjectionInputs(NamedTuple):
    """Those of one stock."""

    last_numbers: Array  # [ages], on 1 January of the model's last year
    last_m: Array  # [ages]: M1 + M2 in that year
    past_ssb: Array  # [model years]
    past_recruits: Array  # [model years]
    curve: DrawnCurve
    average: FishingPattern
    last: FishingPattern
    m1: Array  # [years, ages]
    m2: Array  # [years, predators, ages], of the stock's own predators and not of other stocks
    reported_m2: Array  # [years, predators]: the same at full selectivity
    average_m2: Array  # [ages], of all predators in the averaging years
    numbers: FutureDeviations
    log_recruitment_effect: Array  # [years], of covariates
    recruit_normals: Array  # [years]: the standard normals behind the recruits' deviations
    points: DrawnPoints

    @property
    def last_z(self) -> Array:
        """[ages]"""
        return self.last_m + self.last.dead.sum(-2)

    def first_years(self, n_years: int) -> "ProjectionInputs":
        """These draws, cut to their first years."""
        numbers = self.numbers._replace(
            deviations=self.numbers.deviations[:, :n_years], centring=self.numbers.centring[:, :n_years]
        )
        yearly = ("m1", "m2", "reported_m2", "log_recruitment_effect", "recruit_normals")
        return self._replace(numbers=numbers, **{name: getattr(self, name)[:, :n_years] for name in yearly})


class InputsOfAllStocks(NamedTuple):
    stocks: list[ProjectionInputs]
    food: DrawnFood | None = None
    system: DrawnSystem | None = None  # only until any limits have been solved for from it
