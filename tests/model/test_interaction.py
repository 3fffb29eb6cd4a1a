"""A model is a list of stocks, and mortality may depend on their numbers."""

from dataclasses import dataclass

import numpy as np
import pytest
from helpers import assert_banded_is_dense, problem
from operating_model import Scenario, simulate

from butterfish_sca.forms.parameters import Parameter, estimated
from butterfish_sca.inference.likelihood import Likelihood
from butterfish_sca.model.density import laplace
from butterfish_sca.model.layout import Layout
from butterfish_sca.model.parameter_settings import declared_parameters
from butterfish_sca.model.stock_model import Model
from butterfish_sca.numerics import xp
from butterfish_sca.population.yearly_step import Interaction
from butterfish_sca.runtime.devices import find_device


@dataclass(frozen=True)
class SecondEatsFirst(Interaction):
    log_attack: np.ndarray

    def mortality(self, year, log_numbers, z):
        return [xp.exp(self.log_attack + log_numbers[1][..., -1:]) + 0 * z[0], 0 * z[1]]


def joined(parts, attack=None):
    interaction = attack and SecondEatsFirst(estimated(Parameter("attack", attack, (1e-20, 1))))
    stocks = [part.stocks[0].model.as_one_of_several(f"stock{number}", 0) for number, part in enumerate(parts)]
    model = Model(tuple(stocks), interaction, first_years=(0, 0))
    layout = Layout(model, declared_parameters(model))
    theta = np.zeros(layout.structure.n_parameters)
    for name, parameter in declared_parameters(model).items():
        theta[layout.positions[name]] = parameter.link.to_fitted(parameter.value)
    return layout, theta


def stock(folder, random, years=8, ages=4):
    simulate(Scenario(years=years, ages=ages, surveys=1), ages, folder / f"{ages}")
    return problem({"numbers": {"random": random}}, folder / f"{ages}" / "data")


def density(model):
    return sum(s.data_nll(p) + s.process_nll(p) for s, p in zip(model.stocks, model.populations(), strict=True))


@pytest.mark.parametrize("modes", [("all", "all"), ("recruitment", "none"), ("all", "recruitment")])
def test_without_an_interaction_the_density_is_the_sum_of_the_stocks(tmp_path, modes):
    parts = [stock(tmp_path, modes[0]), stock(tmp_path, modes[1], years=11, ages=6)]
    layout, theta = joined(parts)
    apart = sum(density(part.layout.bind(part.theta(), part.effects())) for part in parts)
    assert density(layout.bind(theta, layout.effects(theta))) == pytest.approx(apart, rel=1e-12)


def test_mortality_can_follow_another_stocks_numbers(tmp_path):
    layout, theta = joined([stock(tmp_path, "recruitment"), stock(tmp_path, "all", ages=3)], attack=1e-6)
    prey, predator = layout.bind(theta, layout.effects(theta)).populations()
    m2 = 1e-6 * np.exp(predator.log_numbers[:, -1:])
    assert m2.min() > 0.05 and not predator.mortality.m2.any()
    np.testing.assert_allclose(prey.mortality.m2, np.tile(m2, 4))
    alive = np.exp(prey.log_numbers - prey.mortality.m1 - prey.mortality.f - m2)
    np.testing.assert_allclose(np.exp(prey.log_numbers[1:, 1:3]), alive[:-1, :2])


@pytest.mark.long
def test_interacting_stocks_stay_banded(tmp_path):
    layout, theta = joined([stock(tmp_path, "all"), stock(tmp_path, "all", ages=3)], attack=1e-6)
    structure = layout.structure
    assert (structure.pattern.width, structure.pattern.band) == (7, 2)
    likelihood = Likelihood(laplace(structure), structure.digest, layout.data, find_device(None), 1000)
    assert_banded_is_dense(likelihood, theta, layout.effects(theta))
