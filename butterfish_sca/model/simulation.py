"""Drawing a model's random effects afresh. This runs in NumPy."""

from dataclasses import replace

import numpy as np

from butterfish_sca.model.stock_model import Model
from butterfish_sca.numerics import tree
from butterfish_sca.population.deviations import Deviations
from butterfish_sca.population.history import HistoryInputs, histories
from butterfish_sca.population.numbers import RandomNumbers


def with_effects_generated(normals: Model) -> Model:
    """From a model whose random effects are standard normals, one whose effects follow their processes."""

    def generated(deviations: Deviations) -> Deviations:
        return replace(deviations, values=deviations.process.generate(deviations.values))

    model = tree.replaced(normals, Deviations, generated)
    inputs = [_with_process_error(model, position) for position in range(len(model.stocks))]
    stocks = []
    for stock, history in zip(model.stocks, histories(inputs, model.interaction), strict=True):
        if isinstance(stock.numbers, RandomNumbers):
            log_numbers = history.log_numbers[1:, : stock.numbers.n_random_ages]
            stock = replace(stock, numbers=replace(stock.numbers, log_numbers=log_numbers))
        stocks.append(stock)
    return replace(model, stocks=tuple(stocks))


def _with_process_error(model: Model, position: int) -> HistoryInputs:
    """What one stock's history follows from, with deviations in place of its random log numbers.

    The numbers' process is one of deviations, while their random effects are the log numbers that these lead to.
    """
    stock = model.stocks[position]
    numbers = stock.numbers
    mortality = stock.mortality()
    log_effect = stock.log_recruitment_effect(stock.years)
    inputs = model.history_inputs(position, mortality, log_effect)
    if not isinstance(numbers, RandomNumbers):
        return inputs
    deviations = np.zeros(inputs.deviations.shape)  # [later years, ages]
    deviations[:, : numbers.n_random_ages] = numbers.process.generate(numbers.log_numbers)
    deviations[:, 0] += log_effect[1:] + numbers.log_early()
    none_known = deviations[:, :0]
    cycle = numbers.cycle(stock.biology, mortality)
    return inputs._replace(cycle=cycle, known_log_numbers=none_known, deviations=deviations)
