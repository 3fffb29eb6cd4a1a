"""Butterfish 17-NAA5, timed beside WHAM 2.1 if that is installed. Every run gets changed data.

usage: python benchmarks/speed.py [LARGE.dat]     (an ASAP3 file to fit as a large state-space case)
"""

import os
import platform
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from measure import COMMAND, Measure, has_wham, measure, wham

import butterfish_sca as bsca

REPEATS = 3
WORKFLOW = """extends = "run.toml"
retrospective.peels = 7
residuals.one_step_ahead = true
[projection.scenarios]
no_fishing = { f = 0.0 }
status_quo = { f = "last" }
f50 = { f = "spr" }
quota = { catch = [10000, 12000, 14000] }
"""
LARGE = """numbers = { random = "all", ar1 = ["year"] }
composition.likelihood = "logistic-normal-miss0"
"""


class Bench:
    def __init__(self, folder: Path) -> None:
        self.folder, self.run, self.count = folder, bsca.write_example(folder), 0
        (folder / "workflow.toml").write_text(WORKFLOW)
        bsca.convert(self.run, folder / "butterfish.dat")
        self.index = pd.read_csv(folder / "data" / "index.csv")

    def change_data(self) -> None:
        self.count += 1
        noise = np.random.default_rng(self.count).lognormal(0, 0.02, len(self.index))
        self.index.assign(index=self.index["index"] * noise).to_csv(self.folder / "data" / "index.csv", index=False)

    def command(self, name: str, run: str, *options: str, cache: str = "cache") -> Measure:
        self.change_data()
        arguments = [
            name,
            str(self.folder / run),
            *options,
            "--out",
            str(self.folder / f"out{self.count}"),
            "--no-report",
        ]
        return measure(COMMAND + arguments, {"XDG_CACHE_HOME": str(self.folder / cache)})

    def warm(self, name: str, run: str, *options: str) -> Measure:
        self.command(name, run, *options)
        return sorted(self.command(name, run, *options) for _ in range(REPEATS))[REPEATS // 2]

    def refit(self) -> float:
        self.change_data()
        started = time.perf_counter()
        if not bsca.fit(self.run).converged:
            raise RuntimeError("a benchmark fit did not converge")
        return time.perf_counter() - started


def report(job: str, ours: float, theirs: float | None, megabytes: float | None = None) -> None:
    versus = f"WHAM {theirs:6.1f} s  {theirs / ours:5.1f}x" if theirs else ""
    print(f"{job:46} {ours:6.2f} s  {f'{megabytes:4.0f} MB' if megabytes else '':8} {versus}", flush=True)


def main(folder: Path, large: Path | None) -> None:
    bench, installed = Bench(folder), has_wham()
    print(
        f"{platform.platform()}, {os.cpu_count()} cores. "
        + ("" if installed else "WHAM 2.1 is not installed, so only our times are given.")
    )

    def theirs(job: str, repeats: int = 1, replicates: int = 0) -> list[Measure]:
        return [wham(folder / "butterfish.dat", job, replicates) for _ in range(repeats * installed)]

    def whole(runs: list[Measure]) -> float | None:
        return median(run.seconds for run in runs) if runs else None

    cold = sorted(bench.command("fit", "run.toml", cache=f"empty{n}") for n in range(REPEATS))[REPEATS // 2]
    warm, fits = bench.warm("fit", "run.toml"), theirs("fit", REPEATS)
    workflow, assessments = bench.warm("fit", "workflow.toml"), theirs("assessment")
    self_test, self_tests = bench.warm("selftest", "run.toml"), theirs("selftest", replicates=100)
    report("Fit, whole process, cache warm", warm.seconds, whole(fits), warm.megabytes)
    report("Fit, whole process, cache empty", cold.seconds, whole(fits), cold.megabytes)
    report("Fit, 7 peels, residuals, 4 projections", workflow.seconds, whole(assessments), workflow.megabytes)
    report("Self-test, 100 replicates", self_test.seconds, whole(self_tests), self_test.megabytes)
    batched = bench.warm("selftest", "run.toml", "--batched")
    report("Self-test, 100 replicates, batched", batched.seconds, whole(self_tests), batched.megabytes)
    many = bench.command("selftest", "run.toml", "--replicates", "1000")
    report("Self-test, 1000 replicates", many.seconds, None, many.megabytes)
    report("--help", median(measure([*COMMAND, "--help"]).seconds for _ in range(REPEATS)), None)
    if large:
        (folder / "large.toml").write_text(f"data = '{large.resolve()}'\n{LARGE}")
        first, again, peer = (
            bench.command("fit", "large.toml"),
            bench.command("fit", "large.toml"),
            wham(large, "large") if installed else None,
        )
        report(f"{large.name}, cache empty", first.seconds, peer and peer.seconds, first.megabytes)
        report(f"{large.name}, cache warm", again.seconds, peer and peer.seconds, again.megabytes)
        print(
            f"Its nll: {bsca.load(folder / f'out{bench.count}').nll:.4f}",
            f"WHAM {peer.output.split()[-1]}" if peer else "",
        )
    refits = [bench.refit() for _ in range(11)][1:]  # last: a child's peak memory would count this process's
    report(
        "Refit with standard errors, running process",
        median(refits),
        median(float(run.output.split()[0]) for run in fits) if fits else None,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), Path(sys.argv[1]) if sys.argv[1:] else None)
