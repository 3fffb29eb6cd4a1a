"""Projection scenarios: point values with intervals, risks from stochastic runs, and catch advice at a P*."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.config import schema
from butterfish_sca.config.run import Run
from butterfish_sca.data.text import spans
from butterfish_sca.fitting.basis import base_of
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.fitting.tables.columns import Columns, intervals
from butterfish_sca.fitting.tables.estimates import named_points
from butterfish_sca.inference.delta import Propagator
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.model.per_recruit import HIGHEST_F
from butterfish_sca.model.prepare import check_projection
from butterfish_sca.model.projection import Outcome, Plan, Projected, Rule, normal_shapes, project
from butterfish_sca.results.fit import OVERFISHED_BELOW, Fit, Study, origin, study_of

DEFAULT_SCENARIOS = {"no_fishing": {"f": 0.0}, "status_quo": {"f": "last"}, "f_spr": {"f": "spr"}}
QUANTILES = {"lower": 0.025, "median": 0.5, "upper": 0.975}


def projection_run(run: Run, changes: Mapping[str, Any], label: str | None = None) -> Run:
    """The run with `changes` made to its [projection]. New scenarios replace the old."""
    old = run.settings.get("projection", {})
    removals = ["projection.scenarios"] if "scenarios" in changes and "scenarios" in old else []
    defaults = {} if changes.get("scenarios") or old.get("scenarios") else {"scenarios": DEFAULT_SCENARIOS}
    return run.changed({"remove": removals, "projection": {**changes, **defaults}}, label)


def projector(solution: Solution, horizon: int) -> Propagator[Projected]:
    problem = solution.problem
    n_extra = sum(math.prod(shape) for shape in normal_shapes(solution.stock, horizon))
    return Propagator(problem.likelihood, "projection", problem.structure.compiled(project), n_extra)


def projections(fit: Fit, changes: Mapping[str, Any], label: str | None = None) -> Study:
    run = projection_run(origin(fit).run, changes, label)
    settings = run.config.projection or schema.Projection()
    solution = base_of(fit).solution
    check_projection(run, solution.problem.inputs, settings)
    tables, warnings = [], []
    with one_thread(), np.errstate(all="ignore"):
        for name, scenario in settings.scenarios.items():
            rules = scenario.yearly(settings.years)
            needs = {"f_spr": any(r.f == "spr" or r.p_star for r in rules), "f_msy": any(r.f == "msy" for r in rules)}
            if lacking := [
                key for key, needed in needs.items() if needed and fit.summary["reference_points"][key] is None
            ]:
                warnings.append(
                    f"Scenario {name} was not projected: it needs {lacking[0]}, which this fit doesn't have."
                )
                continue
            table = _Scenario(solution, settings, scenario).table(name)
            tables.append(table)
            if (short := table[table["catch_not_supplied"]]).size:
                warnings.append(
                    f"Scenario {name}: the stock can't supply the catch in {spans(short['year'])}. "
                    f"The table shows what F = {HIGHEST_F:g} takes, and later years follow from that."
                )
    warnings += _changed_points(fit, solution)
    if not fit.converged:
        warnings.append("These projections start from a fit that did not converge.")
    found = {"projections": pd.concat(tables, ignore_index=True)} if tables else {}
    return study_of(fit, "projections", found, {"projection": settings.model_dump(exclude_none=True)}, warnings)


def _changed_points(fit: Fit, solution: Solution) -> list[str]:
    """A fit saved by an earlier release may hold reference points that have since been corrected."""
    saved, changed = fit.summary["reference_points"], []
    for name, log_value in named_points(solution.values.log.points).items():
        if saved.get(name) and abs(np.exp(log_value) / saved[name] - 1) > 1e-3:
            changed.append(f"{name} is {np.exp(log_value):.4g}, not {saved[name]:.4g}")
    if not changed:
        return []
    return [
        f"The release that saved this fit computed its reference points wrongly: {'; '.join(changed)}. These "
        "projections use the corrected ones. Fit it again to correct its own tables."
    ]


class _Scenario:
    def __init__(self, solution: Solution, settings: schema.Projection, scenario: schema.Scenario) -> None:
        self.solution, self.settings = solution, settings
        self.propagator = projector(solution, settings.years)
        self.rules = scenario.yearly(settings.years)
        self.scenario = scenario
        self.steps = [self._step(rule) for rule in self.rules]
        for year, rule in enumerate(self.rules):
            if rule.p_star:
                # Each draw has its own overfishing limit, given the years before; P* of them lie below the advice.
                steps = [*self._as_managed()[:year], (Rule.SPR, 1.0), *self.steps[year + 1 :]]
                limits = np.exp(self._draws(steps).log.catch[:, year])
                self.steps[year] = (Rule.CATCH, float(np.nanquantile(limits, rule.p_star)))

    @staticmethod
    def _step(rule: schema.Rule) -> tuple[Rule, float]:
        if isinstance(rule.f, str):
            return Rule[rule.f.upper()], rule.share
        return (Rule.CATCH, rule.catch or 0.0) if rule.f is None else (Rule.F, rule.f * rule.share)

    def _plan(self, steps: list[tuple[Rule, float]]) -> Plan:
        scenario, settings = self.scenario, self.settings
        return Plan(
            np.array([rule for rule, _ in steps], int),
            np.array([value for _, value in steps], float),
            to_reference_mean=np.array((scenario.recruitment or settings.recruitment) == "reference-mean"),
            m2_continues=np.array((scenario.m2 or settings.m2) == "continue"),
            m2_scale=np.array(settings.m2_scale if scenario.m2_scale is None else scenario.m2_scale, float),
        )

    def _as_managed(self) -> list[tuple[Rule, float]]:
        """A manager applies the estimated reference point, while the true one varies from draw to draw."""
        points = self.solution.values.log.points
        targets = {Rule.SPR: points.spr, Rule.MSY: points.msy}
        return [
            (Rule.F, value * float(np.exp(target.f))) if (target := targets.get(rule)) else (rule, value)
            for rule, value in self.steps
        ]

    def _draws(self, steps: list[tuple[Rule, float]]) -> Projected:
        problem, settings = self.solution.problem, self.settings
        hold = np.array([problem.positions[p.name] for p in problem.free if p.of_process], int)
        return self.propagator.draws(
            self.solution.optimum, settings.simulations, settings.seed, hold, self._plan(steps)
        )

    def _named(self, logs: Outcome) -> Columns:
        named = {"ssb": logs.ssb, "f": logs.f, "catch": logs.catch, "recruitment": logs.recruitment}
        if self.solution.problem.inputs.predators:
            named |= {"m2": logs.m2, "consumption": logs.consumption}
        return named | {"f_over_f_spr": logs.status.f, "ssb_over_b_spr": logs.status.ssb}

    def table(self, name: str) -> pd.DataFrame:
        values, errors = self.propagator.estimate(self.solution.optimum, self._plan(self.steps))
        years = self.solution.problem.last_year + 1 + np.arange(self.settings.years)
        columns: Columns = {"scenario": name, "year": years} | intervals(
            self._named(values.log), self._named(errors.log)
        )
        known = 1.0 if np.isfinite(self.solution.values.log.points.spr.f) else np.nan
        columns |= {key: known * column for key, column in columns.items() if "_over_" in key}
        columns["catch_asked"] = [value if rule is Rule.CATCH else np.nan for rule, value in self.steps]
        columns["catch_not_supplied"] = values.short > 0
        if self.settings.simulations:
            draws = self._draws(self._as_managed())
            columns["p_overfishing"] = known * (draws.log.status.f > 0).mean(0)
            columns["p_overfished"] = known * (draws.log.status.ssb < np.log(OVERFISHED_BELOW)).mean(0)
            columns["p_catch_not_supplied"] = draws.short.mean(0)
            for key, logs in (("ssb", draws.log.ssb), ("catch", draws.log.catch)):
                found = np.nanquantile(np.exp(logs), list(QUANTILES.values()), axis=0)
                columns |= {f"{key}_simulated_{label}": row for label, row in zip(QUANTILES, found, strict=True)}
        return pd.DataFrame(columns)
