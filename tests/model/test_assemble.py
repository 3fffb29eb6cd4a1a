import numpy as np
import pytest
from helpers import EXAMPLE, assert_banded_is_dense, assert_gradient_is_exact, problem

from butterfish_sca.inference.states import ThroughStates

EVERYTHING = {
    "numbers": {"ar1": ["year", "age"], "recruitment": "ricker", "initial": "equilibrium"},
    "natural_mortality": {"random": {"ar1": ["year"]}},
    "fleets": {"fishery": {"selectivity": {"random": {"by": ["year"]}}}},
    "surveys": {"neamap_fall": {"q": {"value": 0.25, "prior_cv": 0.3, "random": {}}, "likelihood": "dirichlet-pool0"}},
    "covariates": {
        "x": {
            "file": "predation/consumption.csv",
            "column": "consumption_mt",
            "log": True,
            "process": "random-walk",
            "effects": [
                {"on": "natural_mortality", "lag": 2},
                {"on": "recruitment", "lag": 1},
                {"on": "q", "survey": "neamap_spring"},
            ],
        }
    },
    "predation": {"covariate": "x"},
}


@pytest.mark.parametrize(
    ("changes", "run"), [({}, "run.toml"), pytest.param(EVERYTHING, "predation_fleet.toml", marks=pytest.mark.long)]
)
def test_the_stock_model_is_as_banded_as_it_claims(changes, run):
    model = problem(changes, EXAMPLE / run)
    theta = model.box.moved(model.theta(), np.random.default_rng(1).normal(0, 0.03, len(model.box.free)))
    assert model.structure.is_banded
    assert_banded_is_dense(model.likelihood, theta, model.effects())
    assert_gradient_is_exact(model.likelihood, theta, model.effects(), model.box.free)


def test_exact_survival_through_its_states_gives_the_dense_likelihood():
    changes = {"numbers": {"random": "recruitment"}, "fleets": {"fishery": {"selectivity": {"random": {}}}}}
    model = problem(changes)
    theta = model.box.moved(model.theta(), np.random.default_rng(1).normal(0, 0.03, len(model.box.free)))
    assert isinstance(model.likelihood.laplace, ThroughStates)
    assert_banded_is_dense(model.likelihood, theta, model.effects())
    assert_gradient_is_exact(model.likelihood, theta, model.effects(), model.box.free)
