"""One scenario's tables: the path without shocks with its interval, and the stochastic runs with their risks."""

from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.config.projection_defaults import assumptions_of
from butterfish_sca.config.projection_settings import HeldFleet, Projection, Rule
from butterfish_sca.data.text import spans
from butterfish_sca.fitting.tables.columns import Columns, grid, intervals
from butterfish_sca.inference.delta import from_nudged
from butterfish_sca.management.advice import words
from butterfish_sca.management.projections.futures import Futures
from butterfish_sca.management.projections.long_run import prey_f
from butterfish_sca.management.projections.outcomes import named, risks
from butterfish_sca.management.projections.rebuilding import first_year_rebuilt, rebuilding_f, soonest_year
from butterfish_sca.management.projections.rules import Manager, Path, quantile
from butterfish_sca.management.projections.source import Source
from butterfish_sca.results.criteria import criteria_of
from butterfish_sca.results.fit import Fit, overfished_below

QUANTILES = {"lower": 0.025, "median": 0.5, "upper": 0.975}
FURTHER_YEARS = 60  # in which the soonest rebuilding is looked for, beyond the horizon


class ScenarioRun:
    def __init__(self, fit: Fit, source: Source, settings: Projection, name: str) -> None:
        self.fit = fit
        self.source = source
        self.name = name
        self.key = f"projection.scenarios.{name}"
        self.scenario = settings.scenarios[name]
        self.assumed = assumptions_of(source.run, source.solution.problem.inputs.stock, self.scenario)
        self.limit_name = criteria_of(fit.summary).limit_name
        self.warnings: list[str] = []
        # Its row of projection_scenarios.csv.
        self.about: dict[str, Any] = {"rebuilding_f": np.nan, "year_rebuilt": None, "soonest_year_rebuilt": None}
        self.as_written = self.scenario.yearly(settings.years)
        self.asked = [self._with_prey_f(rule) for rule in self.as_written]
        self.goal = self.asked[-1].rebuild if self.asked else None

    def _with_prey_f(self, rule: Rule) -> Rule:
        """A rule that reserves prey, as the F that does so."""
        if not rule.prey_share:
            return rule
        plan = prey_f(self.source, self.key, self.assumed, rule.prey_share)
        if plan.is_capped:
            self.warnings.append(f"{words.capped_prey_f(plan, self.limit_name)}.")
        self.about["prey_f"] = plan.f
        return Rule(f=plan.f)

    def _manager(self, stochastic: bool, source: Source | None = None) -> Manager:
        return Manager((source or self.source).futures(self.key, self.assumed, stochastic), self.scenario.fleets)

    def tables(self) -> dict[str, pd.DataFrame]:
        years = self.source.years
        rules, drawn, simulated = self._stochastic_runs() if self.source.count else (self.asked, None, {})

        manager = self._manager(stochastic=False)
        path, rules = manager.path(rules)
        logs, errors = {}, {}
        for name, nudged in named(manager.futures, path).items():
            logs[name], errors[name] = from_nudged(np.log(nudged))
        columns = {"year": years} | intervals(logs, errors)
        columns["catch_asked"] = [np.nan if rule.catch is None else rule.catch for rule in rules] or np.nan
        columns["catch_not_supplied"] = path.outcome.short[0]
        self._warn_of_orders(drawn or path, path)
        if drawn and self.source.posterior is None:
            self._warn_of_spread(columns | simulated)

        ages = self.source.solution.problem.inputs.stock.ages
        at_age = {"numbers": path.numbers.ravel(), "f": np.where(path.f_at_age < 1e-15, 0, path.f_at_age).ravel()}
        tables: dict[str, Columns] = {
            "projections": columns | simulated,
            "projection_scenarios": {"description": [self._description()]} | self.about,
            "projected_at_age": grid(year=years, age=ages) | at_age,
        }
        if drawn and drawn.by_fleet:
            medians = {name: quantile(draws, 0.5).ravel() for name, draws in drawn.by_fleet._asdict().items()}
            tables["projected_by_fleet"] = grid(year=years, fleet=manager.futures.fleets) | medians
        return {name: pd.DataFrame({"scenario": self.name} | table) for name, table in tables.items()}

    def _description(self) -> str:
        source = self.source
        usual = assumptions_of(source.run, source.solution.problem.inputs.stock)
        parts = words.fishing(self.as_written, self.scenario.fleets, source.years, self.fit.summary, self.assumed)
        return words.sentence(parts + words.assumptions(self.assumed, usual, source.solution, source.rho))

    def _stochastic_runs(self) -> tuple[list[Rule], Path, Columns]:
        """With the rules as they settle them: a catch for a P*, and an F for a rebuilding goal."""
        manager, rules = self._manager(stochastic=True), self.asked
        if self.goal:
            plan = rebuilding_f(manager, rules[:-1], self.goal, self.limit_name)
            rules, self.about["rebuilding_f"] = [*rules[:-1], Rule(f=plan.f)], plan.f
            self.warnings += [plan.trouble] if plan.trouble else []
        drawn, rules = manager.path(rules, with_fleets=len(manager.futures.fleets) > 1)
        simulated = self._simulated(manager, drawn, rules)
        self._rebuilding_times(manager, simulated["p_rebuilt"])
        return rules, drawn, simulated

    def _simulated(self, manager: Manager, drawn: Path, rules: list[Rule]) -> Columns:
        draws = named(manager.futures, drawn)
        columns = risks(draws, overfished_below(self.fit.summary))
        columns["p_catch_not_supplied"] = drawn.outcome.short.mean(0)
        for name, each in draws.items():
            found = quantile(each, list(QUANTILES.values()))
            columns |= {f"{name}_simulated_{label}": row for label, row in zip(QUANTILES, found, strict=True)}
        columns["ssb_simulated_mean"] = np.nanmean(draws["ssb"], axis=0)
        columns["p_overfishing_as_quota"] = columns["p_overfishing"]
        if any(rule.f for rule in rules) or any(own.f for own in self.scenario.fleets.values()):
            # An F is not something that a council can set. It sets the catch that is expected at that F.
            as_quotas = self._as_quotas(manager.futures, drawn, columns["catch_simulated_median"])
            columns["p_overfishing_as_quota"] = risks(named(manager.futures, as_quotas), 0)["p_overfishing"]
        if (lost := np.isnan(drawn.outcome.ssb).any(1).mean()) > 0.01:
            self.warnings.append(f"{lost:.0%} of the stochastic runs overflowed, and are left out.")
        return columns

    def _as_quotas(self, futures: Futures, drawn: Path, totals: np.ndarray) -> Path:
        """Held fleets keep their orders. If all are held, each takes its own median catch."""
        if self.asked:
            return Manager(futures, self.scenario.fleets).path([Rule(catch=float(each)) for each in totals])[0]
        catches = quantile(drawn.by_fleet.catch, 0.5).T if drawn.by_fleet else [totals]
        held = {name: HeldFleet(catch=own.tolist()) for name, own in zip(futures.fleets, catches, strict=True)}
        return Manager(futures, held).path([])[0]

    def _rebuilding_times(self, manager: Manager, p_rebuilt: np.ndarray) -> None:
        if np.isnan(p_rebuilt).all():
            return
        probability, before = (self.goal.probability, self.asked[:-1]) if self.goal else (0.5, [])
        self.about["year_rebuilt"] = first_year_rebuilt(self.source.years, p_rebuilt, probability)
        if self.source.solution.problem.inputs.is_prey:  # without fishing its M2 would be another
            return
        soonest = soonest_year(manager, before, probability)
        if soonest is None and self.goal:
            soonest = soonest_year(self._manager(True, self.source.longer(FURTHER_YEARS)), before, probability)
            when = (
                f"rebuilt in {soonest}" if soonest else f"not rebuilt even by {self.source.years[-1] + FURTHER_YEARS}"
            )
            self.warnings.append(f"with no fishing at all, the stock is {when}.")
        self.about["soonest_year_rebuilt"] = soonest

    def _warn_of_spread(self, columns: Columns) -> None:
        """Upward only, as a quota can rightly drive some draws to nothing."""
        drawn = np.log(columns["ssb_simulated_upper"] / columns["ssb_simulated_median"])
        if (far := drawn > 1 + 2 * np.log(columns["ssb_upper"] / columns["ssb"])).any() and not any(
            columns["catch_not_supplied"]
        ):
            self.warnings.append(
                f"in {spans(self.source.years[far])}, the stochastic runs spread far wider than the delta method "
                "does, so their risks are doubtful. Give what the data leave open a prior, or sample the posterior."
            )

    def _warn_of_orders(self, drawn: Path, path: Path) -> None:
        years = self.source.years
        if (short := path.outcome.short[0] | (drawn.outcome.short.mean(0) > 0.5)).any():
            self.warnings.append(
                f"the stock can't supply the catch in {spans(years[short])}. "
                "The table shows the most that can be taken, and later years follow from that."
            )
        if (exceeded := drawn.outcome.exceeded.mean(0) > 0.5).any():
            self.warnings.append(
                f"the held fleets alone take more than the total in {spans(years[exceeded])}, so the others are closed."
            )
