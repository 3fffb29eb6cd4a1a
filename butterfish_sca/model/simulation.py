"""Drawing the random effects afresh. This runs in NumPy."""

from dataclasses import replace

import numpy as np

from butterfish_sca.model.stock_model import Model
from butterfish_sca.numerics import tree
from butterfish_sca.population import yearly_step
from butterfish_sca.population.numbers import RandomNumbers
from butterfish_sca.population.random_effects import Field


def drawn(normals: Model) -> Model:
    """From a model whose random effects are standard normals, one whose effects follow their processes."""
    model = tree.replaced(normals, Field, lambda field: replace(field, values=field.process.generate(field.values)))
    paths = []
    for at, stock in enumerate(model.stocks):
        numbers, rates, effect = stock.numbers, stock.mortality(), stock.log_recruitment_effect(stock.years)
        path = model.path(at, rates, effect)
        if isinstance(numbers, RandomNumbers):
            # The process is of deviations, and the effects are the log numbers that they lead to.
            deviations = np.zeros(path.deviations.shape)
            deviations[:, : numbers.width] = numbers.process.generate(numbers.log_numbers)
            deviations[:, 0] += effect[1:] + numbers.log_early()
            path = path._replace(
                cycle=numbers.cycle(stock.biology, rates), known=deviations[:, :0], deviations=deviations
            )
        paths.append(path)
    stocks = []
    for stock, (log_numbers, _) in zip(model.stocks, yearly_step.follow(paths, model.interaction), strict=True):
        if isinstance(stock.numbers, RandomNumbers):
            stock = replace(stock, numbers=replace(stock.numbers, log_numbers=log_numbers[1:, : stock.numbers.width]))
        stocks.append(stock)
    return replace(model, stocks=tuple(stocks))
