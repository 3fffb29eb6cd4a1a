"""How often 95% intervals hold the truth, by each method, on data simulated from a run's maximum-likelihood fit.

usage: python benchmarks/coverage.py RUN.toml METHOD REPLICATES     (METHOD is ml, reml or posterior)
"""

import sys
import time

import numpy as np
import pandas as pd

import butterfish_sca as bsca
from butterfish_sca.fitting.descent import refit, warm_start
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.inference.nuts import Nuts
from butterfish_sca.methods.base_run import base_run
from butterfish_sca.methods.catch_at_age.assessment import solution_of
from butterfish_sca.studies.diagnostics.simulate import simulate
from butterfish_sca.studies.posterior.chains import Chains
from butterfish_sca.studies.posterior.density import Density
from butterfish_sca.studies.posterior.quantities import DrawnQuantities

DRAWS = 500  # of one chain, which is enough for an average over many replicates


def posterior_covers(fitted: Solution, number: int) -> dict[str, float]:
    data = simulate(fitted, np.random.default_rng([1, number]))
    problem = data.fitted_by(fitted.problem)
    density = Density(refit(problem, warm_start(problem, data.truth))[0])
    sampler = Nuts(density.likelihood, density.whitening(density.mode()), 0.85)
    block = Chains(sampler, 1, number, "", bsca.Compute(1)).extend(DRAWS)
    found = DrawnQuantities.of(
        density.fitted, density.problem, density.theta(block.theta, block.effects), block.effects
    )
    logs, covered = data.truth.stocks[0].values.log, {}
    truths = {"ssb": logs.ssb, "f": logs.f, "recruitment": logs.recruitment}
    for name, truth in (truths | {"f_spr": logs.points.spr.f, "b_spr": logs.points.spr.ssb}).items():
        lower, upper = np.nanquantile(
            (found.stocks[0].yearly | found.stocks[0].points)[name], [0.025, 0.975], axis=(0, 1)
        )
        covered[name] = float(np.mean((lower <= np.exp(truth)) & (np.exp(truth) <= upper)))
    return covered


def main(run: str, method: str, replicates: int) -> None:
    fit, started = bsca.fit(run, studies=False), time.process_time()
    if method == "posterior":
        with one_thread(), np.errstate(all="ignore"):
            covered = pd.DataFrame(
                [posterior_covers(solution_of(base_run(fit).assessment), n + 1) for n in range(replicates)]
            )
        print(covered.agg(["mean", "sem"]).round(3).to_string())
    else:
        refitted = bsca.fit(run, {"estimation": method}, studies=False)
        study = bsca.self_test(fit, replicates, fit_with=refitted, compute=bsca.Compute(1))
        print(study.table.round(3).to_string(index=False), *study.warnings, sep="\n")
    print(f"{method}: {(time.process_time() - started) / replicates:.2f} s for each of {replicates} replicates")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]))
