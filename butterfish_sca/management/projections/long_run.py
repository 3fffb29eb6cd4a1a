"""Where a stock settles under one F: for a long-run target, to check the target, and for a rule that reserves prey.

These projections start from the estimates, so only the future's own shocks vary.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from butterfish_sca.config.projection_defaults import assumptions_of
from butterfish_sca.config.projection_settings import Assumptions, Rule
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.management.projections.futures import Futures
from butterfish_sca.management.projections.rules import Manager, quantile
from butterfish_sca.management.projections.source import LONG_RUN_YEARS, Drawer, Source

DRAWS = 1000
SEED = 1  # its own, so that the target doesn't move with a projection's
SETTLED_YEARS = 40  # the last, which are pooled
UNSETTLED = 0.1  # a drift of this share
# The assumptions that say what the fitted stock would do. The others are what-ifs, which leave the target alone.
OF_THE_STOCK = (
    *("recruitment", "recruitment_years", "recruitment_years_below", "recruitment_years_above", "ssb_threshold"),
    *("centred", "m2"),
)


class LongRun(NamedTuple):
    """At the limit F."""

    mean_ssb: float
    median_ssb: float
    mean_recruits: float
    drift: float  # the median SSB of the later half of the settled years, over that of the earlier half


def of_the_stock(assumed: Assumptions) -> Assumptions:
    kept = Assumptions(**assumed.model_dump(include=set(OF_THE_STOCK), exclude_none=True))
    return kept.over(Assumptions())


def _futures(source: Source, key: str, assumed: Assumptions, stochastic: bool) -> Futures:
    drawer = Drawer(source.drawer.solution, LONG_RUN_YEARS, DRAWS, SEED, holds_the_estimates=True)
    futures = Source(source.solution, source.run, drawer, {}).futures(key, assumed, stochastic)
    solution = source.solution
    if solution.problem.inputs.is_prey:  # the reference points of a joint fit's stock are at its average M2
        average_m2 = solution.stock.reference.average_years @ solution.population.mortality.m2
        futures.joint_m2 = dict.fromkeys(range(LONG_RUN_YEARS), np.asarray(average_m2)[None])
    return futures


def long_run(source: Source, key: str, assumed: Assumptions) -> LongRun:
    manager = Manager(_futures(source, key, of_the_stock(assumed), stochastic=True), {})
    outcome = manager.path([Rule(f="limit")])[0].outcome
    ssb = outcome.ssb[:, -SETTLED_YEARS:]  # [draws, years]
    earlier, later = np.split(quantile(ssb, 0.5), 2)
    return LongRun(
        mean_ssb=float(np.nanmean(ssb)),
        median_ssb=float(np.nanmedian(ssb)),
        mean_recruits=float(np.nanmean(outcome.recruitment[:, -SETTLED_YEARS:])),
        drift=float(later.mean() / earlier.mean()),
    )


def with_long_run_target(solution: Solution) -> tuple[Solution, list[str]]:
    """The solution with its target at the long run's median SSB, under the recruits of [projection]; and warnings.

    This sets the `long_run_factor` of the solution's problem, from which all later results take the target.
    """
    problem = solution.problem
    per_recruit_target = float(np.exp(solution.values.log.criteria.b_target)) / problem.long_run_factor
    if not np.isfinite(per_recruit_target):
        return solution, []
    source = Source(solution, problem.run, Drawer(solution, LONG_RUN_YEARS, DRAWS, SEED), {})
    with one_thread(), np.errstate(all="ignore"):
        settled = long_run(source, "projection", assumptions_of(problem.run, problem.inputs.stock))
    if not 0 < settled.median_ssb < np.inf:
        raise problem.run.fault("reference_points.b_target", "at the limit F this stock has no long-run SSB")
    problem.long_run_factor = settled.median_ssb / per_recruit_target
    warnings = []
    if abs(settled.drift - 1) > UNSETTLED:
        warnings.append(
            f"The long-run target has not settled: at the limit F, the SSB of the last {SETTLED_YEARS // 2} of "
            f"{LONG_RUN_YEARS} years is {settled.drift:.2f} times that of as many before them. Choose another "
            "reference_points.b_target, or other recruits in [projection]."
        )
    return replace(solution), warnings  # a copy, which has kept no values from before


class PreyPlan(NamedTuple):
    f: float
    share_left: float  # of the unfished stock's consumption, at that F
    is_capped: bool  # the limit F leaves predators more than was asked, and so stands in


def prey_f(source: Source, key: str, assumed: Assumptions, share: float) -> PreyPlan:
    """The F at which predators eat this share of what they would from the unfished stock, in the long run.

    M2 is a rate here, so consumption follows the prey's numbers. The path is that without shocks.
    """
    from scipy.optimize import brentq

    unadjusted = assumed.model_copy(update={"retro_adjusted": None})  # the start is forgotten in the long run
    manager = Manager(_futures(source, key, unadjusted, stochastic=False), {})

    def consumption(f: float) -> float:
        return float(manager.path([Rule(f=f)])[0].outcome.consumption[0, -1])

    unfished = consumption(0.0)
    if not unfished > 0:
        raise source.run.fault(key, "prey_share needs predators that eat this stock, but its future M2 is 0")
    f_limit = float(manager.points.f_limit[0])
    share_at_limit = consumption(f_limit) / unfished
    if share_at_limit >= share:
        return PreyPlan(f_limit, share_at_limit, is_capped=True)
    f = brentq(lambda tried: consumption(tried) / unfished - share, 0.0, f_limit, rtol=1e-6)
    return PreyPlan(float(f), share, is_capped=False)
