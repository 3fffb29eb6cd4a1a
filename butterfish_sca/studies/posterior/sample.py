"""Sampling a fit's posterior until the chains can be trusted, and saying so if they can't."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from butterfish_sca.errors import InputError
from butterfish_sca.fitting.summary import finite
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.inference.mixing import FEWEST_EFFECTIVE, HIGHEST_R_HAT
from butterfish_sca.inference.nuts import SEGMENT_DRAWS, ChainSegment, Nuts
from butterfish_sca.methods.base_run import base_run
from butterfish_sca.methods.catch_at_age.assessment import solution_of
from butterfish_sca.results.criteria import columns_of
from butterfish_sca.results.fit import Fit, Study, overfished_below, study_of
from butterfish_sca.results.stocks import each_stock, of_whole_fit
from butterfish_sca.runtime.jobs import Compute
from butterfish_sca.studies.posterior.chains import Chains
from butterfish_sca.studies.posterior.density import Density
from butterfish_sca.studies.posterior.quantities import DrawnQuantities, StockDraws, saved_draws
from butterfish_sca.studies.posterior.tables import mixing_table, parameter_table, posterior_tables, trace_table
from butterfish_sca.version import code_digest

# These are judgements.
MOST_DIVERGENT = 0.005  # a share of the draws
FIRST_DRAWS = 1000  # of each chain; they are doubled until the chains have mixed
MOST_DRAWS = 6000
ACCEPTANCES = (0.85, 0.98)  # that the sampler aims at. The second takes smaller steps, for when too many diverge
SHIFTED = 0.5  # standard errors, between the posterior's median SSB and the fit's


class _Sampled(NamedTuple):
    block: ChainSegment  # [chains, draws, ...]
    quantities: DrawnQuantities
    mixing: pd.DataFrame
    n_resumed: int

    @property
    def max_r_hat(self) -> float:
        return float(self.mixing["r_hat"].max()) if len(self.mixing) else np.inf

    @property
    def min_ess(self) -> float:
        """The smallest effective sample size."""
        return float(self.mixing[["ess_bulk", "ess_tail"]].min(axis=None)) if len(self.mixing) else 0.0

    @property
    def has_mixed(self) -> bool:
        return self.max_r_hat < HIGHEST_R_HAT and self.min_ess >= FEWEST_EFFECTIVE

    @property
    def diverges(self) -> bool:
        return bool(self.block.diverging.mean() > MOST_DIVERGENT)

    @property
    def slowest_parameter(self) -> str:
        sizes = self.mixing.set_index("quantity").get("ess_bulk", pd.Series())
        return min(self.quantities.parameters, key=lambda name: sizes.get(name, 0))


def sample(
    fit: Fit, draws: int | None = None, *, chains: int = 4, seed: int = 1, compute: Compute | None = None
) -> Study:
    """Draw the parameters and random effects from their posterior, by NUTS.

    `draws` is for each chain; by default they run until R-hat is under 1.01 and every effective size is 400.
    Check `summary["posterior"]["converged"]`. Projections of `fit.including(posterior)` use the draws.

    `fit` gives the model, and the estimates near which the `chains` start. `seed` starts their random numbers, and
    `compute` says where they run.
    """
    compute = compute or Compute()
    _check_options(draws, chains, seed, compute)
    base = base_run(fit, "sample")
    with one_thread(), np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of a reference point that no draw reaches
        density = Density(solution_of(base.assessment))
        if not density.problem.free:
            raise base.run.fault("parameters.fixed", "every parameter is fixed, so there is no posterior to sample")
        mode = density.mode()
        if not np.isfinite(mode.point.nll):
            raise base.run.fault("parameters.priors", "the model can't be evaluated with these priors")
        whitening = density.whitening(mode)
        for acceptance in ACCEPTANCES:
            sampler = Nuts(density.likelihood, whitening, acceptance)
            identity = f"{code_digest()} {base.digest} {acceptance}"
            sampled = _until_mixed(density, Chains(sampler, chains, seed, identity, compute), draws)
            if not sampled.diverges:
                break
        parameters = parameter_table(fit, density, mode, sampled.quantities)
        by_stock = [
            _stock_study(stock_fit, sampled, position, parameters, seed)
            for position, stock_fit in enumerate(each_stock(fit))
        ]

    stacked = ("posterior_timeseries", "posterior_reference_points", "posterior_comparison")
    study = of_whole_fit(fit, by_stock, stacked, {"posterior": _summary(sampled, seed)})
    tables = {**study.tables, "posterior_parameters": parameters, "posterior_mixing": sampled.mixing}
    return replace(study, tables=tables, _draws=saved_draws(density.problem, sampled.quantities, sampled.block))


def _stock_study(fit: Fit, sampled: _Sampled, position: int, parameters: pd.DataFrame, seed: int) -> Study:
    """`fit` is that stock's own results. The `parameters` and the mixing are those of the whole model."""
    drawn = sampled.quantities.stocks[position]
    tables = posterior_tables(fit, drawn, parameters)
    tables["posterior_mixing"] = sampled.mixing
    slowest = sampled.quantities.parameters[sampled.slowest_parameter]
    tables["posterior_trace"] = trace_table(drawn, sampled.block, slowest)
    summary = _summary(sampled, seed) | _last_year_risks(fit, drawn)
    notices = _notices(sampled, tables["posterior_comparison"])
    return study_of(fit, "posterior", tables, {"posterior": summary}, _warnings(sampled, drawn), notices)


def _check_options(draws: int | None, chains: int, seed: int, compute: Compute) -> None:
    for name, value, least in (("draws", draws, SEGMENT_DRAWS), ("chains", chains, 2), ("seed", seed, 0)):
        if value is not None and value < least:
            raise InputError(f"{name}: {value} is less than {least}")
    if compute.workers is not None and compute.workers < 1:
        raise InputError(f"workers: {compute.workers} is fewer than 1")
    if compute.scheduler:
        raise InputError("scheduler: chains run on this machine's cores, so sample takes none")


def _until_mixed(density: Density, chains: Chains, asked_for: int | None) -> _Sampled:
    """The draws `asked_for`; or else more and more, until the chains have mixed or there is no hope that they will."""
    n_draws = asked_for or FIRST_DRAWS
    while True:
        block = chains.extend(n_draws)
        quantities = DrawnQuantities.of(
            density.fitted, density.problem, density.theta(block.theta, block.effects), block.effects
        )
        sampled = _Sampled(block, quantities, mixing_table(quantities, density.problem), chains.n_resumed)
        if asked_for or sampled.has_mixed or sampled.diverges or n_draws == MOST_DRAWS:
            return sampled
        n_draws = min(2 * n_draws, MOST_DRAWS)


def _summary(sampled: _Sampled, seed: int) -> dict[str, Any]:
    n_chains, n_draws = sampled.block.nll.shape
    return {
        "converged": sampled.has_mixed and not sampled.diverges,
        "max_r_hat": finite(sampled.max_r_hat),
        "min_ess": sampled.min_ess,
        "divergences": int(sampled.block.diverging.sum()),
        "chains": n_chains,
        "draws": n_draws,
        "seed": seed,
        "slowest": sampled.slowest_parameter,
    }


def _last_year_risks(fit: Fit, drawn: StockDraws) -> dict[str, float | None]:
    columns = columns_of(fit.summary)
    f_ratio = drawn.yearly[columns.f_ratio][..., -1]
    ssb_ratio = drawn.yearly[columns.ssb_ratio][..., -1]
    is_known = np.isfinite(f_ratio + ssb_ratio)
    is_overfished = ssb_ratio[is_known] < overfished_below(fit.summary)
    return {
        "p_overfishing": float((f_ratio[is_known] > 1).mean()) if is_known.any() else None,
        "p_overfished": float(is_overfished.mean()) if is_known.any() else None,
    }


def _warnings(sampled: _Sampled, drawn: StockDraws) -> list[str]:
    texts = []
    if not sampled.has_mixed:
        slowest = sampled.mixing.sort_values("ess_bulk")["quantity"].unique()[:3] if len(sampled.mixing) else ["all"]
        texts.append(
            f"The chains have not mixed: R-hat reaches {sampled.max_r_hat:.3f} (it should be under {HIGHEST_R_HAT}) "
            f"and the effective size falls to {sampled.min_ess:.0f} (it should be {FEWEST_EFFECTIVE}). The slowest are "
            f"{', '.join(slowest)}. Ask for more draws, or give those a prior. Do not use this posterior."
        )
    if sampled.diverges:
        diverging = sampled.block.diverging
        texts.append(
            f"{int(diverging.sum())} of {diverging.size} draws diverged even with small steps, so the chains miss part "
            "of the posterior. Give what the data leave open a prior, or fix it. Do not use this posterior."
        )
    for name, draws in drawn.points.items():
        share_without = np.isnan(draws).mean()
        if name in ("f_spr", "f_msy", "f_limit") and 0.025 < share_without < 1:
            texts.append(f"{share_without:.0%} of the posterior's draws have no {name}. Its interval is of the others.")
    return texts


def _notices(sampled: _Sampled, comparison: pd.DataFrame) -> list[str]:
    texts = []
    diverging = sampled.block.diverging
    if sampled.n_resumed:
        texts.append(f"{sampled.n_resumed} draws were already saved, and were not made again.")
    if diverging.any() and not sampled.diverges:
        texts.append(f"{diverging.sum()} of {diverging.size} draws diverged, too few to matter much.")
    last = comparison.query("quantity == 'ssb'").iloc[-1]
    if abs(last["shift"]) > SHIFTED:
        texts.append(
            f"The posterior's median SSB of {last['year']} is {last['median'] / last['estimate']:.2f} times the fit's, "
            f"{abs(last['shift']):.1f} standard errors away. posterior_comparison.csv has the other quantities."
        )
    return texts
