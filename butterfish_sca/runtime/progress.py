"""How far a long step has come. Whoever runs the work says where that goes."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

WORTH_TELLING = 1.0  # seconds that a loop runs before it tells of its progress; a judgement

Item = TypeVar("Item")
Progress = Callable[[str], None]
_listener: ContextVar[Progress | None] = ContextVar("listener", default=None)


@contextmanager
def reported_to(progress: Progress | None) -> Iterator[None]:
    """Within this, whatever this thread tells goes to `progress`."""
    token = _listener.set(progress)
    try:
        yield
    finally:
        _listener.reset(token)


def tell(text: str) -> None:
    """Say which step the work has reached, if anyone is listening."""
    listener = _listener.get()
    if listener:
        listener(text)


def counted(what: str, items: Sequence[Item]) -> Iterator[Item]:
    """Gives the items. If the loop over them takes a while, it tells what share of them is done."""
    started = time.monotonic()
    for n_done, item in enumerate(items, start=1):
        yield item
        if time.monotonic() - started > WORTH_TELLING:
            tell(f"{what}: {n_done / len(items):.0%}")
