"""Running jobs on a Dask cluster."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any

from butterfish_sca.errors import InputError, missing_extra
from butterfish_sca.runtime.workers import Job, Outcome, attempt
from butterfish_sca.version import code_digest

CONNECTION_TIMEOUT = 10  # seconds; a judgement, as Dask's own 30 is a long wait for a mistyped address


def on_cluster(jobs: Mapping[str, Job], address: str, device: str | None) -> Iterator[Outcome]:
    """Gives each of the named `jobs` as it ends, from the workers at `address` that have the `device`."""
    with _connected(address) as client:
        from distributed import as_completed

        able_workers = _workers_with_device(client, address, device)
        names = {}  # by future
        for name, job in jobs.items():
            future = client.submit(attempt, job, pure=False, workers=able_workers)
            names[future] = name
        for future in as_completed(list(names), loop=client.loop):
            try:
                result, trouble = future.result()
            except Exception as error:  # Dask has already tried it on other workers
                result = None
                trouble = f"its workers died ({type(error).__name__})"
            yield names.pop(future), result, trouble


def using_its_devices(address: str) -> AbstractContextManager[None]:
    """Within this, a device that only the workers of the scheduler at `address` have may be asked for."""
    from butterfish_sca.runtime.devices import devices_of_a_cluster

    @cache
    def check(device: str) -> None:
        with _connected(address) as client:
            _workers_with_device(client, address, device)

    return devices_of_a_cluster(check)


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    """Gives a Dask client, once it is known that its workers have this same code."""
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("A Dask scheduler", "cluster") from None
    try:
        client = Client(address, timeout=CONNECTION_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler '{address}': can't connect ({error})") from None
    with client:
        if any(digest != code_digest() for digest in client.run(code_digest).values()):
            raise InputError(f"scheduler '{address}': its workers have another version of butterfish-sca")
        yield client


def _devices_instead_of(device: str) -> str | None:
    """Runs on a worker. None if it has the device, or else the names of those that it has."""
    from butterfish_sca.runtime.devices import local_device, local_device_names

    return local_device_names() if local_device(device) is None else None


def _workers_with_device(client: Any, address: str, device: str | None) -> list[str] | None:
    """The addresses of the workers that have it. None if any will do, so that those that join later get work too."""
    if device is None:
        return None
    answers = client.run(_devices_instead_of, device)
    able_workers = [worker for worker, instead in answers.items() if instead is None]
    if len(able_workers) == len(answers):
        return None
    if not able_workers:
        present = "; ".join(dict.fromkeys(answers.values()))
        raise InputError(f"device '{device}': no worker of the scheduler '{address}' has it. They have: {present}")
    return able_workers
