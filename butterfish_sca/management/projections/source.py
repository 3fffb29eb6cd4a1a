"""All that projections and advice know of an assessment: its stocks at their estimates, and a source of draws.

Each method that can project provides these. Nothing else in this folder knows how the assessment was fitted.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.projection_settings import Assumptions
from butterfish_sca.forms.recruitment import StockRecruit
from butterfish_sca.management.projections.inputs import DrawChoices, InputsOfAllStocks
from butterfish_sca.numerics.draws import by_draw
from butterfish_sca.population.biology import Biology
from butterfish_sca.population.fishing import ReportedF
from butterfish_sca.population.food_web.future import FutureFood
from butterfish_sca.population.yearly_step import LifeCycle

MOST_CELLS = 12_000_000  # draws times years times ages; this bounds the memory that a default takes
FEWEST_BY_DEFAULT = 2000  # draws
LONG_RUN_YEARS = 100  # as in the NEFSC's projections for its reference points


class EstimatedPoints(NamedTuple):
    """The reference points at the estimates. One that doesn't exist is NaN."""

    f_limit: float
    b_target: float
    unfished_ssb: float  # on the target's footing
    by_name: Mapping[str, float]  # those by SPR and any by MSY, and mean_recruitment, as in reference_points.csv


@dataclass(frozen=True)
class ProjectedStock:
    """One stock at its estimates. `years` are the model's."""

    name: str  # its key under [stocks]; empty if it is the only one
    inputs: Inputs
    biology: Biology
    cycle: LifeCycle
    n_random_ages: int  # how many of the youngest ages have process error: 1, or all
    ssb: np.ndarray  # [years]
    m2: np.ndarray  # [years, ages]
    average_years: np.ndarray  # [years]: weights that sum to 1, for biology
    recruitment_years: np.ndarray  # [years]: the same, for mean recruitment
    reported: ReportedF
    counted_ages: np.ndarray  # [fleets, ages]: true for those that are in its catch
    catch_weight: np.ndarray  # [fleets, ages], of a landed fish in the averaging years
    discard_weight: np.ndarray  # [fleets, ages]
    prey_weight: np.ndarray | float  # [predators, ages], of a fish that the stock's own predators eat
    points: EstimatedPoints

    @property
    def ages(self) -> list[int]:
        return self.inputs.stock.ages

    @property
    def last_year(self) -> int:
        """A calendar year."""
        return int(self.inputs.stock.years[-1])

    @property
    def fleets(self) -> list[str]:
        return [fleet.name for fleet in self.inputs.stock.fleets]

    @property
    def has_curve(self) -> bool:
        return isinstance(self.cycle.recruitment, StockRecruit)

    def draw_choices(self, assumed: Assumptions) -> DrawChoices:
        years = self.inputs.stock.years
        recruitment_years = self.recruitment_years
        if assumed.recruitment_years:
            first, last = assumed.recruitment_years
            recruitment_years = ((years >= first) & (years <= last)) / (last - first + 1)
        # A stock-recruit curve is drawn over the range of SSB that the data have seen.
        middle_ssb = np.exp(np.log(self.ssb).mean())
        return DrawChoices(
            tends_to_mean=np.array(assumed.recruitment != "continue"),
            recruitment_years=recruitment_years,
            m2_continues=np.array(assumed.m2 == "continue"),
            curve_ssb=np.array([self.ssb.min() / middle_ssb, 1.0, self.ssb.max() / middle_ssb]),
        )


def default_count(wanted: int, horizon: int, n_ages: int) -> int:
    """How many draws to make, in whole thousands: those `wanted`, if memory allows."""
    affordable = MOST_CELLS // (horizon * n_ages) // 1000 * 1000
    return int(np.clip(affordable, FEWEST_BY_DEFAULT, wanted))


@dataclass(kw_only=True)
class DrawSource(ABC):
    """Makes the projection inputs of all of an assessment's stocks."""

    stocks: list[ProjectedStock]
    food: FutureFood | None = None
    horizon: int = 1  # projected years
    count: int = 0  # of draws
    seed: int = 1
    holds_the_estimates: bool = False  # so that only the future's own shocks vary
    _kept: dict[bool, tuple[Any, InputsOfAllStocks]] = field(default_factory=dict, init=False)

    @abstractmethod
    def random_draws(self, choices: list[DrawChoices]) -> InputsOfAllStocks:
        """`count` draws of the estimates and of the future's shocks. `choices` are by stock."""

    @abstractmethod
    def without_shocks(self, choices: list[DrawChoices]) -> InputsOfAllStocks:
        """The estimates, in the first row. Any further rows are the delta method's small steps from them."""

    @property
    def is_posterior(self) -> bool:
        """Whether the draws are of a posterior, and not of the normal approximation."""
        return False

    @property
    def n_ages(self) -> int:
        """Of all stocks together."""
        return sum(len(stock.ages) for stock in self.stocks)

    def resized(self, **changes: Any) -> Self:
        """With another `horizon`, `count`, `seed` or `holds_the_estimates`."""
        return replace(self, **changes)

    def inputs(self, choices: list[DrawChoices], stochastic: bool) -> InputsOfAllStocks:
        """Scenarios mostly share their choices, so the last inputs of each kind are kept."""
        identity = [[np.asarray(value).tolist() for value in chosen] for chosen in choices]
        if stochastic not in self._kept or self._kept[stochastic][0] != identity:
            self._kept.pop(stochastic, None)  # first, so that two sets are never in memory at once
            made = self.random_draws(choices) if stochastic else self.without_shocks(choices)
            self._kept[stochastic] = identity, by_draw(made)
        return self._kept[stochastic][1]
