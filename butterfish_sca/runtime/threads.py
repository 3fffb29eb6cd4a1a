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

Item = TypeVar("Item")
Result = TypeVar("Result")
ALL_CORES = min(os.cpu_count() or 1, 8)
WORTH_THREADS = 0.002  # seconds for one item

_is_alone: ContextVar[bool] = ContextVar("is_alone", default=True)


def cores() -> int:
    return ALL_CORES if _is_alone.get() else 1


@contextmanager
def on_one_core() -> Iterator[None]:
    """For one of many fits, which have the other cores."""
    token = _is_alone.set(False)
    try:
        yield
    finally:
        _is_alone.reset(token)


def meanwhile(work: Callable[[], Result]) -> Callable[[], Result]:
    """Begin `work` on another thread. What this returns waits for its result, and from then on shows its progress."""
    outcome: Future[Result] = Future()
    waiting: list[Context] = []

    def relay(text: str) -> None:
        if waiting:
            waiting[0].run(tell, text)

    def run() -> None:
        try:
            with on_one_core(), reported_to(relay):
                outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    def result() -> Result:
        waiting.append(copy_context())
        return outcome.result()

    threading.Thread(target=run, daemon=True).start()  # so that Ctrl-C doesn't wait for it
    return result


def in_turn(what: str, function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """`function` of each item, in order. If the first is slow, threads share the rest, a few at a time."""

    def in_thread(item: Item) -> Result:
        with on_one_core():
            return function(item)

    def results() -> Generator[Result, None, None]:
        started, done, count = time.monotonic(), 0, 1
        with ThreadPoolExecutor(cores()) as threads:
            while own := items[done : done + count]:
                yield from threads.map(in_thread, own) if len(own) > 1 else map(function, own)
                done += len(own)
                if cores() > 1 and time.monotonic() - started > WORTH_THREADS * done:
                    count = 8 * cores()

    with closing(results()) as found:
        for _ in counted(what, items):
            yield next(found)
