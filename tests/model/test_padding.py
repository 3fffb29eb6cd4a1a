"""The years that only fill up a compiled program change no result."""

import numpy as np
import pytest
from helpers import EXAMPLE, problem

from butterfish_sca.fitting.derived_quantities import model_quantities
from butterfish_sca.inference.trust_region import Box
from butterfish_sca.model.density import laplace
from butterfish_sca.model.layout import Layout
from butterfish_sca.model.padding import shortened
from butterfish_sca.numerics import tree

SHORT = {"years": [1989, 2014], "reference_points": {"recruitment_years": [2005, 2014], "average_years": [2010, 2014]}}
MODELS = {
    "state-space": ("run.toml", {}),
    "exact survival": ("run.toml", {"numbers": {"random": "recruitment", "ar1": ["year"]}}),
    "free recruits": ("run.toml", {"remove": ["numbers"], "numbers": {"random": "none"}}),
    "a curve": ("run.toml", {"numbers": {"recruitment": "ricker", "ar1": ["year", "age"]}}),
    "restricted": ("run.toml", {"estimation": "reml"}),
    "counts": ("run.toml", {"composition": {"likelihood": "dirichlet-multinomial"}}),
    "predators": ("predation_fleet.toml", {}),
    "a covariate": ("predation_covariate.toml", {}),
    "asap3": ("asap3_run036.toml", {}),
}


def without_padding(model):
    model.layout = Layout(model.model, model.parameters, model.penalties, room_for=None)
    model.structure = model.layout.structure
    model.positions = model.layout.positions
    model.box = Box(np.array([model.positions[free.name] for free in model.free]), model.box.lower, model.box.upper)
    return model


@pytest.mark.parametrize("name", MODELS)
def test_the_density_and_all_that_is_reported_stay_the_same(name):
    file, changes = MODELS[name]
    changes = changes if name == "asap3" else changes | SHORT
    padded, plain = problem(changes, EXAMPLE / file), without_padding(problem(changes, EXAMPLE / file))
    assert padded.structure.n_cells > plain.structure.n_cells
    random = np.random.default_rng(1)
    shown = plain.shown(plain.box.moved(plain.theta(), random.normal(0, 0.1, len(plain.free))))
    effects = {block.name: block.start + random.normal(0, 0.1, block.shape) for block in plain.layout.blocks}
    densities, found = [], []
    for each in (padded, plain):
        theta = each.theta(shown)
        u, data, structure = each.effects(effects, theta), each.layout.data, each.structure
        idle = data.is_padding.sum() + sum((1 - own.mask).sum() for own in data.integrations)
        terms = [term.density.__wrapped__(theta, u, data) for term in laplace(structure).terms]
        densities.append(sum(terms) - 0.5 * np.log(2 * np.pi) * idle)
        with np.errstate(divide="ignore"):
            found.append(
                shortened(model_quantities(structure.bind(theta, u, data)).stocks[0].log, len(plain.data.years))
            )
    assert densities[0] == pytest.approx(densities[1], rel=1e-12)
    for ours, theirs in zip(*(tree.flatten(each)[0] for each in found), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "asap3"])
def test_another_year_mostly_compiles_nothing(name):
    file, changes = MODELS[name]
    digests = [
        problem(changes | SHORT | {"years": [1989, last]}, EXAMPLE / file).structure.digest
        for last in (2014, 2015, 2019)
    ]
    assert len(set(digests)) == 1
