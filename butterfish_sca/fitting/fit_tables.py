"""Tables of how the model fits its data: observed beside predicted, and the likelihood's parts."""

import numpy as np
import pandas as pd

from butterfish_sca.fitting.solution import Solution
from butterfish_sca.fitting.tables import grid


def fit_tables(solution: Solution) -> dict[str, pd.DataFrame]:
    problem, details = solution.problem, solution.details
    stock, streams, samples = problem.inputs.stock, problem.inputs.streams, problem.samples
    names, kinds = [s.name for s in streams], np.array([s.kind for s in streams], object)
    totals = pd.DataFrame(
        grid(source=names, year=stock.years)
        | {
            "kind": np.repeat(kinds, len(stock.years)),
            "observed": np.ravel([s.series.total for s in streams]),
            "predicted": np.exp(details["log_total"]).ravel(),
            "log_sd": np.where(samples.has_total, details["total_sd"], np.nan).ravel(),
            "residual": np.where(samples.has_total, details["total_residuals"], np.nan).ravel(),
        }
    )
    counted = (samples.cells & samples.has_composition[..., None]).ravel()
    size = np.broadcast_to(samples.size[..., None], samples.proportions.shape)
    columns = grid(source=names, year=stock.years, age=stock.ages) | {
        "observed": samples.proportions.ravel(),
        "predicted": details["shares"].ravel(),
        "sample_size": size.ravel(),
        "residual": _pearson(solution).ravel(),
    }
    lag = int(not problem.structure.same_year_spawners and (stock.first_age > 0 or problem.structure.asap3))
    expected = (
        np.exp(details["log_expected_recruits"])
        if problem.structure.asap3 or problem.structure.numbers != "none"
        else np.full(len(stock.years), np.nan)
    )
    return {
        "totals": totals,
        "compositions": pd.DataFrame({name: column[counted] for name, column in columns.items()}),
        "rmse": _rmse(solution),
        "likelihood": pd.DataFrame(likelihood_parts(solution).items(), columns=["component", "nll"]),
        "stock_recruit": pd.DataFrame(
            {
                "year": stock.years[1:],
                "ssb": np.exp(solution.series["ssb"])[1 - lag :][: len(stock.years) - 1],
                "recruitment": np.exp(solution.series["recruitment"][1:]),
                "expected": expected[1:],
            }
        ),
        "per_recruit": pd.DataFrame(
            {
                "f": details["curve_f"],
                "spawners_per_recruit": details["curve_spawners"],
                "spr_percent": 100 * details["curve_spawners"] / details["curve_spawners"][0],
                "yield_per_recruit": details["curve_yield"],
            }
        ),
    }


def _pearson(solution: Solution) -> np.ndarray:
    """(observed − predicted) over its deviation under each series' own likelihood, [series, years, ages].

    For the logistic normal they are the standardised centred log-ratios, the scale on which it is normal.
    """
    problem, samples = solution.problem, solution.problem.samples
    shares = np.clip(solution.details["shares"], 1e-300, 1 - 1e-12)
    residuals = np.zeros_like(shares)
    for row, name in enumerate(samples.likelihoods):
        dispersion, size = solution.dispersion(row), problem.arrays["composition_size"][row][:, None]
        observed, predicted, cells = samples.proportions[row], shares[row], samples.cells[row]
        if name.startswith("logistic"):
            errors = cells * np.log(np.where(observed > 0, observed, 1) / predicted)
            count, ratios = cells.sum(1, keepdims=True), cells - problem.arrays["composition_oldest"][row]
            centring = (np.eye(cells.shape[1]) - 1 / count[..., None]) * ratios[:, None, :]
            variance = (
                np.einsum("yab,bc,yac->ya", centring, solution.age_correlation(row), centring) * dispersion**2 / size
            )
            residuals[row] = (errors - errors.sum(1, keepdims=True) / count) / np.sqrt(np.maximum(variance, 1e-300))
            continue
        if name == "dirichlet-multinomial":
            size = (1 + dispersion * size) / (1 + dispersion)
        elif name.startswith("dirichlet"):
            size = 1 + dispersion
        residuals[row] = (observed - predicted) / np.sqrt(predicted * (1 - predicted) / size)
    return residuals


def _rmse(solution: Solution) -> pd.DataFrame:
    used = solution.problem.samples.has_total
    squares = np.where(used, solution.details["total_residuals"], 0) ** 2
    rows = zip(solution.problem.inputs.streams, used.sum(1), squares.sum(1), strict=True)
    return pd.DataFrame(
        [(s.name, s.kind, n, np.sqrt(total / n)) for s, n, total in rows if n], columns=["source", "kind", "n", "rmse"]
    )


def likelihood_parts(solution: Solution) -> dict[str, float]:
    """They sum to the fit's nll."""
    problem, details, parts = solution.problem, solution.details, {}
    for row, stream in enumerate(problem.inputs.streams):
        if problem.samples.has_total[row].any():
            parts[f"{stream.name}: total"] = details["nll_total"][row]
        if problem.samples.has_composition[row].any():
            parts[f"{stream.name}: composition"] = details["nll_composition"][row]
    if problem.inputs.covariates:
        parts["covariates: observations"] = details["nll_covariates"]
    parts |= {f"{name}: process": details[f"nll_field{at}"] for at, name in enumerate(problem.layout.field_names)}
    parts |= {
        f"{key.removeprefix('nll_penalty_')}: penalty": value for key, value in details.items() if "penalty" in key
    }
    if problem.structure.fields:
        parts["Laplace term"] = solution.optimum.point.nll - sum(parts.values())
    return {name: float(value) for name, value in parts.items()}
