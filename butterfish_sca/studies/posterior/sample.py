"""Sampling a fit's posterior until the chains can be trusted, and saying so if they can't."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from butterfish_sca.errors import InputError
from butterfish_sca.fitting.summary import finite
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.inference.nuts import BLOCK, Block, Nuts
from butterfish_sca.inference.whitening import Whitening
from butterfish_sca.methods.base_run import base_of, refuse_joint
from butterfish_sca.results.criteria import Columns, columns_of
from butterfish_sca.results.fit import Fit, Study, origin, study_of
from butterfish_sca.runtime.jobs import Compute
from butterfish_sca.studies.posterior.chains import Chains
from butterfish_sca.studies.posterior.density import Density
from butterfish_sca.studies.posterior.quantities import Quantities, named_draws
from butterfish_sca.studies.posterior.tables import mixing_table, posterior_tables, trace_table
from butterfish_sca.version import code_digest

HIGHEST_R_HAT, FEWEST_EFFECTIVE, MOST_DIVERGENT = 1.01, 400, 0.005
FIRST_DRAWS, MOST_DRAWS = 1000, 6000  # of each chain
ACCEPTANCES = (0.85, 0.98)  # the second takes smaller steps, for when too many diverge
SHIFTED = 0.5  # standard errors


class _Run(NamedTuple):
    block: Block
    quantities: Quantities
    mixing: pd.DataFrame
    resumed: int

    @property
    def max_r_hat(self) -> float:
        return float(self.mixing["r_hat"].max()) if len(self.mixing) else np.inf

    @property
    def min_ess(self) -> float:
        return float(self.mixing[["ess_bulk", "ess_tail"]].min(axis=None)) if len(self.mixing) else 0.0

    @property
    def has_mixed(self) -> bool:
        return self.max_r_hat < HIGHEST_R_HAT and self.min_ess >= FEWEST_EFFECTIVE

    @property
    def diverges(self) -> bool:
        return bool(self.block.diverging.mean() > MOST_DIVERGENT)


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
    for name, value, least in (("draws", draws, BLOCK), ("chains", chains, 2), ("seed", seed, 0)):
        if value is not None and value < least:
            raise InputError(f"{name}: {value} is less than {least}")
    if compute.workers is not None and compute.workers < 1:
        raise InputError(f"workers: {compute.workers} is fewer than 1")
    if compute.scheduler:
        raise InputError("scheduler: chains run on this machine's cores, so sample takes none")
    refuse_joint(fit, "sample")
    base = base_of(fit)
    with one_thread(), np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of a reference point that no draw reaches
        density = Density(base.solution)
        if not density.problem.free:
            raise base.run.fault("parameters.fixed", "every parameter is fixed, so there is no posterior to sample")
        mode = density.mode()
        if not np.isfinite(mode.point.nll):
            raise base.run.fault("parameters.priors", "the model can't be evaluated with these priors")
        whitening = density.whitening(mode)
        for acceptance in ACCEPTANCES:
            identity = f"{code_digest()} {base.digest} {acceptance}"
            run = _run(density, whitening, acceptance, draws, chains, seed, identity, compute)
            if not run.diverges:
                break
        tables = posterior_tables(fit, density, mode, run.quantities) | {"posterior_mixing": run.mixing}
    sizes = run.mixing.set_index("quantity").get("ess_bulk", pd.Series())
    slowest = min(run.quantities.parameters, key=lambda name: sizes.get(name, 0))
    tables["posterior_trace"] = trace_table(run.quantities, run.block, slowest)
    summary = _summary(run, columns_of(fit.summary), origin(fit).run.config.reference_points.overfished_below) | {
        "seed": seed,
        "slowest": slowest,
    }
    messages = _warnings(run), _notices(run, tables["posterior_comparison"])
    study = study_of(fit, "posterior", tables, {"posterior": summary}, *messages)
    return replace(study, _draws=named_draws(density.problem, run.quantities, run.block))


def _run(
    density: Density,
    whitening: Whitening,
    acceptance: float,
    draws: int | None,
    n_chains: int,
    seed: int,
    identity: str,
    compute: Compute,
) -> _Run:
    chains = Chains(Nuts(density.likelihood, whitening, acceptance), n_chains, seed, identity, compute)
    count, problem = draws or FIRST_DRAWS, density.problem
    while True:
        block = chains.extend(count)
        found = Quantities.of(density.fitted, problem, density.theta(block.theta), block.effects)
        run = _Run(block, found, mixing_table(found, problem.inputs.stock.years), chains.resumed)
        if draws or run.has_mixed or run.diverges or count == MOST_DRAWS:
            return run
        count = min(2 * count, MOST_DRAWS)


def _summary(run: _Run, columns: Columns, overfished_below: float) -> dict[str, Any]:
    n_chains, n_draws = run.block.nll.shape
    f, ssb = (run.quantities.yearly[name][..., -1] for name in (columns.f_ratio, columns.ssb_ratio))
    known = np.isfinite(f + ssb)
    return {
        "converged": run.has_mixed and not run.diverges,
        "max_r_hat": finite(run.max_r_hat),
        "min_ess": run.min_ess,
        "divergences": int(run.block.diverging.sum()),
        "chains": n_chains,
        "draws": n_draws,
        "p_overfishing": float((f[known] > 1).mean()) if known.any() else None,
        "p_overfished": float((ssb[known] < overfished_below).mean()) if known.any() else None,
    }


def _warnings(run: _Run) -> list[str]:
    texts, diverged, total = [], int(run.block.diverging.sum()), run.block.nll.size
    if not run.has_mixed:
        worst = run.mixing.sort_values("ess_bulk")["quantity"].unique()[:3] if len(run.mixing) else ["all"]
        texts.append(
            f"The chains have not mixed: R-hat reaches {run.max_r_hat:.3f} (it should be under {HIGHEST_R_HAT}) and "
            f"the effective size falls to {run.min_ess:.0f} (it should be {FEWEST_EFFECTIVE}). The slowest are "
            f"{', '.join(worst)}. Ask for more draws, or give those a prior. Do not use this posterior."
        )
    if run.diverges:
        texts.append(
            f"{diverged} of {total} draws diverged even with small steps, so the chains miss part of the posterior. "
            "Give what the data leave open a prior, or fix it. Do not use this posterior."
        )
    for name, draws in run.quantities.points.items():
        if name in ("f_spr", "f_msy", "f_limit") and 0.025 < (share := np.isnan(draws).mean()) < 1:
            texts.append(f"{share:.0%} of the posterior's draws have no {name}. Its interval is of the others.")
    return texts


def _notices(run: _Run, comparison: pd.DataFrame) -> list[str]:
    texts, last = [], comparison.query("quantity == 'ssb'").iloc[-1]
    if run.resumed:
        texts.append(f"{run.resumed} draws were already saved, and were not made again.")
    if run.block.diverging.any() and not run.diverges:
        texts.append(f"{run.block.diverging.sum()} of {run.block.nll.size} draws diverged, too few to matter much.")
    if abs(last["shift"]) > SHIFTED:
        texts.append(
            f"The posterior's median SSB of {last['year']} is {last['median'] / last['estimate']:.2f} times the fit's, "
            f"{abs(last['shift']):.1f} standard errors away. posterior_comparison.csv has the other quantities."
        )
    return texts
