"""A posterior's medians and 95% intervals, how well its chains mixed, and the fit's own estimates beside them."""

import numpy as np
import pandas as pd

from butterfish_sca.forms.parameters import ATANH, LOG, LOGIT, Parameter, Role
from butterfish_sca.inference.mixing import mixing
from butterfish_sca.inference.nuts import Block
from butterfish_sca.inference.optimum import Optimum
from butterfish_sca.model.priors import Prior
from butterfish_sca.results.fit import Fit
from butterfish_sca.studies.posterior.density import Density
from butterfish_sca.studies.posterior.quantities import Quantities

QUANTILES = (0.5, 0.025, 0.975)
COMPARED = ("ssb", "f", "recruitment", "m2", "f_over_f_spr", "ssb_over_b_spr", "f_over_f_limit", "ssb_over_b_target")
TRACED = 500  # draws of each chain, at most


def mixing_table(found: Quantities, years: np.ndarray) -> pd.DataFrame:
    """Of every quantity that varies. A reference point that a draw can't reach ranks above all others."""
    named = {(name, year): each[..., at] for name, each in found.yearly.items() for at, year in enumerate(years)}
    named |= {(name, None): each for name, each in (found.points | found.parameters).items()}
    named = {key: np.nan_to_num(each, nan=1e300) for key, each in named.items()}
    named = {key: each for key, each in named.items() if np.ptp(each) > 1e-9 * np.abs(each).max()}
    labels = pd.DataFrame(list(named), columns=["quantity", "year"]).astype({"year": "Int64"}).astype(object)
    labels["year"] = labels["year"].where(labels["year"].notna(), None)
    return labels.assign(**mixing(np.stack(list(named.values()), -1))._asdict()) if named else labels


def _described(name: str, draws: np.ndarray) -> dict[str, np.ndarray]:
    median, lower, upper = np.nanquantile(draws, QUANTILES, axis=(0, 1))
    cv = np.nanstd(np.log(np.maximum(draws, 1e-300)), axis=(0, 1))
    return {name: median, f"{name}_cv": cv, f"{name}_lower": lower, f"{name}_upper": upper}


def posterior_tables(fit: Fit, density: Density, mode: Optimum, found: Quantities) -> dict[str, pd.DataFrame]:
    series = pd.DataFrame({"year": fit.timeseries["year"]})
    for name, draws in found.yearly.items():
        series = series.assign(**_described(name, draws))
    points = pd.DataFrame([{"name": name} | _described("median", draws) for name, draws in found.points.items()])
    points = points.set_axis(["name", "median", "cv", "lower", "upper"], axis="columns")
    return {
        "posterior_timeseries": series,
        "posterior_reference_points": points.astype(dict.fromkeys(points.columns[1:], float)),
        "posterior_parameters": _parameters(fit, density, mode, found),
        "posterior_comparison": _comparison(fit, series, points),
    }


def _parameters(fit: Fit, density: Density, mode: Optimum, found: Quantities) -> pd.DataFrame:
    """`laplace` is the mode under the same priors, so that it differs from the median only by the approximation."""
    problem, estimates, at_mode = (
        density.problem,
        fit.parameters.set_index("name"),
        density.theta(mode.point.theta),
    )
    rows = []
    for p in problem.free:
        draws = found.parameters[p.name]
        rows.append(
            {"name": p.name}
            | dict(zip(("median", "lower", "upper"), np.quantile(draws, QUANTILES), strict=True))
            | {"mean": draws.mean(), "sd": draws.std(), "laplace": p.shown(at_mode[problem.positions[p.name]])}
            | {"estimate": estimates["estimate"][p.name], "se": estimates["se"][p.name]}
            | {"prior": _in_words(p, density.priors[p.name], p.name in density.bounded)}
        )
    return pd.DataFrame(rows)


def _in_words(p: Parameter, prior: Prior | None, is_bounded: bool) -> str:
    limits = " to ".join(f"{bound * p.scale + p.shift:.3g}" for bound in p.bounds)
    if prior is None:
        return f"{'log-' if p.link is LOG and p.role is not Role.SELECTIVITY else ''}uniform from {limits}"
    if prior.scale == "value":
        text = f"normal, mean {prior.centre:.4g}, sd {prior.sd:.3g}"
    elif prior.scale == "log value" or p.link is LOG:
        median = np.exp(prior.centre) if prior.scale == "log value" else p.shown(prior.centre)
        text = f"lognormal, median {median:.4g}, sd of the log {prior.sd:.3g}"
    else:
        text = f"normal on its { {ATANH: 'atanh', LOGIT: 'logit'}[p.link] }, mean {prior.centre:.3g}, sd {prior.sd:.3g}"
    return f"{text}, from {limits}" if is_bounded else text


def _comparison(fit: Fit, series: pd.DataFrame, points: pd.DataFrame) -> pd.DataFrame:
    """`shift` is from the estimate to the median, in the fit's standard errors."""
    frames = [
        pd.DataFrame({"quantity": name, "year": series["year"].astype(object)}).assign(
            estimate=fit.timeseries[name],
            cv=fit.timeseries[f"{name}_cv"],
            median=series[name],
            posterior_cv=series[f"{name}_cv"],
        )
        for name in COMPARED
        if name in series
    ]
    both = fit.reference_points.merge(points.rename(columns={"cv": "posterior_cv"}), on="name")
    frames.append(both.assign(quantity=both["name"], year=None)[frames[0].columns])
    table = pd.concat(frames, ignore_index=True).astype({"median": float, "posterior_cv": float})
    return table.assign(shift=np.log(table["median"] / table["estimate"]) / table["cv"].where(table["cv"] > 0))


def trace_table(found: Quantities, block: Block, slowest: str) -> pd.DataFrame:
    """The last year's values, and the parameter that mixed most slowly."""
    n_chains, n_draws = block.nll.shape
    chain, draw = np.indices((n_chains, n_draws)) + 1
    columns = {"chain": chain, "draw": draw, "nll": block.nll}
    columns |= {name: found.yearly[name][..., -1] for name in ("ssb", "f", "recruitment")}
    columns |= {"b_spr": found.points["b_spr"], "slowest": found.parameters[slowest]}
    return pd.DataFrame({name: each[:, :: -(-n_draws // TRACED)].ravel() for name, each in columns.items()})
