"""What a joint fit holds fixed within a round, as it ties the years together or only says where to start.

That is the suitability that diets give, the M2 from which each year's iterations start, the numbers of a stock outside
its own years, and those behind a pooled diet that is fitted. Rounds go on until these are what the estimates imply.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from butterfish_sca.population.food_web.feeding import HIGHEST_M2, FoodWeb

ITERATION_COUNTS = (2, 4, 8, 12)  # that a fit may take toward each year's M2; each is a program of its own to compile
LEFT_OUT = 0.01  # the share of a change in M2 that a fit's iterations may fail to follow; a judgement
MOST_ITERATIONS_TO_SETTLE = 200


class HeldPredation(NamedTuple):
    suitability: np.ndarray  # [predators, prey]; zeros unless it is from diets
    m2: np.ndarray  # [years, prey]
    numbers: np.ndarray  # [years, prey]: mean numbers; zero where none are held
    iterations: int

    def stored(self) -> dict[str, Any]:
        """As a saved fit has it."""
        return {
            "suitability": self.suitability.tolist(),
            "m2": self.m2.tolist(),
            "numbers": self.numbers.tolist(),
            "passes": self.iterations,
        }

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> "HeldPredation":
        return cls(
            suitability=np.array(stored["suitability"], float),
            m2=np.array(stored["m2"], float),
            numbers=np.array(stored["numbers"], float),
            iterations=int(np.clip(stored["passes"], ITERATION_COUNTS[0], ITERATION_COUNTS[-1])),
        )

    def as_vector(self) -> np.ndarray:
        """Log suitability, log numbers, and then M2: scales on which a difference is a relative change."""
        log_suitability = np.log(self.suitability + 1e-100)
        log_numbers = np.log(self.numbers + 1e-100)
        return np.concatenate([log_suitability.ravel(), log_numbers.ravel(), self.m2.ravel()])

    def with_vector(self, vector: np.ndarray) -> "HeldPredation":
        """The reverse of `as_vector`, kept within range. Its own zeros stay zero."""
        log_suitability, log_numbers, m2 = np.split(vector, np.cumsum([self.suitability.size, self.numbers.size]))
        suitability = np.exp(log_suitability).reshape(self.suitability.shape) * (self.suitability > 0)
        return self._replace(
            suitability=suitability / np.maximum(suitability.sum(1, keepdims=True), 1),
            m2=np.clip(m2, 0, HIGHEST_M2).reshape(self.m2.shape),
            numbers=np.exp(log_numbers).reshape(self.numbers.shape) * (self.numbers > 0),
        )


class SettledM2(NamedTuple):
    m2: np.ndarray  # [years, prey]
    is_unsettled: np.ndarray  # [years, prey]: true where it still moves, or is at its highest
    iterations: int  # that a fit needs to follow it closely enough


def settled_m2(web: FoodWeb, numbers: np.ndarray, z_without_m2: np.ndarray, counted: np.ndarray) -> SettledM2:
    """The M2 that these numbers and this Z, both [years, prey], lead to. Iterations from zero rise toward it."""
    years = np.arange(len(numbers))
    m2: np.ndarray = np.zeros(numbers.shape)
    largest_steps = []
    for _ in range(MOST_ITERATIONS_TO_SETTLE):
        previous = m2
        m2 = np.asarray(web.meals(years, numbers, z_without_m2 + m2).m2)
        m2 = np.minimum(np.nan_to_num(m2, nan=np.inf), HIGHEST_M2)
        largest_steps.append(np.abs(m2 - previous)[counted].max())
        if largest_steps[-1] < 1e-11:
            break

    # Each iteration leaves about this share of the gap to the fixed point.
    share_left = max(largest_steps[-1] / largest_steps[-2], 1e-6) if len(largest_steps) > 2 else 1e-6
    enough = [count for count in ITERATION_COUNTS if min(share_left, 1) ** count < LEFT_OUT]
    is_unsettled = ((np.abs(m2 - previous) > 1e-8) | (m2 == HIGHEST_M2)) & counted[:, None]
    return SettledM2(m2, is_unsettled, min(enough, default=ITERATION_COUNTS[-1]))
