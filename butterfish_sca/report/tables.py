"""The tables of report.html: which are shown, with what captions, titles and rounding."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from butterfish_sca.report.catalogue import FITS, SYSTEM
from butterfish_sca.results.criteria import criteria_sentence, has_criteria, percent_of
from butterfish_sca.results.fit import overfished_below
from butterfish_sca.results.numbers import number
from butterfish_sca.results.shown import (
    DECISIONS,
    projection_basis,
    shown_advice,
    shown_decisions,
    shown_projections,
    shown_status,
    shown_system_points,
)


class TableSpec(NamedTuple):
    section: str  # its heading in the report
    caption: str  # if empty, it comes from the result's summary
    columns: str = ""  # a pattern for those that are shown; if empty, all are
    is_folded: bool = False  # whether the reader must click to see it


class ShownTable(NamedTuple):
    """A table as page.html takes it."""

    caption: str
    is_folded: bool
    heads: list[tuple[str, bool]]  # each column's title, and whether it holds text
    rows: list[list[str]]


# By the name of the result's table, in the report's order.
TABLES = {
    "comparison": TableSpec(
        "Comparison",
        "The runs. AIC differences are given only within a group of the same data and composition likelihoods.",
        columns="^(run|converged|nll|n_parameters|aic_group|delta_aic|rho_ssb|rho_f|peels|[fb]_spr|f_limit|b_target|"
        "year|.*_over_._(spr|limit|target))$",
    ),
    "bridge_steps": TableSpec(
        "Bridge",
        "Each step adds one change to those above it, so their order matters. Values are of the last year "
        "that both assessments have. Status is against each step's own reference points.",
        columns="^(step|converged|last_year|(ssb|f|recruitment)(_change_percent)?|.*_over_.*)$",
    ),
    "catchability": TableSpec("Selectivity and catchability", "Catchability in the last year, with 95% intervals."),
    "diet_fit": TableSpec("Predation", "The diets, observed and predicted", is_folded=True),
    "suitability": TableSpec("Predation", "Suitability; by size, it is the mean of the years", is_folded=True),
    "system_points": TableSpec(
        SYSTEM, "", columns="^(stock|point|(f|ssb)(_lower|_upper)?|yield|ssb_over_unfished|other_stocks)$"
    ),
    "timeseries": TableSpec(
        "Stock history",
        "The series, with CVs",
        columns="^(year|(ssb|f|recruitment|m2)(_cv)?|biomass|catch)$",
        is_folded=True,
    ),
    "rmse": TableSpec(FITS, "Root mean square of the totals' standardised residuals. Near 1, the CVs suit the fit."),
    "likelihood": TableSpec(FITS, "The likelihood's parts", is_folded=True),
    "optima": TableSpec(FITS, "The optima that the search found, with the last year's values", is_folded=True),
    "osa_summary": TableSpec("One-step-ahead residuals", "Mean and deviation by source", is_folded=True),
    "reference_points": TableSpec(
        "Reference points", "Estimates with 95% intervals. One that doesn't exist, as Fmax often doesn't, is left out."
    ),
    "mohns_rho": TableSpec("Retrospective", "Mohn's rho, and the last year's estimates divided by 1 + rho."),
    "posterior_reference_points": TableSpec("Posterior", "Reference points: medians and 95% intervals."),
    "posterior_parameters": TableSpec(
        "Posterior",
        "The parameters and their priors, beside the mode under Laplace's approximation and the fit's estimate",
        columns="^(name|median|lower|upper|laplace|estimate|prior)$",
        is_folded=True,
    ),
    "projection_scenarios": TableSpec(
        "Projections",
        "The scenarios. A stock is rebuilt once SSB is at its target with a probability of a half, or of the "
        "scenario's goal; the soonest year is with no fishing. A blank is beyond the projection.",
    ),
    "projections": TableSpec(
        "Projections",
        "",
        columns="^(scenario|year|(ssb|catch)(_lower|_upper)?|f|discards|m2|consumption|p_over.*|p_rebuilt)$",
    ),
    "projected_by_fleet": TableSpec("Projections", "Medians by fleet", is_folded=True),
    "advice": TableSpec("Catch advice", ""),
    "decision_table": TableSpec("Catch advice", DECISIONS),
    "self_test": TableSpec(
        "Simulation test", "Relative errors over all years of the simulated data, and the coverage of 95% intervals."
    ),
    "profile": TableSpec("Likelihood profile", "The profile's fits", is_folded=True),
    "hindcast_mase": TableSpec("Hindcast", "MASE by survey and horizon", is_folded=True),
    "reweighting": TableSpec(
        "Data weighting", "Multipliers measured before and after reweighting. Near 1, the weights suit the fit."
    ),
    "parameters": TableSpec("Parameters", "On their natural scale, with standard errors and 95% intervals."),
}
# In these, the first column holds names such as f_spr, which get their titles too.
_OF_NAMED_QUANTITIES = ("reference_points", "posterior_reference_points", "mohns_rho", "self_test")

# The titles that can't be made from a name's own words.
_TITLES = {
    "f_over_f_spr": "F / F{percent}",
    "ssb_over_b_spr": "SSB / B{percent}",
    "f_over_f_limit": "F / its limit",
    "ssb_over_b_target": "SSB / its target",
    "ssb_over_unfished": "SSB / unfished",
    "abc_run": "The ABC of",
    "true_run": "The truth",
    "f_limit": "Limit F",
    "b_target": "Target SSB",
    "f_spr": "F{percent}",
    "b_spr": "B{percent}",
    "yield_spr": "Yield at F{percent}",
    "outside_90_interval": "Outside the 90% interval",
    "f_msy": "FMSY",
    "b_msy": "BMSY",
    "msy": "MSY",
    "delta_aic": "ΔAIC",
    "n_parameters": "Parameters",
    "nll": "nll",
    "n": "n",
    "p_overfishing": "P(overfishing)",
    "p_overfished": "P(overfished)",
    "p_overfishing_as_quota": "P(overfishing) as a quota",
    "p_overfishing_at_ofl_cv": "P(overfishing) at the OFL's CV",
    "p_rebuilt": "P(rebuilt)",
    "rho_ssb": "Rho of SSB",
    "rho_f": "Rho of F",
    "q": "q",
    "q_lower": "Lower",
    "q_upper": "Upper",
    "q_cv": "CV",
    "ssb_change_percent": "Change (%)",
    "f_change_percent": "Change (%)",
    "recruitment_change_percent": "Change (%)",
}
_IN_CAPITALS = {"ssb", "f", "cv", "se", "sd", "m2", "aic", "rmse", "mase", "ofl", "abc"}
_IN_BIOMASS = re.compile(
    r"(ssb|biomass|yield|catch|interim_catch|landings|discards|consumption|ofl|abc|b_spr|b_target)(_lower|_upper)?"
)
# The names of further reference points, such as b_spr_30 and yield_0.1.
_FURTHER_POINT = re.compile(r"(?P<quantity>f|b|yield)_(?P<rate>spr_[\d.e-]+|0\.1|max|two_thirds_m)")
_FURTHER_RATES = {"0.1": "F0.1", "max": "Fmax", "two_thirds_m": "F = 2M/3"}


def shown_table(name: str, tables: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]) -> ShownTable:
    """The table of this name, as people read it."""
    spec = TABLES[name]
    percent = percent_of(summary)
    table = _rows_to_show(name, tables)
    if spec.columns:
        table = table.filter(regex=spec.columns)
    table = table.dropna(axis="columns", how="all")
    if name in _OF_NAMED_QUANTITIES:
        first_column = table.columns[0]
        table = table.assign(**{first_column: [_title(quantity, percent) for quantity in table[first_column]]})

    heads = []
    for column in table:
        unit = "" if name == "profile" else _unit(column, summary)
        holds_text = isinstance(table[column].iloc[0], str)
        heads.append((_title(column, percent) + unit, holds_text))
    rows = []
    for row in table.to_dict("records"):
        rows.append([_cell(column, value) for column, value in row.items()])
    return ShownTable(_caption(name, tables, summary), spec.is_folded, heads, rows)


def _rows_to_show(name: str, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    table = tables[name]
    if name == "projections":
        return shown_projections(table)
    if name == "advice":
        return shown_advice(tables)
    if name == "system_points":
        return shown_system_points(table)
    if name == "decision_table":
        return shown_decisions(table)
    if name in ("comparison", "bridge_steps"):
        return shown_status(table)
    if name == "catchability":
        return table.groupby("source", sort=False).tail(1).drop(columns="year")
    if name.endswith("reference_points"):
        estimates = table.iloc[:, 1]
        return table[estimates.notna()]
    return table


def _caption(name: str, tables: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]) -> str:
    caption = TABLES[name].caption
    if name == "projections":
        return projection_basis(tables[name], summary)
    if name == "advice":
        return summary["advice_basis"]
    if name == "system_points":
        return summary["system_points_basis"]
    if name == "self_test":
        counts = summary["self_test"]
        return f"{counts['converged']} of {counts['replicates']} replicates converged. {caption}"
    if name == "reference_points":
        return " ".join([caption, *_basis_of_reference_points(summary)])
    return caption


def _basis_of_reference_points(summary: Mapping[str, Any]) -> list[str]:
    """Sentences on the limit, the target and the years behind them, as far as the method has those."""
    sentences = []
    if has_criteria(summary):
        sentences.append(criteria_sentence(summary))
        sentences.append(f"SSB below {overfished_below(summary):g} times the target is overfished.")
    if "average_years" in summary and "recruitment_years" in summary:
        average_years = "-".join(map(str, summary["average_years"]))
        recruitment_years = "-".join(map(str, summary["recruitment_years"]))
        units = summary["units"]
        sentences.append(
            f"They use the averages of {average_years} and the recruitment of {recruitment_years}; biomass and yield "
            f"are in {units['biomass']}, and recruitment in {units['numbers']}."
        )
    return sentences


def _title(name: str, percent: str) -> str:
    """The title for a column or a quantity of this name. `percent` is that of F%SPR, such as "40%"."""
    further_point = _FURTHER_POINT.fullmatch(name)
    if further_point:
        rate = further_point["rate"]
        f = _FURTHER_RATES.get(rate, f"F{rate.removeprefix('spr_')}%")
        return {"f": f, "b": f"SSB at {f}", "yield": f"Yield at {f}"}[further_point["quantity"]]
    if name in _TITLES:
        return _TITLES[name].format(percent=percent)
    text = " ".join(word.upper() if word in _IN_CAPITALS else word for word in name.split("_"))
    return text[:1].upper() + text[1:]


def _unit(column: str, summary: Mapping[str, Any]) -> str:
    """A column's unit in brackets, to follow its title; or nothing, if it has none."""
    units = summary.get("units") or {}
    unit = None
    if column in ("f", "m2"):
        unit = "per year"
    elif column == "recruitment":
        unit = units.get("numbers")
    elif _IN_BIOMASS.fullmatch(column):
        unit = units.get("biomass")
    return f" ({unit})" if unit else ""


def _cell(column: str, value: Any) -> str:
    """A value as text, rounded to suit its column."""
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if column.startswith("p_"):
        return f"{value:.2f}"
    if column.endswith("_change_percent"):
        return f"{value:+.1f}"
    if column in ("year", "aic_group") or column.endswith("year_rebuilt") or isinstance(value, int):
        return f"{value:.0f}"
    if column in ("nll", "aic", "delta_aic", "nll_change"):
        return f"{value:.2f}"
    return number(value)
