"""Checks, made with every projection, that it starts where the fit ends and settles where the target is."""

from collections.abc import Mapping

import numpy as np

from butterfish_sca.config.projection_settings import Assumptions
from butterfish_sca.management.advice import words
from butterfish_sca.management.projections.control_rules import quantile
from butterfish_sca.management.projections.draws import ProjectionDraws
from butterfish_sca.management.projections.forecast import Forecast
from butterfish_sca.management.projections.long_run import LongRun, long_run, without_what_ifs
from butterfish_sca.management.projections.source import LONG_RUN_YEARS
from butterfish_sca.population import survival
from butterfish_sca.population.biology import spawning_output
from butterfish_sca.results.criteria import criteria_of
from butterfish_sca.results.fit import Fit
from butterfish_sca.results.numbers import number

# A median or a bound of the draws may differ from the fit's by this on the log scale, and by a share of the
# interval's half-width. SSB is a sum over ages, and so is not quite as lognormal as the fit's interval takes it to be.
LOG_GAP = 0.05
GAP_PER_HALF_WIDTH = 0.4
FEWEST_TO_CHECK = 500  # draws; the bounds of fewer are too noisy
LONG_RUN_GAP = 1.1  # the long run may be this many times the target, or the reverse

Bounds = dict[str, list[float]]  # "fit" and "draws": the lower bound, the estimate or median, and the upper bound


def last_year_of_draws(fit: Fit, draws: ProjectionDraws) -> dict[str, Bounds]:
    """The last year's SSB and F as the fit reports them, and as they follow from the drawn numbers and rates at age.

    Empty for a posterior, which is right to differ from the fit.
    """
    source = draws.forecast.source
    if source.is_posterior or source.count < FEWEST_TO_CHECK:
        return {}
    inputs = draws.inputs
    stock = draws.stock
    biology = stock.biology
    f_at_age = inputs.last.dead.sum(1)  # [draws, ages]
    last_year = np.eye(len(stock.ssb))[-1]  # as weights
    extra = biology.mean_extra_before_spawning(last_year)
    output = spawning_output(biology.fecundity[-1], extra, f_at_age, inputs.last_m)
    drawn = {
        "ssb": survival.spawning_biomass(np.log(inputs.last_numbers), inputs.last_z, output, biology.spawning_time),
        "f": stock.reported.of(f_at_age, inputs.last_numbers, biology.stock_weight[-1]),
    }
    last = fit.timeseries.iloc[-1]
    return {
        name: {
            "fit": [float(last[f"{name}{end}"]) for end in ("_lower", "", "_upper")],
            "draws": quantile(np.asarray(values), [0.025, 0.5, 0.975]).tolist(),
        }
        for name, values in drawn.items()
        if last[name] > 0
    }


def draw_warnings(last_year: Mapping[str, Bounds], what: str) -> list[str]:
    """`what` is a plural, such as "These projections"."""
    departures = []
    for name, bounds in last_year.items():
        of_fit = np.log(bounds["fit"])
        allowed = LOG_GAP + GAP_PER_HALF_WIDTH * (of_fit[2] - of_fit[1])
        if not (np.abs(np.log(bounds["draws"]) - of_fit) <= allowed).all():
            departures.append(f"{name.upper()} is {_shown(bounds['draws'])}, against {_shown(bounds['fit'])}")
    if not departures:
        return []
    return [
        f"{what} rest on draws that don't agree with the fit. In its last year, their {'; and '.join(departures)}. "
        "Some ages are barely known, so the risks are doubtful. Fix or give a prior to what the data leave open, or "
        "sample the posterior."
    ]


def _shown(bounds: list[float]) -> str:
    lower, middle, upper = map(number, bounds)
    return f"{middle} ({lower} to {upper})"


def long_run_warnings(fit: Fit, forecast: Forecast, assumed: Mapping[str, Assumptions], study: str) -> list[str]:
    """Where a long projection at the limit F doesn't settle at the target. `assumed` is by the key of the settings.

    `study` names them, as "the advice" does.
    """
    criteria = criteria_of(fit.summary)
    if criteria.f_limit is None or criteria.b_target is None:
        return []
    keys_by_recruits: dict[str, list[str]] = {}
    for key, assumptions in assumed.items():
        keys_by_recruits.setdefault(without_what_ifs(assumptions).model_dump_json(), []).append(key)

    warnings = []
    for keys in keys_by_recruits.values():
        assumptions = assumed[keys[0]]
        departure = _departure(fit, forecast, assumptions, long_run(forecast, keys[0], assumptions))
        if departure and len(keys_by_recruits) > 1:
            names = ", ".join(key.removeprefix("projection.scenarios.") for key in keys)
            warnings.append(f"Scenario {names}: {departure} {_remedy(fit, assumptions, keys[0])}")
        elif departure:
            table = keys[0].partition(".")[0]
            warnings.append(f"In {study}, {departure} {_remedy(fit, assumptions, table)}")
    return warnings


def _departure(fit: Fit, forecast: Forecast, assumed: Assumptions, settled: LongRun) -> str:
    """Empty if the long run is at the target."""
    criteria = criteria_of(fit.summary)
    estimates = forecast.stock.points
    target = estimates.b_target  # not the saved one, which a later release may have corrected
    # An equilibrium is at mean recruitment. An adopted number may have been found either way, so the nearer counts.
    long_run_ssb = {"mean": settled.mean_ssb, "median": settled.median_ssb}
    measure = "median" if criteria.target_kind == "long-run" else "mean"
    if criteria.target_kind == "adopted":
        measure = min(long_run_ssb, key=lambda name: abs(np.log(long_run_ssb[name] / target)))
    ratio = long_run_ssb[measure] / target
    if _is_near(ratio):
        return ""

    units = fit.summary["units"]
    text = (
        f"the long run doesn't agree with the reference points. After {LONG_RUN_YEARS} years at "
        f"{criteria.limit_name}, the {measure} SSB is {number(long_run_ssb[measure])} {units['biomass']}, which is "
        f"{ratio:.2f} times {criteria.target_name} = {number(target)}. Future recruits "
        f"{words.recruits(assumed, forecast.stock)}, and average {number(settled.mean_recruits)}"
    )
    of_others = ""
    if forecast.source.food is not None:
        unless = ", unless their limit is the system's" if criteria.limit_name == "Fsystem" else ""
        of_others = f" The other stocks are at their recent mean F{unless}."
    if criteria.target_kind not in ("spr", "per-recruit"):
        return f"{text} ({units['numbers']}).{of_others}"
    reference_recruits = estimates.by_name["mean_recruitment"]
    text += f" against the reference points' {number(reference_recruits)} ({units['numbers']})."
    ratio_per_recruit = ratio / (settled.mean_recruits / reference_recruits)
    if not _is_near(ratio_per_recruit) and forecast.stock.inputs.is_prey:
        text += f" The target is at the average M2, but M2 moves with the stocks.{of_others}"
    elif not _is_near(ratio_per_recruit):
        text += " The SSB per recruit differs too, as when random survival or M goes on, or the target is another F's."
    return text


def _is_near(ratio: float) -> bool:
    return 1 / LONG_RUN_GAP < ratio < LONG_RUN_GAP


def _remedy(fit: Fit, assumed: Assumptions, key: str) -> str:
    kind = criteria_of(fit.summary).target_kind
    if kind == "msy" and assumed.recruitment != "continue":
        change = f'Set {key}.recruitment = "continue", which follows the curve'
    elif kind in ("spr", "per-recruit") and assumed.recruitment == "continue":
        change = f'Set {key}.recruitment to "reference-mean" or "resample", for the reference points\' own recruits'
    else:
        change = f"Check {key}.recruitment and its years"
    if kind in ("long-run", "system"):
        return f"The chance of rebuilding rests on this. {change}."
    if "stock_of" in fit.summary:
        return f'The chance of rebuilding rests on this. {change}, or set reference_points.f_limit = "system".'
    return f'The chance of rebuilding rests on this. {change}, or set reference_points.b_target = "long-run".'
