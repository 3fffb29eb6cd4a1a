"""Projections and advice as people read them: on one basis, that of the stochastic runs."""

from collections.abc import Mapping

import pandas as pd


def is_stochastic(projections: pd.DataFrame) -> bool:
    """Not with `simulations = 0`, nor in a saved fit whose stochastic runs kept only SSB and catch."""
    return "f_simulated_median" in projections


def shown_projections(table: pd.DataFrame) -> pd.DataFrame:
    """With the stochastic runs' medians and intervals, if there are any, in place of the path without shocks."""
    if not is_stochastic(table):
        return table
    simulated = table.filter(like="_simulated_")
    return table.assign(**{n.replace("_simulated", "").removesuffix("_median"): simulated[n] for n in simulated})


def projection_basis(table: pd.DataFrame) -> str:
    if not is_stochastic(table):
        return "The path without future shocks, with 95% intervals by the delta method."
    return (
        "Medians and 95% intervals of the stochastic runs. The risk of overfishing is given "
        "for the rule followed exactly, and for its median catches set as quotas."
    )


def shown_advice(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The interim years and then those of advice."""
    table = pd.concat([tables[name] for name in ("advice_interim", "advice") if name in tables], ignore_index=True)
    table = table.rename(columns={"catch": "interim_catch"})
    columns = [
        "year",
        "interim_catch",
        "ofl",
        "abc",
        "f",
        "ssb",
        "ssb_lower",
        "ssb_upper",
        "ssb_over_b_spr",
        "p_overfishing",
    ]
    return table.filter([*columns, "p_overfishing_at_ofl_cv", "p_overfished"])
