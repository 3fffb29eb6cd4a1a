"""What an age and a length mean, in the estimators and in the fit alike. docs/conventions.md tells users the same.

- An age is the number of times that a fish has passed 1 January. Growth follows that age plus the part of the year.
- A length class is named by its lower edge. Its fish are taken to have the length of its middle.
- The oldest age is a plus group. It holds older fish too, which are longer.
"""

import numpy as np

MID_YEAR = 0.5  # the part of the year at which a catch is taken, and a survey of the year's mean


def part_of_year(month: np.ndarray | float) -> np.ndarray:
    """The share of the year that has passed by a month.

    Month 1 is 1 January, and month 7.5 the middle of July. Month −1 stands for the whole year.
    """
    return np.where(np.equal(month, -1), MID_YEAR, (np.asarray(month) - 1) / 12)


def lower_edge(length: np.ndarray, class_width: float) -> np.ndarray:
    """The lower edge of the class that each length is in. Classes start at multiples of their width."""
    widths_below = np.floor(length / class_width + 1e-9)  # the margin puts 0.3 in the class 0.3 of width 0.1
    return np.round(class_width * widths_below, 9)


def class_middle(lower: np.ndarray, class_width: np.ndarray | float) -> np.ndarray:
    return np.asarray(lower + class_width / 2)
