"""A run's projection scenarios, as one study."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.config.projection_defaults import assumptions_of
from butterfish_sca.config.projection_settings import Assumptions, Projection, Rule, is_control_rule
from butterfish_sca.config.projection_warnings import projection_slips
from butterfish_sca.config.run import Run
from butterfish_sca.fitting.joint.problem import JointProblem
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.management.advice import agreement, basis, cautions
from butterfish_sca.management.advice.retro import rho_at_age, with_peels
from butterfish_sca.management.advice.scenario import ScenarioRun
from butterfish_sca.management.projections.futures import Futures
from butterfish_sca.management.projections.joint import JointSource
from butterfish_sca.management.projections.memory import within_memory
from butterfish_sca.management.projections.projected_year import Order
from butterfish_sca.management.projections.rules import Manager
from butterfish_sca.management.projections.source import Drawer, Source, default_count, posterior_of
from butterfish_sca.methods.base_run import base_of
from butterfish_sca.methods.catch_at_age.prepare import check_future_of
from butterfish_sca.model.joint.inputs import projection_runs
from butterfish_sca.results.criteria import criteria_of
from butterfish_sca.results.fit import Fit, Study, joined, origin, study_of
from butterfish_sca.runtime.progress import tell
from butterfish_sca.runtime.threads import meanwhile

DEFAULT_SCENARIOS = {"no_fishing": {"f": 0.0}, "status_quo": {"f": "last"}}  # and one at the limit
DRAWS, DRAWS_FOR_ADVICE = 6000, 40_000
STARTING_DRAWS = 1000
FIRST_YEARS = 3  # in which a scenario counts as advice
Done = tuple[dict[str, pd.DataFrame], list[str]]  # one scenario's tables and warnings


def projection_run(run: Run, changes: Mapping[str, Any], label: str | None = None) -> Run:
    """The run with `changes` made to its [projection]. New scenarios replace the old."""
    old = run.settings.get("projection", {})
    removals = ["projection.scenarios"] if "scenarios" in changes and "scenarios" in old else []
    defaults = {}
    if not (changes.get("scenarios") or old.get("scenarios")):
        configs = run.config.stocks.values() or [run.config]
        limit = "spr" if all(config.reference_points.f_limit == "spr" for config in configs) else "limit"
        defaults["scenarios"] = DEFAULT_SCENARIOS | {f"f_{limit}": {"f": limit}}
    return run.changed({"remove": removals, "projection": {**changes, **defaults}}, label)


def _settings(run: Run) -> Projection:
    return run.config.projection or Projection()


def _as_given(run: Run) -> list[Assumptions]:
    """Those of [projection], and then each scenario's, without the run's own defaults."""
    settings = _settings(run)
    return [given.over(settings) for given in (settings, *settings.scenarios.values())]


def _assumed(source: Source) -> dict[str, Assumptions]:
    """Each scenario's in full, by its key."""
    stock = source.solution.problem.inputs.stock
    return {
        f"projection.scenarios.{name}": assumptions_of(source.run, stock, scenario)
        for name, scenario in _settings(source.run).scenarios.items()
    }


def _rules(run: Run) -> dict[str, list[Rule]]:
    return {name: scenario.yearly(_settings(run).years) for name, scenario in _settings(run).scenarios.items()}


def projections(fit: Fit, changes: Mapping[str, Any], label: str | None = None) -> Study:
    run, problem = projection_run(origin(fit).run, changes, label), base_of(fit).solution.problem
    if isinstance(problem, JointProblem):
        return _together(fit, run, problem)
    fit, source = _source(fit, run)
    return _studies([fit], [source])[0]


def begun_projections(fit: Fit, label: str) -> Callable[[Fit], Study]:
    """The run file's, on another core if they don't rest on peels. What this returns takes the fit with its peels."""
    run = projection_run(origin(fit).run, {}, label)
    if fit.stocks or any(each.retro_adjusted for each in _as_given(run)):
        return partial(projections, changes={}, label=label)
    source = _source(fit, run)[1]
    scenarios = meanwhile(partial(_scenarios, [fit], [source]))
    return lambda peeled: _finished([peeled], [source], *scenarios())[0]


def _source(fit: Fit, run: Run) -> tuple[Fit, Source]:
    """With the fit, which may have gained peels."""
    settings, solution = _settings(run), base_of(fit).solution
    problem = solution.problem
    check_future_of(run, problem.inputs)
    every_rule = [rule for own in _rules(run).values() for rule in own]
    horizon = max([settings.years, *(rule.rebuild.by - problem.last_year for rule in every_rule if rule.rebuild)])
    count = settings.simulations
    if count is None:
        is_advice = any(rule.p_star or rule.rebuild for rule in every_rule)
        count = default_count(DRAWS_FOR_ADVICE if is_advice else DRAWS, horizon, problem.stock.n_ages)
    fit = with_peels(fit, _as_given(run))
    rho = rho_at_age(fit, _as_given(run))
    return fit, Source(solution, run, Drawer(solution, horizon, count, settings.seed, posterior_of(fit)), rho)


def _together(fit: Fit, run: Run, problem: JointProblem) -> Study:
    settings, runs = _settings(run), list(projection_runs(run, problem.joint).values())
    fit, count = with_peels(fit, [each for own in runs for each in _as_given(own)]), settings.simulations
    if count is None:
        count = default_count(DRAWS, settings.years, sum(own.stock.n_ages for own in problem.members))
    fits = list(fit.stocks.values())
    rho: list[Mapping[str, np.ndarray]] = list(map(rho_at_age, fits, map(_as_given, runs)))
    source = JointSource(Drawer(base_of(fit).solution, settings.years, count, settings.seed), runs, rho)
    stocks = dict(zip(problem.names, _studies(fits, list(source.stocks)), strict=True))
    study = joined("projections", stocks, ("projections", "projection_scenarios", "projected_at_age"), fit)
    as_run = settings.model_dump(exclude_defaults=True) | {"years": settings.years, "simulations": count}
    warnings = [*study.warnings, *dict.fromkeys(source.warnings)]
    return replace(study, summary={**study.summary, "projection": as_run}, warnings=warnings)


def _studies(fits: list[Fit], sources: list[Source]) -> list[Study]:
    """Of each stock."""
    with one_thread():
        return _finished(fits, sources, *_scenarios(fits, sources))


def _scenarios(fits: list[Fit], sources: list[Source]) -> tuple[list[list[Done]], list[str]]:
    """By scenario and stock; and why any are left out. One is done for all stocks at once, as they share its draws."""
    stocks, names, done, skipped = list(zip(fits, sources, strict=True)), _rules(sources[0].run), [], []
    for number, name in enumerate(names, start=1):
        tell(f"Projections: scenario {number} of {len(names)}")
        if lacking := next(filter(None, (_lacking_point(f, _rules(s.run)[name]) for f, s in stocks)), None):
            skipped.append(f"Scenario {name} was not projected: it needs {lacking}, which this fit doesn't have.")
            continue
        with within_memory(sources[0], "projection"), np.errstate(all="ignore"):
            runs = [ScenarioRun(fit, source, _settings(source.run), name) for fit, source in stocks]
            done.append([(each.tables(), [f"Scenario {name}: {text}" for text in each.warnings]) for each in runs])
    return done, skipped


def _finished(fits: list[Fit], sources: list[Source], done: list[list[Done]], skipped: list[str]) -> list[Study]:
    with within_memory(sources[0], "projection"), np.errstate(all="ignore"):
        return [_study(fit, sources[at], [each[at] for each in done], skipped) for at, fit in enumerate(fits)]


def _study(fit: Fit, source: Source, done: list[Done], skipped: list[str]) -> Study:
    """Of one stock."""
    settings = _settings(source.run)
    inputs = source.solution.problem.inputs
    usual = assumptions_of(source.run, inputs.stock)
    assumed = _assumed(source)
    warnings = [*skipped, *(text for _, texts in done for text in texts)]
    notices = cautions.of_assumptions(assumed.values())
    if source.horizon > settings.years:
        notices.append(f"The projection runs to {source.years[-1]}, the year of a rebuilding goal.")

    tables = {}
    last_year = {}
    if done:
        for name in done[0][0]:
            tables[name] = pd.concat([of_scenario[name] for of_scenario, _ in done], ignore_index=True)
        warnings += cautions.beyond_experience(fit, source, _advised(tables["projections"], source))
    if done and source.count:
        futures = source.futures("projection", usual)
        tables["starting_numbers"] = _starting_numbers(futures)
        last_year = agreement.last_year_of_draws(fit, futures)
    warnings += cautions.of_the_fit(fit, source, assumed.values(), "These projections")
    warnings += projection_slips(source.run, inputs)
    warnings += cautions.of_threshold(fit, source, assumed)
    warnings += agreement.draw_warnings(last_year, "These projections")
    warnings += agreement.long_run_warnings(fit, source, assumed, "the projections")

    # [advice] would inherit what catch counts from these settings, but has another default.
    defaults = usual.model_dump(exclude_none=True, exclude={"catch_counts"})
    summary: dict[str, Any] = {
        "projection": defaults | settings.model_dump(exclude_none=True) | {"simulations": source.count},
        "projection_draws": "posterior" if source.posterior else "normal",
        "projection_basis": basis.of_projections(fit, source, usual),
    }
    if last_year:
        summary["last_year_of_draws"] = last_year
    return study_of(fit, "projections", tables, summary, warnings, notices)


def _lacking_point(fit: Fit, rules: list[Rule]) -> str | None:
    """The name of a reference point that the rules need, and that the fit doesn't have."""
    columns = criteria_of(fit.summary).columns
    needed = []
    for rule in rules:
        if rule.f in ("spr", "msy"):
            needed.append(f"f_{rule.f}")
        if rule.f == "limit" or rule.p_star or rule.rebuild or rule.prey_share or is_control_rule(rule.share):
            needed += [columns.f_limit, columns.b_target]
    return next((name for name in needed if fit.summary["reference_points"][name] is None), None)


def _advised(table: pd.DataFrame, source: Source) -> list[cautions.Advised]:
    """The first catch and F that each scenario derives from a reference point."""
    suffix = "_simulated_median" if "catch_simulated_median" in table else ""
    advised = []
    for name, rows in table.groupby("scenario", sort=False):
        assumed = _assumed(source)[f"projection.scenarios.{name}"]
        for year, rule in enumerate(_rules(source.run)[name][:FIRST_YEARS]):
            if rule.f in ("limit", "spr", "msy") or rule.p_star or rule.rebuild or rule.prey_share:
                row = rows.iloc[year]
                label = f"in {row['year']}, scenario {name}"
                advised.append(cautions.Advised(label, row[f"catch{suffix}"], row[f"f{suffix}"], assumed))
                break
    return advised


def _starting_numbers(futures: Futures) -> pd.DataFrame:
    """Draws of the numbers on 1 January of the first projected year."""
    numbers = Manager(futures, {}).fished(futures.start, Order("last", 1.0)).numbers
    rows = np.linspace(0, len(numbers) - 1, min(len(numbers), STARTING_DRAWS)).astype(int)
    return pd.DataFrame(numbers[rows], columns=[f"age{age}" for age in futures.solution.problem.inputs.stock.ages])
