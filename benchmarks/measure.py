"""Timing a command and finding its peak memory. Unix only."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

COMMAND = [sys.executable, "-m", "butterfish_sca"]


class Measure(NamedTuple):
    seconds: float
    megabytes: float  # of its largest process
    output: str


def measure(command: list[str], environment: Mapping[str, str] | None = None) -> Measure:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, stderr=errors, env=os.environ | dict(environment or {}))
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, status
        output.seek(0)
        errors.seek(0)
        if status:
            raise RuntimeError(f"{' '.join(command)} failed: {errors.read()[-2000:]}")
        return Measure(seconds, usage.ru_maxrss / (1024**2 if sys.platform == "darwin" else 1024), output.read())


def has_wham() -> bool:
    check = ["Rscript", "-e", "stopifnot(packageVersion('wham') >= '2.1')"]
    return bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True, check=False).returncode


def wham(data: Path, job: str, replicates: int = 0) -> Measure:
    return measure(["Rscript", str(Path(__file__).with_name("wham_jobs.R")), str(data), job, str(replicates)])
