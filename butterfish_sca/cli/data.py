"""Commands that copy, check and convert a stock's data."""

from pathlib import Path
from typing import Annotated

import typer

import butterfish_sca as bsca
from butterfish_sca.cli.options import NoReport, Out
from butterfish_sca.cli.printing import conclude, show, table_text
from butterfish_sca.cli.running import working, write

Data = Annotated[
    Path,
    typer.Argument(
        help="A run file, an ASAP3 file, a folder of CSV or Lowestoft files, or a workbook.", show_default=False
    ),
]


def example(folder: Annotated[Path, typer.Argument(help="Where to write them.", show_default=False)]) -> None:
    """Write the bundled butterfish inputs."""
    run_file = bsca.example(folder)
    show([f"Written. To fit it: butterfish-sca fit {run_file} --out results"])


def check(source: Data, out: Out = Path("data_check"), no_report: NoReport = False) -> None:
    """Validate and plot the data, without fitting."""
    with working(out) as display:
        result = bsca.check(source)
        notices = write(result, out, no_report, display)
    lines = []
    for name, summary in result.summary.get("stocks", {"": result.summary}).items():
        first_year, last_year = summary["years"]
        ages = summary["ages"]
        lines.append(
            f"{name or summary['name']} is valid: {first_year}-{last_year}, ages {ages[0]} to {ages[-1]}+, "
            f"{summary['n_parameters']} parameters."
        )
    conclude(result, out, notices, [*lines, table_text(result.table)])


def convert(
    source: Data,
    out: Annotated[
        Path, typer.Option(help="A folder for CSV tables, or a file ending in .dat for ASAP3.", show_default=False)
    ],
    first_age: Annotated[
        int | None, typer.Option(help="The true age of an ASAP3 file's first age. [default: 1]")
    ] = None,
) -> None:
    """Convert data to the CSV folder or to ASAP3."""
    notices = bsca.convert(source, out, first_age=first_age)
    show(f"Note: {text}" for text in notices)
    show([f"Written to {out}"])
