"""Does the predator fleet recover a rising M2, and how wrong is a constant M? All data are simulated.

usage: python benchmarks/predation_study.py [REPLICATES]
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from operating_model import Scenario, simulate

import butterfish_sca as bsca

FORAGE = Scenario(m2=(0.2, 0.8))


def models(folder: Path) -> dict[str, dict[str, Any]]:
    common = {"data": folder / "data", "numbers": {"random": "all"}, "reference_points": {"spr_percent": 50}}
    fleet = {
        "mode": "fleet",
        "consumption": folder / "consumption.csv",
        "residual_mortality": FORAGE.m1,
        "selectivity": FORAGE.prey_selectivity,
    }
    random = fleet | {"random": {"ar1": ["year"]}}
    return {
        "fleet, M2 free": common | {"predation": fleet},
        "fleet, M2 AR(1)": common | {"predation": random},
        "fleet, M2 AR(1), M1 estimated": common | {"predation": random, "natural_mortality": {"estimate": True}},
        "constant M, the true mean at age": common,
        "constant M, M1 only": common | {"natural_mortality": {"value": FORAGE.m1}},
    }


def errors(fit: bsca.Fit, truth: dict[str, np.ndarray]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Relative errors, and whether each 95% interval holds the truth."""
    series, points = fit.timeseries, fit.reference_points.set_index("name")
    found = {
        name: series[[name, f"{name}_lower", f"{name}_upper"]].to_numpy() for name in ("m2", "ssb") if name in series
    }
    found |= {name: points.loc[[name], ["estimate", "lower", "upper"]].to_numpy(float) for name in ("b_spr", "f_spr")}
    found["last ssb"], truth = found["ssb"][-1:], truth | {"last ssb": truth["ssb"][-1:]}
    return {
        name: (v[:, 0] / truth[name] - 1, (v[:, 1] <= truth[name]) & (truth[name] <= v[:, 2]))
        for name, v in found.items()
    }


def main(replicates: int) -> None:
    rows, converged = [], dict.fromkeys(models(Path()), 0)
    for seed in range(replicates):
        with tempfile.TemporaryDirectory() as name:
            truth = simulate(FORAGE, seed, Path(name))
            for model, settings in models(Path(name)).items():
                fit = bsca.fit(settings)
                converged[model] += fit.converged
                for quantity, (error, covered) in errors(fit, truth).items() if fit.converged else ():
                    rows += [(model, quantity, *each) for each in zip(error, covered, strict=True)]
    show(rows)
    print(f"Converged, of {replicates}: {converged}")


def show(rows: list[tuple[Any, ...]]) -> None:
    table = pd.DataFrame(rows, columns=["model", "quantity", "error", "covered"]).groupby(
        ["model", "quantity"], sort=False
    )
    summary = table.agg(
        median_error=("error", "median"),
        median_absolute_error=("error", lambda e: e.abs().median()),
        coverage=("covered", "mean"),
    )
    print(summary.to_string(float_format="{:.1%}".format))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
