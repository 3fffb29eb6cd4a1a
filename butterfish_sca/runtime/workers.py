"""Running jobs on this machine: in this process, and on helper processes."""

import contextlib
import gc
import hashlib
import importlib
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

HELPER_START = 1.5  # seconds that a new process needs before its first fit; measured in docs/speed.md
SURELY_WORTH_HELPERS = 25  # jobs, for which helpers start at once; a judgement
PARENT_CHECK_SECONDS = 0.5  # how often a helper looks whether its parent still runs; a judgement
# Compiled programs look like a leak to loky, which would restart the helper and lose them.
_HELPER_ENVIRONMENT = {"LOKY_MAX_MEMORY_LEAK_SIZE": "4e9", "OPENBLAS_NUM_THREADS": "1"}

Outcome = tuple[str, bytes | None, str]  # the job's name, its result, and what went wrong


@dataclass(frozen=True)
class Job:
    """One call, which any process can make."""

    function: Callable[..., bytes]
    arguments: tuple[Any, ...]
    identity: Any  # JSON: all that the result depends on

    @property
    def digest(self) -> str:
        """The name of its checkpoint."""
        identity = json.dumps([code_digest(), self.function.__name__, self.identity])
        return hashlib.sha256(identity.encode()).hexdigest()[:32]


def attempt(job: Job) -> tuple[bytes | None, str]:
    """The `job`'s result, or else None and what went wrong."""
    try:
        with on_one_core():
            return job.function(*job.arguments), ""
    except Exception as error:  # one failed fit must not take the others with it
        return None, f"{type(error).__name__}: {error}"


def collect_garbage_seldom() -> None:
    """For a process of our own. Imports and tracing make many objects, and hardly any garbage."""
    gc.set_threshold(100_000, 20, 100)  # a judgement; Python 3.11's are 700, 10 and 10


def on_this_machine(
    jobs: Mapping[str, Job], workers: int | None, keep: Callable[[str, bytes | None], None]
) -> Iterator[Outcome]:
    """Gives each of the named `jobs` as it ends. This process is the first worker, so short work starts no other.

    `keep` gets a helper's result at once, even if this process is then deep in a fit of its own.
    """
    import loky

    waiting: queue.SimpleQueue[str] = queue.SimpleQueue()
    for name in jobs:
        waiting.put(name)
    outcomes: queue.SimpleQueue[Outcome] = queue.SimpleQueue()

    def deliver(outcome: Outcome) -> None:
        name, result, _ = outcome
        with contextlib.suppress(OSError):  # the main thread meets the same error when it tries, and reports it
            keep(name, result)
        outcomes.put(outcome)

    n_workers = min(workers or loky.cpu_count(), len(jobs))
    helpers = [_Helper(jobs, waiting, deliver) for _ in range(n_workers - 1)]

    def call_helpers() -> None:
        for helper in helpers:
            helper.begin()

    are_wanted_at_once = bool(workers) or len(jobs) >= SURELY_WORTH_HELPERS
    timer = threading.Timer(0 if are_wanted_at_once else HELPER_START, call_helpers)
    timer.start()
    try:
        for _ in jobs:
            next_name = _take(waiting) if outcomes.empty() else None
            if next_name is not None:
                started = time.monotonic()
                result, trouble = attempt(jobs[next_name])
                outcomes.put((next_name, result, trouble))
                seconds_left = (time.monotonic() - started) * waiting.qsize()
                if seconds_left > 2 * HELPER_START:
                    call_helpers()
            yield outcomes.get()
    finally:
        timer.cancel()
        for helper in helpers:
            helper.end()


def _take(waiting: "queue.SimpleQueue[str]") -> str | None:
    """The name of the next job, or None if all have been taken."""
    try:
        return waiting.get_nowait()
    except queue.Empty:
        return None


def _warm_up(parent: int, modules: list[str]) -> None:
    """Runs in a new helper. It imports the jobs' `modules`, so that it takes no job before it can work on it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the parent too, which ends its helpers
    gc.disable()
    for module in modules:
        importlib.import_module(module)
    gc.freeze()  # what the imports made will last, and need never be looked through
    collect_garbage_seldom()
    gc.enable()
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    """End this process when that one ends, however it goes.

    `os.getppid` can't tell: on Windows a process keeps its dead parent's id, and a virtual environment puts a launcher
    between the two.
    """
    import psutil

    with contextlib.suppress(psutil.Error):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(PARENT_CHECK_SECONDS)
    os._exit(1)


class _Helper:
    """One process of its own, so that killing it costs only the job in hand, which is then tried once more."""

    def __init__(
        self, jobs: Mapping[str, Job], waiting: "queue.SimpleQueue[str]", deliver: Callable[[Outcome], None]
    ) -> None:
        self.jobs = jobs
        self.waiting = waiting
        self.deliver = deliver
        self.lock = threading.Lock()
        self.has_begun = False
        self.has_ended = False
        self.pool: Any = None  # of one process

    def begin(self) -> None:
        """Start taking jobs, unless it has already, or none are left."""
        with self.lock:
            if not (self.has_begun or self.has_ended or self.waiting.empty()):
                self.has_begun = True
                threading.Thread(target=self._work, daemon=True).start()

    def end(self) -> None:
        with self.lock:
            self.has_ended = True
        if self.pool:
            self.pool.shutdown(kill_workers=True)

    def _start_process(self) -> None:
        import loky

        modules = {job.function.__module__ for job in self.jobs.values()}
        our_modules = sorted(module for module in modules if module.startswith("butterfish_sca."))
        with self.lock:
            if self.has_ended:
                raise RuntimeError("the study has ended")
            self.pool = loky.ProcessPoolExecutor(1, env=_HELPER_ENVIRONMENT)
            ready = self.pool.submit(_warm_up, os.getpid(), our_modules)
        ready.result()

    def _work(self) -> None:
        try:
            self._start_process()
        except (Exception, KeyboardInterrupt):  # it took no job, and the other workers will do them all
            return
        while True:
            name = _take(self.waiting)
            if name is None:
                return
            try:
                result, trouble = self._run_or_retry(self.jobs[name])
            except Exception:
                self.deliver((name, None, "its worker process was killed twice"))
                return
            self.deliver((name, result, trouble))

    def _run_or_retry(self, job: Job) -> tuple[bytes | None, str]:
        """Gives what `attempt` does. If the process dies, a new one tries; if that dies too, this raises."""
        try:
            return self.pool.submit(attempt, job).result()
        except Exception:
            self._start_process()
            result, trouble = self.pool.submit(attempt, job).result()
            return result, trouble or "its worker process was killed"
