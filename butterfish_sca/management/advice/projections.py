"""A run's projection scenarios, as one study."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from butterfish_sca.config.projection_defaults import assumptions_of
from butterfish_sca.config.projection_settings import Assumptions, Projection, Rule, Scenario, is_control_rule
from butterfish_sca.config.projection_warnings import projection_warnings
from butterfish_sca.config.run import Run
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.management.advice import agreement, assumptions_stated, cautions
from butterfish_sca.management.advice.forecasts import DRAWS, DRAWS_FOR_ADVICE, forecasts_of, source_and_runs
from butterfish_sca.management.advice.scenario import ScenarioResult, project_scenario
from butterfish_sca.management.projections.draws import ProjectionDraws, draws_of_all
from butterfish_sca.management.projections.forecast import Forecast
from butterfish_sca.management.projections.harvest import Fishery
from butterfish_sca.management.projections.memory import within_memory
from butterfish_sca.management.projections.predation import AllFisheries
from butterfish_sca.management.projections.projected_year import FishingTarget
from butterfish_sca.management.projections.source import default_count
from butterfish_sca.results.criteria import criteria_of
from butterfish_sca.results.fit import Fit, Study, origin, study_of
from butterfish_sca.results.stocks import each_stock, of_whole_fit
from butterfish_sca.runtime.progress import tell
from butterfish_sca.runtime.threads import meanwhile

DEFAULT_SCENARIOS = {"no_fishing": {"f": 0.0}, "status_quo": {"f": "last"}}  # and one at the limit
STARTING_DRAWS = 1000  # the rows of starting_numbers.csv
FIRST_YEARS = 3  # in which a scenario counts as advice, and so is set against past catches


class ProjectedScenarios(NamedTuple):
    results: list[list[ScenarioResult]]  # by scenario, and then by stock
    skipped: list[str]  # why any were left out
    warnings: list[str]  # that are of no one stock


def projections(fit: Fit, changes: Mapping[str, Any], label: str | None = None) -> Study:
    """With `changes` made to the run file's [projection]; `label` names them in errors."""
    run = projection_run(origin(fit).run, changes, label)
    fit, forecasts = _forecasts(fit, run)
    with one_thread():
        return _study(fit, run, forecasts, _project_scenarios(fit, forecasts))


def begun_projections(fit: Fit, label: str) -> Callable[[Fit], Study]:
    """The run file's, on another core if they don't rest on peels. What this returns takes the fit with its peels."""
    run = projection_run(origin(fit).run, {}, label)
    if fit.stocks or any(assumed.retro_adjusted for assumed in _as_given(run)):
        return partial(projections, changes={}, label=label)
    _, forecasts = _forecasts(fit, run)
    scenarios = meanwhile(partial(_project_scenarios, fit, forecasts))
    return lambda peeled: _study(peeled, run, forecasts, scenarios())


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
    """The assumptions of [projection], and then each scenario's, without the run's own defaults."""
    settings = _settings(run)
    return [given.in_effect(settings) for given in (settings, *settings.scenarios.values())]


def _assumed(forecast: Forecast) -> dict[str, Assumptions]:
    """Each scenario's assumptions in full, by its key."""
    return {
        f"projection.scenarios.{name}": assumptions_of(forecast.run, forecast.stock.inputs.stock, scenario)
        for name, scenario in _settings(forecast.run).scenarios.items()
    }


def _rules(run: Run) -> dict[str, list[Rule]]:
    """Each scenario's, by its name."""
    settings = _settings(run)
    return {name: scenario.yearly_rules(settings.years) for name, scenario in settings.scenarios.items()}


def _forecasts(fit: Fit, run: Run) -> tuple[Fit, list[Forecast]]:
    """The fit, which may have gained peels, and each stock's forecast."""
    settings = _settings(run)
    source, runs = source_and_runs(fit, run, "project")
    every_rule: list[Rule] = []
    for its_run in runs:
        for rules in _rules(its_run).values():
            every_rule += rules

    years_to_goals = [rule.rebuild.by - source.stocks[0].last_year for rule in every_rule if rule.rebuild]
    horizon = max([settings.years, *years_to_goals])
    count = settings.simulations
    if count is None:
        is_advice = any(rule.p_star or rule.rebuild for rule in every_rule)
        count = default_count(DRAWS_FOR_ADVICE if is_advice else DRAWS, horizon, source.n_ages)
    source = source.resized(horizon=horizon, count=count, seed=settings.seed)
    return forecasts_of(fit, source, runs, [_as_given(its_run) for its_run in runs])


def _project_scenarios(fit: Fit, forecasts: list[Forecast]) -> ProjectedScenarios:
    """A scenario is done for all stocks at once, as they share its draws."""
    fits = each_stock(fit)
    names = list(_settings(forecasts[0].run).scenarios)
    projected = ProjectedScenarios([], [], [])
    for number, name in enumerate(names, start=1):
        tell(f"Projections: scenario {number} of {len(names)}")
        lacking: list[str] = []
        for stock_fit, forecast in zip(fits, forecasts, strict=True):
            lacking += _lacking_points(stock_fit, _rules(forecast.run)[name])
        if lacking:
            cause = f"it needs {lacking[0]}, which this fit doesn't have"
            projected.skipped.append(f"Scenario {name} was not projected: {cause}.")
            continue
        with within_memory(forecasts[0], "projection"), np.errstate(all="ignore"):
            results, warnings = project_scenario(fits, forecasts, name)
        projected.results.append(results)
        projected.warnings.extend(warnings)
    return projected


def _lacking_points(fit: Fit, rules: list[Rule]) -> list[str]:
    """The names of the reference points that the rules need, and that this stock doesn't have."""
    columns = criteria_of(fit.summary).columns
    needed = []
    for rule in rules:
        if rule.f in ("spr", "msy"):
            needed.append(f"f_{rule.f}")
        if rule.f == "limit" or rule.p_star or rule.rebuild or rule.prey_share or is_control_rule(rule.share):
            needed += [columns.f_limit, columns.b_target]
    return [name for name in needed if fit.summary["reference_points"][name] is None]


def _study(fit: Fit, run: Run, forecasts: list[Forecast], projected: ProjectedScenarios) -> Study:
    source = forecasts[0].source
    by_stock = []
    with within_memory(forecasts[0], "projection"), np.errstate(all="ignore"):
        starting_draws = _starting_draws(forecasts) if projected.results and source.count else None
        for position, stock_fit in enumerate(each_stock(fit)):
            results = [of_scenario[position] for of_scenario in projected.results]
            draws = starting_draws[position] if starting_draws else None
            by_stock.append(_stock_study(stock_fit, forecasts[position], results, projected.skipped, draws))

    settings = _settings(run)
    as_run = settings.model_dump(exclude_defaults=True) | {"years": settings.years, "simulations": source.count}
    stacked = ("projections", "projection_scenarios", "projected_at_age")
    return of_whole_fit(fit, by_stock, stacked, {"projection": as_run}, list(dict.fromkeys(projected.warnings)))


def _starting_draws(forecasts: Sequence[Forecast]) -> list[ProjectionDraws]:
    """Each stock's draws under the assumptions of [projection] itself, ready for one year at the last F."""
    assumed = [assumptions_of(forecast.run, forecast.stock.inputs.stock) for forecast in forecasts]
    all_draws = draws_of_all(forecasts, "projection", assumed)
    at_last_f = Scenario(f="last").yearly_rules(1)
    AllFisheries([Fishery(draws) for draws in all_draws], [at_last_f] * len(all_draws)).settle(n_years=1)
    return all_draws


def _stock_study(
    fit: Fit, forecast: Forecast, results: list[ScenarioResult], skipped: list[str], draws: ProjectionDraws | None
) -> Study:
    """One stock's scenarios together, with what a reader should be told. `draws` are its starting ones."""
    settings = _settings(forecast.run)
    source = forecast.source
    inputs = forecast.stock.inputs
    assumed = _assumed(forecast)
    warnings = list(skipped)
    for result in results:
        warnings += result.warnings
    notices = cautions.of_assumptions(assumed.values())
    if source.horizon > settings.years:
        notices.append(f"The projection runs to {forecast.years[-1]}, the year of a rebuilding goal.")

    tables = {}
    last_year = {}
    if results:
        for name in results[0].tables:
            tables[name] = pd.concat([result.tables[name] for result in results], ignore_index=True)
        warnings += cautions.beyond_experience(fit, forecast, _advised(tables["projections"], forecast))
    if draws:
        tables["starting_numbers"] = _starting_numbers(draws)
        last_year = agreement.last_year_of_draws(fit, draws)
    warnings += cautions.of_the_fit(fit, forecast, assumed.values(), "These projections")
    warnings += projection_warnings(forecast.run, inputs)
    warnings += cautions.of_threshold(fit, forecast, assumed)
    warnings += agreement.draw_warnings(last_year, "These projections")
    warnings += agreement.long_run_warnings(fit, forecast, assumed, "the projections")

    # [advice] would inherit what catch counts from these settings, but has another default.
    usual = assumptions_of(forecast.run, inputs.stock)
    defaults = usual.model_dump(exclude_none=True, exclude={"catch_counts"})
    summary: dict[str, Any] = {
        "projection": defaults | settings.model_dump(exclude_none=True) | {"simulations": source.count},
        "projection_draws": "posterior" if source.is_posterior else "normal",
        "projection_basis": assumptions_stated.of_projections(fit, forecast, usual),
    }
    if last_year:
        summary["last_year_of_draws"] = last_year
    return study_of(fit, "projections", tables, summary, warnings, notices)


def _advised(table: pd.DataFrame, forecast: Forecast) -> list[cautions.Advised]:
    """The first catch and F that each scenario derives from a reference point."""
    suffix = "_simulated_median" if "catch_simulated_median" in table else ""
    advised = []
    for name, rows in table.groupby("scenario", sort=False):
        assumed = _assumed(forecast)[f"projection.scenarios.{name}"]
        for year, rule in enumerate(_rules(forecast.run)[name][:FIRST_YEARS]):
            if rule.f in ("limit", "spr", "msy") or rule.p_star or rule.rebuild or rule.prey_share:
                row = rows.iloc[year]
                label = f"in {row['year']}, scenario {name}"
                advised.append(cautions.Advised(label, row[f"catch{suffix}"], row[f"f{suffix}"], assumed))
                break
    return advised


def _starting_numbers(draws: ProjectionDraws) -> pd.DataFrame:
    """Draws of the numbers on 1 January of the first projected year."""
    numbers = Fishery(draws).fished(draws.start, FishingTarget("last", 1.0)).numbers
    rows = np.linspace(0, len(numbers) - 1, min(len(numbers), STARTING_DRAWS)).astype(int)
    return pd.DataFrame(numbers[rows], columns=[f"age{age}" for age in draws.stock.ages])
