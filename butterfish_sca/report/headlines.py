"""The sentences at the top of a report, for a reader who will read no further."""

import pandas as pd

from butterfish_sca.data.text import spans
from butterfish_sca.results.criteria import status_columns_in
from butterfish_sca.results.fit import Fit, Study, stocks_of
from butterfish_sca.results.numbers import number
from butterfish_sca.results.words import headline, posterior_lines

MOST_YEARS_OF_ADVICE = 5  # in one sentence; a judgement


def fit_headline(fit: Fit) -> list[str]:
    """Status and advice come first, for a manager. How the fit went comes last, unless it went wrong."""
    summary = fit.summary
    verdict, *lines = headline(summary)
    if not fit.converged:
        return [verdict]
    adjusted = summary.get("rho_adjusted_status", {})
    if adjusted.get("overfished") is not None:
        columns = status_columns_in(adjusted)
        lines.append(
            f"Adjusted for the retrospective pattern, the ratios are {number(adjusted[columns.f_ratio])} for F and "
            f"{number(adjusted[columns.ssb_ratio])} for SSB."
        )
    for name, stock in (fit.stocks or {"": fit}).items():
        if len(stock.tables.get("advice", ())):
            first_years = stock.tables["advice"].head(MOST_YEARS_OF_ADVICE)
            abc = ", ".join(f"{number(row.abc)} in {row.year}" for row in first_years.itertuples())
            of_stock = f" of {name}" if name else ""
            lines.append(f"The acceptable biological catch{of_stock}, in {summary['units']['biomass']}, is {abc}.")
    return [*lines, verdict, *posterior_lines(summary)]


def comparison_headline(comparison: Study) -> list[str]:
    """How many runs converged, and the range of their status; for joint fits, a line for each stock."""
    stocks = stocks_of(comparison)
    if not stocks:
        return _comparison_lines(comparison.tables["comparison"])
    return [f"{name}: {' '.join(_comparison_lines(stock.tables['comparison']))}" for name, stock in stocks.items()]


def _comparison_lines(runs: pd.DataFrame) -> list[str]:
    converged = runs[runs["converged"].astype(bool)]
    lines = [f"{len(converged)} of {len(runs)} runs converged."]
    if converged.empty:
        return lines
    n_overfished = converged["overfished"].eq(True).sum()  # a status may be unknown
    n_overfishing = converged["overfishing"].eq(True).sum()
    lines.append(f"Of those, {n_overfished} find the stock overfished and {n_overfishing} find overfishing.")

    columns = status_columns_in(runs)
    ssb_ratios = converged[columns.ssb_ratio]
    f_ratios = converged[columns.f_ratio]
    years = converged["year"].unique()
    when = f"{years[0]:.0f}" if len(years) == 1 else f"each run's last year ({spans(years)})"
    lines.append(
        f"In {when}, SSB is {number(ssb_ratios.min())} to {number(ssb_ratios.max())} times its reference point, "
        f"and F is {number(f_ratios.min())} to {number(f_ratios.max())} times its own."
    )
    return lines


def bridge_headline(bridge: Study) -> list[str]:
    """How far SSB and F move from the old assessment to the new, and which step moves SSB most."""
    steps = bridge.table
    converged = steps[steps["converged"].astype(bool)]
    lines = [f"{len(converged)} of {len(steps)} steps converged."]
    if len(converged) > 1:
        first = converged.iloc[0]
        last = converged.iloc[-1]
        largest = converged.loc[converged["ssb_change_percent"].abs().idxmax()]
        lines.append(
            f"In {largest['year']}, SSB goes from {number(first['ssb'])} to {number(last['ssb'])}, "
            f"and F from {number(first['f'])} to {number(last['f'])}."
        )
        lines.append(f"The step that moves SSB most, by {largest['ssb_change_percent']:+.1f}%, is: {largest['step']}.")
    return lines
