"""Results in words and rounded numbers."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from butterfish_sca.results.criteria import criteria_of
from butterfish_sca.results.numbers import number


def formats(table: pd.DataFrame) -> dict[str, Any]:
    """For pandas to show a table by. Likelihoods are compared by their differences, and so keep their decimals."""
    exact = {name: _decimals(3) for name in ("nll", "nll_change", "aic", "delta_aic") if name in table}
    exact |= {name: _decimals(2) for name in table if name.startswith("p_")}
    return {"index": False, "float_format": number, "formatters": exact, "na_rep": ""}


def _decimals(count: int) -> Callable[[float], str]:
    return lambda value: "" if pd.isna(value) else f"{value:.{count}f}"


def posterior_lines(summary: Mapping[str, Any]) -> list[str]:
    if not (found := summary.get("posterior")):
        return []
    facts = (
        f"{found['chains']} chains of {found['draws']} draws, largest R-hat {found['max_r_hat'] or float('inf'):.3f}, "
        f"smallest effective size {found['min_ess']:.0f}, {found['divergences']} divergences"
    )
    if not found["converged"]:
        return [f"The posterior's chains are POOR ({facts}). Do not use its numbers."]
    lines = [f"The posterior's chains mixed ({facts})."]
    if found["p_overfished"] is not None:
        lines.append(
            f"By the posterior, the chance that the stock was overfished in {summary['status']['year']} is "
            f"{found['p_overfished']:.2f}, and that of overfishing is {found['p_overfishing']:.2f}."
        )
    return lines


def headline(summary: Mapping[str, Any]) -> list[str]:
    """Convergence and stock status in plain words."""
    facts = (
        f"nll {summary['nll']:.3f}, {summary['n_parameters']} parameters, largest gradient "
        f"{summary['max_gradient']:.1e}"
    )
    if not summary["converged"]:
        return [f"The fit did NOT converge ({facts}). Do not use its numbers for advice."]
    if "stocks" in summary:
        by_stock = (f"{name}: {' '.join(headline(own)[1:])}" for name, own in summary["stocks"].items())
        return [f"The joint fit converged ({facts}).", *by_stock]
    status = summary["status"]
    year = status["year"]
    unit = summary["units"]["biomass"]
    criteria = criteria_of(summary)
    lines = [f"The fit converged ({facts})."]
    if criteria.f_limit is None or criteria.b_target is None:
        lacking = criteria.limit_name if criteria.f_limit is None else criteria.target_name
        return [*lines, f"{lacking} can't be reached, so the stock's status is unknown."]

    def ratio(name: str) -> str:
        return (
            f"{number(status[name])} (95% interval {number(status[f'{name}_lower'])} to "
            f"{number(status[f'{name}_upper'])})"
        )

    return [
        *lines,
        f"In {year} the stock was {'' if status['overfished'] else 'not '}overfished, "
        f"and overfishing was {'' if status['overfishing'] else 'not '}occurring.",
        f"{criteria.limit_name} = {number(criteria.f_limit)}; F in {year} was {number(status['f'])}, a ratio of "
        f"{ratio(criteria.columns.f_ratio)}.",
        f"{criteria.target_name} = {number(criteria.b_target)} {unit}; SSB in {year} was {number(status['ssb'])} "
        f"{unit}, a ratio of {ratio(criteria.columns.ssb_ratio)}.",
    ]
