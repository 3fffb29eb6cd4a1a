"""Projections and advice, as the console shows them."""

from collections.abc import Mapping
from typing import Any

import butterfish_sca as bsca
from butterfish_sca.cli.printing import MOST_ROWS, table_text

SYSTEM_COLUMNS = "^(stock|point|(f|ssb)(_cv)?|yield|other_stocks)$"
PROJECTION_COLUMNS = (
    "^(scenario|year|ssb(_lower|_upper)?|f|catch|discards|recruitment|m2|consumption|p_over.*|p_rebuilt)$"
)


def future_lines(result: "bsca.Fit | bsca.Study") -> list[str]:
    """Lines on any projections and advice that the result holds; for a joint fit, under each stock's name."""
    from butterfish_sca.results.fit import stocks_of
    from butterfish_sca.results.shown import shown_advice, shown_system_points

    lines = []
    if "system_points" in result.tables:
        lines.append(f"{result.summary['system_points_basis']} {_units_sentence(result)}")
        lines.append(table_text(shown_system_points(result.tables["system_points"]), SYSTEM_COLUMNS, most_rows=None))
    stocks = stocks_of(result)
    if stocks:
        for name, stock_result in stocks.items():
            stock_lines = future_lines(stock_result)
            if stock_lines:
                lines += [f"\n{name}", *stock_lines]
        return lines
    if "projections" in result.tables:
        lines += _projection_lines(result)
    if "advice" in result.tables:
        lines.append(f"{result.summary['advice_basis']} {_units_sentence(result)}")
        lines.append(table_text(shown_advice(result.tables)))
    return lines


def advice_of_runs_lines(comparison: "bsca.Fit | bsca.Study") -> list[str]:
    """Lines on each run's advice, and on any decision table."""
    from butterfish_sca.results.fit import stocks_of
    from butterfish_sca.results.shown import DECISIONS, shown_advice, shown_decisions

    tables = comparison.tables
    lines = []
    if "advice" in tables and stocks_of(comparison):
        for name, of_stock in stocks_of(comparison).items():
            lines += [f"\n{name}", *advice_of_runs_lines(of_stock)]
        return lines
    if "advice" in tables:
        lines += [f"\n{comparison.summary['advice_basis']}", table_text(shown_advice(tables))]
    if "decision_table" in tables:
        lines += [f"\n{DECISIONS}", table_text(shown_decisions(tables["decision_table"]))]
    return lines


def _units_sentence(result: "bsca.Fit | bsca.Study") -> str:
    from butterfish_sca.results.fit import studied

    fit = studied(result) if isinstance(result, bsca.Study) else None
    units = (fit or result).summary["units"]
    return f"Weights are in {units['biomass']}, recruits in {units['numbers']}, and F is per year."


def _projection_lines(result: "bsca.Fit | bsca.Study") -> list[str]:
    from butterfish_sca.results.shown import projection_basis, shown_projections

    lines = []
    if "projection_scenarios" in result.tables:
        for scenario in result.tables["projection_scenarios"].to_dict("records"):
            lines.append(f"{scenario['scenario']}: {scenario['description']}{_solved_f_sentence(scenario)}")
    table = shown_projections(result.tables["projections"])
    lines.append(f"{projection_basis(table, result.summary)} {_units_sentence(result)}")
    if len(table) > MOST_ROWS:
        lines.append("These are the first three years and the last; projections.csv has them all.")
        years = table["year"]
        table = table[(years < years.min() + 3) | (years == years.max())]
    lines.append(table_text(table, PROJECTION_COLUMNS, most_rows=None))
    return lines


def _solved_f_sentence(scenario: Mapping[str, Any]) -> str:
    """The F that was solved for in this row of projection_scenarios.csv, if any. NaN fails every comparison."""
    if scenario.get("prey_f", -1) >= 0:
        return f" That F is {scenario['prey_f']:.3g}."
    f = scenario["rebuilding_f"]
    soonest_year = scenario["soonest_year_rebuilt"]
    if f >= 0 and soonest_year is not None and soonest_year > 0:
        return f" That F is {f:.3g}; with no fishing, the stock is rebuilt in {soonest_year:.0f}."
    return ""
