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
from butterfish_sca.results.writing import write_file
from butterfish_sca.runtime.cluster import on_cluster
from butterfish_sca.runtime.workers import Job, on_this_machine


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
    found: dict[str, Any] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    resumed: int = 0

    @property
    def notices(self) -> list[str]:
        return [f"{self.resumed} fits were already saved, and were not run again."] if self.resumed else []


def run_jobs(
    jobs: Mapping[str, Job],
    compute: Compute | None,
    decode: Callable[[str, bytes], Any] = lambda _, raw: json.loads(raw),
    device: str | None = None,
) -> Results:
    """`decode` gets each job's name and result as it ends. Only what it returns is kept.

    `device` is the one that the jobs ask for. On a cluster, they go only to workers that have it.
    """
    compute, results = compute or Compute(), Results()
    if compute.workers is not None and compute.workers < 1:
        raise InputError(f"workers: {compute.workers} is fewer than 1")
    paths = {name: Path(compute.checkpoints, job.digest) for name, job in jobs.items()} if compute.checkpoints else {}

    def record(name: str, raw: bytes | None, trouble: str) -> None:
        if raw is None:
            results.failed[name] = trouble
        else:
            results.found[name] = decode(name, raw)
        if trouble:
            results.warnings.append(f"{name} {'failed' if raw is None else 'was run again'}: {trouble}")
        if compute.progress:
            compute.progress(len(results.found) + len(results.failed), len(jobs))

    saved: set[str] = set()

    def keep(name: str, raw: bytes | None) -> None:
        if raw is not None and paths and name not in saved:
            write_file(paths[name], hashlib.sha256(raw).digest() + raw)
            saved.add(name)

    if compute.progress:
        compute.progress(0, len(jobs))
    for name, path in paths.items():
        stored = path.read_bytes() if path.is_file() else b""
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            results.resumed += 1
            record(name, stored[32:], "")
    pending = {name: job for name, job in jobs.items() if name not in results.found}
    address = compute.scheduler
    outcomes = on_cluster(pending, address, device) if address else on_this_machine(pending, compute.workers, keep)
    for name, raw, trouble in outcomes:
        keep(name, raw)
        record(name, raw, trouble)
    results.found = {name: results.found[name] for name in jobs if name in results.found}
    return results
