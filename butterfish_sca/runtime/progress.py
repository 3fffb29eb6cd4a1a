"""How far a long step has come. Whoever runs the work says where that goes."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

WORTH_TELLING = 1.0  # seconds
Item = TypeVar("Item")
Progress = Callable[[str], None]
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


def counted(what: str, items: Sequence[Item]) -> Iterator[Item]:
    """The items. If the loop over them takes a while, it says what share of them is done."""
    started = time.monotonic()
    for done, item in enumerate(items, start=1):
        yield item
        if time.monotonic() - started > WORTH_TELLING:
            tell(f"{what}: {done / len(items):.0%}")
