"""Finding the processor or graphics card that a fit is to run on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax

from butterfish_sca.errors import InputError
from butterfish_sca.runtime import jax_setup as jax_setup

# While a cluster is in use: raises InputError unless its workers have the named device. All threads must see it.
_cluster_checks: list[Callable[[str], None]] = []


def local_device(name: str | None) -> Any | None:
    """This machine's device of that `name`: cpu, gpu, tpu, or one of several as gpu:1. No name is JAX's default."""
    platform, _, number = (name or "").partition(":")
    try:
        return jax.devices(platform or None)[int(number or 0)]
    except (RuntimeError, ValueError, IndexError):
        return None


def local_device_names() -> str:
    """This machine's devices, for a message."""
    devices = dict.fromkeys([*jax.devices(), *jax.devices("cpu")])
    return ", ".join(f"{device.platform}:{device.id}" for device in devices)


def find_device(name: str | None) -> Any:
    """The device that this process uses when `name` is asked for. If only a cluster's workers have it, the CPU."""
    device = local_device(name)
    if device is not None:
        return device
    if name and _cluster_checks:
        _cluster_checks[-1](name)
        return jax.devices("cpu")[0]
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
