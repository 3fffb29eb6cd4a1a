"""A run's projection scenarios, as one study."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.advice import cautions
from butterfish_sca.advice.futures import Source, default_count
from butterfish_sca.advice.retro import rho_at_age, with_peels
from butterfish_sca.advice.rules import Manager
from butterfish_sca.advice.scenario import ScenarioRun
from butterfish_sca.config.future import DEFAULTS, Projection, Rule
from butterfish_sca.config.run import Run
from butterfish_sca.fitting.basis import base_of
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.model.prepare import check_future_of
from butterfish_sca.model.projection import Order
from butterfish_sca.results.fit import Fit, Study, origin, study_of

DEFAULT_SCENARIOS = {"no_fishing": {"f": 0.0}, "status_quo": {"f": "last"}, "f_spr": {"f": "spr"}}
DRAWS, DRAWS_FOR_ADVICE = 6000, 40_000
STARTING_DRAWS = 1000
FIRST_YEARS = 3  # in which a scenario counts as advice


def projection_run(run: Run, changes: Mapping[str, Any], label: str | None = None) -> Run:
    """The run with `changes` made to its [projection]. New scenarios replace the old."""
    old = run.settings.get("projection", {})
    removals = ["projection.scenarios"] if "scenarios" in changes and "scenarios" in old else []
    defaults = {} if changes.get("scenarios") or old.get("scenarios") else {"scenarios": DEFAULT_SCENARIOS}
    return run.changed({"remove": removals, "projection": {**changes, **defaults}}, label)


def projections(fit: Fit, changes: Mapping[str, Any], label: str | None = None) -> Study:
    run = projection_run(origin(fit).run, changes, label)
    settings, problem = run.config.projection or Projection(), base_of(fit).solution.problem
    check_future_of(run, problem.inputs)
    rules = {name: scenario.yearly(settings.years) for name, scenario in settings.scenarios.items()}
    assumed = [scenario.over(settings) for scenario in settings.scenarios.values()]
    every_rule = [rule for own in rules.values() for rule in own]
    horizon = max([settings.years, *(rule.rebuild.by - problem.last_year for rule in every_rule if rule.rebuild)])
    count = settings.simulations
    if count is None:
        is_advice = any(rule.p_star or rule.rebuild for rule in every_rule)
        count = default_count(DRAWS_FOR_ADVICE if is_advice else DRAWS, horizon, problem.stock.n_ages)
    fit = with_peels(fit, [settings, *assumed])
    source = Source(fit, run, horizon, count, settings.seed, rho_at_age(fit, [settings, *assumed]))
    found, warnings, notices = [], [], cautions.of_assumptions(assumed)
    with one_thread(), np.errstate(all="ignore"):
        for name, own in rules.items():
            if lacking := _lacking_point(fit, own):
                warnings.append(f"Scenario {name} was not projected: it needs {lacking}, which this fit doesn't have.")
                continue
            scenario = ScenarioRun(fit, source, settings, name)
            found.append(scenario.tables())
            warnings += [f"Scenario {name}: {text}" for text in scenario.warnings]
        tables = {key: pd.concat([each[key] for each in found], ignore_index=True) for key in found[0]} if found else {}
        if found and count:
            tables["starting_numbers"] = _starting_numbers(source, settings)
    if found:
        warnings += cautions.beyond_experience(fit, _advised(tables["projections"], rules))
    if horizon > settings.years:
        notices.append(f"The projection runs to {source.years[-1]}, the year of a rebuilding goal.")
    warnings += cautions.of_the_fit(fit, source, assumed, "These projections")
    as_run = DEFAULTS | settings.given() | settings.model_dump(exclude_none=True) | {"simulations": count}
    summary = {"projection": as_run, "projection_draws": "posterior" if source.posterior else "normal"}
    return study_of(fit, "projections", tables, summary, warnings, notices)


def _lacking_point(fit: Fit, rules: list[Rule]) -> str | None:
    needs = {
        "f_spr": any(r.f == "spr" or r.p_star or r.rebuild or isinstance(r.share, str | list) for r in rules),
        "f_msy": any(r.f == "msy" for r in rules),
    }
    return next((key for key in needs if needs[key] and fit.summary["reference_points"][key] is None), None)


def _advised(table: pd.DataFrame, rules: Mapping[str, list[Rule]]) -> dict[str, tuple[float, float]]:
    """The first catch and F that each scenario derives from a reference point."""
    suffix, advised = "_simulated_median" if "catch_simulated_median" in table else "", {}
    for name, own in table.groupby("scenario", sort=False):
        derived = [at for at, r in enumerate(rules[name]) if r.f in ("spr", "msy") or r.p_star or r.rebuild]
        if derived and derived[0] < FIRST_YEARS:
            row = own.iloc[derived[0]]
            advised[f"in {row['year']}, scenario {name}"] = row[f"catch{suffix}"], row[f"f{suffix}"]
    return advised


def _starting_numbers(source: Source, settings: Projection) -> pd.DataFrame:
    """Draws of the numbers on 1 January of the first projected year."""
    futures = source.futures("projection", settings.over(settings))
    numbers = Manager(futures, {}).fished(futures.start, Order("last", 1.0)).numbers
    rows = np.linspace(0, len(numbers) - 1, min(len(numbers), STARTING_DRAWS)).astype(int)
    return pd.DataFrame(numbers[rows], columns=[f"age{age}" for age in source.solution.problem.inputs.stock.ages])
