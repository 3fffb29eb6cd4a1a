"""Results in words and rounded numbers."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd


def number(value: float | None) -> str:
    """Three significant digits, or whole numbers from a hundred up."""
    if value is None or pd.isna(value):
        return "n/a"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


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
    status, points = summary["status"], summary["reference_points"]
    percent, unit, year = f"{summary['spr_percent']:g}%", summary["units"]["biomass"], status["year"]
    lines = [f"The fit converged ({facts})."]
    if points["f_spr"] is None:
        return [*lines, f"F{percent} can't be reached, so the stock's status is unknown."]

    def ratio(name: str) -> str:
        return (
            f"{number(status[name])} (95% interval {number(status[f'{name}_lower'])} to "
            f"{number(status[f'{name}_upper'])})"
        )

    return [
        *lines,
        f"In {year} the stock was {'' if status['overfished'] else 'not '}overfished, "
        f"and overfishing was {'' if status['overfishing'] else 'not '}occurring.",
        f"F{percent} = {number(points['f_spr'])}; F in {year} was {number(status['f'])}, a ratio of "
        f"{ratio('f_over_f_spr')}.",
        f"B{percent} = {number(points['b_spr'])} {unit}; SSB in {year} was {number(status['ssb'])} {unit}, "
        f"a ratio of {ratio('ssb_over_b_spr')}.",
    ]
