"""Where a stock settles under one F: for a long-run target, to check the target, and for a rule that reserves prey.

These projections start from the estimates, so only the future's own shocks vary. Any other stocks of a joint fit are
fished at their recent mean F.
"""

from typing import NamedTuple

import numpy as np

from butterfish_sca.config.projection_defaults import assumptions_of
from butterfish_sca.config.projection_settings import Assumptions, Rule
from butterfish_sca.management.projections.control_rules import quantile
from butterfish_sca.management.projections.draws import draws_of_all
from butterfish_sca.management.projections.forecast import Forecast
from butterfish_sca.management.projections.harvest import Fishery, Trajectory
from butterfish_sca.management.projections.predation import AllFisheries
from butterfish_sca.management.projections.source import LONG_RUN_YEARS

# These are judgements.
DRAWS = 1000
SEED = 1  # its own, so that the target doesn't move with a projection's
SETTLED_YEARS = 40  # the last, which are pooled
UNSETTLED = 0.1  # a drift of this share

# The assumptions that say what the fitted stock would do. The others are what-ifs, which leave the target alone.
OF_THE_STOCK = {
    "recruitment",
    "recruitment_years",
    "recruitment_years_below",
    "recruitment_years_above",
    "ssb_threshold",
    "centred",
    "m2",
    "weight_elasticity",
}


class LongRun(NamedTuple):
    """At the limit F."""

    mean_ssb: float
    median_ssb: float
    mean_recruits: float
    drift: float  # the median SSB of the later half of the settled years, over that of the earlier half


def without_what_ifs(assumed: Assumptions) -> Assumptions:
    kept = Assumptions(**assumed.model_dump(include=OF_THE_STOCK, exclude_none=True))
    return kept.in_effect(Assumptions())


def _long_fisheries(forecast: Forecast, key: str, assumed: Assumptions, stochastic: bool) -> AllFisheries:
    """This stock's has these assumptions, and the others' those of their [projection]."""
    source = forecast.source.resized(horizon=LONG_RUN_YEARS, count=DRAWS, seed=SEED, holds_the_estimates=True)
    forecasts = [Forecast(source, position, forecast.runs) for position in range(len(source.stocks))]
    all_assumed = [without_what_ifs(assumptions_of(each.run, each.stock.inputs.stock)) for each in forecasts]
    all_assumed[forecast.position] = assumed
    fisheries = list(map(Fishery, draws_of_all(forecasts, key, all_assumed, stochastic)))
    return AllFisheries(fisheries, [[Rule(f="average")]] * len(fisheries))


def _long_trajectory(all_fisheries: AllFisheries, position: int, rule: Rule) -> Trajectory:
    """That of the stock at this position, under this rule."""
    fishery = all_fisheries.fisheries[position]
    all_fisheries.with_one_changed(fishery, [rule]).settle()
    return fishery.trajectory([rule])[0]


def long_run(forecast: Forecast, key: str, assumed: Assumptions) -> LongRun:
    """A limit that is the system's holds for all stocks at once, so then each other stock that has one is at it too."""
    all_fisheries = _long_fisheries(forecast, key, without_what_ifs(assumed), stochastic=True)
    if forecast.run.config.reference_points.f_limit == "system":
        for position, run in enumerate(forecast.runs):
            if run.config.reference_points.f_limit == "system":
                all_fisheries.rules[position] = [Rule(f="limit")]
    trajectory = _long_trajectory(all_fisheries, forecast.position, Rule(f="limit"))
    ssb = trajectory.outcome.ssb[:, -SETTLED_YEARS:]  # [draws, years]
    earlier, later = np.split(quantile(ssb, 0.5), 2)
    return LongRun(
        mean_ssb=float(np.nanmean(ssb)),
        median_ssb=float(np.nanmedian(ssb)),
        mean_recruits=float(np.nanmean(trajectory.outcome.recruitment[:, -SETTLED_YEARS:])),
        drift=float(later.mean() / earlier.mean()),
    )


def long_run_target(forecast: Forecast) -> tuple[float, list[str]]:
    """The long run's median SSB at the limit F, under the recruits of the run file's [projection]; and warnings."""
    run = forecast.run
    settled = long_run(forecast, "projection", assumptions_of(run, forecast.stock.inputs.stock))
    if not 0 < settled.median_ssb < np.inf:
        raise run.fault("reference_points.b_target", "at the limit F this stock has no long-run SSB")
    warnings = []
    if abs(settled.drift - 1) > UNSETTLED:
        warnings.append(
            f"The long-run target has not settled: at the limit F, the SSB of the last {SETTLED_YEARS // 2} of "
            f"{LONG_RUN_YEARS} years is {settled.drift:.2f} times that of as many before them. Choose another "
            "reference_points.b_target, or other recruits in [projection]."
        )
    return settled.median_ssb, warnings


class PreyPlan(NamedTuple):
    f: float
    share_left: float  # of the unfished stock's consumption, at that F
    is_capped: bool  # the limit F leaves predators more than was asked, and so stands in


def prey_f(forecast: Forecast, key: str, assumed: Assumptions, share: float) -> PreyPlan:
    """The F at which predators eat this share of what they would from the unfished stock, in the long run.

    The path is that without shocks.
    """
    from scipy.optimize import brentq

    unadjusted = assumed.model_copy(update={"retro_adjusted": None})  # the start is forgotten in the long run
    all_fisheries = _long_fisheries(forecast, key, unadjusted, stochastic=False)

    def consumption(f: float) -> float:
        trajectory = _long_trajectory(all_fisheries, forecast.position, Rule(f=f))
        return float(trajectory.outcome.consumption[0, -1])

    unfished = consumption(0.0)
    if not unfished > 0:
        raise forecast.run.fault(key, "prey_share needs predators that eat this stock, but its future M2 is 0")
    f_limit = float(all_fisheries.fisheries[forecast.position].points.f_limit[0])
    share_at_limit = consumption(f_limit) / unfished
    if share_at_limit >= share:
        return PreyPlan(f_limit, share_at_limit, is_capped=True)
    f = brentq(lambda tried: consumption(tried) / unfished - share, 0.0, f_limit, rtol=1e-6)
    return PreyPlan(float(f), share, is_capped=False)
