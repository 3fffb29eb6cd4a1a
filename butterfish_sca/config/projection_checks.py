"""Whether what a run asks of the future suits its data."""

import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.projection_settings import MAX_YEARS, Advice, Assumptions, Projection, Rule, Scenario
from butterfish_sca.config.run import Run
from butterfish_sca.errors import suggest
from butterfish_sca.forms import recruitment

_AT_AGE = ("natural_mortality", "maturity", "spawning_weight", "stock_weight", "catch_weight", "selectivity")
_CURVES = " or ".join(f'"{curve}"' for curve in recruitment.CURVES)
_NEEDS_M2 = 'needs an M2: use [predation] with mode = "fleet" or "covariate", or a stock that others eat'
_NEEDS_A_CURVE = f"FMSY needs a stock-recruit curve: set numbers.recruitment to {_CURVES}"


def check_future(run: Run, inputs: Inputs, has_curve: bool) -> None:
    """Refuse reference points, projections or advice that don't suit the data or the model.

    `has_curve` says whether the model has a stock-recruit curve.
    """
    projection = run.config.projection or Projection()
    _check_limit_and_target(run, inputs, has_curve)
    _check_assumptions(run, "projection", projection, projection, inputs)
    for name, scenario in projection.scenarios.items():
        key = f"projection.scenarios.{name}"
        rules = scenario.yearly_rules(projection.years)
        if scenario.stocks:
            raise run.fault(f"{key}.stocks", "only a joint fit has several stocks")
        _check_assumptions(run, key, scenario, projection, inputs)
        _check_fleets(run, key, scenario, inputs, has_total=bool(rules))
        _check_rules(run, key, rules, inputs, has_curve)
    advice = run.config.advice
    if advice:
        if advice.stocks:
            raise run.fault("advice.stocks", "only a joint fit has several stocks")
        _check_assumptions(run, "advice", advice, projection, inputs)
        _check_fleets(run, "advice", advice, inputs, has_total=True)
        _check_rules(run, "advice", _rules_of(advice), inputs, has_curve)


def _rules_of(advice: Advice) -> list[Rule]:
    """The yearly rules that a scenario would have for this advice, as far as the checks need them."""
    interim_rules = [Rule(catch=catch) for catch in advice.interim_catch]
    f_by_year = advice.f if isinstance(advice.f, list) else [advice.f]
    advised_rules = [Rule(f=f, rebuild=advice.rebuild, prey_share=advice.prey_share) for f in f_by_year]
    return interim_rules + advised_rules


def _check_rules(run: Run, key: str, rules: list[Rule], inputs: Inputs, has_curve: bool) -> None:
    """Refuse rules that need a curve or an M2 that the model lacks, or a year of rebuilding that is out of reach."""
    if not has_curve and any(rule.f == "msy" for rule in rules):
        raise run.fault(key, _NEEDS_A_CURVE)
    if not inputs.has_m2 and any(rule.prey_share for rule in rules):
        raise run.fault(
            key,
            f"prey_share {_NEEDS_M2}",
        )
    goal = rules[-1].rebuild if rules else None
    last_year = int(inputs.stock.years[-1])
    if goal and not last_year + len(rules) <= goal.by <= last_year + MAX_YEARS:
        raise run.fault(key, f"rebuild.by must be from {last_year + len(rules)} to {last_year + MAX_YEARS}")


def _check_limit_and_target(run: Run, inputs: Inputs, has_curve: bool) -> None:
    settings = run.config.reference_points
    for key in ("f_limit", "b_target"):
        if getattr(settings, key) == "msy" and not has_curve:
            raise run.fault(f"reference_points.{key}", _NEEDS_A_CURVE)
        if getattr(settings, key) == "system" and not inputs.is_joint:
            raise run.fault(f"reference_points.{key}", '"system" is for a stock of a joint fit')


def _check_fleets(run: Run, key: str, settings: Scenario | Advice, inputs: Inputs, has_total: bool) -> None:
    """Check the held fleets. A rule for the total needs a fleet that is not held; without one, all must be held."""
    names = [fleet.name for fleet in inputs.stock.fleets]
    for name in settings.fleets:
        _check_fleet(run, f"{key}.fleets.{name}", name, inputs)
    free = [name for name in names if name not in settings.fleets]
    if has_total and not free:
        raise run.fault(f"{key}.fleets", "every fleet is held, so none is left to follow the rule for the total")
    if free and not has_total:
        raise run.fault(
            key, f"nothing sets the fishing of {', '.join(free)}. Give a rule for the total, or hold it too"
        )


def _check_fleet(run: Run, key: str, name: str, inputs: Inputs) -> None:
    names = [fleet.name for fleet in inputs.stock.fleets]
    if name not in names:
        raise run.fault(key, f"the data have no such fleet. {suggest(name, names)}")


def _check_assumptions(run: Run, key: str, assumed: Assumptions, base: Assumptions, inputs: Inputs) -> None:
    """Check the assumptions of the table at `key`, which takes those that it leaves out from the `base`."""
    in_effect = assumed.in_effect(base)
    years = inputs.stock.years
    if in_effect.m2_scale != 1 and not inputs.has_m2:
        raise run.fault(key, f"m2_scale {_NEEDS_M2}")
    if assumed.weight_elasticity and not inputs.is_joint:
        raise run.fault(f"{key}.weight_elasticity", "this needs a joint fit whose stocks eat each other")
    if isinstance(assumed.weight_elasticity, dict):
        raise run.fault(f"{key}.weight_elasticity", "one stock's is one number")
    for name in ("recruitment_years", "recruitment_years_below", "recruitment_years_above"):
        span = getattr(assumed, name)
        if span and not years[0] <= span[0] <= span[1] <= years[-1]:
            raise run.fault(f"{key}.{name}", f"the model's years are {years[0]}-{years[-1]}")
    if in_effect.recruitment == "two-stage" and in_effect.ssb_threshold is None:
        raise run.fault(key, "two-stage recruitment needs ssb_threshold, the SSB that parts the stages")
    if assumed.ssb_threshold and assumed is not base and in_effect.recruitment != "two-stage":
        raise run.fault(f"{key}.ssb_threshold", 'this has no effect unless recruitment is "two-stage"')
    for name in _AT_AGE:
        given = getattr(assumed, name)
        if isinstance(given, dict):
            for fleet, values in given.items():
                _check_fleet(run, f"{key}.{name}.{fleet}", fleet, inputs)
                _check_at_age(run, f"{key}.{name}.{fleet}", name, values, inputs)
        elif given is not None:
            _check_at_age(run, f"{key}.{name}", name, given, inputs)


def _check_at_age(run: Run, key: str, name: str, values: list, inputs: Inputs) -> None:
    """Check the future `values` of the quantity `name`: one list by age, or such a list for each year."""
    stock = inputs.stock
    is_by_year = len(values) > 0 and isinstance(values[0], list)
    rows = values if is_by_year else [values]
    wrong_lengths = {len(row) for row in rows} - {len(stock.ages)}
    if wrong_lengths:
        raise run.fault(key, f"it has {wrong_lengths.pop()} values for the {len(stock.ages)} ages")

    table = np.array(rows)  # [years, ages]
    first, last = stock.f_ages
    if name == "maturity" and table.max() > 1 and not stock.maturity_is_fecundity:
        raise run.fault(key, "maturity is a share, from 0 to 1")
    if name == "spawning_weight" and stock.maturity_is_fecundity:
        raise run.fault(key, "the data give fecundity as maturity, so set maturity alone")
    if name == "natural_mortality" and not table.all():
        raise run.fault(key, "it must be above zero at every age")
    if name == "selectivity" and not table[:, first : last + 1].any(1).all():
        raise run.fault(key, f"it is zero at the ages of reported F, {stock.ages[first]} to {stock.ages[last]}")
