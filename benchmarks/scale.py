"""How a fit grows with years, ages and surveys. Simulated data.

usage: python benchmarks/scale.py [YEARS AGES SURVEYS]     (one large size, fitted once)
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from operating_model import Scenario, simulate

import butterfish_sca as bsca
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.methods.base_run import base_run
from butterfish_sca.methods.catch_at_age.assessment import solution_of

SIZES = [(30, 5, 2), (100, 5, 2), (300, 5, 2), (30, 15, 2), (30, 30, 2), (30, 5, 20)]  # years, ages, surveys
ROUNDS = 5


def stock(folder: Path, years: int, ages: int, surveys: int) -> dict[str, Any]:
    folder = folder / f"{years}-{ages}-{surveys}"
    folder.mkdir()
    simulate(Scenario(years, ages, surveys, m1=2 / ages, survival_sd=0.25, sample_size=300), 1, folder)
    return {"data": folder / "data", "numbers": {"random": "all", "ar1": ["year"]}}


def seconds(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def table(folder: Path) -> None:
    """The sizes take turns, so that a slow spell of the machine falls on all alike."""
    settings = [stock(folder, *size) for size in SIZES]
    fits = [bsca.fit(own) for own in settings]
    turns = [[seconds(partial(bsca.fit, own)) for own in settings] for _ in range(ROUNDS)]
    print("years ages surveys evaluation_ms working_MB refit_s converged")
    for (years, ages, surveys), fit, refits in zip(SIZES, fits, zip(*turns, strict=True), strict=True):
        solution = solution_of(base_run(fit).assessment)
        likelihood, point = solution.problem.likelihood, solution.optimum.point
        with one_thread():
            one = median(seconds(partial(likelihood.at, point.theta, point.mode)) for _ in range(30))
        memory = likelihood.evaluator.working_bytes() / 1024**2
        print(f"{years:5} {ages:4} {surveys:7} {1e3 * one:13.1f} {memory:10.1f} {median(refits):7.2f} {fit.converged}")


def large(settings: dict[str, Any]) -> None:
    started = time.perf_counter()
    fit = bsca.fit(settings, progress=lambda text: print(f"{time.perf_counter() - started:6.0f} s  {text}", flush=True))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024 ** (3 if sys.platform == "darwin" else 2)
    print(f"{time.perf_counter() - started:.0f} s, {peak:.1f} GB, converged: {fit.converged}", *fit.warnings, sep="\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        large(stock(Path(name), *map(int, sys.argv[1:]))) if sys.argv[1:] else table(Path(name))
