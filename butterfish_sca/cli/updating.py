"""Commands for the yearly update."""

from pathlib import Path
from typing import Annotated

import typer

import butterfish_sca as bsca
from butterfish_sca.cli import common
from butterfish_sca.cli.common import Device, NoReport, Out, Scheduler, Source, Workers


def update(
    source: Source,
    out: Annotated[Path, typer.Option(help="A new folder for the run file and its data.", show_default=False)],
    years: Annotated[int, typer.Option(help="How many to add.")] = 1,
) -> None:
    """Lay out a run and its data for another year, marking what to fill in."""
    common.show(
        [*bsca.update(source, out, years), f"Written to {out}. Then run: butterfish-sca check {out / 'run.toml'}"]
    )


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
    notices: list[str] = []
    names: list[str] = []

    def keep(name: str, fit: bsca.Fit) -> None:
        notices.extend(bsca.save(fit, out / "steps" / str(len(names)), report=False))
        names.append(name)

    with common.working(out) as display:
        result = bsca.bridge(old, new, device=device, compute=display.compute(workers, scheduler, out), finished=keep)
        notices += common.write(result, out, no_report, display, [old / "summary.json", new / "summary.json"])
    from butterfish_sca.results.shown import shown_status

    table = common.table_text(shown_status(result.table), "^(step|converged|ssb.*|f|recruitment|f_over_.*)$")
    common.conclude(result, out, notices, [f"In {result.summary['common_year']}:", table])
