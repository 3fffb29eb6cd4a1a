import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

from butterfish_sca.config.run import open_run
from butterfish_sca.fitting.derived_quantities import model_quantities
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.forms.parameters import Estimated
from butterfish_sca.methods.base_run import base_run
from butterfish_sca.methods.catch_at_age.assessment import solution_of
from butterfish_sca.methods.catch_at_age.prepare import prepare
from butterfish_sca.model.specification import Variant
from butterfish_sca.numerics import tree
from butterfish_sca.observations.compositions import AgeCompositions
from butterfish_sca.observations.totals import Totals

ROOT = Path(__file__).parents[1]
EXAMPLE, DATA, SHARED = ROOT / "inputs" / "butterfish", ROOT / "tests" / "data", ROOT.parent / "shared"
SIMULATED = DATA / "simulated"
WHAM = json.loads((DATA / "wham_butterfish.json").read_text())
COMMAND = [sys.executable, "-m", "butterfish_sca"]
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="other stocks' files are not part of the project")

LOWESTOFT = {
    **{
        f"{name}.dat": f"A made-up stock\n1 2\n2001 2003\n1 3\n{body}\n"
        for name, body in {
            "cn": "1\n100 50 10\n90 60 12\n80 70 14",
            "cw": "2\n1 2 3",
            "sw": "2\n1 2 3",
            "mo": "2\n0 0.5 1",
            "nm": "2\n0.5 0.3 0.2",
            "pf": "3\n0.25",
            "pm": "3\n0.25",
        }.items()
    },
    "survey.dat": "A made-up survey\n101\nNorth Sea Q3\n2002 2003\n1 1 0.4 0.6\n1 2\n2 20 10\n1 5 3\n",
}


def cli(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, check=False, **options)


def problem(changes=None, source=EXAMPLE / "run.toml", **variant):
    run = open_run(source).changed(changes or {})
    return Problem(prepare(run), variant=Variant(**variant))


def solution_behind(fit):
    return solution_of(base_run(fit).assessment)


class Evaluated:
    """A model of one stock at its starting values, in NumPy."""

    def __init__(self, problem, effects):
        self.problem = problem
        self.specification = problem.stocks[0]
        self.values = problem.shown(problem.theta())
        self.model = problem.layout.bind(problem.theta(), problem.effects(effects))
        (self.stock,) = self.model.stocks
        (self.population,) = self.model.populations()
        self.numbers = np.exp(self.population.log_numbers)
        self.observable = self.stock.observable(self.population)
        self.totals = self.stock.observation(Totals)
        self.ages = self.stock.observation(AgeCompositions)
        self.log_totals = self.totals.predict(self.observable)
        self.log_ages = replace(self.ages, reading=None).predict(self.observable)  # at true age
        self.log_q = self.stock.surveys.log_catchability(self.stock.covariates)

    @property
    def reported(self):
        with np.errstate(divide="ignore"):
            return model_quantities(self.model).stocks[0]


def evaluated(changes=None, effects=None, source=EXAMPLE / "run.toml"):
    return Evaluated(problem(changes, source), effects)


def at_start(form, shifts=None):
    """A form with its parameters at their starting values, plus any `shifts` on the fitted scale."""

    def value(cell):
        return cell.link.to_fitted(cell.value) + (shifts or {}).get(cell.name, 0) if cell else 0.0

    return tree.replaced(form, Estimated, lambda array: np.reshape([value(c) for c in array.cells.flat], array.shape))


def tables_of(run):
    return {path.stem: pd.read_csv(path) for path in (run.parent / "data").iterdir()}


def example_tables():
    return tables_of(EXAMPLE / "run.toml")


def edit_table(path, change):
    """`change` alters the table, or returns another."""
    table = pd.read_csv(path)
    other = change(table)
    (table if other is None else other).to_csv(path, index=False)


def estimate(fit, name):
    return fit.parameters.set_index("name").loc[name]


def assert_recovers(fit, name, truth, widest):
    """The truth lies within three standard errors, and these are small enough for that to mean something."""
    row = estimate(fit, name)
    assert fit.converged
    assert abs(row["estimate"] - truth) < 3 * row["se"] < 3 * widest


def assert_gradient_is_exact(likelihood, theta, start, positions):
    point = likelihood.at(theta, start)
    steps = 1e-5 * np.eye(len(theta))[positions]
    differences = [
        (likelihood.at(theta + s, point.mode).nll - likelihood.at(theta - s, point.mode).nll) / 2e-5 for s in steps
    ]
    np.testing.assert_allclose(point.gradient[positions], differences, rtol=1e-5, atol=1e-6)


def assert_banded_is_dense(likelihood, theta, start):
    point, laplace = likelihood.at(theta, start), likelihood.laplace

    def joint(u):
        return laplace.joint(theta, u, likelihood.data)

    value, slope, hessian = jax.jit(lambda u: (joint(u), jax.grad(joint)(u), jax.hessian(joint)(u)))(point.mode)
    hessian = np.asarray(hessian)[np.ix_(laplace.used, laplace.used)]
    assert np.abs(slope).max() < 1e-6
    assert point.nll == pytest.approx(float(value) + 0.5 * np.linalg.slogdet(hessian / (2 * np.pi))[1], abs=1e-7)
    return point, hessian
