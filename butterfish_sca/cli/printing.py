"""What a command prints when its work is done, and its exit code."""

import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import butterfish_sca as bsca

if TYPE_CHECKING:
    import pandas as pd

# Exit codes.
NOT_CONVERGED = 1
BAD_INPUT = 2

MOST_ROWS = 60  # of a table on the console; pandas' default


def table_text(table: "pd.DataFrame", pattern: str = "", most_rows: int | None = MOST_ROWS) -> str:
    """The table as text. With a `pattern`, only the columns whose names match it are shown."""
    from butterfish_sca.results.words import formats

    if pattern:
        table = table.filter(regex=pattern)
    return str(table.to_string(**formats(table), max_rows=most_rows))


def by_stock(summary: Mapping[str, Any]) -> list[tuple[str, Mapping[str, Any]]]:
    """Each stock's summary, after the words that name it if there are several, such as " of hake"."""
    if "stocks" not in summary:
        return [("", summary)]
    return [(f" of {name}", stock_summary) for name, stock_summary in summary["stocks"].items()]


def rho_text(rho: Mapping[str, float]) -> str:
    """Each quantity's name with its rho, on one line."""
    parts = []
    for name, value in rho.items():
        parts.append(f"{name} unknown" if math.isnan(value) else f"{name} {value:.3f}")
    return ", ".join(parts)


def printable(text: str) -> str:
    """The text without control characters, which names may hold and a terminal would obey."""
    return "".join(character if character.isprintable() or character == "\n" else " " for character in text)


def show(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable(line))


def conclude(
    result: "bsca.Fit | bsca.Study", out: Path, notices: Sequence[str] = (), lines: Sequence[str] = ()
) -> None:
    """Print the notices, a fit's headline, the command's own `lines` and the warnings. Leave with 1 if unconverged."""
    from butterfish_sca.results.words import headline

    summary = result.summary
    show(f"Note: {text}" for text in (*result.notices, *notices))
    if isinstance(result, bsca.Fit):
        show([str(summary["name"]), *headline(summary)])
    show(lines)
    show(f"Warning: {text}" for text in result.warnings)

    whereabouts = f"Results are in {out}"
    if "name" in summary and (out / "report.html").exists():  # an estimator has no name, and the report is not its own
        whereabouts += f"; open {out / 'report.html'}"
    show([whereabouts])
    if summary.get("converged") is False:
        print("Not converged: the results are written, and marked so.", file=sys.stderr)
        raise typer.Exit(NOT_CONVERGED)
