"""Running jobs on this machine: in this process, and on helper processes."""

import contextlib
import gc
import hashlib
import json
import os
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from butterfish_sca.runtime.threads import on_one_core
from butterfish_sca.version import code_digest

HELPER_START = 1.5  # seconds; about what a new process needs before its first fit
SURELY_WORTH_HELPERS = 25  # jobs
# Compiled programs look like a leak to loky, which would restart the helper and lose them.
_HELPER_ENVIRONMENT = {"LOKY_MAX_MEMORY_LEAK_SIZE": "4e9", "OPENBLAS_NUM_THREADS": "1"}
Outcome = tuple[str, bytes | None, str]  # the job's name, its result, and what went wrong


@dataclass(frozen=True)
class Job:
    function: Callable[..., bytes]
    arguments: tuple[Any, ...]
    identity: Any  # JSON: all that the result depends on

    @property
    def digest(self) -> str:
        identity = json.dumps([code_digest(), self.function.__name__, self.identity])
        return hashlib.sha256(identity.encode()).hexdigest()[:32]


def attempt(job: Job) -> tuple[bytes | None, str]:
    """The `job`'s result, or else None and what went wrong."""
    try:
        with on_one_core():
            return job.function(*job.arguments), ""
    except Exception as error:  # one failed fit must not take the others with it
        return None, f"{type(error).__name__}: {error}"


def on_this_machine(
    jobs: Mapping[str, Job], workers: int | None, keep: Callable[[str, bytes | None], None]
) -> Iterator[Outcome]:
    """This process is the first worker, so short work starts no other."""
    import loky

    waiting: queue.SimpleQueue[str] = queue.SimpleQueue()
    for name in jobs:
        waiting.put(name)
    outcomes: queue.SimpleQueue[Outcome] = queue.SimpleQueue()

    def deliver(outcome: Outcome) -> None:
        # This process may be deep in a fit of its own. If saving fails here, it meets the error when it tries.
        with contextlib.suppress(OSError):
            keep(*outcome[:2])
        outcomes.put(outcome)

    helpers = [_Helper(jobs, waiting, deliver) for _ in range(min(workers or loky.cpu_count(), len(jobs)) - 1)]

    def call_helpers() -> None:
        for helper in helpers:
            helper.begin()

    timer = threading.Timer(0 if workers or len(jobs) >= SURELY_WORTH_HELPERS else HELPER_START, call_helpers)
    timer.start()
    remaining = len(jobs)
    try:
        while remaining:
            own = _next(waiting) if outcomes.empty() else None
            if own is not None:
                started = time.monotonic()
                outcomes.put((own, *attempt(jobs[own])))
                if (time.monotonic() - started) * waiting.qsize() > 2 * HELPER_START:
                    call_helpers()
            yield outcomes.get()
            remaining -= 1
    finally:
        timer.cancel()
        for helper in helpers:
            helper.end()


def _next(waiting: "queue.SimpleQueue[str]") -> str | None:
    try:
        return waiting.get_nowait()
    except queue.Empty:
        return None


def _warm_up(parent: int) -> None:
    """Import the engine, and leave when the parent does, however it goes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the parent too, which ends its helpers
    gc.disable()  # imports make many objects that last, and hardly any garbage
    import psutil

    import butterfish_sca.fitting.joint.assess  # noqa: F401

    gc.freeze()
    gc.set_threshold(100_000, 20, 100)
    gc.enable()

    # On Windows a process keeps its dead parent's id, and a virtual environment puts a launcher between the two.
    def watch() -> None:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class _Helper:
    """One process of its own, so that killing it costs only the job in hand, which is then tried once more."""

    def __init__(
        self, jobs: Mapping[str, Job], waiting: "queue.SimpleQueue[str]", deliver: Callable[[Outcome], None]
    ) -> None:
        self.jobs, self.waiting, self.deliver = jobs, waiting, deliver
        self.lock, self.begun, self.ended = threading.Lock(), False, False
        self.pool: Any = None

    def begin(self) -> None:
        with self.lock:
            if not (self.begun or self.ended or self.waiting.empty()):
                self.begun = True
                threading.Thread(target=self._work, daemon=True).start()

    def end(self) -> None:
        with self.lock:
            self.ended = True
        if self.pool:
            self.pool.shutdown(kill_workers=True)

    def _start_process(self) -> None:
        import loky

        with self.lock:
            if self.ended:
                raise RuntimeError("the study has ended")
            self.pool = loky.ProcessPoolExecutor(1, env=_HELPER_ENVIRONMENT)
            ready = self.pool.submit(_warm_up, os.getpid())
        ready.result()

    def _work(self) -> None:
        try:
            self._start_process()
        except (Exception, KeyboardInterrupt):  # it took no job, and the other workers will do them all
            return
        while (name := _next(self.waiting)) is not None:
            raw, trouble, died_twice = None, "", False
            for retry in (False, True):
                try:
                    if retry:
                        self._start_process()
                    raw, failure = self.pool.submit(attempt, self.jobs[name]).result()
                    trouble = failure or trouble
                    break
                except Exception:
                    died_twice = retry
                    trouble = "its worker process was killed twice" if retry else "its worker process was killed"
            self.deliver((name, raw, trouble))
            if died_twice:
                return
