"""report.html: one file that works offline."""

import base64
import re
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd

from butterfish_sca.config.run import toml_text
from butterfish_sca.data.text import spans
from butterfish_sca.report.figures import FITS, MODEL, Entry
from butterfish_sca.report.statement import statement
from butterfish_sca.results.criteria import columns_in, criteria_sentence
from butterfish_sca.results.fit import Fit, Study, origin, overfished_below, stocks_of
from butterfish_sca.results.numbers import number
from butterfish_sca.results.shown import (
    DECISIONS,
    projection_basis,
    shown_advice,
    shown_decisions,
    shown_projections,
    shown_status,
)
from butterfish_sca.results.words import headline, posterior_lines

Figures = Mapping[str, tuple[Entry, bytes]]
# Section, caption, the columns shown (a pattern; all if empty), and whether it starts folded.
_TABLES = {
    "comparison": (
        "Comparison",
        "The runs. AIC differences are given only within a group of the same data and composition likelihoods.",
        "^(run|converged|nll|n_parameters|aic_group|delta_aic|rho_ssb|rho_f|peels|[fb]_spr|f_limit|b_target|year|"
        ".*_over_._(spr|limit|target))$",
        False,
    ),
    "bridge_steps": (
        "Bridge",
        "Each step adds one change to those above it, so their order matters. Values are of the last year that both "
        "assessments have. Status is against each step's own reference points.",
        "^(step|converged|last_year|(ssb|f|recruitment)(_change_percent)?|.*_over_.*)$",
        False,
    ),
    "catchability": ("Selectivity and catchability", "Catchability in the last year, with 95% intervals.", "", False),
    "diet_fit": ("Predation", "The diets, observed and predicted", "", True),
    "suitability": ("Predation", "Suitability; by size, it is the mean of the years", "", True),
    "timeseries": (
        "Stock history",
        "The series, with CVs",
        "^(year|(ssb|f|recruitment|m2)(_cv)?|biomass|catch)$",
        True,
    ),
    "rmse": (FITS, "Root mean square of the totals' standardised residuals. Near 1, the CVs suit the fit.", "", False),
    "likelihood": (FITS, "The likelihood's parts", "", True),
    "optima": (FITS, "The optima that the search found, with the last year's values", "", True),
    "osa_summary": ("One-step-ahead residuals", "Mean and deviation by source", "", True),
    "reference_points": (
        "Reference points",
        "Estimates with 95% intervals. One that doesn't exist, as Fmax often doesn't, is left out.",
        "",
        False,
    ),
    "mohns_rho": ("Retrospective", "Mohn's rho, and the last year's estimates divided by 1 + rho.", "", False),
    "posterior_reference_points": ("Posterior", "Reference points: medians and 95% intervals.", "", False),
    "posterior_parameters": (
        "Posterior",
        "The parameters and their priors, beside the mode under Laplace's approximation and the fit's estimate",
        "^(name|median|lower|upper|laplace|estimate|prior)$",
        True,
    ),
    "projection_scenarios": (
        "Projections",
        "The scenarios. A stock is rebuilt once SSB is at its target with a probability of a half, or of the "
        "scenario's goal; the soonest year is with no fishing. A blank is beyond the projection.",
        "",
        False,
    ),
    "projections": (
        "Projections",
        "",
        "^(scenario|year|(ssb|catch)(_lower|_upper)?|f|discards|m2|consumption|p_over.*|p_rebuilt)$",
        False,
    ),
    "projected_by_fleet": ("Projections", "Medians by fleet", "", True),
    "advice": ("Catch advice", "", "", False),
    "decision_table": ("Catch advice", DECISIONS, "", False),
    "self_test": (
        "Simulation test",
        "Relative errors over all years of the simulated data, and the coverage of 95% intervals.",
        "",
        False,
    ),
    "profile": ("Likelihood profile", "The profile's fits", "", True),
    "hindcast_mase": ("Hindcast", "MASE by survey and horizon", "", True),
    "reweighting": (
        "Data weighting",
        "Multipliers measured before and after reweighting. Near 1, the weights suit the fit.",
        "",
        False,
    ),
    "parameters": ("Parameters", "On their natural scale, with standard errors and 95% intervals.", "", False),
}
_WORDS = {
    "f_over_f_spr": "F / F{p}",
    "ssb_over_b_spr": "SSB / B{p}",
    "f_over_f_limit": "F / its limit",
    "ssb_over_b_target": "SSB / its target",
    "abc_run": "The ABC of",
    "true_run": "The truth",
    "f_limit": "Limit F",
    "b_target": "Target SSB",
    "f_spr": "F{p}",
    "b_spr": "B{p}",
    "yield_spr": "Yield at F{p}",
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
    **{f"q_{name}": name.capitalize() for name in ("lower", "upper")},
    "q_cv": "CV",
    **{f"{name}_change_percent": "Change (%)" for name in ("ssb", "f", "recruitment")},
}
_CAPITALS = {"ssb", "f", "cv", "se", "sd", "m2", "aic", "rmse", "mase", "ofl", "abc"}
_IN_BIOMASS = re.compile(
    r"(ssb|biomass|catch|interim_catch|landings|discards|consumption|ofl|abc|b_spr|b_target)(_lower|_upper)?"
)
_FURTHER_POINT = re.compile(r"(f|b|yield)_(spr_[\d.e-]+|0\.1|max|two_thirds_m)")


def _title(name: str, percent: str) -> str:
    if found := _FURTHER_POINT.fullmatch(name):
        f = {"0.1": "F0.1", "max": "Fmax", "two_thirds_m": "F = 2M/3"}.get(found[2], f"F{found[2][4:]}%")
        return {"f": f, "b": f"SSB at {f}", "yield": f"Yield at {f}"}[found[1]]
    text = " ".join(word.upper() if word in _CAPITALS else word for word in name.split("_"))
    return _WORDS[name].format(p=percent) if name in _WORDS else text[:1].upper() + text[1:]


def _unit(column: str, summary: Mapping[str, Any]) -> str:
    units = summary.get("units") or {}
    unit = units.get("biomass") if _IN_BIOMASS.fullmatch(column) else None
    unit = {"recruitment": units.get("numbers"), "f": "per year", "m2": "per year"}.get(column, unit)
    return f" ({unit})" if unit else ""


def _cell(column: str, value: Any) -> str:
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
    return f"{value:.2f}" if column in ("nll", "aic", "delta_aic", "nll_change") else number(value)


def _table(name: str, tables: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]) -> dict[str, Any]:
    (_, caption, pattern, folded), frame = _TABLES[name], tables[name]
    if name == "projections":
        caption, frame = projection_basis(frame, summary), shown_projections(frame)
    if name in ("comparison", "bridge_steps"):
        frame = shown_status(frame)
    if name == "decision_table":
        frame = shown_decisions(frame)
    if name == "catchability":
        frame = frame.groupby("source", sort=False).tail(1).drop(columns="year")
    if name == "advice":
        caption, frame = summary["advice_basis"], shown_advice(tables)
    if name.endswith("reference_points"):
        frame = frame[frame.iloc[:, 1].notna()]
    frame, percent = (
        frame.filter(regex=pattern) if pattern else frame,
        f"{summary['spr_percent']:g}%" if "spr_percent" in summary else "%SPR",
    )
    frame = frame.dropna(axis="columns", how="all")
    if name == "reference_points":
        periods = ["-".join(map(str, summary[key])) for key in ("average_years", "recruitment_years")]
        units = summary["units"]
        caption += (
            f" {criteria_sentence(summary)} SSB below {overfished_below(summary):g} times the target is overfished."
            f" They use the averages of {periods[0]} and the recruitment of {periods[1]}; biomass and yield are in "
            f"{units['biomass']}, and recruitment in {units['numbers']}."
        )
    if name == "self_test":
        caption = (
            f"{summary['self_test']['converged']} of {summary['self_test']['replicates']} replicates converged. "
            f"{caption}"
        )
    if name in ("reference_points", "posterior_reference_points", "mohns_rho", "self_test"):
        frame = frame.assign(**{frame.columns[0]: [_title(each, percent) for each in frame.iloc[:, 0]]})
    return {
        "caption": caption,
        "folded": folded,
        "heads": [
            (
                _title(column, percent) + (_unit(column, summary) if name != "profile" else ""),
                isinstance(frame[column].iloc[0], str),
            )
            for column in frame
        ],
        "rows": [[_cell(column, value) for column, value in row.items()] for row in frame.to_dict("records")],
    }


def _comparison_headline(table: pd.DataFrame) -> list[str]:
    good = table[table["converged"].astype(bool)]
    lines = [f"{len(good)} of {len(table)} runs converged."]
    if len(good):
        counts = {key: int(good[key].eq(True).sum()) for key in ("overfished", "overfishing")}
        lines.append(
            f"Of those, {counts['overfished']} find the stock overfished and {counts['overfishing']} find overfishing."
        )
        columns = columns_in(table)
        ssb = " to ".join(map(number, good[columns.ssb_ratio].agg(["min", "max"])))
        f = " to ".join(map(number, good[columns.f_ratio].agg(["min", "max"])))
        years = good["year"].unique()
        when = f"{years[0]:.0f}" if len(years) == 1 else f"each run's last year ({spans(years)})"
        lines.append(f"In {when}, SSB is {ssb} times its reference point, and F is {f} times its own.")
    return lines


def _bridge_headline(table: pd.DataFrame) -> list[str]:
    good = table[table["converged"].astype(bool)]
    lines = [f"{len(good)} of {len(table)} steps converged."]
    if len(good) > 1:
        ssb, f = (" to ".join(map(number, good[key].iloc[[0, -1]])) for key in ("ssb", "f"))
        largest = good.loc[good["ssb_change_percent"].abs().idxmax()]
        lines.append(f"In {largest['year']}, SSB goes from {ssb}, and F from {f}.")
        lines.append(f"The step that moves SSB most, by {largest['ssb_change_percent']:+.1f}%, is: {largest['step']}.")
    return lines


def _for_a_manager(fit: Fit) -> list[str]:
    """Status and advice first; how the fit went comes last, unless it went wrong."""
    summary, tables = fit.summary, fit.tables
    verdict, *lines = headline(summary)
    if not fit.converged:
        return [verdict]
    if (adjusted := summary.get("rho_adjusted_status", {})).get("overfished") is not None:
        columns = columns_in(adjusted)
        lines.append(
            f"Adjusted for the retrospective pattern, the ratios are {number(adjusted[columns.f_ratio])} for F and "
            f"{number(adjusted[columns.ssb_ratio])} for SSB."
        )
    if len(tables.get("advice", ())):
        abc = ", ".join(f"{number(row.abc)} in {row.year}" for row in tables["advice"].head(5).itertuples())
        lines.append(f"The acceptable biological catch, in {summary['units']['biomass']}, is {abc}.")
    return [*lines, verdict, *posterior_lines(summary)]


def _without_blanks(settings: Any) -> Any:
    if not isinstance(settings, dict):
        return [_without_blanks(each) for each in settings] if isinstance(settings, list) else settings
    blanks = [("share", 1.0), ("fleets", {}), ("stocks", {}), ("interim_catch", [])]
    return {key: _without_blanks(value) for key, value in settings.items() if (key, value) not in blanks}


def _sections(result: Fit | Study, figures: Figures) -> dict[str, dict[str, list[Any]]]:
    summary, tables = result.summary, result.tables
    sections: dict[str, dict[str, list[Any]]] = {}
    for entry, image in figures.values():
        sections.setdefault(entry.section, {"figures": [], "tables": []})["figures"].append(
            (entry.caption, base64.b64encode(image).decode())
        )
    for name, (section, *_) in _TABLES.items():
        if len(tables.get(name, ())) and "stock" not in tables[name]:  # those are shown with each stock
            sections.setdefault(section, {"figures": [], "tables": []})["tables"].append(_table(name, tables, summary))
    if isinstance(result, Fit):
        sections.setdefault(MODEL, {"figures": [], "tables": []})["text"] = statement(result)
    return sections


def page(result: Fit | Study, figures: Figures, notices: list[str], of_stocks: Mapping[str, Figures]) -> bytes:
    summary, sections, stocks = result.summary, _sections(result, figures), stocks_of(result)
    for stock, own in stocks.items():
        sections |= {f"{stock}: {name}": each for name, each in _sections(own, of_stocks[stock]).items()}
    if isinstance(result, Fit):
        title, lines = f"{summary['name']}: stock assessment", _for_a_manager(result)
        # What was projected or advised may have come from the command line, and not from the run file.
        as_run = {key: _without_blanks(summary[key]) for key in ("projection", "advice") if key in summary}
        runs = {
            "Versions, settings and inputs": dict(summary) | {"settings": {**origin(result).run.settings, **as_run}}
        }
    elif result.kind == "bridge":
        title, runs = f"{summary['name']}: from the old assessment to the new", summary["runs"]
        lines = _bridge_headline(result.table)
    else:
        title, runs = f"{summary['name']}: comparison of runs", summary["runs"]
        lines = [f"{name}: {' '.join(_comparison_headline(own.tables['comparison']))}" for name, own in stocks.items()]
        lines = lines or _comparison_headline(result.tables["comparison"])
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(
        files(__package__).joinpath("page.html").read_text("utf-8")
    )
    return template.render(
        title=title,
        headline=lines,
        converged=summary["converged"],
        warnings=result.warnings,
        notices=result.notices + notices,
        sections=sections,
        runs={name: run | {"settings": toml_text(run["settings"])} for name, run in runs.items()},
    ).encode()
