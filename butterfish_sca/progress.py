"""How far a long step has come. Whoever runs the work says where that goes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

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
