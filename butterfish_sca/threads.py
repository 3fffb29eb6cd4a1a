"""Sharing a long step among the cores. Compiled programs and NumPy release Python's lock."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from butterfish_sca.progress import tell

Item = TypeVar("Item")
Result = TypeVar("Result")
ALL_CORES = min(os.cpu_count() or 1, 8)
WORTH_TELLING, WORTH_THREADS = 1.0, 0.002  # seconds: of a whole step, and of one of its items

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


def in_turn(what: str, function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """`function` of each item, in order. If the first is slow, threads share the rest, a few at a time."""

    def in_thread(item: Item) -> Result:
        with on_one_core():
            return function(item)

    started, done, count = time.monotonic(), 0, 1
    with ThreadPoolExecutor(cores()) as threads:
        while done < len(items):
            own = items[done : done + count]
            for result in threads.map(in_thread, own) if len(own) > 1 else map(function, own):
                yield result
                done, elapsed = done + 1, time.monotonic() - started
                if elapsed > WORTH_TELLING:
                    tell(f"{what}: {done / len(items):.0%}")
            if cores() > 1 and elapsed > WORTH_THREADS * done:
                count = 8 * cores()
