"""Finding the processor or graphics card that a fit is to run on."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import jax

from butterfish_sca.errors import InputError
from butterfish_sca.runtime import jax_setup as jax_setup
from butterfish_sca.runtime.core_clients import new_cpu_device

# While a cluster is in use: raises InputError unless its workers have the named device. All threads must see it.
_cluster_checks: list[Callable[[str], None]] = []
_making_a_client = threading.Lock()


def local_device(name: str | None) -> Any | None:
    """This machine's device of that `name`, or None: cpu, gpu, tpu, or one of several as gpu:1.

    Without a name, it is JAX's default.
    """
    platform, _, number = (name or "").partition(":")
    try:
        device = jax.devices(platform or None)[int(number or 0)]
    except (RuntimeError, ValueError, IndexError):
        return None
    return our_cpu() if device.platform == "cpu" and device.id == 0 else device


def our_cpu() -> Any:
    """The CPU, through the client with one thread that all our programs share. `core_clients` says why."""
    with _making_a_client:
        return _shared_cpu()


@cache
def _shared_cpu() -> Any:
    return new_cpu_device() or jax.devices("cpu")[0]


def local_device_names() -> str:
    """This machine's devices, listed for a message."""
    devices = dict.fromkeys([*jax.devices(), *jax.devices("cpu")])
    return ", ".join(f"{device.platform}:{device.id}" for device in devices)


def find_device(name: str | None) -> Any:
    """The device that this process uses when `name` is asked for. If only a cluster's workers have it, the CPU."""
    device = local_device(name)
    if device is not None:
        return device
    if name and _cluster_checks:
        _cluster_checks[-1](name)
        return our_cpu()
    cause = f"JAX has no such device here. It has: {local_device_names()}"
    if name and name.startswith(("gpu", "cuda")) and jax.default_backend() == "cpu":
        cause += '. An NVIDIA card needs Linux or WSL 2, and the "gpu" extra: pip install ".[gpu]"'
    raise InputError(f"device '{name}': {cause}")


@contextmanager
def devices_of_a_cluster(check: Callable[[str], None]) -> Iterator[None]:
    """Within this, a device need not be on this machine. `check` raises InputError for one that the workers lack."""
    _cluster_checks.append(check)
    try:
        yield
    finally:
        _cluster_checks.remove(check)
