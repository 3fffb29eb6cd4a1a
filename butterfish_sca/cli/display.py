"""Showing a command's progress, on standard error."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from butterfish_sca.runtime.jobs import Compute
from butterfish_sca.runtime.progress import reported_to

if TYPE_CHECKING:
    from rich.progress import Progress

CHECKPOINTS = "checkpoints"  # the subfolder of the results in which finished fits wait
# Where there is no terminal, as in a log. Both are seconds, and judgements.
LONGEST_SILENCE = 15
SHORTEST_GAP = 5  # between two lines on the same step


def _progress_bar() -> "Progress":
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
    )


class Display:
    """A live bar on a terminal, and now and then a line elsewhere."""

    def __init__(self) -> None:
        self.text = "Starting"  # the latest, whether or not it was printed
        self.printed_step = ""
        self.printed_at = time.monotonic()
        self.bar = _progress_bar() if sys.stderr.isatty() else None
        if self.bar:
            self.task = self.bar.add_task(self.text, total=None)

    def say(self, text: str, done: int = 0, total: int | None = None) -> None:
        """Show `text`, which names a step before any colon, and how many of its parts are done."""
        self.text = text
        if self.bar:
            self.bar.update(self.task, description=text, completed=done, total=total)
            return
        step = text.partition(":")[0]
        if step != self.printed_step or time.monotonic() - self.printed_at > SHORTEST_GAP or done == total:
            self.printed_step = step
            self.printed_at = time.monotonic()
            print(text, file=sys.stderr, flush=True)

    @contextmanager
    def shown(self) -> Iterator[None]:
        """Within this, the engine's progress comes here."""
        ended = threading.Event()
        if not self.bar:
            threading.Thread(target=self._break_long_silences, args=(ended,), daemon=True).start()
        try:
            with self.bar or nullcontext(), reported_to(self.say):
                yield
        finally:
            ended.set()

    def _break_long_silences(self, ended: threading.Event) -> None:
        """Until the work has ended, repeat the step in hand now and then, with the time so far."""
        started = time.monotonic()
        while not ended.wait(LONGEST_SILENCE / 3):
            if time.monotonic() - self.printed_at > LONGEST_SILENCE:
                self.printed_at = time.monotonic()
                print(f"{self.text} ({self.printed_at - started:.0f} s so far)", file=sys.stderr, flush=True)

    def compute(self, workers: int | None, scheduler: str | None, out: Path | None, what: str = "Fits") -> Compute:
        """Settings for many fits, which are counted here as `what`. With `out`, its checkpoints let them resume."""

        def count(done: int, total: int) -> None:
            self.say(f"{what}: {done} of {total}", done, total)

        checkpoints = None if out is None else out / CHECKPOINTS
        return Compute(workers, scheduler, checkpoints, count)
