"""How wide the band of the random effects' Hessian is. Each part says how many years it links, and the band follows.

A band that is too narrow would give a wrong likelihood in silence, so inference/band_check.py checks each new one.
"""

from butterfish_sca.model.stock_model import Model, StockModel


def data_bandwidth(model: Model) -> int:
    """How many years apart two random effects can be and still act on the same observation."""
    covariate_lags = [0]
    observation_links = [model.diets.years_linked if model.diets else 0]
    for stock in model.stocks:
        covariate_lags += [covariate.years_linked for covariate in stock.covariates]
        observation_links += [observation.years_linked for observation in stock.observations]
    return max(covariate_lags) + max(observation_links)


def hessian_bandwidth(model: Model) -> int | None:
    """How many years apart two random effects can be and still share a term of the likelihood.

    None means any distance: without random survival, a year class carries its recruitment through every later year.
    """
    process_links = []
    for stock in model.stocks:
        if stock.numbers.years_linked is None:
            return None
        process_links.append(max(stock.numbers.years_linked, _links_beside_numbers(stock)))
    return data_bandwidth(model) + max(process_links)


def bandwidth_with_states(model: Model) -> int | None:
    """The band that a model with exact survival has if the older fish's numbers join the random effects.

    None if that would not help: it is banded already, or something else ties all its years together.
    """
    stock = model.stocks[0]
    years_looked_back = stock.numbers.years_looked_back
    is_one_plain_stock = len(model.stocks) == 1 and not model.interaction and not stock.penalties
    if stock.numbers.has_random_survival or years_looked_back is None or not is_one_plain_stock:
        return None
    return data_bandwidth(model) + max(years_looked_back, _links_beside_numbers(stock))


def _links_beside_numbers(stock: StockModel) -> int:
    links = [deviations.years_linked for deviations in stock.all_deviations]
    return max([stock.fishing.f_at_age.years_linked, *links])
