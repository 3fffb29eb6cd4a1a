"""Does a joint fit recover the prey's M2, SSB and reference points? And what does it cost? All data are simulated.

usage: python benchmarks/joint_study.py [REPLICATES [MODEL ...]]
       python benchmarks/joint_study.py cost [STOCKS ...]
"""

import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joint_operating_model import simulate
from predation_study import errors, show

import butterfish_sca as bsca

CV = 0.15  # of the inputs that the uncertain models are given with an error


def models(joint: dict[str, Any], random: np.random.Generator) -> dict[str, dict[str, Any]]:
    """The uncertain ones get inputs that are off by a random factor, and are told its CV."""
    food = joint["predation"]
    prey = joint["stocks"]["prey"]
    on_ration, on_other_food = random.lognormal(0, np.sqrt(np.log1p(CV**2)), 2)
    ration = pd.read_csv(food["ration"])
    uncertain_ration = {"ration": ration.assign(ration=on_ration * ration["ration"]), "ration_cv": CV}
    uncertain_other_food = {"other_food": on_other_food * food["other_food"], "other_food_cv": CV}
    true_file = {"suitability": food["diet"].with_name("suitability.csv")}

    def restricted(changes: dict[str, Any]) -> dict[str, Any]:
        return joint | {"estimation": "reml", "predation": food | changes}

    return {
        "default": restricted({}),
        "uncertain-ration": restricted(uncertain_ration),
        "uncertain-file": restricted(true_file | uncertain_ration | uncertain_other_food),
        "size": restricted({"suitability": "size"}),
        "exact-diets-ml": joint | {"predation": food | {"diet_errors": False}},
        "diet-ml": joint | {"predation": food | {"suitability": "diet", "diet_errors": False}},
        "alone-mean-m": {key: value for key, value in prey.items() if key != "natural_mortality"},
        "alone-m1": prey,
    }


def study(replicates: int, chosen: list[str]) -> None:
    rows, converged = [], Counter[str]()
    for seed in range(replicates):
        with tempfile.TemporaryDirectory() as name:
            settings, truths = simulate(Path(name), seed)
            for model, own in models(settings, np.random.default_rng([1, seed])).items():
                if chosen and model not in chosen:
                    continue
                fit = bsca.fit(own, {"parameters": {"search": False}})
                converged[model] += fit.converged
                prey = fit.stocks.get("prey", fit)
                truth = truths["prey"] | {"m2": truths["prey"]["m2"][:, prey.summary.get("m2_age", 0)]}
                for quantity, pairs in errors(prey, truth).items() if fit.converged else ():
                    rows += [(model, quantity, *each) for each in zip(*pairs, strict=True)]
        if (seed + 1) % 10 == 0 or seed + 1 == replicates:
            print(f"Converged, of {seed + 1}: {dict(converged)}")
            show(rows)


def cost(counts: list[int]) -> None:
    print("stocks years first_fit_s refit_s converged")
    for count, years in [(count, 40) for count in counts] or [(2, 40), (2, 120), (3, 40), (4, 40), (6, 40)]:
        with tempfile.TemporaryDirectory() as name:
            settings, seconds = simulate(Path(name), 1, count, years)[0], []
            for _ in range(2):
                started = time.process_time()
                fit = bsca.fit(settings)
                seconds.append(time.process_time() - started)
        print(f"{count:6} {years:5} {seconds[0]:11.1f} {seconds[1]:7.1f} {fit.converged}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["cost"]:
        cost(list(map(int, sys.argv[2:])))
    else:
        study(int(sys.argv[1]) if sys.argv[1:] else 100, sys.argv[2:])
