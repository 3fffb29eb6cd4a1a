"""What a joint fit should hold in its next round.

Holding just what the last round implied overshoots: more suitability makes for more prey, which implies less. So
Anderson's method takes the mix of the last rounds that would change least, and far out its step is cut short.
"""

import numpy as np

from butterfish_sca.model.joint.held import Held

NEAR, LONGEST_STEP, REMEMBERED = 0.1, 0.7, 4


class Rounds:
    def __init__(self) -> None:
        self.tried: list[tuple[np.ndarray, np.ndarray]] = []  # what was implied, and its gap from what was held
        self.change, self.reach = 1.0, LONGEST_STEP

    @property
    def is_near(self) -> bool:
        return self.change < NEAR

    def next(self, held: Held, implied: Held) -> Held:
        """Far out, its M2 is to be replaced by the fixed point."""
        was_near, now = self.is_near, held.vector()
        gap = np.nan_to_num(implied.vector() - now)
        self.change = float(np.abs(gap).max())
        if not self.is_near:
            gap[-held.m2.size :] = 0
        if self.tried and not self.is_near:
            last = self.tried[-1][1]
            is_worse = gap @ last < 0 and gap @ gap > 0.5 * last @ last
            self.reach = self.reach / 2 if is_worse else min(1.3 * self.reach, LONGEST_STEP)
        if was_near != self.is_near:
            self.tried.clear()
        self.tried.append((now + gap, gap))
        values, gaps = map(np.array, zip(*self.tried[-(REMEMBERED if self.is_near else 2) :], strict=True))
        mix = np.linalg.lstsq(np.diff(gaps, axis=0).T, gap, rcond=1e-8)[0]
        step = gap - mix @ np.diff(values, axis=0)
        if not self.is_near and step @ gap <= 0:
            step = gap
        return implied.at(now + step * min(1, self.reach / max(np.abs(step).max(), 1e-300)))
