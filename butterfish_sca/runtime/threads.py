"""Sharing a long step among the cores. Compiled programs and NumPy release Python's lock."""

import os
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from contextvars import Context, ContextVar, copy_context
from typing import TypeVar

from butterfish_sca.runtime.progress import counted, reported_to, tell

# These three are judgements.
ALL_CORES = min(os.cpu_count() or 1, 8)  # the most that one fit uses, as each needs its own copy of a program
WORTH_THREADS = 0.002  # seconds that one item must take before threads share the rest
ITEMS_PER_CORE = 8  # that are begun at once, which bounds the memory that unread results take

Item = TypeVar("Item")
Result = TypeVar("Result")
_has_all_cores: ContextVar[bool] = ContextVar("has_all_cores", default=True)


def cores() -> int:
    """How many cores the work in this thread may use."""
    return ALL_CORES if _has_all_cores.get() else 1


@contextmanager
def on_one_core() -> Iterator[None]:
    """Within this, work keeps to one core. It is for one of many fits, which have the other cores."""
    token = _has_all_cores.set(False)
    try:
        yield
    finally:
        _has_all_cores.reset(token)


def meanwhile(work: Callable[[], Result]) -> Callable[[], Result]:
    """Begin `work` on another thread. What this returns waits for its result, and from then on shows its progress."""
    outcome: Future[Result] = Future()
    waiting_threads: list[Context] = []

    def relay(text: str) -> None:
        if waiting_threads:
            waiting_threads[0].run(tell, text)

    def run() -> None:
        try:
            with on_one_core(), reported_to(relay):
                outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    def wait() -> Result:
        waiting_threads.append(copy_context())
        return outcome.result()

    # It is no daemon: Python must wait for it before leaving, as taking XLA apart under it crashes the process.
    threading.Thread(target=run, daemon=False).start()
    return wait


def map_in_order(what: str, function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Gives `function` of each item, in order, and tells of its progress under the name `what`."""
    with closing(_shared_if_slow(function, items)) as results:
        for _ in counted(what, items):
            yield next(results)


def _shared_if_slow(function: Callable[[Item], Result], items: Sequence[Item]) -> Generator[Result, None, None]:
    """Takes the items one by one in this thread. Once they prove slow, threads share the rest, a batch at a time."""

    def in_a_thread(item: Item) -> Result:
        with on_one_core():
            return function(item)

    started = time.monotonic()
    n_done = 0
    batch_size = 1
    with ThreadPoolExecutor(cores()) as threads:
        while n_done < len(items):
            batch = items[n_done : n_done + batch_size]
            if len(batch) > 1:
                yield from threads.map(in_a_thread, batch)
            else:
                yield function(batch[0])
            n_done += len(batch)
            if cores() > 1 and time.monotonic() - started > WORTH_THREADS * n_done:
                batch_size = ITEMS_PER_CORE * cores()
