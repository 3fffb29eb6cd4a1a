"""Running one compiled program on several cores.

XLA runs every call on its client's own threads. We give a client one, as kernels this small are slower on more, so
calls from several of our threads would queue. A further core therefore gets a client of its own, a lane, with its
own copy of the program. Loading that takes a moment, so it is done only once calls have waited as long.
"""

import contextlib
import os
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from butterfish_sca.runtime.threads import ALL_CORES

LOAD_SECONDS_PER_BYTE = 0.7e-6  # of a stored program, roughly


class _Lane:
    def __init__(self) -> None:
        self.busy = threading.Lock()
        self.device: Any = None


_lanes = [_Lane() for _ in range(ALL_CORES if os.environ.get("PJRT_NPROC") == "1" else 1)]


class Executable:
    """`load` makes another copy of `compiled` on a device, from `stored_bytes`; without it there is only the one."""

    def __init__(self, compiled: Any, load: Callable[[Any], Any] | None, stored_bytes: int) -> None:
        self.compiled, self.load, self.waited = compiled, load, 0.0
        self.worth_a_copy = LOAD_SECONDS_PER_BYTE * stored_bytes
        self.copies: dict[_Lane, Any] = {}

    def __call__(self, arguments: list[Any]) -> Any:
        if self.load is None:
            return self.compiled(*arguments)
        lane = self._taken_lane()
        try:
            if lane is _lanes[0]:
                results = self.compiled(*arguments)
                results[0].block_until_ready()  # they all come at once
                return results
            if lane not in self.copies:
                self.copies[lane] = self._copy(lane)
            # Arrays belong to their client, so they cross as NumPy's.
            return list(map(np.asarray, self.copies[lane](*map(np.asarray, arguments))))
        finally:
            lane.busy.release()

    def _taken_lane(self) -> _Lane:
        for lane in _lanes:
            is_ready = lane is _lanes[0] or lane in self.copies
            if (is_ready or self.waited > self.worth_a_copy) and lane.busy.acquire(blocking=False):
                self.waited *= is_ready
                return lane
        started = time.monotonic()
        _lanes[0].busy.acquire()
        self.waited += time.monotonic() - started
        return _lanes[0]

    def _copy(self, lane: _Lane) -> Any:
        with contextlib.suppress(Exception):  # JAX doesn't promise this way to a client, and it only adds speed
            from jaxlib.xla_client import make_cpu_client

            if lane.device is None:
                client: Any = make_cpu_client(asynchronous=False)
                lane.device = client.devices()[0]
            return self.load(lane.device) if self.load else self.compiled
        return self.compiled
