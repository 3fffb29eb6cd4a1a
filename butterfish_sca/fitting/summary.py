"""What summary.json says of a fit."""

import hashlib
import platform
from typing import Any

import jax
import numpy as np
import pandas as pd

from butterfish_sca.fitting.solution import Solution
from butterfish_sca.fitting.verdict import Verdict
from butterfish_sca.model.specification import Specification
from butterfish_sca.population.averaging_years import reference_spans
from butterfish_sca.results.criteria import BY_COUNCIL, BY_SPR
from butterfish_sca.version import __version__


def finite(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None


def fit_summary(solution: Solution, verdict: Verdict, tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    problem, optimum = solution.problem, solution.optimum
    config, stock, count = problem.run.config, problem.inputs.stock, len(problem.box.free)
    last, points = tables["timeseries"].iloc[-1], tables["reference_points"]
    status: dict[str, Any] = {"year": problem.last_year}
    status |= {key: finite(last[key]) for key in last.index if key in ("ssb", "f") or "_over_" in key}
    settings = config.reference_points
    columns = BY_COUNCIL if settings.are_the_councils else BY_SPR
    f_ratio = status[columns.f_ratio]
    ssb_ratio = status[columns.ssb_ratio]
    status["overfishing"] = f_ratio > 1 if verdict.converged and f_ratio is not None else None
    status["overfished"] = (
        ssb_ratio < settings.overfished_below if verdict.converged and ssb_ratio is not None else None
    )
    criteria = {"f_limit": settings.f_limit, "b_target": settings.target}
    average, recruitment = reference_spans(problem.context)
    return {
        "name": stock.name,
        "model": config.model,
        "estimation": config.estimation,
        "converged": verdict.converged,
        "nll": optimum.point.nll,
        "n_parameters": count,
        "n_random_effects": sum(block.start.size for block in problem.assembly.blocks),
        "n_integrated": len(problem.integrated),
        "aic": 2 * optimum.point.nll + 2 * count,
        "max_gradient": optimum.max_gradient,
        "reference_points": dict(zip(points["name"], map(finite, points["estimate"]), strict=True)),
        "status": status,
        **({"criteria": criteria} if settings.are_the_councils else {}),
        "spr_percent": config.reference_points.spr_percent,
        "overfished_below": config.reference_points.overfished_below,
        "average_years": list(average),
        "recruitment_years": list(recruitment),
        "f_ages": [stock.ages[at] for at in stock.f_ages],
        "ages": stock.ages,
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
        "checksums": problem.run.files.checksums(),
    }


def likelihood_digest(problem: Specification) -> str | None:
    """Equal for fits of the same observations under the same composition likelihoods, whose AICs compare."""
    if not problem.objective.is_likelihood:
        return None
    samples, parts = problem.samples, []
    for counts in samples.counts:
        for row, form in enumerate(counts.likelihoods):
            series = counts.series[row]
            totals = problem.stock.totals.log_observed[series][samples.has_total[series]]
            used = counts.used[row]
            sizes = counts.size[row][used] if form and form.of_counts else np.empty(0)
            if (len(totals) and counts is samples.ages) or used.any():
                numbers = np.concatenate([totals, counts.proportions[row][used].ravel(), sizes])
                parts.append((form.name if form else "none").encode() + numbers.astype("f4").tobytes())
    parts += [covariate.value.astype("f4").tobytes() for covariate in problem.inputs.covariates.values()]
    parts += [p.name.encode() for p in problem.integrated]  # their flat priors put the nll on another scale
    parts += [repr(each).encode() for each in problem.priors.items() if problem.run.config.parameters.priors_in_fit]
    return hashlib.sha256(b"".join(sorted(parts))).hexdigest()[:16]
