"""Solving for each stock's ABCs, and telling what follows from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from butterfish_sca.config.projection_settings import Advice, Rule
from butterfish_sca.config.projection_warnings import advice_warnings
from butterfish_sca.config.run import Run
from butterfish_sca.data.text import spans
from butterfish_sca.management.advice import agreement, assumptions_stated, cautions, words
from butterfish_sca.management.advice.acceptable_catch import AbcMethod
from butterfish_sca.management.advice.consequences import as_quotas, consequences, warnings_of_another_mix
from butterfish_sca.management.projections.control_rules import quantile
from butterfish_sca.management.projections.forecast import Forecast
from butterfish_sca.management.projections.harvest import Fishery
from butterfish_sca.management.projections.long_run import prey_f
from butterfish_sca.management.projections.predation import AllFisheries, until_agreed
from butterfish_sca.management.projections.rebuilding import rebuilding_f
from butterfish_sca.results.criteria import criteria_of
from butterfish_sca.results.fit import Fit, Study, study_of

NOTABLE_SHORTFALL = 0.02  # of a probability; a judgement


@dataclass
class StockAdvice:
    """One stock's advice. `solve_all` finds its ABCs, and `study` then tells what follows from them."""

    fit: Fit
    fishery: Fishery
    settings: Advice
    abcs: list[float] = field(default_factory=list)
    solved_f: float | None = None  # that rebuilds the stock or reserves prey, if the method is one of these
    warnings: list[str] = field(default_factory=list)  # of that F

    @property
    def forecast(self) -> Forecast:
        return self.fishery.draws.forecast

    @property
    def n_years(self) -> int:
        """The interim years and those of advice."""
        return len(self.settings.interim_catch) + self.settings.years

    def solve_for_f(self, all_fisheries: AllFisheries) -> None:
        """Find the F that reserves prey or rebuilds the stock, if the method is one of those."""
        settings = self.settings
        limit_name = criteria_of(self.fit.summary).limit_name
        if settings.prey_share and self.solved_f is None:
            reserve = prey_f(self.forecast, "advice", settings, settings.prey_share)
            self.solved_f = reserve.f
            self.warnings = [words.sentence([words.capped_prey_f(reserve, limit_name)])] if reserve.is_capped else []
        if settings.rebuild:
            usual_mix = self.fishery.with_none_held()
            plan = rebuilding_f(usual_mix, all_fisheries, as_quotas(settings, []), settings.rebuild, limit_name)
            f_limit = float(self.fishery.reference_f("limit"))
            self.solved_f = min(plan.f, f_limit)
            capped = f" The ABC is that at {limit_name}." if plan.f > f_limit else ""
            self.warnings = [f"Rebuilding: {plan.trouble}{capped}"] if plan.trouble else []

    def solve_for_abcs(self) -> None:
        """Under the M2 that its draws now have."""
        start = self.fishery.start_after(as_quotas(self.settings, []))
        self.abcs = AbcMethod(self.fishery, self.settings, self.solved_f).abcs(start)

    def rules(self) -> list[Rule]:
        """How the other stocks take it to be fished: by its quotas, and after those at the last one's median F."""
        quotas = as_quotas(self.settings, self.abcs)
        if not self.abcs:
            return [*quotas, Rule(f="last")]
        if self.forecast.source.horizon == len(quotas):
            return quotas
        trajectory, _ = self.fishery.trajectory(quotas, n_years=len(quotas))
        return [*quotas, Rule(f=float(quantile(trajectory.outcome.f[:, -1], 0.5)))]

    def study(self) -> Study:
        fit = self.fit
        forecast = self.forecast
        settings = self.settings
        table, of_consequences = consequences(fit, self.fishery, settings, self.abcs)
        n_interim = len(settings.interim_catch)
        advised = table[n_interim:].reset_index(drop=True)
        tables = {"advice": advised}
        if n_interim:
            tables["advice_interim"] = table[:n_interim].rename(columns={"abc": "catch"})

        last_year = agreement.last_year_of_draws(fit, self.fishery.draws)
        years_above_ofl = advised["year"][advised["abc"] > advised["ofl"] * (1 + 1e-6)]
        first = advised.iloc[0]
        first_abc = cautions.Advised(f"in {first['year']}, the ABC", first["abc"], first["f"], settings)
        warnings = self.warnings + of_consequences
        warnings += warnings_of_another_mix(fit, self.fishery, settings, self.abcs, table)
        if len(years_above_ofl):
            warnings.append(f"The ABC is above the OFL in {spans(years_above_ofl)}.")
        warnings += _of_a_missed_goal(settings, advised, self.solved_f)
        warnings += cautions.beyond_experience(fit, forecast, [first_abc])
        warnings += cautions.of_the_fit(fit, forecast, [settings], "The OFL and ABC")
        warnings += cautions.of_discards(forecast, settings, is_chosen=_chooses_what_counts(forecast.run))
        warnings += advice_warnings(forecast.run, forecast.stock.inputs)
        warnings += cautions.of_threshold(fit, forecast, {"advice": settings})
        warnings += agreement.draw_warnings(last_year, "The OFL and ABC")
        warnings += agreement.long_run_warnings(fit, forecast, {"advice": settings}, "the advice")

        summary: dict[str, Any] = {
            "advice": settings.model_dump(exclude_none=True),
            "advice_basis": assumptions_stated.of_advice(fit, self.fishery.draws, settings, self.solved_f),
            "advice_leaves_out_discards": _leaves_out_discards(forecast, settings),
        }
        if self.solved_f is not None:
            summary["advice_f"] = self.solved_f
        if last_year:
            summary["last_year_of_draws"] = last_year
        return study_of(fit, "advice", tables, summary, warnings, cautions.of_assumptions([settings]))


def solve_all(stocks: Sequence[StockAdvice]) -> list[str]:
    """Find every stock's ABCs, and leave the draws with the M2 that taking them leads to. Returns warnings.

    Among stocks that eat each other, the ABCs set M2 and M2 sets the ABCs. So the two are found in turn.
    """
    all_fisheries = AllFisheries([stock.fishery for stock in stocks], [stock.rules() for stock in stocks])
    n_years = stocks[0].n_years
    if not all_fisheries.interact:
        for stock in stocks:
            stock.solve_for_f(all_fisheries)
            stock.solve_for_abcs()
        return []

    def one_round_of_abcs() -> list[float]:
        all_fisheries.settle(n_years)
        for stock in stocks:
            stock.solve_for_abcs()
        all_fisheries.rules = [stock.rules() for stock in stocks]
        return [abc for stock in stocks for abc in stock.abcs]

    def one_round_of_fs() -> list[float]:
        for stock in stocks:
            stock.solve_for_f(all_fisheries)
        abcs_agree.append(until_agreed(one_round_of_abcs))
        return [stock.solved_f or 0.0 for stock in stocks]

    abcs_agree: list[bool] = []
    fs_agree = True
    if any(stock.settings.rebuild for stock in stocks):
        fs_agree = until_agreed(one_round_of_fs)
    else:
        one_round_of_fs()
    warnings = all_fisheries.settle(n_years)
    if not (fs_agree and abcs_agree[-1]):
        warnings.append("The stocks' ABCs and their M2 did not settle on each other. Do not use this advice.")
    return warnings


def _of_a_missed_goal(settings: Advice, advised: pd.DataFrame, solved_f: float | None) -> list[str]:
    """A rebuilding F takes less from a stock that turns out small. A quota doesn't, and so is riskier."""
    goal = settings.rebuild
    if goal is None or not solved_f:
        return []
    chances = advised["p_rebuilt"][advised["year"] == goal.by]
    if not (chances < goal.probability - NOTABLE_SHORTFALL).any():
        return []
    return [
        f"The rebuilding goal is for fishing at F = {solved_f:.3g}. With the ABCs taken as fixed quotas, the chance of "
        f"being rebuilt in {goal.by} is {chances.iloc[0]:.2f}, not {goal.probability:g}."
    ]


def _leaves_out_discards(forecast: Forecast, settings: Advice) -> bool:
    inputs = forecast.stock.inputs
    has_discards = any(fleet.has_discards for fleet in inputs.stock.fleets)
    return has_discards and not (inputs.discards and settings.catch_counts == "dead")


def _chooses_what_counts(run: Run) -> bool:
    return any(settings and settings.catch_counts for settings in (run.config.advice, run.config.projection))
