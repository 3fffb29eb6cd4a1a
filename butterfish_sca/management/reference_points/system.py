"""Where all the stocks settle together under constant Fs, when each one's M2 follows from the others' numbers.

Given M2 and F, a stock's equilibrium is its recruits times its numbers per recruit. Those numbers give an M2 in turn,
and the two are iterated until they agree. Recruits are at their mean, or on a stock-recruit curve.

This runs in NumPy, for many rows at once. A row is a draw, a small step of the delta method, or another set of Fs.
A `multiplier` scales a stock's average pattern of F at age, whose mean over the ages of reported F is 1. The classes
are the stocks' ages.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from butterfish_sca.forms.recruitment import StockRecruit
from butterfish_sca.management.reference_points.per_recruit import Averages, equilibrium, equilibrium_recruits
from butterfish_sca.numerics import Array, tree
from butterfish_sca.population import survival
from butterfish_sca.population.food_web.future import DrawnFood, FutureFood, weight_factors

# These are judgements.
TOLERANCE = 1e-13  # of M2; standard errors are differences, which need every digit
UNSETTLED = 1e-8  # a row that still moves by this much at the end has no equilibrium
MOST_ITERATIONS = 400
FIRST_SHARE = 0.5  # of the way to the implied M2 that an iteration goes
SHARE_LIMITS = (0.02, 2.0)


class DrawnStock(NamedTuple):
    """What differs between the rows of one stock. Once drawn, each array has a first axis of rows."""

    m1: Array  # [ages]
    m2: Array  # [ages]: its average, which a food web takes only as a first guess
    pattern: Array  # [ages]
    landed_weight: Array  # [ages]
    recruits: Array  # their mean
    recruitment_effect: Array
    curve_parameters: list[Array]  # of any stock-recruit curve, in the order of its fields
    recent_multiplier: Array  # that of the mean F of the averaging years


class DrawnSystem(NamedTuple):
    stocks: list[DrawnStock]
    food: DrawnFood | None


class SystemEquilibrium(NamedTuple):
    """Each is [rows, stocks], and NaN in a row that doesn't settle."""

    f: np.ndarray  # reported F
    ssb: np.ndarray
    catch: np.ndarray  # the landings


@dataclass(frozen=True)
class SteadySystem:
    """The stocks under their average conditions."""

    drawn: DrawnSystem
    averages: list[Averages]  # by stock. They supply what is the same in all rows, such as maturity
    curves: list[StockRecruit | None]  # by stock, of the kind that its recruits follow; None for their mean
    food: FutureFood | None
    elasticity: np.ndarray  # [classes]: of weight at age with food

    @property
    def first_row(self) -> "SteadySystem":
        """The estimates, if the rows are the delta method's."""
        return replace(self, drawn=tree.mapped(lambda rows: rows[:1], self.drawn))

    @property
    def recent_multipliers(self) -> np.ndarray:
        """[rows, stocks]"""
        return np.column_stack([stock.recent_multiplier for stock in self.drawn.stocks])

    def at(self, multipliers: np.ndarray) -> SystemEquilibrium:
        """`multipliers` is [rows, stocks]. Either it or the system may have just one row, which serves all."""
        n_rows = max(len(multipliers), len(self.drawn.stocks[0].recruits))
        multipliers = np.broadcast_to(multipliers, (n_rows, len(self.averages)))
        state, is_settled = self._settled_state(multipliers)
        by_stock = []
        for position, mean in enumerate(self._conditions(state)):
            multiplier = multipliers[:, position]
            by_stock.append(equilibrium(mean, multiplier, self._recruits(position, mean, multiplier)))
        quantities: np.ndarray = np.array(by_stock).transpose(1, 2, 0)  # [f, ssb and catch; rows; stocks]
        return SystemEquilibrium(*np.where(is_settled[:, None], quantities, np.nan))

    def _conditions(self, state: np.ndarray) -> list[Averages]:
        """Each stock's. A `state` is [rows, 2 · classes]: M2, and then weight at age over the usual."""
        ends = np.cumsum([len(mean.fecundity) for mean in self.averages])[:-1]
        all_m2, all_factors = np.split(state, 2, axis=1)
        conditions = []
        for usual, drawn, m2, weight_factor in zip(
            self.averages, self.drawn.stocks, np.split(all_m2, ends, 1), np.split(all_factors, ends, 1), strict=True
        ):
            mean = usual._replace(
                m1=drawn.m1,
                m2=m2,
                pattern=drawn.pattern,
                landed_weight=drawn.landed_weight * weight_factor,
                fecundity=usual.fecundity * weight_factor,
                stock_weight=usual.stock_weight * weight_factor,
                recruits=drawn.recruits,
                recruitment_effect=drawn.recruitment_effect,
            )
            conditions.append(mean)
        return conditions

    def _recruits(self, position: int, mean: Averages, multiplier: np.ndarray) -> np.ndarray:
        """[rows], of the stock at this position. They are zero once it can't replace itself."""
        fitted = self.curves[position]
        if fitted is None:
            return np.broadcast_to(mean.recruits, multiplier.shape)
        _, outline = tree.flatten(fitted)
        curve = tree.unflatten(outline, self.drawn.stocks[position].curve_parameters)
        return np.maximum(equilibrium_recruits(mean, curve, multiplier), 0.0)

    def _settled_state(self, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The state that implies itself, and whether each row reached it.

        To take the implied M2 each time could swing for ever, as when cannibals thin out their own young. So each row
        goes a share of the way, which its last two gaps set (Aitken's relaxation).
        """
        n_rows = len(multipliers)
        average_m2 = np.hstack([stock.m2 for stock in self.drawn.stocks]) * np.ones((n_rows, 1))
        state = np.hstack([average_m2, np.ones(average_m2.shape)])
        if self.food is None or self.drawn.food is None:
            return state, np.ones(n_rows, bool)

        usual_weight = np.concatenate([mean.stock_weight for mean in self.averages])
        suitability = self.food.suitability(self.drawn.food, usual_weight)
        share = np.full(n_rows, FIRST_SHARE)
        gap = self._implied_state(state, multipliers, suitability) - state
        for _ in range(MOST_ITERATIONS):
            if not (np.abs(gap) > TOLERANCE).any():
                break
            state = np.maximum(state + share[:, None] * gap, 0)
            last_gap = gap
            gap = self._implied_state(state, multipliers, suitability) - state
            change = gap - last_gap
            share = -share * (last_gap * change).sum(1) / np.maximum((change**2).sum(1), 1e-300)
            share = np.where(share > 0, np.clip(share, *SHARE_LIMITS), FIRST_SHARE)
        return state, np.abs(gap).max(1) < UNSETTLED

    def _implied_state(self, state: np.ndarray, multipliers: np.ndarray, suitability: np.ndarray) -> np.ndarray:
        """The M2 and the weights that the stocks' numbers give, when they are in equilibrium with this `state`."""
        assert self.food is not None and self.drawn.food is not None
        mean_numbers = []
        weights = []
        for position, mean in enumerate(self._conditions(state)):
            multiplier = multipliers[:, position]
            numbers = self._recruits(position, mean, multiplier)[:, None] * mean.numbers_per_recruit(multiplier)
            mean_numbers.append(numbers * survival.mean_share_alive(mean.z(multiplier)))
            weights.append(mean.stock_weight)
        in_the_end = -1  # predators whose numbers are given stay at their last
        feeding = self.food.feeding(
            self.drawn.food, suitability, in_the_end, np.hstack(mean_numbers), np.hstack(weights)
        )
        return np.hstack([feeding.m2, weight_factors(self.drawn.food, feeding.log_food, self.elasticity)])
