"""Projection scenarios: point values with intervals, risks from stochastic runs, and catch advice at a P*."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.config import schema
from butterfish_sca.config.checks import check_projection
from butterfish_sca.config.run import Run
from butterfish_sca.data.text import spans
from butterfish_sca.fitting.solution import AS_FITTED, Solution, base_of
from butterfish_sca.fitting.tables import interval
from butterfish_sca.inference.delta import Propagator, Values
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.model.per_recruit import HIGHEST_F
from butterfish_sca.model.projection import RULES, normal_shapes, project
from butterfish_sca.results import OVERFISHED_BELOW, Fit, Study

DEFAULT_SCENARIOS = {"no_fishing": {"f": 0.0}, "status_quo": {"f": "last"}, "f_spr": {"f": "spr"}}
QUANTILES = {"lower": 0.025, "median": 0.5, "upper": 0.975}


def projection_run(run: Run, changes: Mapping[str, Any], label: str | None = None) -> Run:
    """The run with `changes` made to its [projection]. New scenarios replace the old."""
    old = run.settings.get("projection", {})
    removals = ["projection.scenarios"] if "scenarios" in changes and "scenarios" in old else []
    defaults = {} if changes.get("scenarios") or old.get("scenarios") else {"scenarios": DEFAULT_SCENARIOS}
    return run.changed({"remove": removals, "projection": {**changes, **defaults}}, label)


def projector(solution: Solution, horizon: int) -> Propagator:
    structure = solution.problem.structure
    n_extra = sum(math.prod(shape) for shape in normal_shapes(structure, horizon).values())
    return Propagator(
        solution.problem.likelihood,
        "projection",
        lambda theta, u, normals, arrays, scenario: project(structure, theta, u, normals, arrays | scenario),
        n_extra,
    )


def projections(fit: Fit, changes: Mapping[str, Any], label: str | None = None) -> Study:
    run = projection_run(fit._run, changes, label)
    settings = run.config.projection or schema.Projection()
    check_projection(run, settings)
    solution = base_of(fit).solution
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
    if not fit.converged:
        warnings.append("These projections start from a fit that did not converge.")
    found = {"projections": pd.concat(tables, ignore_index=True)} if tables else {}
    return fit._study("projections", found, {"projection": settings.model_dump(exclude_none=True)}, warnings)


class _Scenario:
    def __init__(self, solution: Solution, settings: schema.Projection, scenario: schema.Scenario) -> None:
        self.solution, self.settings = solution, settings
        self.propagator = projector(solution, settings.years)
        self.rules = scenario.yearly(settings.years)
        self.switches = AS_FITTED | {
            "to_reference_mean": np.float64((scenario.recruitment or settings.recruitment) == "reference-mean"),
            "m2_continues": np.float64((scenario.m2 or settings.m2) == "continue"),
            "future_m2_scale": np.float64(settings.m2_scale if scenario.m2_scale is None else scenario.m2_scale),
        }
        self.plan = [self._step(rule) for rule in self.rules]
        for year, rule in enumerate(self.rules):
            if rule.p_star:
                # Each draw has its own overfishing limit, given the years before; P* of them lie below the advice.
                limits = self._draws([*self._as_managed()[:year], ("spr", 1.0), *self.plan[year + 1 :]])["log_catch"][
                    :, year
                ]
                self.plan[year] = ("catch", float(np.nanquantile(np.exp(limits), rule.p_star)))

    @staticmethod
    def _step(rule: schema.Rule) -> tuple[str, float]:
        if isinstance(rule.f, str):
            return rule.f, rule.share
        return ("catch", rule.catch or 0.0) if rule.f is None else ("f", rule.f * rule.share)

    def _arrays(self, plan: list[tuple[str, float]]) -> dict[str, Any]:
        return self.switches | {
            "rule": np.array([RULES.index(r) for r, _ in plan]),
            "value": np.array([v for _, v in plan], float),
        }

    def _as_managed(self) -> list[tuple[str, float]]:
        """A manager applies the estimated reference point, while the true one varies from draw to draw."""
        points = self.solution.values
        return [
            ("f", value * float(np.exp(points[f"log_f_{rule}"]))) if rule in ("spr", "msy") else (rule, value)
            for rule, value in self.plan
        ]

    def _draws(self, plan: list[tuple[str, float]]) -> Values:
        hold = np.array([p.position for p in self.solution.problem.parameters.values() if p.process], int)
        return self.propagator.draws(
            self.solution.optimum, self.settings.simulations, self.settings.seed, hold, self._arrays(plan)
        )

    def table(self, name: str) -> pd.DataFrame:
        problem = self.solution.problem
        values, errors = self.propagator.estimate(self.solution.optimum, self._arrays(self.plan))
        columns: dict[str, Any] = {"scenario": name, "year": problem.last_year + 1 + np.arange(self.settings.years)}
        for key in (
            "ssb",
            "f",
            "catch",
            "recruitment",
            *("m2", "consumption") * bool(problem.inputs.predators),
            "f_over_f_spr",
            "ssb_over_b_spr",
        ):
            columns |= interval(key, values[f"log_{key}"], errors[f"log_{key}"])
        columns["catch_asked"] = [value if rule == "catch" else np.nan for rule, value in self.plan]
        columns["catch_not_supplied"] = values["short"] > 0
        if self.settings.simulations:
            draws = self._draws(self._as_managed())
            known = 1.0 if np.isfinite(self.solution.values["log_f_spr"]) else np.nan
            columns["p_overfishing"] = known * (draws["log_f_over_f_spr"] > 0).mean(0)
            columns["p_overfished"] = known * (draws["log_ssb_over_b_spr"] < np.log(OVERFISHED_BELOW)).mean(0)
            columns["p_catch_not_supplied"] = draws["short"].mean(0)
            for key in ("ssb", "catch"):
                found = np.nanquantile(np.exp(draws[f"log_{key}"]), list(QUANTILES.values()), axis=0)
                columns |= {f"{key}_simulated_{label}": row for label, row in zip(QUANTILES, found, strict=True)}
        return pd.DataFrame(columns)
