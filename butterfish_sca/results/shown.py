"""Projections and advice as people read them: on one basis, that of the stochastic runs."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from butterfish_sca.results.criteria import BY_COUNCIL, BY_SPR, status_columns_in

DECISIONS = (
    "Each run's ABC taken, with each run as the truth: the mean ABC, the highest yearly risk of overfishing, and the "
    "stock in the last year of advice. decision_table.csv has every year."
)


def shown_status(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the council's limit, target and ratios, if it has them, in the places of those by SPR."""
    if status_columns_in(table) == BY_SPR:
        return table
    councils_name = dict(zip(BY_SPR, BY_COUNCIL, strict=True))
    order = [councils_name.get(name, name) for name in table]
    return table.filter(list(dict.fromkeys(order)))


def is_stochastic(projections: pd.DataFrame) -> bool:
    """Whether the table has stochastic runs. It hasn't with `simulations = 0`, nor if they kept only SSB and catch."""
    return "f_simulated_median" in projections


def shown_projections(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the stochastic runs' medians and intervals, if any, in place of the path without shocks."""
    if not is_stochastic(table):
        return table
    replacements = {}
    for name in table.filter(like="_simulated_"):
        plain_name = name.replace("_simulated", "").removesuffix("_median")
        replacements[plain_name] = table[name]
    return table.assign(**replacements)


def projection_basis(table: pd.DataFrame, summary: Mapping[str, Any]) -> str:
    """Lines on what the projections assume, and what their numbers are. Earlier releases didn't save the former."""
    numbers = "The path without future shocks, with 95% intervals by the delta method."
    if is_stochastic(table):
        numbers = (
            "Medians and 95% intervals of the stochastic runs. The risk of overfishing is given "
            "for the rule followed exactly, and for its median catches set as quotas."
        )
    return f"{summary['projection_basis']}\n{numbers}" if "projection_basis" in summary else numbers


def leaves_out_discards(summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> bool:
    """Whether a fit's advice is of landings alone, though it has discards. Earlier releases never counted them."""
    has_fitted_discards = "totals" in tables and bool((tables["totals"]["kind"] == "discards").any())
    return bool(summary.get("advice_leaves_out_discards", has_fitted_discards))


def shown_decisions(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each pair of runs: the mean ABC, the highest yearly risk of overfishing, and the last year's stock."""
    by_pair = table.groupby(["abc_run", "true_run"], sort=False)
    return by_pair.agg(
        abc=("abc", "mean"),
        p_overfishing=("p_overfishing", "max"),
        ssb=("ssb", "last"),
        ssb_over_b_target=("ssb_over_b_target", "last"),
        p_overfished=("p_overfished", "last"),
    ).reset_index()


def shown_advice(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One table of the interim years and then those of advice, with the columns that people read."""
    table = pd.concat([tables[name] for name in ("advice_interim", "advice") if name in tables], ignore_index=True)
    table = table.rename(columns={"catch": "interim_catch"})
    columns = ["run", "year", "interim_catch", "ofl", "abc"]
    if "discards" in table and table["discards"].any():
        columns += ["landings", "discards"]
    columns += ["f", "ssb", "ssb_lower", "ssb_upper", status_columns_in(table).ssb_ratio]
    columns += ["p_overfishing", "p_overfishing_at_ofl_cv", "p_overfished"]
    return table.filter(columns)


SYSTEM_POINTS = {
    "recent_f": "All at their recent F",
    "unfished": "None fished",
    "share": "All at their shares",
    "most_yield": "Most total yield",
    "unfished_others_recent": "It alone unfished",
    "share_others_recent": "It alone at its share",
}


def shown_system_points(table: pd.DataFrame) -> pd.DataFrame:
    """With each point in words."""
    return table.assign(point=table["point"].map(SYSTEM_POINTS))
