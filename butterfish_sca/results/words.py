"""Results in words and rounded numbers."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from butterfish_sca.results.criteria import criteria_of, has_criteria
from butterfish_sca.results.numbers import number


def formats(table: pd.DataFrame) -> dict[str, Any]:
    """The options with which pandas is to show this table."""
    formatters = {}
    for name in table:
        if name in ("nll", "nll_change", "aic", "delta_aic"):  # compared by their differences, so decimals matter
            formatters[name] = _with_decimals(3)
        elif name.startswith("p_"):
            formatters[name] = _with_decimals(2)
    return {"index": False, "float_format": number, "formatters": formatters, "na_rep": ""}


def _with_decimals(count: int) -> Callable[[float], str]:
    return lambda value: "" if pd.isna(value) else f"{value:.{count}f}"


def posterior_lines(summary: Mapping[str, Any]) -> list[str]:
    """Sentences on how the posterior's chains mixed, and on the status that they give. There are none without one."""
    posterior = summary.get("posterior")
    if not posterior:
        return []
    r_hat = posterior["max_r_hat"] or math.inf
    facts = (
        f"{posterior['chains']} chains of {posterior['draws']} draws, largest R-hat {r_hat:.3f}, "
        f"smallest effective size {posterior['min_ess']:.0f}, {posterior['divergences']} divergences"
    )
    if not posterior["converged"]:
        return [f"The posterior's chains are POOR ({facts}). Do not use its numbers."]
    lines = [f"The posterior's chains mixed ({facts})."]
    for name, of_stock in summary.get("stocks", {"the stock": summary}).items():
        risks = of_stock["posterior"]
        if risks["p_overfished"] is not None:
            lines.append(
                f"By the posterior, the chance that {name} was overfished in {of_stock['status']['year']} is "
                f"{risks['p_overfished']:.2f}, and that of overfishing is {risks['p_overfishing']:.2f}."
            )
    return lines


def headline(summary: Mapping[str, Any]) -> list[str]:
    """Sentences on a fit: first whether it converged, and then, if it did, the stock's status."""
    facts = _facts_of_the_fit(summary)
    if not summary["converged"]:
        return [f"The fit did NOT converge{facts}. Do not use its numbers for advice."]
    if "stocks" not in summary:
        return [f"The fit converged{facts}.", *_status_lines(summary)]
    lines = [f"The joint fit converged{facts}."]
    for name, stock_summary in summary["stocks"].items():
        _, *status_lines = headline(stock_summary)
        lines.append(f"{name}: {' '.join(status_lines)}")
    return lines


def _facts_of_the_fit(summary: Mapping[str, Any]) -> str:
    """Those of the nll, the number of parameters and the gradient that the method has, in brackets."""
    wordings = {"nll": "nll {:.3f}", "n_parameters": "{} parameters", "max_gradient": "largest gradient {:.1e}"}
    facts = []
    for key, wording in wordings.items():
        value = summary.get(key)
        # In a failed fit, NaN is a result. In one that converged, it can only mean that there is no such thing.
        is_lacking = value is None or (summary["converged"] and math.isnan(value))
        if not is_lacking:
            facts.append(wording.format(value))
    return f" ({', '.join(facts)})" if facts else ""


def _status_lines(summary: Mapping[str, Any]) -> list[str]:
    """Sentences on the last year's SSB and F, against their reference points if there are any."""
    status = summary["status"]
    year = status["year"]
    unit = summary["units"]["biomass"]
    if not has_criteria(summary):
        return [
            f"In {year}, SSB was {number(status['ssb'])} {unit} and F was {number(status['f'])}.",
            "This fit doesn't have both a limit F and a target SSB, so the stock's status is unknown.",
        ]
    criteria = criteria_of(summary)
    if criteria.f_limit is None or criteria.b_target is None:
        unreachable = criteria.limit_name if criteria.f_limit is None else criteria.target_name
        return [f"{unreachable} can't be reached, so the stock's status is unknown."]

    lines = []
    if "overfished" in status and "overfishing" in status:
        overfished = "overfished" if status["overfished"] else "not overfished"
        occurring = "occurring" if status["overfishing"] else "not occurring"
        lines.append(f"In {year} the stock was {overfished}, and overfishing was {occurring}.")
    lines.append(
        f"{criteria.limit_name} = {number(criteria.f_limit)}; F in {year} was {number(status['f'])}"
        f"{_ratio_clause(status, criteria.columns.f_ratio)}."
    )
    lines.append(
        f"{criteria.target_name} = {number(criteria.b_target)} {unit}; SSB in {year} was {number(status['ssb'])} {unit}"
        f"{_ratio_clause(status, criteria.columns.ssb_ratio)}."
    )
    return lines


def _ratio_clause(status: Mapping[str, Any], name: str) -> str:
    """The end of a sentence, which gives this ratio and its interval, as far as the status has them."""
    if name not in status:
        return ""
    clause = f", a ratio of {number(status[name])}"
    if f"{name}_lower" in status:
        clause += f" (95% interval {number(status[f'{name}_lower'])} to {number(status[f'{name}_upper'])})"
    return clause
