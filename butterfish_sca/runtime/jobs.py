"""Many fits at once.

A job's result depends on its arguments alone, so it is the same on any worker. Each is saved as it finishes, and
a job whose result is already saved is not run again.
"""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from butterfish_sca.errors import InputError
from butterfish_sca.runtime.cluster import on_cluster
from butterfish_sca.runtime.disk import write_file
from butterfish_sca.runtime.workers import Job, on_this_machine

_CHECKSUM_BYTES = hashlib.sha256().digest_size


@dataclass(frozen=True)
class Compute:
    """Where many fits run. No setting here changes their results.

    workers: processes to use. By default all cores, once there is enough work to be worth starting them.
    scheduler: the address of a Dask scheduler, to run there instead.
    checkpoints: a folder where each finished fit is saved, and from which an interrupted study resumes.
    progress: called with the numbers of fits done and in all.
    """

    workers: int | None = None
    scheduler: str | None = None
    checkpoints: str | Path | None = None
    progress: Callable[[int, int], None] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.workers, float) and self.workers.is_integer():  # as R gives it
            object.__setattr__(self, "workers", int(self.workers))


@dataclass
class Results:
    """What came of some jobs."""

    finished: dict[str, Any] = field(default_factory=dict)  # each finished job's result, by its name
    failed: dict[str, str] = field(default_factory=dict)  # what went wrong with each of the others
    warnings: list[str] = field(default_factory=list)
    resumed: int = 0  # how many were read from checkpoints

    @property
    def notices(self) -> list[str]:
        return [f"{self.resumed} fits were already saved, and were not run again."] if self.resumed else []


class _Checkpoints:
    """A file for each finished job, which holds a checksum and then its result. Without a folder there are none."""

    def __init__(self, folder: str | Path | None, jobs: Mapping[str, Job]) -> None:
        self.paths = {name: Path(folder, job.digest) for name, job in jobs.items()} if folder else {}
        self.saved: set[str] = set()

    def read(self, name: str) -> bytes | None:
        """The job's saved result. None if it has none, or a damaged one."""
        if name not in self.paths or not self.paths[name].is_file():
            return None
        stored = self.paths[name].read_bytes()
        result = stored[_CHECKSUM_BYTES:]
        return result if stored[:_CHECKSUM_BYTES] == hashlib.sha256(result).digest() else None

    def save(self, name: str, result: bytes | None) -> None:
        if result is not None and name in self.paths and name not in self.saved:
            write_file(self.paths[name], hashlib.sha256(result).digest() + result)
            self.saved.add(name)


def run_jobs(
    jobs: Mapping[str, Job],
    compute: Compute | None,
    decode: Callable[[str, bytes], Any] = lambda _, raw: json.loads(raw),
    device: str | None = None,
) -> Results:
    """Run the named `jobs` where `compute` says, and give their results in the jobs' order.

    `decode` gets each job's name and result as it ends. Only what it returns is kept.
    `device` is the one that the jobs ask for. On a cluster, they go only to workers that have it.
    """
    compute = compute or Compute()
    if compute.workers is not None and compute.workers < 1:
        raise InputError(f"workers: {compute.workers} is fewer than 1")
    checkpoints = _Checkpoints(compute.checkpoints, jobs)
    results = Results()

    def show_progress() -> None:
        if compute.progress:
            compute.progress(len(results.finished) + len(results.failed), len(jobs))

    def record(name: str, result: bytes | None, trouble: str) -> None:
        if result is None:
            results.failed[name] = trouble
        else:
            results.finished[name] = decode(name, result)
        if trouble:
            results.warnings.append(f"{name} {'failed' if result is None else 'was run again'}: {trouble}")
        show_progress()

    show_progress()
    for name in jobs:
        saved = checkpoints.read(name)
        if saved is not None:
            results.resumed += 1
            record(name, saved, "")

    pending = {name: job for name, job in jobs.items() if name not in results.finished}
    if compute.scheduler:
        outcomes = on_cluster(pending, compute.scheduler, device)
    else:
        outcomes = on_this_machine(pending, compute.workers, checkpoints.save)
    for name, result, trouble in outcomes:
        checkpoints.save(name, result)
        record(name, result, trouble)

    results.finished = {name: results.finished[name] for name in jobs if name in results.finished}
    return results
