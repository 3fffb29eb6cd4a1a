"""One scenario's tables: the path without shocks with its interval, and the stochastic runs with their risks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from butterfish_sca.config.projection_defaults import assumptions_of
from butterfish_sca.config.projection_settings import HeldFleet, Projection, Rule
from butterfish_sca.data.text import spans
from butterfish_sca.inference.delta import from_nudged
from butterfish_sca.management.advice import words
from butterfish_sca.management.projections.control_rules import quantile
from butterfish_sca.management.projections.draws import draws_of_all
from butterfish_sca.management.projections.forecast import Forecast, longer
from butterfish_sca.management.projections.harvest import Fishery, Trajectory
from butterfish_sca.management.projections.long_run import prey_f
from butterfish_sca.management.projections.outcomes import named_draws, risks
from butterfish_sca.management.projections.predation import AllFisheries, until_agreed
from butterfish_sca.management.projections.rebuilding import first_year_rebuilt, rebuilding_f, soonest_year
from butterfish_sca.results.columns import TableColumns, grid, intervals
from butterfish_sca.results.criteria import criteria_of
from butterfish_sca.results.fit import Fit, overfished_below

QUANTILES = {"lower": 0.025, "median": 0.5, "upper": 0.975}
FURTHER_YEARS = 60  # in which the soonest rebuilding is looked for, beyond the horizon; a judgement
NOTABLE_SHARE = 0.01  # of the draws; a judgement


class ScenarioResult(NamedTuple):
    """That of one stock."""

    tables: dict[str, pd.DataFrame]
    warnings: list[str]


def project_scenario(
    fits: Sequence[Fit], forecasts: Sequence[Forecast], name: str
) -> tuple[list[ScenarioResult], list[str]]:
    """Each stock's result under the scenario of this `name`, and the warnings that are of no one stock."""
    stocks = [StockScenario(fit, forecast, name) for fit, forecast in zip(fits, forecasts, strict=True)]
    warnings = []
    if forecasts[0].source.count:
        warnings += _run_stochastically(stocks)
    all_fisheries = _all_fisheries(stocks, [stock.forecast for stock in stocks], stochastic=False)
    warnings += all_fisheries.settle()
    return list(map(StockScenario.result, stocks, all_fisheries.fisheries)), warnings


def _run_stochastically(stocks: Sequence["StockScenario"]) -> list[str]:
    """Meet any goals, and give each stock its draws. Returns the warnings that are of no one stock."""
    all_fisheries = _all_fisheries(stocks, [stock.forecast for stock in stocks], stochastic=True)
    with_goals = [stock for stock in stocks if stock.goal]

    def solve_for_goals() -> list[float]:
        return [stock.solve_for_goal(all_fisheries) for stock in with_goals]

    warnings = []
    if len(with_goals) == 1 or not all_fisheries.interact:
        solve_for_goals()
    elif not until_agreed(solve_for_goals):
        warnings.append(f"In {stocks[0].key}, the stocks' rebuilding Fs did not settle, so a goal may be missed.")
    warnings += all_fisheries.settle()
    for stock, fishery in zip(stocks, all_fisheries.fisheries, strict=True):
        stock.run_stochastically(fishery)
    # This comes last, as it settles M2 under other fishing.
    all_fisheries.rules = [stock.rules for stock in stocks]
    for stock in stocks:
        stock.find_rebuilding_times(all_fisheries, stocks)
    return warnings


def _all_fisheries(stocks: Sequence["StockScenario"], forecasts: Sequence[Forecast], stochastic: bool) -> AllFisheries:
    all_draws = draws_of_all(forecasts, stocks[0].key, [stock.assumed for stock in stocks], stochastic)
    fisheries = [Fishery(draws, stock.scenario.fleets) for stock, draws in zip(stocks, all_draws, strict=True)]
    return AllFisheries(fisheries, [stock.rules for stock in stocks])


class StockScenario:
    """One stock under one scenario. Its `rules` start as those asked for, and end as plain Fs and catches."""

    def __init__(self, fit: Fit, forecast: Forecast, name: str) -> None:
        settings = forecast.run.config.projection or Projection()
        self.fit = fit
        self.forecast = forecast
        self.name = name
        self.key = f"projection.scenarios.{name}"
        self.scenario = settings.scenarios[name]
        self.assumed = assumptions_of(forecast.run, forecast.stock.inputs.stock, self.scenario)
        self.limit_name = criteria_of(fit.summary).limit_name
        self.warnings: list[str] = []
        # Its row of projection_scenarios.csv.
        self.about: dict[str, Any] = {"rebuilding_f": np.nan, "year_rebuilt": None, "soonest_year_rebuilt": None}

        self.as_written = self.scenario.yearly_rules(settings.years)
        self.asked = [self._with_prey_f(rule) for rule in self.as_written]
        self.goal = self.asked[-1].rebuild if self.asked else None
        self.rules = [*self.asked[:-1], Rule(f="last")] if self.goal else self.asked
        self.with_goal_solved = self.rules  # but with any P* still as it was asked for
        self.goal_warning = ""
        self.drawn: Trajectory | None = None  # of the stochastic runs
        self.simulated: TableColumns = {}  # their columns of projections.csv

    def _with_prey_f(self, rule: Rule) -> Rule:
        """A rule that reserves prey, as the F that does so."""
        if not rule.prey_share:
            return rule
        plan = prey_f(self.forecast, self.key, self.assumed, rule.prey_share)
        if plan.is_capped:
            self.warnings.append(f"{words.capped_prey_f(plan, self.limit_name)}.")
        self.about["prey_f"] = plan.f
        return Rule(f=plan.f)

    def solve_for_goal(self, all_fisheries: AllFisheries) -> float:
        """Turn its rebuilding goal into the F that meets it, here and in `all_fisheries`. Returns that F."""
        assert self.goal is not None
        position = self.forecast.position
        before = self.asked[:-1]  # the goal is the last rule, and lasts to the horizon
        plan = rebuilding_f(all_fisheries.fisheries[position], all_fisheries, before, self.goal, self.limit_name)
        self.rules = [*before, Rule(f=plan.f)]
        all_fisheries.rules[position] = self.rules
        self.about["rebuilding_f"] = plan.f
        self.goal_warning = plan.trouble
        return plan.f

    def run_stochastically(self, fishery: Fishery) -> None:
        """This also turns any P* into its catch."""
        if self.goal_warning:
            self.warnings.append(self.goal_warning)
        self.with_goal_solved = self.rules
        self.drawn, self.rules = fishery.trajectory(self.rules, with_fleets=len(self.forecast.stock.fleets) > 1)
        self.simulated = self._simulated_columns(fishery, self.drawn)

    def result(self, fishery: Fishery) -> ScenarioResult:
        """`fishery` is that of the path without shocks."""
        years = self.forecast.years
        stock = self.forecast.stock
        path, rules = fishery.trajectory(self.rules)
        logs = {}
        errors = {}
        for name, nudged in named_draws(fishery.draws, path).items():
            logs[name], errors[name] = from_nudged(np.log(nudged))
        columns = {"year": years} | intervals(logs, errors)
        columns["catch_asked"] = [np.nan if rule.catch is None else rule.catch for rule in rules] or np.nan
        columns["catch_not_supplied"] = path.outcome.is_short[0]
        columns |= self.simulated
        self._warn_of_targets(path)
        if self.drawn and not self.forecast.source.is_posterior:
            self._warn_of_spread(columns)

        at_age = {"numbers": path.numbers.ravel(), "f": np.where(path.f_at_age < 1e-15, 0, path.f_at_age).ravel()}
        columns_by_table: dict[str, TableColumns] = {
            "projections": columns,
            "projection_scenarios": {"description": [self._description()]} | self.about,
            "projected_at_age": grid(year=years, age=stock.ages) | at_age,
        }
        if self.drawn and self.drawn.by_fleet:
            medians = {name: quantile(draws, 0.5).ravel() for name, draws in self.drawn.by_fleet._asdict().items()}
            columns_by_table["projected_by_fleet"] = grid(year=years, fleet=stock.fleets) | medians
        tables = {name: pd.DataFrame({"scenario": self.name} | table) for name, table in columns_by_table.items()}
        return ScenarioResult(tables, [f"Scenario {self.name}: {text}" for text in self.warnings])

    def _description(self) -> str:
        forecast = self.forecast
        usual = assumptions_of(forecast.run, forecast.stock.inputs.stock)
        parts = words.fishing(self.as_written, self.scenario.fleets, forecast.years, self.fit.summary, self.assumed)
        return words.sentence(parts + words.assumptions(self.assumed, usual, forecast.stock, forecast.rho))

    def _simulated_columns(self, fishery: Fishery, drawn: Trajectory) -> TableColumns:
        named = named_draws(fishery.draws, drawn)
        columns = risks(named, overfished_below(self.fit.summary))
        columns["p_catch_not_supplied"] = drawn.outcome.is_short.mean(0)
        for name, draws in named.items():
            for label, values in zip(QUANTILES, quantile(draws, list(QUANTILES.values())), strict=True):
                columns[f"{name}_simulated_{label}"] = values
        columns["ssb_simulated_mean"] = np.nanmean(named["ssb"], axis=0)

        columns["p_overfishing_as_quota"] = columns["p_overfishing"]
        if any(rule.f for rule in self.rules) or any(fleet.f for fleet in self.scenario.fleets.values()):
            # An F is not something that a council can set. It sets the catch that is expected at that F.
            as_quotas = self._as_quotas(fishery, drawn, columns["catch_simulated_median"])
            columns["p_overfishing_as_quota"] = risks(named_draws(fishery.draws, as_quotas), 0)["p_overfishing"]

        share_lost = np.isnan(drawn.outcome.ssb).any(1).mean()
        if share_lost > NOTABLE_SHARE:
            self.warnings.append(f"{share_lost:.0%} of the stochastic runs overflowed, and are left out.")
        return columns

    def _as_quotas(self, fishery: Fishery, drawn: Trajectory, totals: np.ndarray) -> Trajectory:
        """With these catches, [years], as quotas. If all fleets are held, each takes its own median catch instead."""
        if self.asked:
            return fishery.trajectory([Rule(catch=float(total)) for total in totals])[0]
        catches = quantile(drawn.by_fleet.catch, 0.5).T if drawn.by_fleet else [totals]  # [fleets, years]
        fleets = self.forecast.stock.fleets
        held = {name: HeldFleet(catch=by_year.tolist()) for name, by_year in zip(fleets, catches, strict=True)}
        return Fishery(fishery.draws, held).trajectory([])[0]

    def find_rebuilding_times(self, all_fisheries: AllFisheries, all_stocks: Sequence["StockScenario"]) -> None:
        """When the stock is rebuilt under this scenario, and how soon it would be if it alone were not fished."""
        p_rebuilt = self.simulated["p_rebuilt"]
        if np.isnan(p_rebuilt).all():
            return
        forecast = self.forecast
        probability = self.goal.probability if self.goal else 0.5
        before = self.asked[:-1] if self.goal else []
        self.about["year_rebuilt"] = first_year_rebuilt(forecast.years, p_rebuilt, probability)
        soonest = soonest_year(all_fisheries.fisheries[forecast.position], all_fisheries, before, probability)
        if soonest is None and self.goal:
            forecasts = longer([stock.forecast for stock in all_stocks], FURTHER_YEARS)
            all_fisheries = _all_fisheries(all_stocks, forecasts, stochastic=True)
            all_fisheries.rules = [stock.with_goal_solved for stock in all_stocks]
            soonest = soonest_year(all_fisheries.fisheries[forecast.position], all_fisheries, before, probability)
            when = f"rebuilt in {soonest}" if soonest else f"not rebuilt even by {forecast.years[-1] + FURTHER_YEARS}"
            self.warnings.append(f"with no fishing at all, the stock is {when}.")
        self.about["soonest_year_rebuilt"] = soonest

    def _warn_of_spread(self, columns: TableColumns) -> None:
        """If the draws reach far above the delta method's interval. Below it, a quota can rightly drive them."""
        log_spread_of_draws = np.log(columns["ssb_simulated_upper"] / columns["ssb_simulated_median"])
        log_spread_of_interval = np.log(columns["ssb_upper"] / columns["ssb"])
        is_far = log_spread_of_draws > 1 + 2 * log_spread_of_interval
        if is_far.any() and not any(columns["catch_not_supplied"]):
            self.warnings.append(
                f"in {spans(self.forecast.years[is_far])}, the stochastic runs spread far wider than the delta method "
                "does, so their risks are doubtful. Give what the data leave open a prior, or sample the posterior."
            )

    def _warn_of_targets(self, path: Trajectory) -> None:
        """Those that can't be met, on the path without shocks or in most of the draws."""
        years = self.forecast.years
        drawn = (self.drawn or path).outcome
        is_short = path.outcome.is_short[0] | (drawn.is_short.mean(0) > 0.5)
        if is_short.any():
            self.warnings.append(
                f"the stock can't supply the catch in {spans(years[is_short])}. "
                "The table shows the most that can be taken, and later years follow from that."
            )
        is_exceeded = drawn.is_exceeded.mean(0) > 0.5
        if is_exceeded.any():
            when = spans(years[is_exceeded])
            self.warnings.append(f"the held fleets alone take more than the total in {when}, so the others are closed.")
