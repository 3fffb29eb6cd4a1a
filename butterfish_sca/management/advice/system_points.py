"""Reference points of the whole system, and what fishing a prey and its predator cost each other.

Each point is an equilibrium of all the stocks. Its rows are the estimate and then the delta method's small steps.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from butterfish_sca.config.run import Run
from butterfish_sca.config.schema import SystemPointSettings
from butterfish_sca.config.system_settings import (
    check_system_points,
    elasticity_by_stock,
    floors,
    shares_of_unfished,
)
from butterfish_sca.inference.delta import from_nudged
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.management.advice.trade_off import other_stocks_text, trade_off_table
from butterfish_sca.management.reference_points.system import SteadySystem, SystemEquilibrium
from butterfish_sca.management.reference_points.system_goals import (
    HIGHEST_EFFORT,
    Baseline,
    MostYield,
    SharesOfUnfished,
    multipliers_of,
)
from butterfish_sca.methods.base_run import base_run
from butterfish_sca.results.columns import interval
from butterfish_sca.results.fit import Fit, Study, origin, study_of
from butterfish_sca.results.stocks import each_stock
from butterfish_sca.runtime.progress import tell

LABEL = "the system's points"  # as errors name settings that were given in Python


def system_points(fit: Fit, **settings: Any) -> Study:
    """Each stock's unfished SSB, the F that leaves a share of it, and the Fs of the most total yield.

    `fit` is a joint fit. `settings` are the keys of [system_points]: share, floor, recruitment and weight_elasticity.
    """
    return system_points_with(fit, settings, LABEL)


def system_points_with(fit: Fit, changes: Mapping[str, Any], label: str) -> Study:
    """With `changes` made to the run file's [system_points]; `label` names them in errors."""
    fitted_run = origin(fit).run
    run = fitted_run.changed({"system_points": changes}, label)
    check_system_points(run)
    assessment = base_run(fit, "system_points").assessment
    names = list(fit.stocks) or [fit.summary["name"]]
    with one_thread(), np.errstate(all="ignore"):
        tell("The system's reference points")
        system = assessment.steady_system(run)
        _refuse_curves_that_none_has(run, system)
        finder = _PointFinder(system, names, shares_of_unfished(run), floors(run), [])
        points = finder.all_points()
        tables = {"system_points": _table(points, names)}
        trade_off = trade_off_table(system.first_row, names, [point.multipliers for point in points])
    if len(trade_off):
        tables["system_trade_off"] = trade_off

    warnings = finder.warnings
    if not fit.converged:
        warnings.append("These points come from a fit that did not converge.")
    notices = []
    settings = run.config.system_points or SystemPointSettings()
    judged_by_them = any("system" in stock.summary.get("criteria", {}).values() for stock in each_stock(fit))
    if judged_by_them and settings != (fitted_run.config.system_points or SystemPointSettings()):
        notices.append("Status and advice keep the limits that the run file's [system_points] gave, not these.")
    summary = {
        "system_points": settings.model_dump(exclude_none=True),
        "system_points_basis": _basis(run, system, names),
    }
    return study_of(fit, "system_points", tables, summary, warnings, notices)


def _refuse_curves_that_none_has(run: Run, system: SteadySystem) -> None:
    settings = run.config.system_points
    if settings and settings.recruitment == "curve" and not any(system.curves):
        raise run.fault("system_points.recruitment", "no stock has a stock-recruit curve: see numbers.recruitment")


class SystemPoint(NamedTuple):
    name: str  # as system_points.csv has it
    stocks: list[int]  # the positions of those that it is a point of
    multipliers: np.ndarray  # [stocks], at the estimates
    equilibrium: SystemEquilibrium
    unfished_ssb: np.ndarray  # [rows, stocks]: what its SSB is set against
    unmet: tuple[int, ...] = ()  # the stocks for which no F meets it


@dataclass
class _PointFinder:
    system: SteadySystem
    names: list[str]
    shares: np.ndarray  # [stocks], of the unfished SSB
    floors: np.ndarray  # [stocks]
    warnings: list[str]

    def all_points(self) -> list[SystemPoint]:
        everyone = list(range(len(self.names)))
        none_fished = Baseline.of(self.system, everyone)
        points = [
            self._point("recent_f", everyone, self.system.recent_multipliers, none_fished),
            self._point("unfished", everyone, multipliers_of(none_fished.efforts), none_fished),
            self._at_shares("share", everyone, none_fished),
            self._most_yield(none_fished),
        ]
        for position in everyone if len(everyone) > 1 else ():
            one_unfished = Baseline.of(self.system, [position])
            multipliers = multipliers_of(one_unfished.efforts)
            points.append(self._point("unfished_others_recent", [position], multipliers, one_unfished))
            points.append(self._at_shares("share_others_recent", [position], one_unfished))
        return points

    def _point(self, name: str, stocks: list[int], multipliers: np.ndarray, baseline: Baseline) -> SystemPoint:
        settled = self.system.at(multipliers)
        whose = f" of {self.names[stocks[0]]}" if len(stocks) < len(self.names) else ""
        if np.isnan(settled.ssb[0]).any():
            self.warnings.append(f"The point {name}{whose} is empty, as no equilibrium was found for it.")
        for position in np.flatnonzero(settled.ssb[0] == 0):
            self.warnings.append(f"At the point {name}{whose}, {self.names[position]} can't replace itself.")
        return SystemPoint(name, stocks, multipliers[0], settled, baseline.unfished_ssb)

    def _at_shares(self, name: str, stocks: list[int], baseline: Baseline) -> SystemPoint:
        goal = SharesOfUnfished(self.system.first_row, stocks, self.shares)
        point = self._point(name, stocks, goal.multipliers(self.system, baseline), baseline)
        unmet = [position for position in stocks if position not in goal.free and np.isfinite(goal.efforts[position])]
        for position in unmet:
            reached = point.equilibrium.ssb[0, position] / baseline.unfished_ssb[0, position]
            self.warnings.append(
                f"At the point {name}, no F leaves {self.names[position]} {self.shares[position]:.0%} of its unfished "
                f"SSB. The nearest is {reached:.0%}, at F = {point.equilibrium.f[0, position]:.3g}, and the other "
                "stocks' points take it to be fished so."
            )
        return point._replace(unmet=tuple(unmet))

    def _most_yield(self, baseline: Baseline) -> SystemPoint:
        goal = MostYield(self.system.first_row, self.floors)
        for position in np.flatnonzero(goal.efforts > 0.999 * HIGHEST_EFFORT):
            self.warnings.append(f"At the point most_yield, {self.names[position]} is at the highest F that is tried.")
        return self._point("most_yield", goal.sought, goal.multipliers(self.system, baseline), baseline)


def _table(points: list[SystemPoint], names: list[str]) -> pd.DataFrame:
    """A row for each stock and each of its points."""
    rows = []
    for position, name in enumerate(names):
        for point in points:
            if position not in point.stocks:
                continue
            f, ssb, catch = point.equilibrium
            row: dict[str, Any] = {"stock": name, "point": point.name}
            quantities = {"f": f, "ssb": ssb, "yield": catch, "ssb_over_unfished": ssb / point.unfished_ssb}
            for quantity, nudged in quantities.items():
                values = np.where(position in point.unmet, np.nan, nudged[:, position])  # blank if no F meets it
                log_value, error = from_nudged(np.log(np.maximum(values, 1e-300)))
                row |= {column: float(value[0]) for column, value in interval(quantity, [log_value], [error]).items()}
            rows.append(row | {"other_stocks": other_stocks_text(names, f[0], but_not=[position])})
    return pd.DataFrame(rows)


def _basis(run: Run, system: SteadySystem, names: list[str]) -> str:
    """What the points rest on, in a few plain lines."""

    def listed(values: np.ndarray, style: str) -> str:
        return ", ".join(f"{value:{style}} for {name}" for name, value in zip(names, values, strict=True))

    on_curves = [name for name, curve in zip(names, system.curves, strict=True) if curve]
    recruits = "Recruits are at the mean of each stock's recruitment years"
    lines = [
        "Each point is an equilibrium of all the stocks, without random shocks. Yield is landings.",
        f"{recruits}, but for {', '.join(on_curves)}, which follow their curves." if on_curves else f"{recruits}.",
        "Weights, maturity, M1, rations, the pattern of F at age and the recent F are those of the averaging years.",
        f"The share of unfished SSB is {listed(shares_of_unfished(run), 'g')}.",
        f"Under the most yield, the floor is {listed(floors(run), 'g')}, of the SSB with no stock fished.",
    ]
    if system.food is None:
        return "\n".join([*lines, "No stock eats another, and any M2 is at its average."])
    if system.food.other_weight.size:
        lines.append("Predators whose numbers are given stay at the last in their table.")
    if system.elasticity.any():
        lines.append(f"The elasticity of weight with food is {listed(elasticity_by_stock(run), 'g')}.")
        lines.append("It moves the weights of only those that eat any of the stocks.")
    else:
        lines.append("Predators grow alike whatever they find to eat, so leaving prey can't make them heavier.")
    return "\n".join(lines)
