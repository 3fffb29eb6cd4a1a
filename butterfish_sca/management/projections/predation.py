"""Projecting stocks that eat each other.

Each year's M2 is settled with all stocks' rules in force, in every draw. Given that M2, each stock is then projected as
one alone is. The prey are all stocks' ages, one stock after another.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from butterfish_sca.config.projection_settings import Rule
from butterfish_sca.management.projections.draws import ProjectionDraws, YearStart
from butterfish_sca.management.projections.harvest import Fishery
from butterfish_sca.management.projections.projected_year import FEW_DRAWS, MOST_ITERATIONS, ProjectedYear
from butterfish_sca.population.food_web.feeding import HIGHEST_M2
from butterfish_sca.population.food_web.future import DrawnFood, Feeding, FutureFood, weight_factors

# These are judgements.
UNSETTLED_M2 = 1e-3  # a change in the last iteration
NOTABLE_SHARE = 0.01  # of the draws
AGREED = 1e-3  # a relative change in a catch or an F that was solved for, from one round to the next
MOST_ROUNDS = 25


@dataclass
class AllFisheries:
    """Every stock's fishery, and the rules that it follows. Stocks that don't eat each other need no settling."""

    fisheries: list[Fishery]
    rules: list[Sequence[Rule]]  # by stock

    @property
    def interact(self) -> bool:
        return self.fisheries[0].draws.forecast.source.food is not None

    def with_one_changed(self, fishery: Fishery, rules: Sequence[Rule]) -> "AllFisheries":
        """With this fishery and these rules for its stock."""
        position = fishery.draws.forecast.position
        changed = AllFisheries(list(self.fisheries), list(self.rules))
        changed.fisheries[position] = fishery
        changed.rules[position] = rules
        return changed

    def settle(self, n_years: int | None = None) -> list[str]:
        """Give each stock's draws the M2 that the others cause, by default in all projected years. Returns warnings."""
        most_unsettled = max(islice(self.settling(), n_years), default=0.0)
        if most_unsettled <= NOTABLE_SHARE:
            return []
        return [
            f"In {self.fisheries[0].draws.key}, predators want more than there is in up to {most_unsettled:.0%} of the "
            f"draws, whose M2 does not settle or is capped at {HIGHEST_M2:g}."
        ]

    def settling(self) -> Iterator[float]:
        """Settles one more year at each turn, and gives the share of its draws that would not."""
        all_draws = [fishery.draws for fishery in self.fisheries]
        source = all_draws[0].forecast.source
        drawn = all_draws[0].of_all_stocks.food
        if source.food is None or drawn is None:
            return
        starts = [draws.start for draws in all_draws]
        elasticity = np.repeat([draws.weight_elasticity for draws in all_draws], source.food.web.n_ages)
        last_m2 = np.tile(source.food.web.held_m2[-1], (len(drawn.log_last_food), 1))
        feeding = Feeding(last_m2, np.asarray(drawn.log_last_food))

        for year in range(source.horizon):
            if elasticity.any():  # a year's weights follow the food of the year before
                factors = source.food.web.by_stock(weight_factors(drawn, feeding.log_food, elasticity))
                for draws, factor in zip(all_draws, factors, strict=True):
                    draws.weight_factors[year] = np.asarray(factor)
            first_guess = feeding.m2
            if year in all_draws[0].m2_from_stocks:  # from other rules, which were mostly much the same
                first_guess = np.hstack([draws.m2_from_stocks[year] for draws in all_draws])
            years, feeding, share_unsettled = self._settled_year(source.food, drawn, starts, first_guess)
            starts = list(map(Fishery.after, self.fisheries, starts, years))
            yield share_unsettled

    def _settled_year(
        self, food: FutureFood, drawn: DrawnFood, starts: Sequence[YearStart], m2: np.ndarray
    ) -> tuple[list[ProjectedYear], Feeding, float]:
        """From a first guess at its M2: each stock's year, the feeding, and the share of the draws unsettled."""
        all_draws = [fishery.draws for fishery in self.fisheries]
        year = starts[0].year
        usual_weight = np.concatenate([draws.usual_conditions(year).stock_weight for draws in all_draws])
        suitability = food.suitability(drawn, usual_weight)
        factors = [draws.weight_factors.get(year, np.ones((1, len(draws.stock.ages)))) for draws in all_draws]
        weight = usual_weight * np.hstack(factors)
        tolerance = 1e-5 if all_draws[0].stochastic else 1e-12

        for _ in range(MOST_ITERATIONS):
            for draws, its_m2 in zip(all_draws, food.web.by_stock(m2), strict=True):
                draws.m2_from_stocks[year] = np.asarray(its_m2)
            years = [
                fishery.by_rule(start, fishery.rule_of_year(start, rules))
                for fishery, start, rules in zip(self.fisheries, starts, self.rules, strict=True)
            ]
            mean_numbers = np.hstack([projected.mean_numbers for projected in years])
            feeding = food.feeding(drawn, suitability, year, mean_numbers, weight)
            previous = m2
            by_stock = zip(all_draws, food.web.by_stock(feeding.m2), strict=True)
            m2 = np.hstack([_as_assumed(draws, np.asarray(its_m2)) for draws, its_m2 in by_stock])
            change = np.abs(m2 - previous)
            if (change.max(1) > tolerance).mean() < FEW_DRAWS:
                break

        is_unsettled = ((change > UNSETTLED_M2) | (m2 == HIGHEST_M2)).any(1)
        return years, feeding._replace(m2=m2), float(is_unsettled.mean())


def _as_assumed(draws: ProjectionDraws, m2: np.ndarray) -> np.ndarray:
    """One stock's M2, [draws, ages], under a what-if of its average, or of a multiple."""
    if draws.assumed.m2 == "average":
        m2 = np.asarray(draws.inputs.average_m2)
    return (draws.assumed.m2_scale or 0.0) * m2


def until_agreed(one_round: Callable[[], Sequence[float]]) -> bool:
    """Repeat a round of solving, which gives the catches or Fs that it found, until they stay as they are.

    What each stock may take depends on what the others do, so each is solved for with the others as they stand.
    Returns whether they came to agree.
    """
    previous = one_round()
    for _ in range(MOST_ROUNDS):
        found = one_round()
        if np.allclose(found, previous, rtol=AGREED, atol=0):
            return True
        previous = found
    return False
