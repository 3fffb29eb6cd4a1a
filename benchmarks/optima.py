"""Does the default fit find the best optimum? Each stock under three models, beside the best of 30 wide jitters.

usage: python benchmarks/optima.py STOCK.dat ...
"""

import sys
import time
from pathlib import Path

import numpy as np

import butterfish_sca as bsca
from butterfish_sca.fitting.descent import SAME_OPTIMUM, Start, descend, jittered
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.inference.optimum import roughly
from butterfish_sca.inference.trust_region import in_funnel
from butterfish_sca.methods.base_run import base_run
from butterfish_sca.methods.catch_at_age.assessment import solution_of

JITTERS, SPREAD = 30, 1.5
MODELS = {
    "AR(1), logistic normal": ({"ar1": ["year"]}, "logistic-normal-miss0"),
    "independent, multinomial": ({}, "multinomial"),
    "decoupled, pooled zeros": ({"ar1": ["year"], "decouple_recruitment": True}, "logistic-normal-pool0"),
}


def best_jitter(fit: bsca.Fit) -> tuple[float, float]:
    """The nll and last SSB of the best proper optimum that beats the fit; NaN if there is none."""
    problem, ends = solution_of(base_run(fit).assessment).problem, []
    for seed in range(JITTERS):
        theta = jittered(problem, problem.theta(), SPREAD, np.random.default_rng(seed))
        point = problem.likelihood.at(theta, problem.effects())
        if np.isfinite(point.nll):
            ends.append(roughly(problem.likelihood, point, problem.box, 1e-3)[0])
    ends = [end for end in ends if not in_funnel(end, problem.box)]
    for end in sorted(ends, key=lambda end: end.nll)[:6]:
        if end.nll < fit.nll - SAME_OPTIMUM or not fit.converged:
            _, solution, verdict = descend(problem, Start("jittered", end.theta, end.mode))
            if verdict.converged and not verdict.collapsed:
                return solution.nll, float(np.exp(solution.series["ssb"][-1]))
    return np.nan, np.nan


def row(path: Path, model: str) -> str:
    numbers, likelihood = MODELS[model]
    settings = {"data": path, "numbers": {"random": "all", **numbers}, "composition": {"likelihood": likelihood}}
    started = time.perf_counter()
    fit = bsca.fit(settings)
    seconds, searched = time.perf_counter() - started, "optima" in fit.tables
    first = bsca.fit(settings, {"parameters": {"search": False}}) if searched else fit
    with one_thread(), np.errstate(all="ignore"):
        nll, ssb = best_jitter(fit)
    miss = f"MISS by {fit.nll - nll:.2f}, SSB {ssb / fit.summary['status']['ssb'] - 1:+.0%}" if nll == nll else "best"
    return (
        f"{path.parent.name + '/' + path.stem:33} {model:25} {fit.converged!s:6} {searched!s:6} {first.nll:10.2f} "
        f"{fit.nll:10.2f} {seconds:4.0f} {len(fit.warnings):2} {miss}"
    )


if __name__ == "__main__":
    print("stock, model, converged, searched, nll without a search, nll, seconds, warnings, beside the jitters")
    for name in sys.argv[1:]:
        for each in MODELS:
            print(row(Path(name), each), flush=True)
