"""Commands for the yearly update."""

from pathlib import Path
from typing import Annotated

import typer

import butterfish_sca as bsca
from butterfish_sca.cli.options import (
    Device,
    NoReport,
    Out,
    Scheduler,
    Source,
    Workers,
)
from butterfish_sca.cli.printing import conclude, show, table_text
from butterfish_sca.cli.running import working, write


def update(
    source: Source,
    out: Annotated[Path, typer.Option(help="A new folder for the run file and its data.", show_default=False)],
    years: Annotated[int, typer.Option(help="How many to add.")] = 1,
) -> None:
    """Lay out a run and its data for another year, marking what to fill in."""
    show(bsca.update(source, out, years))
    show([f"Written to {out}. Then run: butterfish-sca check {out / 'run.toml'}"])


def bridge(
    old: Source,
    new: Source,
    out: Out = Path("bridge"),
    no_report: NoReport = False,
    device: Device = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Refit from one assessment to the next, one change at a time."""
    from butterfish_sca.results.shown import shown_status

    notices: list[str] = []
    names: list[str] = []

    def keep(name: str, fit: bsca.Fit) -> None:
        notices.extend(bsca.save(fit, out / "steps" / str(len(names)), report=False))
        names.append(name)

    with working(out) as display:
        result = bsca.bridge(old, new, device=device, compute=display.compute(workers, scheduler, out), finished=keep)
        notices += write(result, out, no_report, display, [old / "summary.json", new / "summary.json"])
    table = table_text(shown_status(result.table), "^(step|converged|ssb.*|f|recruitment|f_over_.*)$")
    conclude(result, out, notices, [f"In {result.summary['common_year']}:", table])
