"""A data folder's tables of conditional age-at-length: the ages of the fish that were aged in each length class."""

import numpy as np

from butterfish_sca.data.lengths import Lengths
from butterfish_sca.data.tables.table import Table
from butterfish_sca.errors import bad_input

FEWEST_TO_TELL = 5  # distinct lengths, from which to tell that classes are wider than those of the length table


def aged_fish(table: Table, ages: list[int]) -> np.ndarray:
    """[rows, ages]: how many fish each row counts as. A row with a sample size is scaled to it."""
    counts = np.nan_to_num(table.at_age(ages))
    totals = counts.sum(1)
    sizes = table["sample_size"]
    are_shares = np.allclose(totals[totals > 0], 1, atol=0.02) and (counts % 1 > 0).any()
    if are_shares and np.isnan(sizes[totals > 0]).any():
        cause = "its rows are shares, and so need a sample_size: the number of fish that were aged in each"
        raise bad_input(table.label, "column 'sample_size'", cause)
    table.leave_out(totals == 0, "as they hold no fish")
    factor = np.where(np.isnan(sizes), 1.0, sizes / np.maximum(totals, 1e-300))
    return np.asarray(counts * factor[:, None])


def classes_of_rows(table: Table, lengths: Lengths | None, of_lengths: str) -> np.ndarray:
    """[rows]: each one's position among the classes of its owner's `lengths`, which are in the table `of_lengths`."""
    if lengths is None:
        raise table.fault(
            0, "length", f"ages at length go with a length composition, and {of_lengths} has none for this row"
        )
    edges = lengths.classes
    lower = table["length"]
    positions = np.maximum(np.searchsorted(edges, lower, side="right") - 1, 0)

    ends = np.append(edges[1:], np.inf)[positions]
    table.refuse_any(table.upper_edges("length") > ends, "length", f"this class spans several of {of_lengths}")
    gaps = np.diff(np.unique(positions))
    if len(gaps) >= FEWEST_TO_TELL - 1 and np.gcd.reduce(gaps) > 1:
        cause = (
            f"its classes are {np.gcd.reduce(gaps)} times as wide as those of {of_lengths}. Give both the same classes"
        )
        raise bad_input(table.label, "column 'length'", cause)
    is_within = ~np.isin(lower, edges)
    if is_within.any():
        table.note(
            f"a length that is no class of {of_lengths} joins the one that holds it ({table.lines_of(is_within)})."
        )
    return np.asarray(positions)
