"""Whether one model can be fitted to the data that another simulates, and which stock is which."""

import numpy as np

from butterfish_sca.fitting.problem import Problem
from butterfish_sca.model.specification import StockSpecification


def paired_stocks(operating: Problem, estimating: Problem) -> list[int]:
    """For each stock of the estimating model, the position of the operating model's stock that gives it its data."""
    if estimating.data.is_joint or not operating.data.is_joint:
        names = [stock.name for stock in operating.stocks]
        lacking = [stock.name for stock in estimating.stocks if stock.name not in names]
        if lacking:
            raise estimating.run.fault("stocks", f"the other model doesn't simulate {', '.join(lacking)}")
        return [names.index(stock.name) for stock in estimating.stocks]

    # A stock that is fitted alone has no name among others, so its catch says which it is.
    catch = _catch(estimating.stocks[0])
    same = [position for position, stock in enumerate(operating.stocks) if np.array_equal(_catch(stock), catch)]
    if len(same) != 1:
        raise estimating.run.fault("data", "a cross-test needs the years and catches of just one of the joint stocks")
    return same


def _catch(stock: StockSpecification) -> np.ndarray:
    return np.asarray(np.nansum([fleet.catch.total for fleet in stock.inputs.stock.fleets], axis=0))


def check_pair(operating: Problem, estimating: Problem) -> None:
    """Refuse a cross-test in which the estimating model needs data that the operating model doesn't simulate."""
    for position, wanted in zip(paired_stocks(operating, estimating), estimating.stocks, strict=True):
        _check_stock(operating.stocks[position], wanted)
    made_food = operating.data.food
    wanted_food = estimating.data.food
    if wanted_food and not (made_food and made_food.classes.labels == wanted_food.classes.labels):
        raise estimating.run.fault("predation", "a cross-test needs the same stocks and predators, in the same order")


def _check_stock(made: StockSpecification, wanted: StockSpecification) -> None:
    has_same_ages = made.inputs.stock.ages == wanted.inputs.stock.ages
    if not (has_same_ages and np.array_equal(made.inputs.stock.years, wanted.inputs.stock.years)):
        raise wanted.run.fault("data", "a cross-test needs the same years and ages in both models")

    lacking = [name for name in _fitted_series(wanted) if name not in _fitted_series(made)]
    made_bins = _bins(made)
    for name, bins in _bins(wanted).items():
        if made_bins.get(name, bins) != bins:
            lacking.append(f"other bins of {name}")
    for name, covariate in wanted.inputs.covariates.items():
        simulated = made.inputs.covariates.get(name)
        if simulated is None or not np.array_equal(covariate.years, simulated.years):
            lacking.append(name)
    if lacking:
        raise wanted.run.fault("data", f"it fits {', '.join(lacking)}, which the other model doesn't simulate")


def _fitted_series(stock: StockSpecification) -> list[str]:
    all_series = zip(stock.inputs.observed_series, stock.samples.has_total, strict=True)
    return [series.name for series, has_total in all_series if has_total.any()]


def _bins(stock: StockSpecification) -> dict[str, tuple[int | None, list[float]]]:
    """Each series' own plus group, and its length classes."""
    bins = {}
    for series in stock.inputs.observed_series:
        classes = series.data.lengths.classes.tolist() if series.data.lengths else []
        bins[series.name] = (stock.inputs.plus_groups.get(series.name), classes)
    return bins
