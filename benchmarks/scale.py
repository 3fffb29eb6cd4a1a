"""How one evaluation of the likelihood and its gradient grows with years, ages and surveys. Simulated data.

usage: python benchmarks/scale.py
"""

import tempfile
import time
from pathlib import Path
from statistics import median

from operating_model import Scenario, simulate

import butterfish_sca as bsca
from butterfish_sca.fitting.basis import base_of
from butterfish_sca.inference.likelihood import one_thread

SIZES = [(30, 5, 2), (100, 5, 2), (300, 5, 2), (30, 15, 2), (30, 30, 2), (30, 5, 20)]  # years, ages, surveys


def row(folder: Path, years: int, ages: int, surveys: int) -> str:
    simulate(Scenario(years, ages, surveys, m1=2 / ages, survival_sd=0.25, sample_size=300), 1, folder)
    settings = {"data": folder / "data", "numbers": {"random": "all", "ar1": ["year"]}}
    bsca.fit(settings)
    started = time.perf_counter()
    fit = bsca.fit(settings)
    seconds = time.perf_counter() - started
    solution = base_of(fit).solution
    likelihood, point, times = solution.problem.likelihood, solution.optimum.point, []
    with one_thread():
        for _ in range(30):
            started = time.perf_counter()
            likelihood.at(point.theta, point.mode)
            times.append(time.perf_counter() - started)
    memory = likelihood.evaluator.working_bytes() / 1024**2
    return f"{years:5} {ages:4} {surveys:7} {1e3 * median(times):13.1f} {memory:11.1f} {seconds:8.1f} {fit.converged}"


if __name__ == "__main__":
    print("years ages surveys evaluation_ms working_MB fit_s converged")
    for size in SIZES:
        with tempfile.TemporaryDirectory() as name:
            print(row(Path(name), *size), flush=True)
