"""The length classes of an age-length key. Each must hold whole classes of the otoliths and of the lengths alike."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from butterfish_sca.data import conventions
from butterfish_sca.data.limits import MAX_CLASSES
from butterfish_sca.data.tables.classes import DIGITS, class_label, is_multiple
from butterfish_sca.data.tables.table import Table
from butterfish_sca.data.text import listed
from butterfish_sca.estimators.biology.fish import RecordedLengths

THOUSANDTHS = 1000  # class widths are whole numbers of these, so that they have a least common multiple


@dataclass(frozen=True)
class KeyClasses:
    """A key's classes. They start at multiples of `width`, except where a table's own, such as 50+, crosses one."""

    width: float
    irregular: list[tuple[float, float]]  # the lower and upper edges of those exceptions, shortest first

    @classmethod
    def of(cls, tables: list[Table], given_width: float | None, notices: list[str], warnings: list[str]) -> Self:
        """The classes that suit all these tables. It adds to the `notices` and the `warnings`."""
        lengths = {table.name: RecordedLengths.of(table) for table in tables}
        steps = {name: recorded.step for name, recorded in lengths.items()}
        width = _common_width(steps, given_width, notices, warnings)
        written: set[tuple[float, float]] = set()
        for recorded in lengths.values():
            written |= recorded.written_classes
        irregular = []
        for lower, upper in _joined_where_they_overlap(written):
            next_multiple = round(float(conventions.lower_edge(np.array(lower), width)) + width, DIGITS)
            if upper > next_multiple:
                irregular.append((lower, upper))
        broad = [class_label(lower, upper) for lower, upper in irregular if round(upper - lower, DIGITS) > width]
        if broad:
            warnings.append(
                f"The tables don't tell lengths apart within {listed(broad)}, so each is one class of the keys. Its "
                "ages are right only if its otoliths were picked at random from it. The fish of an open class are "
                "weighed as if it were no wider than the others."
            )
        return cls(width, irregular)

    def holding(self, lengths: np.ndarray) -> np.ndarray:
        """The lower edge of the class that each length is in."""
        edges = conventions.lower_edge(lengths, self.width)
        for lower, upper in self.irregular:
            # A first class such as <20 is named as if it were no wider than the others.
            name = lower if lower > 0 or math.isinf(upper) else max(round(upper - self.width, DIGITS), 0.0)
            edges = np.where((lower <= lengths) & (lengths < upper), name, edges)
            edges = np.where(lengths >= upper, np.maximum(edges, upper), edges)
        return edges

    def filled_in(self, classes: np.ndarray) -> np.ndarray | None:
        """These classes, shortest first, with the empty ones between them. None if they are too many to fit."""
        n_steps = math.floor(np.ptp(classes) / self.width)
        if n_steps >= MAX_CLASSES:
            return None
        between = self.holding(classes[0] + self.width * np.arange(n_steps + 1))
        return np.union1d(classes, between)


def _common_width(
    step_of_table: dict[str, float | None], given: float | None, notices: list[str], warnings: list[str]
) -> float:
    """The narrowest class width that holds whole classes of every table, in the lengths' own unit.

    A finer key would take a class's edge for the length of its fish.
    """
    steps = {name: step for name, step in step_of_table.items() if step}  # the others' lengths are exact
    usual = given or 1.0
    if all(is_multiple(usual, step) for step in steps.values()):
        return usual
    widths = [*steps.values(), given] if given else list(steps.values())
    width = math.lcm(*(round(THOUSANDTHS * width) for width in widths)) / THOUSANDTHS
    classes = " and ".join(f"{name} has classes of {step:g}" for name, step in steps.items())
    if given:
        warnings.append(f"As {classes}, the class width of the keys is {width:g}, and not {given:g}.")
    else:
        notices.append(f"As {classes}, the class width of the keys is {width:g}.")
    return width


def _joined_where_they_overlap(classes: set[tuple[float, float]]) -> list[tuple[float, float]]:
    """The classes' lower and upper edges, shortest first, with any that overlap made one."""
    joined: list[tuple[float, float]] = []
    for lower, upper in sorted(classes):
        if joined and lower < joined[-1][1]:
            previous_lower, previous_upper = joined.pop()
            joined.append((previous_lower, max(previous_upper, upper)))
        else:
            joined.append((lower, upper))
    return joined
