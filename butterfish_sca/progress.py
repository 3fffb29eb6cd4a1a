"""How far a long step has come. Whoever runs the work says where that goes."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Progress = Callable[[str], None]
Item = TypeVar("Item")
Result = TypeVar("Result")
WORTH_TELLING, WORTH_THREADS = 1.0, 0.004  # seconds: of a whole step, and of one of its items

_listener: ContextVar[Progress | None] = ContextVar("listener", default=None)


@contextmanager
def reported_to(progress: Progress | None) -> Iterator[None]:
    token = _listener.set(progress)
    try:
        yield
    finally:
        _listener.reset(token)


def tell(text: str) -> None:
    if listener := _listener.get():
        listener(text)


def in_turn(what: str, function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """`function` of each item, in order. If the first is slow, threads share the rest, a few at a time.

    Compiled programs and NumPy release Python's lock.
    """
    started, done, count = time.monotonic(), 0, 1
    with ThreadPoolExecutor(cores := min(os.cpu_count() or 1, 8)) as threads:
        while done < len(items):
            own = items[done : done + count]
            yield from threads.map(function, own) if len(own) > 1 else map(function, own)
            done, elapsed = done + len(own), time.monotonic() - started
            count = 4 * cores if count > 1 or elapsed > WORTH_THREADS * done else 1
            if elapsed > WORTH_TELLING:
                tell(f"{what}: {done / len(items):.0%}")
