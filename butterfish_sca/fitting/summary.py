"""What summary.json says of a fit."""

import hashlib
import platform
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from butterfish_sca.config.schema import ReferencePointSettings
from butterfish_sca.fitting.solution import StockSolution
from butterfish_sca.fitting.verdict import Verdict
from butterfish_sca.model.specification import Specification, StockSpecification
from butterfish_sca.observations.totals import Totals
from butterfish_sca.population.averaging_years import average_span, recruitment_span
from butterfish_sca.results.criteria import BY_COUNCIL, BY_SPR
from butterfish_sca.version import __version__


def finite(value: Any) -> float | None:
    """JSON has no NaN, and so takes null."""
    return float(value) if np.isfinite(value) else None


def stock_summary(stock: StockSolution, verdict: Verdict, tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """The nll and the counts of parameters are those of the whole model."""
    problem = stock.whole.problem
    config = stock.context.config
    settings = config.reference_points
    data = stock.inputs.stock
    points = tables["reference_points"]
    nll = stock.whole.nll
    criteria = {"criteria": {"f_limit": settings.f_limit, "b_target": settings.target}}
    return {
        "name": data.name,
        "model": config.model,
        "estimation": problem.run.config.estimation,
        "converged": verdict.converged,
        "nll": nll,
        "n_parameters": len(problem.free),
        "n_random_effects": sum(block.start.size for block in problem.layout.blocks),
        "n_integrated": len(problem.integrated),
        "aic": 2 * nll + 2 * len(problem.free),
        "max_gradient": stock.whole.optimum.max_gradient,
        "reference_points": dict(zip(points["name"], map(finite, points["estimate"]), strict=True)),
        "status": _status(tables["timeseries"], settings, verdict.converged),
        **(criteria if settings.sets_limit_or_target else {}),
        "spr_percent": settings.spr_percent,
        "overfished_below": settings.overfished_below,
        "average_years": list(average_span(stock.context)),
        "recruitment_years": list(recruitment_span(stock.context)),
        "f_ages": [data.ages[position] for position in data.f_ages],
        "ages": data.ages,
        "units": config.units.model_dump(),
        "at_bound": verdict.at_bound,
        "confounded": verdict.confounded,
        "likelihood_digest": likelihood_digest(problem),
        "versions": {
            "butterfish-sca": __version__,
            "python": platform.python_version(),
            "jax": jax.__version__,
            "numpy": np.__version__,
        },
        "checksums": stock.specification.run.files.checksums(),
    }


def _status(timeseries: pd.DataFrame, settings: ReferencePointSettings, converged: bool) -> dict[str, Any]:
    """The last year's SSB, F and ratios. A fit that did not converge is neither overfished nor not."""
    last = timeseries.iloc[-1]
    status: dict[str, Any] = {"year": int(last["year"])}
    for column in last.index:
        if column in ("ssb", "f") or "_over_" in column:
            status[column] = finite(last[column])
    columns = BY_COUNCIL if settings.sets_limit_or_target else BY_SPR
    f_ratio = status[columns.f_ratio]
    ssb_ratio = status[columns.ssb_ratio]
    status["overfishing"] = f_ratio > 1 if converged and f_ratio is not None else None
    status["overfished"] = ssb_ratio < settings.overfished_below if converged and ssb_ratio is not None else None
    return status


def likelihood_digest(problem: Specification) -> str | None:
    """Equal for fits of the same observations under the same likelihoods and priors, whose AICs compare.

    Saved fits hold it, so its recipe must not change.
    """
    if not problem.stocks[0].objective.is_likelihood:
        return None
    by_stock = [_stock_digest(problem, stock) for stock in problem.stocks]
    if not problem.data.is_joint:
        return by_stock[0]

    parts = [digest.encode() for digest in by_stock]
    food = problem.data.food
    if food and food.diet and food.suitability is None:  # the diets are fitted, or the suitability follows them
        parts += [str(food.method).encode(), food.diet.shares.tobytes(), food.diet.sample_size.tobytes()]
    priors = [_prior_text(name, *prior) for name, prior in sorted(problem.shared_priors.items())]
    parts.append(f"[{', '.join(priors)}]".encode())
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def _prior_text(name: str, scale: str, centre: float, sd: float) -> str:
    return f"({name!r}, Prior(scale={scale!r}, centre={centre!r}, sd={sd!r}))"


def _stock_digest(problem: Specification, stock: StockSpecification) -> str:
    """Its parts are sorted, so that the sources' order and names don't matter."""
    samples = stock.samples
    log_totals = stock.model.observation(Totals).log_observed
    parts = []
    for counts in samples.counts:
        for row, form in enumerate(counts.likelihoods):
            series = counts.series[row]
            totals = log_totals[series][samples.has_total[series]]
            is_used = counts.used[row]
            if is_used.any() or (len(totals) and counts is samples.ages):
                sizes = counts.size[row][is_used] if form and form.of_counts else np.empty(0)
                numbers = np.concatenate([totals, counts.proportions[row][is_used].ravel(), sizes])
                parts.append((form.name if form else "none").encode() + numbers.astype("f4").tobytes())
    parts += [covariate.value.astype("f4").tobytes() for covariate in stock.inputs.covariates.values()]

    for name in stock.parameters:  # the flat priors of those that are integrated out put the nll on another scale
        parameter = problem.parameters[stock.full_name(name)]
        if parameter.free and parameter.integrated:
            parts.append(name.encode())
    if stock.run.config.parameters.priors_in_fit:
        parts += [_prior_text(name, *prior).encode() for name, prior in stock.priors.items()]
    return hashlib.sha256(b"".join(sorted(parts))).hexdigest()[:16]
