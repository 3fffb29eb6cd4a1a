"""The Fs at which a system of stocks meets a goal: each at a share of its unfished SSB, or the most total yield.

A goal is first sought with care at the estimates, which are a system's first row. The other rows lie near those, so a
few Newton steps with the same slopes take each to its own answer. That gives the intervals.

The unknowns are efforts, log(1 + multiplier/`EFFORT_UNIT`). These are about linear near zero, and logs far above it.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from butterfish_sca.management.reference_points.system import SteadySystem
from butterfish_sca.population.fishing import HIGHEST_F

# These are judgements.
EFFORT_UNIT = 0.3  # per year
HIGHEST_EFFORT = float(np.log1p(HIGHEST_F / EFFORT_UNIT))
STEP = 1e-3  # in effort, for a slope
SCAN = np.linspace(0, HIGHEST_EFFORT, 40)  # where a stock's first fall below its share is looked for
MOST_ROUNDS = 60  # of solving each stock in turn; and of Newton steps
SOLVED = 1e-5  # a change in effort, at which the careful search hands over to Newton steps
CLOSE = 1e-8  # a Newton step that is short enough
N_SCATTERED = 400  # sets of Fs, from which the search for the most yield picks its starts
N_STARTS = 3
BINDS = 1e-4  # an effort this near its bound, or a share of unfished SSB this near its floor, is held there


def multipliers_of(efforts: np.ndarray) -> np.ndarray:
    return np.asarray(EFFORT_UNIT * np.expm1(efforts))


def efforts_of(multipliers: np.ndarray) -> np.ndarray:
    return np.asarray(np.log1p(multipliers / EFFORT_UNIT))


@dataclass(frozen=True)
class Baseline:
    """What a goal is measured from, in each row of a system. Both are [rows, stocks]."""

    efforts: np.ndarray  # 0 for the stocks whose F is sought, and their recent effort for any others
    unfished_ssb: np.ndarray  # at those efforts

    @classmethod
    def of(cls, system: SteadySystem, sought: Sequence[int]) -> "Baseline":
        multipliers = system.recent_multipliers
        multipliers[:, sought] = 0
        return cls(efforts_of(multipliers), system.at(multipliers).ssb)


class Goal(ABC):
    """Solved at the `estimates`, a system of one row, for the stocks at the positions that are `sought`."""

    def __init__(self, estimates: SteadySystem, sought: Sequence[int]) -> None:
        self.estimates = estimates
        self.sought = list(sought)
        self.baseline = Baseline.of(estimates, self.sought)
        self.efforts = self._search()  # [stocks]; NaN if the search failed
        is_inside = (self.efforts > BINDS) & (self.efforts < HIGHEST_EFFORT - BINDS)
        self.free = [position for position in self.sought if is_inside[position]]  # the others stay on their bounds

    @abstractmethod
    def _search(self) -> np.ndarray: ...

    @abstractmethod
    def _gaps(self, system: SteadySystem, baseline: Baseline, unknowns: np.ndarray) -> np.ndarray:
        """[rows, unknowns], which are all zero where the goal is met. The unknowns start with the free efforts."""

    def _first_unknowns(self) -> np.ndarray:
        return self.efforts[self.free]

    def _all_efforts(self, baseline: Baseline, unknowns: np.ndarray) -> np.ndarray:
        """[rows, stocks]"""
        efforts = baseline.efforts * np.ones((len(unknowns), 1))
        efforts[:, self.sought] = self.efforts[self.sought]
        efforts[:, self.free] = unknowns[:, : len(self.free)]
        return efforts

    @cached_property
    def _newton(self) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns at the estimates, and the matrix that turns a row's gaps into its step."""
        unknowns = self._first_unknowns()
        steps = STEP * np.eye(len(unknowns))
        gaps = self._gaps(self.estimates, self.baseline, unknowns + np.vstack([steps, -steps]))
        above, below = np.split(gaps, 2)
        return unknowns, np.linalg.pinv(np.nan_to_num(above - below) / (2 * STEP))

    def multipliers(self, system: SteadySystem, baseline: Baseline) -> np.ndarray:
        """[rows, stocks]: those that meet the goal in each row. A row for which none are found is NaN."""
        n_rows = len(baseline.efforts)
        if not self.free:
            return multipliers_of(self._all_efforts(baseline, np.zeros((n_rows, 0))))
        at_estimates, to_step = self._newton
        unknowns = np.tile(at_estimates, (n_rows, 1))
        for _ in range(MOST_ROUNDS):
            step = np.clip(self._gaps(system, baseline, unknowns) @ to_step, -0.5, 0.5)
            unknowns = unknowns - step
            if not (np.abs(step) > CLOSE).any():
                break
        efforts = self._all_efforts(baseline, unknowns)
        is_met = (np.abs(step).max(1) < SOLVED) & (efforts.min(1) >= 0)
        return np.where(is_met[:, None], multipliers_of(efforts), np.nan)


class SharesOfUnfished(Goal):
    """Each stock that is sought has its `shares` of its unfished SSB, [stocks]. One that can't is not `free`."""

    def __init__(self, estimates: SteadySystem, sought: Sequence[int], shares: np.ndarray) -> None:
        self.shares = shares
        super().__init__(estimates, sought)

    def _search(self) -> np.ndarray:
        """Each stock is solved for in turn, with the others as they stand."""
        efforts = self.baseline.efforts[0].copy()
        for _ in range(MOST_ROUNDS):
            previous = efforts.copy()
            for position in self.sought:
                efforts[position] = self._effort_of_one(position, efforts)
            if len(self.sought) == 1 or not np.abs(efforts - previous).max() > SOLVED:
                return efforts
        return np.full(len(efforts), np.nan)

    def _effort_of_one(self, position: int, efforts: np.ndarray) -> float:
        """The lowest at which this stock falls to its share; or the bound that comes nearest."""
        wanted = self.shares[position] * self.baseline.unfished_ssb[0, position]

        def surplus(own_efforts: np.ndarray) -> np.ndarray:
            rows = np.tile(efforts, (len(own_efforts), 1))
            rows[:, position] = own_efforts
            return np.asarray(self.estimates.at(multipliers_of(rows)).ssb[:, position] / wanted - 1)

        # Each scan narrows the bracket, and takes no longer than one point would.
        tried = SCAN
        while True:
            surpluses = surplus(tried)
            is_below = surpluses < 0
            if is_below[0] or not is_below.any():
                return float(tried[0] if is_below[0] else tried[-1] + 0 * surpluses[-1])
            bracket = slice(is_below.argmax() - 1, is_below.argmax() + 1)
            if np.ptp(tried[bracket]) < STEP:
                return float(np.interp(0, -surpluses[bracket], tried[bracket]))
            tried = np.linspace(tried[bracket][0], tried[bracket][1], len(SCAN))

    def _gaps(self, system: SteadySystem, baseline: Baseline, unknowns: np.ndarray) -> np.ndarray:
        ssb = system.at(multipliers_of(self._all_efforts(baseline, unknowns))).ssb
        return np.asarray((ssb / baseline.unfished_ssb - self.shares)[:, self.free])


class MostYield(Goal):
    """The most landings of all stocks together, while each keeps at least its `floors` of its unfished SSB, [stocks].

    At the answer, the yield's slope in each free effort is balanced by those of the floors that bind, each times a
    price. These are the Karush-Kuhn-Tucker conditions, and the prices are further unknowns.
    """

    def __init__(self, estimates: SteadySystem, floors: np.ndarray) -> None:
        self.floors = floors
        super().__init__(estimates, range(len(floors)))

    def _outcomes(self, system: SteadySystem, baseline: Baseline, efforts: np.ndarray) -> np.ndarray:
        """[rows, 1 + stocks]: the log of the total yield, and how far each stock is above its floor."""
        settled = system.at(multipliers_of(efforts))
        log_yield = np.log(np.maximum(settled.catch.sum(1), 1e-300))
        return np.column_stack([log_yield, settled.ssb / baseline.unfished_ssb - self.floors])

    def _search(self) -> np.ndarray:
        """Yield may have several peaks, so the search starts from the best few of many scattered sets of Fs."""
        n_stocks = len(self.floors)
        scattered = HIGHEST_EFFORT * np.random.default_rng(1).uniform(size=(N_SCATTERED, n_stocks)) ** 3
        scattered[0] = STEP  # next to no fishing, which is above any floor
        starts = self._best_first(scattered)[:N_STARTS]
        peaks = self._best_first(np.array([*map(self._climbed, starts), *starts]).reshape(-1, n_stocks))
        return peaks[0] if len(peaks) else np.full(n_stocks, np.nan)

    def _best_first(self, efforts: np.ndarray) -> np.ndarray:
        """Those of these rows that keep to the floors, by falling yield."""
        if not len(efforts):
            return efforts
        outcomes = self._outcomes(self.estimates, self.baseline, efforts)
        is_allowed = (outcomes[:, 1:] > -SOLVED).all(1)
        return efforts[is_allowed][np.argsort(-outcomes[is_allowed, 0], kind="stable")]

    def _climbed(self, start: np.ndarray) -> np.ndarray:
        """The nearest peak."""
        steps = 1e-6 * np.eye(len(start))
        known: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

        def with_slopes(efforts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """The outcomes, and their slopes, [outcomes, stocks]."""
            if efforts.tobytes() not in known:
                rows = self._outcomes(self.estimates, self.baseline, np.vstack([efforts, efforts + steps]))
                rows = np.nan_to_num(rows, nan=-1.0)
                known[efforts.tobytes()] = rows[0], (rows[1:] - rows[0]).T / 1e-6
            return known[efforts.tobytes()]

        found = scipy.optimize.minimize(
            lambda efforts: -with_slopes(efforts)[0][0],
            start,
            jac=lambda efforts: -with_slopes(efforts)[1][0],
            method="SLSQP",
            bounds=[(0, HIGHEST_EFFORT)] * len(start),
            constraints={
                "type": "ineq",
                "fun": lambda efforts: with_slopes(efforts)[0][1:],
                "jac": lambda efforts: with_slopes(efforts)[1][1:],
            },
            options={"ftol": 1e-11},
        )
        return np.asarray(found.x)

    @cached_property
    def at_floor(self) -> np.ndarray:
        """The positions of the stocks whose floors bind."""
        outcomes = self._outcomes(self.estimates, self.baseline, self.efforts[None])
        return np.flatnonzero(outcomes[0, 1:] < BINDS)

    def _slopes(self, system: SteadySystem, baseline: Baseline, efforts: np.ndarray) -> np.ndarray:
        """[rows, free efforts, 1 + stocks]: those of the outcomes."""
        slopes = []
        for step in STEP * np.eye(len(self.floors))[self.free]:
            rise = self._outcomes(system, baseline, efforts + step) - self._outcomes(system, baseline, efforts - step)
            slopes.append(rise / (2 * STEP))
        return np.stack(slopes, axis=1)

    def _first_unknowns(self) -> np.ndarray:
        slopes = np.nan_to_num(self._slopes(self.estimates, self.baseline, self.efforts[None])[0])
        prices = np.linalg.lstsq(slopes[:, 1 + self.at_floor], -slopes[:, 0], rcond=None)[0]
        return np.concatenate([self.efforts[self.free], prices])

    def _gaps(self, system: SteadySystem, baseline: Baseline, unknowns: np.ndarray) -> np.ndarray:
        efforts = self._all_efforts(baseline, unknowns)
        prices = unknowns[:, len(self.free) :]
        slopes = self._slopes(system, baseline, efforts)
        imbalance = slopes[..., 0] + (slopes[..., 1 + self.at_floor] * prices[:, None]).sum(-1)
        above_floors = self._outcomes(system, baseline, efforts)[:, 1 + self.at_floor]
        return np.hstack([imbalance, above_floors])
