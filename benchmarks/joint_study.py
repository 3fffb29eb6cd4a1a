"""Does a joint fit recover the prey's M2, SSB and reference points? And what does it cost? All data are simulated.

usage: python benchmarks/joint_study.py [REPLICATES]
       python benchmarks/joint_study.py cost
"""

import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

from joint_operating_model import simulate
from predation_study import errors, show

import butterfish_sca as bsca


def models(joint: dict[str, Any]) -> dict[str, dict[str, Any]]:
    prey = joint["stocks"]["prey"]
    true_file = joint["predation"]["diet"].with_name("suitability.csv")
    return {
        "joint, true suitability": joint | {"predation": joint["predation"] | {"suitability": true_file}},
        "joint, from diets": joint,
        "joint, from the mean diet": joint | {"predation": joint["predation"] | {"suitability": "mean-diet"}},
        "joint, by size": joint | {"predation": joint["predation"] | {"suitability": "size"}},
        "alone, the true mean M at age": {key: value for key, value in prey.items() if key != "natural_mortality"},
        "alone, M1 only": prey,
    }


def study(replicates: int) -> None:
    rows, converged = [], Counter[str]()
    for seed in range(replicates):
        with tempfile.TemporaryDirectory() as name:
            settings, truths = simulate(Path(name), seed)
            for model, own in models(settings).items():
                fit = bsca.fit(own, {"parameters": {"search": False}})
                converged[model] += fit.converged
                prey = fit.stocks.get("prey", fit)
                truth = truths["prey"] | {"m2": truths["prey"]["m2"][:, prey.summary.get("m2_age", 0)]}
                for quantity, pairs in errors(prey, truth).items() if fit.converged else ():
                    rows += [(model, quantity, *each) for each in zip(*pairs, strict=True)]
    show(rows)
    m2 = truths["prey"]["m2"].max(1)
    print(f"M2 in the last replicate runs from {m2[:5].mean():.2f} to {m2[-5:].mean():.2f}")
    print(f"Converged, of {replicates}: {dict(converged)}")


def cost() -> None:
    print("stocks years first_fit_s refit_s converged")
    for count, years in ((2, 40), (2, 120), (3, 40), (4, 40), (6, 40)):
        with tempfile.TemporaryDirectory() as name:
            settings, seconds = simulate(Path(name), 1, count, years)[0], []
            for _ in range(2):
                started = time.process_time()
                fit = bsca.fit(settings)
                seconds.append(time.process_time() - started)
        print(f"{count:6} {years:5} {seconds[0]:11.1f} {seconds[1]:7.1f} {fit.converged}", flush=True)


if __name__ == "__main__":
    cost() if sys.argv[1:] == ["cost"] else study(int(sys.argv[1]) if sys.argv[1:] else 30)
