"""What a joint fit holds fixed within a round, as it ties the years together or only says where to start.

That is the suitability that diets give, the M2 from which each year's passes start, the numbers of a stock outside
its own years, and those behind a pooled diet that is fitted. Rounds go on until these are what the estimates imply.
"""

from typing import Any, NamedTuple

import numpy as np

from butterfish_sca.model.joint.food_web import FoodWeb

HIGHEST_M2 = 10.0
PASSES = (2, 4, 8, 12)  # each is a program of its own to compile
FEWEST_PASSES, MOST_PASSES = PASSES[0], PASSES[-1]
LEFT_OUT = 0.01  # the share of a change in M2 that the passes may fail to follow


class Held(NamedTuple):
    suitability: np.ndarray  # [predators, prey]; zeros unless it is from diets
    m2: np.ndarray  # [years, prey]
    numbers: np.ndarray  # [years, prey]: mean numbers; zero where none are held
    passes: int

    def stored(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in self._asdict().items()}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Held":
        suitability, m2, numbers = (np.array(stored[name], float) for name in cls._fields[:3])
        return cls(suitability, m2, numbers, int(np.clip(stored["passes"], FEWEST_PASSES, MOST_PASSES)))

    def vector(self) -> np.ndarray:
        """On scales where a difference is a relative change, or one in Z."""
        logs = [np.log(each + 1e-100).ravel() for each in (self.suitability, self.numbers)]
        return np.concatenate([*logs, self.m2.ravel()])

    def at(self, vector: np.ndarray) -> "Held":
        suitability, numbers, m2 = np.split(vector, np.cumsum([self.suitability.size, self.numbers.size]))
        suitability = np.exp(suitability).reshape(self.suitability.shape) * (self.suitability > 0)
        return self._replace(
            suitability=suitability / np.maximum(suitability.sum(1, keepdims=True), 1),
            m2=np.clip(m2, 0, HIGHEST_M2).reshape(self.m2.shape),
            numbers=np.exp(numbers).reshape(self.m2.shape) * (self.numbers > 0),
        )


class FixedPoint(NamedTuple):
    m2: np.ndarray  # [years, prey]
    is_loose: np.ndarray  # the same: where it has not settled
    passes: int  # that a fit needs


def fixed_point(web: FoodWeb, numbers: np.ndarray, z: np.ndarray, counted: np.ndarray) -> FixedPoint:
    """For these numbers, and this Z without M2, both [years, prey]. Passes from zero rise toward it."""
    years, m2, steps = np.arange(len(z)), np.zeros(z.shape), []
    for _ in range(200):
        m2, before = np.minimum(np.nan_to_num(web.meals(years, numbers, z + m2).m2, nan=np.inf), HIGHEST_M2), m2
        steps.append(np.abs(m2 - before)[counted].max())
        if steps[-1] < 1e-11:
            break
    gain = max(steps[-1] / steps[-2], 1e-6) if len(steps) > 2 else 1e-6
    passes = next((count for count in PASSES if min(gain, 1) ** count < LEFT_OUT), MOST_PASSES)
    is_loose = ((np.abs(m2 - before) > 1e-8) | (m2 == HIGHEST_M2)) & counted[:, None]
    return FixedPoint(m2, is_loose, passes)
