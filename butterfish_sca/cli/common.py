"""Options, progress and output that the commands share."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import butterfish_sca as bsca
from butterfish_sca.results.writing import check_folder
from butterfish_sca.runtime.progress import reported_to

if TYPE_CHECKING:
    import pandas as pd

NOT_CONVERGED, BAD_INPUT = 1, 2
DEFAULT_OUT = Path("results")
CHECKPOINTS = "checkpoints"
LONGEST_SILENCE = 15  # seconds


def _use_devices_of(context: typer.Context, scheduler: str | None) -> str | None:
    """For the whole of a command with a scheduler, `--device` names a device of its workers."""
    if scheduler:
        from butterfish_sca.runtime.cluster import using_its_devices

        context.with_resource(using_its_devices(scheduler))
    return scheduler


Source = Annotated[
    Path, typer.Argument(help="A run file, stock data, or the output folder of an earlier fit.", show_default=False)
]
Out = Annotated[Path, typer.Option(help="The folder for the results.")]
OutOrSource = Annotated[
    Path | None, typer.Option(help="The folder for the results. [default: the earlier fit's folder, or results]")
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Skip the figures and report.html.")]
Device = Annotated[str | None, typer.Option(help="The JAX device: cpu, gpu, gpu:1, ...")]
Workers = Annotated[int | None, typer.Option(min=1, help="Processes for many fits. [default: all cores]")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", callback=_use_devices_of, help="Run the fits on this Dask scheduler.")
]
Seed = Annotated[int, typer.Option(min=0, help="Seeds all random draws.")]
Batched = Annotated[
    bool | None,
    typer.Option(
        "--batched/--no-batched",
        help="Run whole fits side by side on the device. [default: on, unless it is a CPU]",
        show_default=False,
    ),
]


class Display:
    """Progress on standard error: a live bar on a terminal, and now and then a line elsewhere."""

    def __init__(self) -> None:
        self.bar = None
        self.text, self.said, self.when = "Starting", "", time.monotonic()
        if sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            columns = (
                progress.SpinnerColumn(),
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TimeElapsedColumn(),
            )
            self.bar = progress.Progress(*columns, console=Console(stderr=True), transient=True)
            self.task = self.bar.add_task("Starting", total=None)

    def say(self, text: str, done: int = 0, total: int | None = None) -> None:
        self.text = text
        if self.bar:
            self.bar.update(self.task, description=text, completed=done, total=total)
        elif text.partition(":")[0] != self.said or time.monotonic() - self.when > 5 or done == total:
            self.said, self.when = text.partition(":")[0], time.monotonic()
            print(text, file=sys.stderr, flush=True)

    @contextmanager
    def shown(self) -> Iterator[None]:
        """Without a bar, a long silence is broken with the step in hand and the time so far."""
        ended, started = threading.Event(), time.monotonic()

        def remind() -> None:
            while not ended.wait(LONGEST_SILENCE / 3):
                if time.monotonic() - self.when > LONGEST_SILENCE:
                    self.when = time.monotonic()
                    print(f"{self.text} ({self.when - started:.0f} s so far)", file=sys.stderr, flush=True)

        if not self.bar:
            threading.Thread(target=remind, daemon=True).start()
        try:
            with self.bar or nullcontext(), reported_to(self.say):
                yield
        finally:
            ended.set()

    def compute(
        self, workers: int | None, scheduler: str | None, out: Path | None, what: str = "Fits"
    ) -> "bsca.Compute":
        def count(done: int, total: int) -> None:
            self.say(f"{what}: {done} of {total}", done, total)

        return bsca.Compute(workers, scheduler, out and out / CHECKPOINTS, count)


@contextmanager
def working(out: Path) -> Iterator[Display]:
    check_folder(out)
    display = Display()
    with display.shown():
        yield display


def is_saved(source: Path) -> bool:
    from butterfish_sca.results import archive

    return archive.is_saved(source)


def open_fit(source: Path, device: str | None, display: Display) -> "bsca.Fit":
    from butterfish_sca.results.fit import on_device

    if is_saved(source):
        return on_device(bsca.load(source), device)
    return bsca.fit(source, device=device, studies=False, progress=display.say)


def study_folder(source: Path, out: Path | None) -> Path:
    return out or (source if source.is_dir() and is_saved(source) else DEFAULT_OUT)


def run_study(
    source: Path,
    out: Path | None,
    no_report: bool,
    device: str | None,
    study: Callable[["bsca.Fit", Display, Path], "bsca.Study"],
    lines: Callable[["bsca.Study"], Iterable[str]] | None = None,
) -> None:
    """Fit or load, do the study if the fit converged, and write both."""
    from butterfish_sca.api.fitting import refreshed
    from butterfish_sca.results.fit import blaming, stale_studies, with_its_fit

    folder = study_folder(source, out)
    with working(folder) as display:
        fit = open_fit(source, device, display)
        with blaming(fit):
            found = study(fit, display, folder) if fit.converged else None
            result = with_its_fit(found) if found else fit
            fresh = [found.kind, *stale_studies(result)] if found else []
            result, notices = refreshed(result)
        notices += write_beside(result, fresh, source, folder, no_report, display)
    shown = [] if found is None or not found.tables else lines(found) if lines else [table_text(found.table)]
    conclude(result, folder, notices, [*shown] if found else ["The study was not done."])


def write_beside(
    fit: "bsca.Fit", fresh: Sequence[str], source: Path, out: Path, no_report: bool, display: Display
) -> list[str]:
    """A fit from `source`, with these kinds of study newly done."""
    from butterfish_sca.api.fitting import save_beside
    from butterfish_sca.results.fit import blaming

    if not no_report:
        display.say("Drawing figures")
    with blaming(fit):
        return save_beside(
            fit, fresh, out, not no_report, began_there=source.resolve() == out.resolve() and is_saved(source)
        )


def write(
    result: "bsca.Fit | bsca.Study", out: Path, no_report: bool, display: Display, inputs: Sequence[Path | None] = ()
) -> list[str]:
    if not no_report:
        display.say("Drawing figures")
    return bsca.save(result, out, report=not no_report, inputs=filter(None, inputs))


def table_text(table: "pd.DataFrame", pattern: str = "", most_rows: int | None = 60) -> str:
    from butterfish_sca.results.words import formats

    table = table.filter(regex=pattern) if pattern else table
    return str(table.to_string(**formats(table), max_rows=most_rows))


def by_stock(summary: Mapping[str, Any]) -> list[tuple[str, Mapping[str, Any]]]:
    """Each stock's summary, with the words that name it if there are several."""
    return [(f" of {name}", own) for name, own in summary["stocks"].items()] if "stocks" in summary else [("", summary)]


def rho_text(rho: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {'unknown' if math.isnan(value) else f'{value:.3f}'}" for name, value in rho.items())


def printable(text: str) -> str:
    """Names may hold control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def show(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable(line))


def conclude(
    result: "bsca.Fit | bsca.Study", out: Path, notices: Sequence[str] = (), lines: Sequence[str] = ()
) -> None:
    """Print the short summary, and leave with 1 unless the result converged."""
    from butterfish_sca.results.words import headline

    head = [f"{result.summary['name']}", *headline(result.summary)] if isinstance(result, bsca.Fit) else []
    show(
        [
            *(f"Note: {text}" for text in (*result.notices, *notices)),
            *head,
            *lines,
            *(f"Warning: {text}" for text in result.warnings),
        ]
    )
    show(
        [
            f"Results are in {out}"
            + (f"; open {out / 'report.html'}" if "name" in result.summary and (out / "report.html").exists() else "")
        ]
    )
    if result.summary.get("converged") is False:
        print("Not converged: the results are written, and marked so.", file=sys.stderr)
        raise typer.Exit(NOT_CONVERGED)
