"""Survival deviations that act as natural mortality."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import evaluated

from butterfish_sca.fitting.hidden_mortality import hidden_mortality
from butterfish_sca.fitting.solution import StockSolution

M = 1.278  # butterfish's


def with_deviations(yearly):
    """Butterfish, with numbers whose survival deviates by this much in each year."""
    model = evaluated({"bias_correction": False})
    log_numbers, z = np.array(model.population.log_numbers), model.population.mortality.z
    for year in range(1, len(z)):
        alive = np.exp(log_numbers[year - 1] - z[year - 1])
        log_numbers[year, 1:] = np.log([*alive[:-2], alive[-2:].sum()]) + yearly[year - 1]
    model = evaluated({"bias_correction": False}, {"numbers": log_numbers[1:]})
    return StockSolution(SimpleNamespace(problem=model.problem, model=model.model, populations=[model.population]), 0)


@pytest.mark.parametrize(("deviation", "word"), [(-0.8, "more"), (0.7, "less")])
def test_ten_years_of_one_sign_are_named_with_their_m(deviation, word):
    (warning,) = hidden_mortality(with_deviations([0] * 20 + [deviation] * 10))
    assert f"{word} natural mortality" in warning and f"an M of {M - deviation:.2f}" in warning
    assert "2009-2018" in warning and f"reference points use {M:.2f}" in warning


@pytest.mark.parametrize("yearly", [[-0.1] * 30, [-2.5, 0.5] * 15], ids=["small", "of both signs"])
def test_others_are_not(yearly):
    assert not hidden_mortality(with_deviations(yearly))
