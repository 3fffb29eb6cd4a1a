"""What a user waits for: butterfish 17-NAA5, timed beside WHAM 2.1 if that is installed.

Every run gets changed data. The jobs take turns, so that a slow spell of the machine falls on all alike.

usage: python benchmarks/speed.py [LARGE.dat]     (an ASAP3 file to fit as a large state-space case)
"""

import compileall
import os
import platform
import shutil
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from measure import COMMAND, Measure, has_wham, measure, wham

import butterfish_sca as bsca

ROUNDS = 5
VARIANTS = {
    "workflow": """retrospective.peels = 7
residuals.one_step_ahead = true
[projection.scenarios]
no_fishing = { f = 0.0 }
status_quo = { f = "last" }
f50 = { f = "spr" }
quota = { catch = [10000, 12000, 14000] }
""",
    "last_year": """years = [1989, 2018]
reference_points = { recruitment_years = [2011, 2018], average_years = [2014, 2018] }
""",
    "fewer_surveys": "surveys.neamap_fall.use = false\n",
    "random_selectivity": """numbers = { random = "recruitment", ar1 = [] }
fleets.fishery.selectivity.random = { by = ["year", "age"] }
""",
}
LARGE = """numbers = { random = "all", ar1 = ["year"] }
composition.likelihood = "logistic-normal-miss0"
"""
REFITS = """import statistics, sys, time, butterfish_sca as bsca
seconds = []
for run in sys.argv[1:]:
    started = time.perf_counter()
    assert bsca.fit(run).converged
    seconds.append(time.perf_counter() - started)
print(statistics.median(seconds[1:]))
"""
RATIOS = [  # the first's time over the second's
    ("fit with report", "fit"),
    ("workflow with report", "workflow"),
    ("fit, a year added", "fit"),
    ("fit, a survey dropped", "fit"),
    ("fit, random selectivity", "fit"),
    ("WHAM fit", "fit, cache empty"),
    ("WHAM fit", "fit with report, cache empty"),
    ("WHAM fit", "fit"),
    ("WHAM fit", "fit with report"),
    ("WHAM refit", "refit"),
    ("WHAM workflow", "workflow"),
    ("WHAM workflow", "workflow with report"),
    ("WHAM self-test, no errors", "self-test, no errors"),
    ("WHAM self-test, no errors", "self-test with errors"),
    ("WHAM large", "large"),
    ("WHAM large", "large, cache empty"),
]


class Bench:
    def __init__(self, folder: Path) -> None:
        self.folder, self.run, self.count = folder, bsca.example(folder), 0
        for name, changes in VARIANTS.items():
            (folder / f"{name}.toml").write_text(f'extends = "run.toml"\n{changes}')
        bsca.convert(self.run, folder / "butterfish.dat")
        self.index = pd.read_csv(folder / "data" / "index.csv")

    def change_data(self) -> None:
        self.count += 1
        noise = np.random.default_rng(self.count).lognormal(0, 0.02, len(self.index))
        self.index.assign(index=self.index["index"] * noise).to_csv(self.folder / "data" / "index.csv", index=False)

    def command(self, name: str, run: str, *options: str, cache: str = "cache") -> Measure:
        self.change_data()
        arguments = [name, str(self.folder / f"{run}.toml"), *options, "--out", str(self.folder / f"out{self.count}")]
        return measure(COMMAND + arguments, {"XDG_CACHE_HOME": str(self.folder / cache)})

    def first_fit(self, run: str, *options: str, after: str | None = None) -> Measure:
        """With an empty cache, or one that has seen only the run `after`."""
        shutil.rmtree(self.folder / "new", ignore_errors=True)
        if after:
            if not (self.folder / after).exists():
                self.command("fit", after, *options, cache=after)
            shutil.copytree(self.folder / after, self.folder / "new")
        return self.command("fit", run, *options, cache="new")

    def refit(self) -> Measure:
        runs = []
        for _ in range(11):
            self.change_data()
            copy = self.folder / f"refit{self.count}"
            shutil.copytree(self.folder / "data", copy / "data")
            runs.append(str(shutil.copy(self.run, copy)))
        run = measure([sys.executable, "-c", REFITS, *runs], {"XDG_CACHE_HOME": str(self.folder / "cache")})
        return run._replace(seconds=float(run.output))

    def short_jobs(self) -> dict[str, Callable[[], Measure]]:
        return {
            "fit": partial(self.command, "fit", "run", "--no-report"),
            "fit with report": partial(self.command, "fit", "run"),
            "fit, a year added": partial(self.first_fit, "run", "--no-report", after="last_year"),
            "fit, a survey dropped": partial(self.first_fit, "fewer_surveys", "--no-report", after="run"),
            "fit, random selectivity": partial(self.command, "fit", "random_selectivity", "--no-report"),
            "fit, cache empty": partial(self.first_fit, "run", "--no-report"),
            "fit with report, cache empty": partial(self.first_fit, "run"),
            "refit": self.refit,
            "workflow": partial(self.command, "fit", "workflow", "--no-report"),
            "workflow with report": partial(self.command, "fit", "workflow"),
            "self-test, no errors": partial(self.command, "self-test", "run", "--no-errors", "--no-report"),
            "self-test with errors": partial(self.command, "self-test", "run", "--no-report"),
            "--help": partial(measure, [*COMMAND, "--help"]),
        }


def main(folder: Path, large: Path | None) -> None:
    compileall.compile_dir(Path(bsca.__file__).parent, quiet=1)  # as pip does, but for an editable install
    bench, installed, runs = Bench(folder), has_wham(), defaultdict[str, list[Measure]](list)
    print(f"{platform.platform()}, {os.cpu_count()} cores.", "" if installed else "WHAM 2.1 is not installed.")
    jobs, for_wham = bench.short_jobs(), folder / "butterfish.dat"
    for name in ("fit, random selectivity", "workflow with report", "self-test, no errors"):
        jobs[name]()  # fills the cache
    for turn in range(ROUNDS):
        for name, job in jobs.items():
            runs[name].append(job())
        if installed:
            runs["WHAM fit"].append(fit := wham(for_wham, "fit"))
            runs["WHAM refit"].append(fit._replace(seconds=float(fit.output.split()[0])))
            if turn % 2 == 0:
                runs["WHAM workflow"].append(wham(for_wham, "assessment"))
            if turn == ROUNDS // 2:
                runs["WHAM self-test, no errors"].append(wham(for_wham, "selftest", 100))
    batched = [bench.command("self-test", "run", "--batched", "--no-report") for _ in range(2)]
    runs["self-test with errors, batched"] = batched[1:]  # the first compiles
    if large:
        (folder / "large.toml").write_text(f"data = '{large.resolve()}'\n{LARGE}")
        for name in ("large, cache empty", "large"):
            runs[name].append(bench.command("fit", "large", "--no-report"))
        print(f"The large case's nll: {bsca.load(folder / f'out{bench.count}').nll:.4f}")
        if installed:
            runs["WHAM large"].append(peer := wham(large, "large"))
            print("WHAM's:", peer.output.split()[-1])
    show(runs)


def show(runs: dict[str, list[Measure]]) -> None:
    seconds = {name: [run.seconds for run in own] for name, own in runs.items()}
    print(f"{'job':32} median_s   least    most    MB")
    for name, own in seconds.items():
        print(f"{name:32} {median(own):8.2f} {min(own):7.2f} {max(own):7.2f} {runs[name][-1].megabytes:5.0f}")
    for over, under in RATIOS:
        if over in seconds and under in seconds:
            print(f"{over + ' / ' + under:56} {median(seconds[over]) / median(seconds[under]):6.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), Path(sys.argv[1]) if sys.argv[1:] else None)
