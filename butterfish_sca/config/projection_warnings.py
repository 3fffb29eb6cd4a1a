"""Warnings of likely mistakes in [projection] and [advice], such as a percentage for a share.

Such values are valid, and so are used. All the thresholds here are judgements.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.projection_settings import Advice, Assumptions, Rule, Scenario
from butterfish_sca.config.run import Run
from butterfish_sca.data.stock import Fleet

RECENT_YEARS = 5  # of the data, with whose mean a future value is compared
HIGHEST_OFL_CV = 2.5  # committees use 0.6 to 1.5
HIGHEST_SHARE = 5.0  # of an F
HIGHEST_STATUS = 5.0  # the highest SSB over its target that a control rule would name
HIGHEST_M2_SCALE = 10.0
HIGHEST_F = 10.0  # per year
# How many times the recent catch, or how small a part of it, a catch may be. Advice is of what will really be taken;
# a scenario may well try the unlikely, so only a change of unit shows there.
ADVICE_FACTOR = 5
SCENARIO_FACTOR = 200
AT_AGE_FACTOR = 8  # between a future weight or M and the data's

Doubt = tuple[str, str]  # the key, and what may be wrong with it


def warnings_of_future(run: Run, inputs: Inputs) -> list[str]:
    """A warning for each likely mistake in [projection] and in [advice]."""
    return projection_warnings(run, inputs) + advice_warnings(run, inputs)


def projection_warnings(run: Run, inputs: Inputs) -> list[str]:
    """A warning for each likely mistake in [projection] and its scenarios."""
    projection = run.config.projection
    if projection is None:
        return []
    doubts = list(_doubtful_assumptions("projection", projection, inputs))
    for name, scenario in projection.scenarios.items():
        key = f"projection.scenarios.{name}"
        doubts += _doubtful_assumptions(key, scenario, inputs)
        doubts += _doubtful_held_fleets(key, scenario, inputs, SCENARIO_FACTOR)
        rules = scenario.yearly_rules(projection.years)
        doubts += _doubtful_catch(key, [rule.catch for rule in rules], inputs.stock.fleets, SCENARIO_FACTOR)
        for rule in rules:
            doubts += _doubtful_rule(key, rule)
    return _as_warnings(run, doubts)


def advice_warnings(run: Run, inputs: Inputs) -> list[str]:
    """A warning for each likely mistake in [advice]."""
    advice = run.config.advice
    if advice is None:
        return []
    doubts = list(_doubtful_assumptions("advice", advice, inputs))
    doubts += _doubtful_held_fleets("advice", advice, inputs, ADVICE_FACTOR)
    doubts += _doubtful_catch("advice.interim_catch", advice.interim_catch, inputs.stock.fleets, ADVICE_FACTOR)
    for f in _as_list(advice.f):
        doubts += _doubtful_rule("advice", Rule(f=f, p_star=advice.p_star, share=advice.f_share or 1.0))
    for cv in _as_list(advice.ofl_cv):
        if cv and cv > HIGHEST_OFL_CV:
            doubts.append(("advice.ofl_cv", f"a CV of {cv:g} is {100 * cv:,.0f}%. For {cv:g}%, write {cv / 100:g}."))
    return _as_warnings(run, doubts)


def recent_catch(fleets: Sequence[Fleet], with_discards: bool) -> float:
    """The mean of these fleets' total in the last years that had one; 0 if none had."""
    totals = [fleet.catch.total for fleet in fleets]
    if with_discards:
        totals += [fleet.discards.total for fleet in fleets]
    by_year = np.nansum(np.maximum(totals, 0), axis=0)
    recent = by_year[by_year > 0][-RECENT_YEARS:]
    return float(recent.mean()) if len(recent) else 0.0


def _as_warnings(run: Run, doubts: list[Doubt]) -> list[str]:
    """Each distinct doubt, with its place in the run file."""
    return [str(run.fault(key, cause)) for key, cause in dict.fromkeys(doubts)]


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _doubtful_catch(
    key: str, catches: Sequence[float | None], fleets: Sequence[Fleet], factor: float
) -> Iterator[Doubt]:
    """The first of the catches that is more than `factor` from the fleets' recent one. A catch of 0 is a closure."""
    recent = recent_catch(fleets, with_discards=True)
    for catch in catches:
        if catch and recent and not 1 / factor < catch / recent < factor:
            cause = f"a catch of {catch:,.6g} is {catch / recent:,.3g} times the recent mean of {recent:,.6g}."
            yield key, f"{cause} Is it in the data's units, with every digit right?"
            return


def _doubtful_held_fleets(key: str, settings: Scenario | Advice, inputs: Inputs, factor: float) -> Iterator[Doubt]:
    """The doubts about each held fleet's own catches and Fs."""
    for fleet in inputs.stock.fleets:
        held = settings.fleets.get(fleet.name)
        if held:
            fleet_key = f"{key}.fleets.{fleet.name}"
            yield from _doubtful_catch(fleet_key, _as_list(held.catch), [fleet], factor)
            for f in _as_list(held.f):
                yield from _doubtful_rule(fleet_key, Rule(f=f))


def _doubtful_rule(key: str, rule: Rule) -> Iterator[Doubt]:
    """The doubts about a rule's F, share or control rule, where one looks like a percentage."""
    if isinstance(rule.f, float) and rule.f > HIGHEST_F:
        yield key, f"is an F of {rule.f:g} in percent? F is a rate per year, such as {rule.f / 100:g}."
    shares = [share for _, share in rule.share] if isinstance(rule.share, list) else [rule.share]
    for share in shares:
        if isinstance(share, float) and share > HIGHEST_SHARE:
            yield key, f"a share of {share:g} is {share:g} times the F. For {share:g}%, write {share / 100:g}."
    for points in (rule.share, rule.p_star):
        if isinstance(points, list):
            status, _ = points[-1]
            if status > HIGHEST_STATUS:
                yield key, f"a control rule's points are SSB over its target, which is 1 at the target, not {status:g}."


def _doubtful_assumptions(key: str, assumed: Assumptions, inputs: Inputs) -> Iterator[Doubt]:
    """The doubts about a scale on M2, and about future weights or M that are far from the data's."""
    if assumed.m2_scale and assumed.m2_scale > HIGHEST_M2_SCALE:
        yield f"{key}.m2_scale", f"this makes M2 {assumed.m2_scale:g} times as high. Is it in percent?"
    stock = inputs.stock
    in_data = {  # each is [years, ages]
        "natural_mortality": stock.natural_mortality,
        "spawning_weight": stock.spawning_weight,
        "stock_weight": stock.stock_weight,
        "catch_weight": np.max([fleet.filled_weight for fleet in stock.fleets], axis=0),
    }
    for name, past_values in in_data.items():
        recent_mean = np.nanmean(past_values[-RECENT_YEARS:])
        setting = getattr(assumed, name)
        by_fleet = setting.values() if isinstance(setting, dict) else [setting]
        for values in by_fleet:
            ratio = np.mean(values) / recent_mean if values and recent_mean > 0 else 1.0
            if not 1 / AT_AGE_FACTOR < ratio < AT_AGE_FACTOR:
                yield f"{key}.{name}", f"it is {ratio:,.3g} times the data's recent mean. Is it in the data's units?"
