"""A data folder's tables of conditional age-at-length: the ages of the fish that were aged in each length class."""

import numpy as np

from butterfish_sca.data.lengths import Lengths
from butterfish_sca.data.tables.table import Table
from butterfish_sca.errors import bad_input

FEWEST_TO_TELL = 5  # rows or distinct lengths, from which to see a pattern in them; a judgement
ROUNDING = 0.1  # by how much a row of shares, or of percentages over 100, may miss 1; a judgement


def aged_fish(table: Table, ages: list[int]) -> np.ndarray:
    """How many fish each row counts as, [rows, ages]. A row with a sample size is scaled to it; an empty one is 0."""
    counts = np.nan_to_num(table.at_age(ages))
    totals = counts.sum(1)
    sizes = table["sample_size"]
    if _are_shares(counts[(totals > 0) & np.isnan(sizes)]):
        cause = "its rows are shares or percentages, and so need a sample_size: the number of fish aged in each"
        raise bad_input(table.label, "column 'sample_size'", cause)
    may_be_percent = np.isclose(totals, 100, atol=0.5) & np.isnan(sizes)
    if may_be_percent.any() and (totals[~may_be_percent] < 50).all():
        table.note(
            f"a row that sums to 100 counts as 100 fish, far more than the others ({table.lines_of(may_be_percent)}). "
            "If it holds percentages, give it a sample_size."
        )
    table.leave_out(totals == 0, "as they hold no fish")
    factor = np.where(np.isnan(sizes), 1.0, sizes / np.maximum(totals, 1e-300))
    return np.asarray(counts * factor[:, None])


def _are_shares(rows: np.ndarray) -> bool:
    """Whether most of these [rows, ages] sum to 1 and some have fractions, or many all sum to 100."""
    totals = rows.sum(1)
    most_sum_to_one = 2 * (np.abs(totals - 1) < ROUNDING).sum() > len(rows)
    all_sum_to_100 = len(rows) >= FEWEST_TO_TELL and (np.abs(totals / 100 - 1) < ROUNDING).all()
    return bool((most_sum_to_one and (rows % 1 > 0).any()) or all_sum_to_100)


def classes_of_rows(table: Table, lengths: Lengths | None, length_table: str) -> np.ndarray:
    """Each row's position among the length classes, [rows]. The rows are those of one fleet or survey.

    `lengths` is its length composition, and `length_table` names the table of that. As there, the first and the last
    class take in all lengths beyond them.
    """
    if lengths is None:
        raise table.fault(
            0, "length", f"ages at length go with a length composition, and {length_table} has none for this row"
        )
    edges = lengths.classes
    lower = table["length"]
    positions = np.maximum(np.searchsorted(edges, lower, side="right") - 1, 0)

    is_beyond = (lower < edges[0]) | (lower > edges[-1] + np.ptp(edges) / 2)
    if len(lower) >= FEWEST_TO_TELL and is_beyond.mean() > 0.5:
        cause = f"most lengths are beyond those of {length_table}, {edges[0]:g} to {edges[-1]:g}. Give both one unit"
        raise bad_input(table.label, "column 'length'", cause)
    ends = np.append(edges[1:], np.inf)[positions]
    table.refuse_any(table.upper_edges("length") > ends, "length", f"this class spans several of {length_table}")
    # Wider classes that are named by their lower edges show as an even stride through the narrower ones.
    gaps = np.diff(np.unique(positions))
    stride = np.gcd.reduce(gaps)
    if len(gaps) >= FEWEST_TO_TELL - 1 and stride > 1:
        cause = f"its classes are {stride} times as wide as those of {length_table}. Give both the same classes"
        raise bad_input(table.label, "column 'length'", cause)
    is_within = ~np.isin(lower, edges)
    if is_within.any():
        table.note(
            f"a length that is no class of {length_table} joins the one that holds it ({table.lines_of(is_within)})."
        )
    return np.asarray(positions)
