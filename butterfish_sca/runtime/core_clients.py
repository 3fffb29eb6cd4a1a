"""Running one compiled program on several cores.

XLA runs every call on the threads of a client, which is JAX's connection to a device. JAX's default client spreads a
call over all cores, and kernels as small as ours are slower for it. So we make our own client, with one thread.

Calls from several of our threads would then queue. A further core therefore gets a client too, with its own copy of
the program. Loading a copy takes a moment, so it is done only once calls have waited as long.
"""

import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from butterfish_sca.runtime.threads import ALL_CORES

LOAD_SECONDS_PER_BYTE = 0.7e-6  # the time to load a stored program; a rough measurement
_THREADS_OF_A_CLIENT = "PJRT_NPROC"  # the variable that XLA reads as it makes a client

_changing_the_environment = threading.Lock()


def new_cpu_device() -> Any | None:
    """The CPU, through a new client with one thread. None if this release of JAX can't make one."""
    with contextlib.suppress(Exception):  # JAX doesn't promise this way to a client, and it only adds speed
        from jaxlib.xla_client import make_cpu_client

        with _one_thread_a_client():
            client: Any = make_cpu_client(asynchronous=False)
        return client.devices()[0]
    return None


@contextlib.contextmanager
def _one_thread_a_client() -> Iterator[None]:
    """A client that is made within this has one thread, unless the user has asked for another number."""
    with _changing_the_environment:
        if _THREADS_OF_A_CLIENT in os.environ:
            yield
            return
        os.environ[_THREADS_OF_A_CLIENT] = "1"
        try:
            yield
        finally:
            del os.environ[_THREADS_OF_A_CLIENT]


class _CoreClient:
    """One core's client. It is made when it is first needed, and runs one call at a time."""

    def __init__(self) -> None:
        self.busy = threading.Lock()
        self.device: Any = None


# The first stands for the client that programs are compiled for. If that has several threads, it is the only one.
_clients = [_CoreClient() for _ in range(ALL_CORES if os.environ.get(_THREADS_OF_A_CLIENT, "1") == "1" else 1)]


class Executable:
    """A compiled program, and its copies on the other cores' clients.

    `load` makes a copy on a device, from a stored program of `stored_bytes`. Without it, there are no copies.
    """

    def __init__(self, compiled: Any, load: Callable[[Any], Any] | None, stored_bytes: int) -> None:
        self.compiled = compiled
        self.load = load
        self.seconds_to_load = LOAD_SECONDS_PER_BYTE * stored_bytes
        self.seconds_waited = 0.0  # by all calls, since the last copy was made
        self.copies: dict[_CoreClient, Any] = {}

    def __call__(self, arguments: list[Any]) -> Any:
        if self.load is None:
            return self.compiled(*arguments)
        client = self._take_a_client()
        try:
            if client is _clients[0]:
                results = self.compiled(*arguments)
                results[0].block_until_ready()  # they all come at once
                return results
            if client not in self.copies:
                self.copies[client] = self._copy_for(client)
            # Arrays belong to their client, so they cross as NumPy's.
            results = self.copies[client](*map(np.asarray, arguments))
            return list(map(np.asarray, results))
        finally:
            client.busy.release()

    def _take_a_client(self) -> _CoreClient:
        """A client for one call, with its lock held: an idle one if there is any, or else the first, after a wait."""
        for client in _clients:
            has_the_program = client is _clients[0] or client in self.copies
            is_worth_a_copy = self.seconds_waited > self.seconds_to_load
            if (has_the_program or is_worth_a_copy) and client.busy.acquire(blocking=False):
                if not has_the_program:
                    self.seconds_waited = 0.0
                return client
        started = time.monotonic()
        _clients[0].busy.acquire()
        self.seconds_waited += time.monotonic() - started
        return _clients[0]

    def _copy_for(self, client: _CoreClient) -> Any:
        """The program, loaded on that client; or the original, if that can't be done."""
        if client.device is None:
            client.device = new_cpu_device()
        if client.device is not None and self.load is not None:
            with contextlib.suppress(Exception):  # a copy only adds speed
                return self.load(client.device)
        return self.compiled
