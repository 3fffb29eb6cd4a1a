"""For one-step-ahead residuals: each observation's signal, the one number through which the random effects reach it.

For a normal observation it is the standardised residual. A composition's likelihood gives its own.
"""

from collections.abc import Callable

import jax

from butterfish_sca.inference import banded
from butterfish_sca.model.layout import Data
from butterfish_sca.model.stock_model import Model
from butterfish_sca.numerics import Array, xp


def signals(model: Model) -> Array:
    """Totals [series, years], each kind of composition [series, years, bins], then covariates, flattened in turn."""
    stock, population = model.only()
    predicted = stock.predict(population)
    totals = stock.totals.residuals(predicted.log_total)
    binned = [each.signals(predicted.log_composition).ravel() for each in stock.with_keys]
    return xp.concatenate([totals.ravel(), *binned, *(covariate.residuals() for covariate in stock.covariates)])


def signal_moments(
    of_model: Callable[..., Array], theta: Array, effects: Array, factor: banded.Factor | None, data: Data, rows: Array
) -> tuple[Array, Array]:
    """The signals in `rows`, and their covariance when u is normal with this factor of its precision."""
    values, pull_back = jax.vjp(lambda u: of_model(theta, u, data), effects)
    if factor is None:
        return values[rows], xp.zeros((len(rows), len(rows)))
    (slopes,) = jax.vmap(pull_back)(jax.nn.one_hot(rows, len(values)))
    whitened = banded.whiten(factor, slopes.T)
    return values[rows], whitened.T @ whitened
