"""A posterior's medians and 95% intervals, how well its chains mixed, and the fit's own estimates beside them."""

import math

import numpy as np
import pandas as pd

from butterfish_sca.fitting.problem import Problem
from butterfish_sca.forms.parameters import ATANH, LOG, Parameter, Role
from butterfish_sca.inference.mixing import mixing
from butterfish_sca.inference.nuts import ChainSegment
from butterfish_sca.inference.optimum import Optimum
from butterfish_sca.model.priors import NormalPrior
from butterfish_sca.results.fit import Fit
from butterfish_sca.studies.posterior.density import Density
from butterfish_sca.studies.posterior.quantities import DrawnQuantities, StockDraws

QUANTILES = (0.5, 0.025, 0.975)
COMPARED = ("ssb", "f", "recruitment", "m2", "f_over_f_spr", "ssb_over_b_spr", "f_over_f_limit", "ssb_over_b_target")
MOST_TRACED = 500  # draws of each chain


def mixing_table(quantities: DrawnQuantities, problem: Problem) -> pd.DataFrame:
    """R-hat and the effective sizes of every quantity that varies."""
    draws_by_label: dict[tuple[str, int | None], np.ndarray] = {}  # each is [chains, draws]
    for stock, drawn in zip(problem.stocks, quantities.stocks, strict=True):
        for name, draws in drawn.yearly.items():
            for position, year in enumerate(stock.inputs.stock.years):
                draws_by_label[stock.full_name(name), year] = draws[..., position]
        for name, draws in drawn.points.items():
            draws_by_label[stock.full_name(name), None] = draws
    for name, draws in quantities.parameters.items():
        draws_by_label[name, None] = draws

    varying = {}
    for label, draws in draws_by_label.items():
        draws = np.nan_to_num(draws, nan=1e300)  # a reference point that a draw can't reach ranks above all others
        if np.ptp(draws) > 1e-9 * np.abs(draws).max():
            varying[label] = draws
    table = pd.DataFrame(list(varying), columns=["quantity", "year"]).astype({"year": "Int64"}).astype(object)
    table["year"] = table["year"].where(table["year"].notna(), None)
    if not varying:
        return table
    return table.assign(**mixing(np.stack(list(varying.values()), -1))._asdict())


def posterior_tables(fit: Fit, quantities: StockDraws, parameters: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Those of one stock, whose own results `fit` is."""
    series = pd.DataFrame({"year": fit.timeseries["year"]})
    for name, draws in quantities.yearly.items():
        series[[name, f"{name}_cv", f"{name}_lower", f"{name}_upper"]] = np.column_stack(_described(draws))
    rows = [(name, *map(float, _described(draws))) for name, draws in quantities.points.items()]
    points = pd.DataFrame(rows, columns=["name", "median", "cv", "lower", "upper"])
    return {
        "posterior_timeseries": series,
        "posterior_reference_points": points,
        "posterior_parameters": parameters,
        "posterior_comparison": _comparison(fit, series, points),
    }


def _described(draws: np.ndarray) -> tuple[np.ndarray, ...]:
    """The median, the standard deviation of the log, and the 95% interval, of [chains, draws, ...]."""
    median, lower, upper = np.nanquantile(draws, QUANTILES, axis=(0, 1))
    cv = np.nanstd(np.log(np.maximum(draws, 1e-300)), axis=(0, 1))
    return median, cv, lower, upper


def parameter_table(fit: Fit, density: Density, mode: Optimum, quantities: DrawnQuantities) -> pd.DataFrame:
    """`laplace` is the mode under the same priors, so that it differs from the median only by the approximation."""
    estimates = fit.parameters.set_index("name")
    at_mode = density.problem.shown(density.theta(mode.point.theta, mode.point.mode))
    rows = []
    for parameter in density.problem.free:
        name = parameter.name
        draws = quantities.parameters[name]
        median, lower, upper = np.quantile(draws, QUANTILES)
        rows.append(
            {
                "name": name,
                "median": median,
                "lower": lower,
                "upper": upper,
                "mean": draws.mean(),
                "sd": draws.std(),
                "laplace": at_mode[name],
                "estimate": estimates["estimate"].get(name, parameter.value),
                "se": estimates["se"].get(name, np.nan),
                "prior": _prior_in_words(parameter, density.priors[name], name in density.bounded),
            }
        )
    return pd.DataFrame(rows)


def _prior_in_words(parameter: Parameter, prior: NormalPrior | None, is_bounded: bool) -> str:
    limits = " to ".join(f"{bound * parameter.scale + parameter.shift:.3g}" for bound in parameter.bounds)
    if prior is None:
        is_flat_on_log = parameter.link is LOG and parameter.role is not Role.SELECTIVITY
        return f"log-uniform from {limits}" if is_flat_on_log else f"uniform from {limits}"
    if prior.scale == "value":
        text = f"normal, mean {prior.centre:.4g}, sd {prior.sd:.3g}"
    elif prior.scale == "log value" or parameter.link is LOG:
        median = np.exp(prior.centre) if prior.scale == "log value" else parameter.shown(prior.centre)
        text = f"lognormal, median {median:.4g}, sd of the log {prior.sd:.3g}"
    else:
        link = "atanh" if parameter.link is ATANH else "logit"
        text = f"normal on its {link}, mean {prior.centre:.3g}, sd {prior.sd:.3g}"
    return f"{text}, from {limits}" if is_bounded else text


def _comparison(fit: Fit, series: pd.DataFrame, points: pd.DataFrame) -> pd.DataFrame:
    """`shift` is from the estimate to the median, in the fit's standard errors."""
    frames = []
    for name in COMPARED:
        if name in series:
            columns = {
                "quantity": name,
                "year": series["year"].astype(object),
                "estimate": fit.timeseries[name],
                "cv": fit.timeseries[f"{name}_cv"],
                "median": series[name],
                "posterior_cv": series[f"{name}_cv"],
            }
            frames.append(pd.DataFrame(columns))
    of_points = fit.reference_points.merge(points.rename(columns={"cv": "posterior_cv"}), on="name")
    frames.append(of_points.assign(quantity=of_points["name"], year=None)[frames[0].columns])
    table = pd.concat(frames, ignore_index=True)
    return table.assign(shift=np.log(table["median"] / table["estimate"]) / table["cv"].where(table["cv"] > 0))


def trace_table(quantities: StockDraws, block: ChainSegment, slowest: np.ndarray) -> pd.DataFrame:
    """Thinned draws of the last year's values, and of the parameter that mixed most slowly."""
    n_chains, n_draws = block.nll.shape
    chain, draw = np.indices((n_chains, n_draws)) + 1
    columns = {"chain": chain, "draw": draw, "nll": block.nll}
    columns |= {name: quantities.yearly[name][..., -1] for name in ("ssb", "f", "recruitment")}
    columns |= {"b_spr": quantities.points["b_spr"], "slowest": slowest}
    thinning = math.ceil(n_draws / MOST_TRACED)
    return pd.DataFrame({name: values[:, ::thinning].ravel() for name, values in columns.items()})
