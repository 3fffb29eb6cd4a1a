"""A survey's catch at length: each tow's measured fish, raised to its whole catch."""

import numpy as np
import pandas as pd

from butterfish_sca.data.tables.cell_types import CODE, NAME, YEAR
from butterfish_sca.data.tables.classes import class_label
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.data.tables.table import Table
from butterfish_sca.data.text import listed
from butterfish_sca.errors import bad_input
from butterfish_sca.estimators.biology.fish import COUNT, LENGTH, OTHER_NAMES, RecordedLengths, fish_counts
from butterfish_sca.estimators.raw import among, labels
from butterfish_sca.estimators.survey.design import STRATUM, SURVEY_YEAR, TOW

TOW_LENGTHS = Schema(
    {"year": YEAR, "stratum": CODE, "tow": CODE, "length": LENGTH}, {"survey": NAME, **COUNT}, other_names=OTHER_NAMES
)


def catch_at_length(table: Table, tows: pd.DataFrame, design: pd.DataFrame) -> pd.DataFrame:
    """The catch at length, in rows as `stratified` takes them: with the fish as `value`, and its `square`.

    A tow that measured none of its fish takes the lengths of its stratum, or else of its year.
    """
    positive = tows[tows["number"] > 0]
    shares = _shares_at_length(table, tows, positive)
    measured = shares.merge(positive)
    measured["value"] = measured["share_at_length"] * measured["number"]
    measured["square"] = measured["value"] ** 2
    unmeasured = positive[~among(positive, shares, TOW)]
    if unmeasured.empty:
        return measured
    table.files.note(
        f"{len(unmeasured)} tows measured none of their fish, and take their stratum's lengths, or else their year's."
    )

    # Tows that borrow the same lengths are added up first, so that memory doesn't grow with tows times classes.
    unmeasured = unmeasured.assign(square=unmeasured["number"] ** 2)
    waiting = unmeasured.groupby([*STRATUM, "vessel"], as_index=False)[["number", "square"]].sum()
    weighted = measured.merge(design)
    weighted["value"] *= weighted["share"] / weighted["n"]
    parts = [measured]
    for keys in (STRATUM, SURVEY_YEAR):
        at_length = weighted.groupby([*keys, "length"])["value"].sum()
        lent = (at_length / at_length.groupby(keys).transform("sum")).rename("share_at_length").reset_index()
        borrowed = waiting.merge(lent)
        borrowed["value"] = borrowed["share_at_length"] * borrowed["number"]
        borrowed["square"] *= borrowed["share_at_length"] ** 2
        parts.append(borrowed)
        waiting = waiting[~among(waiting, lent, keys)]
    if len(waiting):
        years = listed(waiting[SURVEY_YEAR].drop_duplicates().itertuples(index=False))
        table.files.note(f"These have no lengths at all: {years}.")
    return pd.concat(parts, ignore_index=True)


def _lengths_or_classes(table: Table) -> np.ndarray:
    """Each row's length. If any is written as a class, all are labels such as [10,15), so that a key has both edges."""
    lengths = RecordedLengths.of(table)
    if not lengths.written_classes:
        return lengths.lower
    edges = zip(lengths.lower, lengths.upper, strict=True)
    return np.array([None if np.isnan(lower) else class_label(lower, upper) for lower, upper in edges])


def shortest_first(at_length: pd.DataFrame) -> pd.DataFrame:
    """The table sorted by survey, year and length. As texts, [10,15) would come before [5,10)."""
    lower_edges = at_length["length"]
    if not pd.api.types.is_numeric_dtype(lower_edges):
        lower_edges = lower_edges.str.extract(r"([0-9.]+)")[0].astype(float)
    order = at_length.assign(length=lower_edges).sort_values([*SURVEY_YEAR, "length"]).index
    return at_length.loc[order].reset_index(drop=True)


def _shares_at_length(table: Table, tows: pd.DataFrame, positive: pd.DataFrame) -> pd.DataFrame:
    """Each measured tow's `share_at_length`."""
    if "survey" not in table and tows["survey"].nunique() > 1:
        raise bad_input(table.label, "header", "no column for 'survey', and the tows are of several")
    fish = pd.DataFrame(
        {
            "survey": labels(table, "survey", tows["survey"].iloc[0], like=tows["survey"]),
            "year": table["year"],
            "stratum": table.matching("stratum", tows["stratum"], refusal=None),
            "tow": table.matching("tow", tows["tow"], refusal=None),
            "length": _lengths_or_classes(table),
            "count": fish_counts(table),
        }
    )
    is_measured = fish["length"].notna() & (fish["count"] > 0)
    table.leave_out(fish["length"].isna() | fish["count"].isna(), "as they have no length or no number of fish")
    table.refuse_any(is_measured & ~among(fish, positive, TOW), "tow", "no such tow caught any")
    counts = fish[is_measured].groupby([*TOW, "length"])["count"].sum()
    return (counts / counts.groupby(TOW).transform("sum")).rename("share_at_length").reset_index()
