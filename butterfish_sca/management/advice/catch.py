"""Catch advice: each year's overfishing limit (OFL) and acceptable catch (ABC), with the earlier catches taken."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from butterfish_sca.config.projection_defaults import FIRST_WITH_THESE_DEFAULTS, assumptions_of
from butterfish_sca.config.projection_settings import KINDS_OF_ABC, Advice, Projection, replaced_method
from butterfish_sca.config.projection_warnings import advice_warnings
from butterfish_sca.config.run import Run
from butterfish_sca.data.text import spans
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.management.advice import agreement, assumptions_stated, cautions, words
from butterfish_sca.management.advice.acceptable_catch import AbcMethod
from butterfish_sca.management.advice.consequences import as_quotas, consequences, warnings_of_another_mix
from butterfish_sca.management.advice.forecasts import DRAWS_FOR_ADVICE, forecasts_of, source_and_runs
from butterfish_sca.management.projections.draws import draws_of_all
from butterfish_sca.management.projections.forecast import Forecast
from butterfish_sca.management.projections.harvest import Fishery
from butterfish_sca.management.projections.long_run import prey_f
from butterfish_sca.management.projections.memory import within_memory
from butterfish_sca.management.projections.rebuilding import rebuilding_f
from butterfish_sca.management.projections.source import default_count
from butterfish_sca.methods.base_run import refuse_joint
from butterfish_sca.results.criteria import criteria_of
from butterfish_sca.results.fit import Fit, Study, origin, study_of
from butterfish_sca.results.stocks import each_stock, of_whole_fit
from butterfish_sca.runtime.jobs import Compute

DEFAULT_P_STAR = 0.4  # the Mid-Atlantic council's, for a stock at its target
LABEL = "the advice"  # as errors name settings that were given in Python


def advice(fit: Fit, *, compute: Compute | None = None, **settings: Any) -> Study:
    """The table of OFL and ABC. `settings` are the keys of [advice], such as p_star, interim_catch and ofl_cv.

    `fit` is a converged assessment. `compute` says where any peels run that the advice needs.
    """
    return advice_with(fit, settings, LABEL, compute)


def advice_with(fit: Fit, changes: Mapping[str, Any], label: str, compute: Compute | None = None) -> Study:
    """With `changes` made to the run file's [advice]; `label` names them in errors."""
    fit, forecasts, settings = prepared(fit, changes, label, compute)
    with within_memory(forecasts[0], "advice"), one_thread(), np.errstate(all="ignore"):
        stocks = list(map(StockAdvice, each_stock(fit), fisheries_of(forecasts, settings), settings))
        for stock in stocks:
            stock.solve()
        by_stock = [stock.study() for stock in stocks]
    study = of_whole_fit(fit, by_stock, ("advice", "advice_interim"))

    in_file = origin(fit).run.settings.get("advice", {})
    unused = [key for key in replaced_method(in_file, changes) if key not in changes]
    if unused:
        notice = f"Another method was given, so the run file's advice.{' and advice.'.join(unused)} is not used."
        study = replace(study, notices=[*study.notices, notice])
    return study


def prepared(
    fit: Fit, changes: Mapping[str, Any], label: str, compute: Compute | None = None
) -> tuple[Fit, list[Forecast], list[Advice]]:
    """The fit, which may have gained peels; and each stock's forecast and settings, with every default written out."""
    refuse_joint(fit, "advice")
    fitted_run = origin(fit).run
    run = _advice_run(fitted_run, changes, label)
    source, runs = source_and_runs(fit, run, "advice")
    for stock_fit, its_run in zip(each_stock(fit), runs, strict=True):
        _refuse_without_a_limit(stock_fit, its_run)

    given = [its_run.config.advice or Advice() for its_run in runs]
    horizon = max(_years_needed(settings, source.stocks[0].last_year) for settings in given)
    of_all = run.config.advice or Advice()
    count = of_all.simulations or default_count(DRAWS_FOR_ADVICE, horizon, source.n_ages)
    seed = (run.config.projection or Projection()).seed if of_all.seed is None else of_all.seed

    # In the [advice] of a fit that an earlier release saved, the catches were meant as landings.
    meant_landings = fitted_run.model_version < FIRST_WITH_THESE_DEFAULTS and fitted_run.config.advice is not None
    catch_counts = "landings" if meant_landings else "dead"
    in_full = []
    for stock, its_run, settings in zip(source.stocks, runs, given, strict=True):
        assumed = assumptions_of(its_run, stock.inputs.stock, settings, catch_counts=catch_counts)
        in_full.append(settings.model_copy(update={**dict(assumed), "simulations": count, "seed": seed}))

    source = source.resized(horizon=horizon, count=count, seed=seed)
    fit, forecasts = forecasts_of(fit, source, runs, [[settings] for settings in in_full], compute)
    return fit, forecasts, in_full


def fisheries_of(forecasts: Sequence[Forecast], settings: Sequence[Advice]) -> list[Fishery]:
    """Each stock's, under its own settings."""
    all_draws = draws_of_all(forecasts, "advice", settings)
    return [Fishery(draws, its_settings.fleets) for draws, its_settings in zip(all_draws, settings, strict=True)]


def _advice_run(run: Run, changes: Mapping[str, Any], label: str) -> Run:
    """With the `changes` made. A new method replaces the run file's, and without any the method is a P*."""
    in_file = run.settings.get("advice", {})
    removals = [f"advice.{key}" for key in replaced_method(in_file, changes)]
    has_method = any(key in in_file or key in changes for key in KINDS_OF_ABC)
    default = {} if has_method else {"p_star": DEFAULT_P_STAR}
    return run.changed({"remove": removals, "advice": {**changes, **default}}, label)


def _refuse_without_a_limit(fit: Fit, run: Run) -> None:
    criteria = criteria_of(fit.summary)
    if criteria.f_limit is None or criteria.b_target is None:
        key = "spr_percent" if run.config.reference_points.f_limit == "spr" else "f_limit"
        cause = f"no F reaches {criteria.limit_name}, so there is no overfishing limit to base advice on"
        raise run.fault(f"reference_points.{key}", cause)


def _years_needed(settings: Advice, last_year: int) -> int:
    """The interim years and those of advice, or as many as it takes to reach a rebuilding goal."""
    n_years = len(settings.interim_catch) + settings.years
    return max(n_years, settings.rebuild.by - last_year) if settings.rebuild else n_years


@dataclass
class StockAdvice:
    """One stock's advice. `solve` finds its ABCs, and `study` then tells what follows from them."""

    fit: Fit
    fishery: Fishery
    settings: Advice
    abcs: list[float] = field(default_factory=list)
    solved_f: float | None = None  # that rebuilds the stock or reserves prey, if the method is one of these
    warnings: list[str] = field(default_factory=list)  # of that F

    @property
    def forecast(self) -> Forecast:
        return self.fishery.draws.forecast

    def solve(self) -> None:
        self.solved_f, self.warnings = self._solved_f()
        start = self.fishery.start_after(as_quotas(self.settings, []))
        self.abcs = AbcMethod(self.fishery, self.settings, self.solved_f).abcs(start)

    def _solved_f(self) -> tuple[float | None, list[str]]:
        settings = self.settings
        limit_name = criteria_of(self.fit.summary).limit_name
        if settings.prey_share:
            reserve = prey_f(self.forecast, "advice", settings, settings.prey_share)
            return reserve.f, [words.sentence([words.capped_prey_f(reserve, limit_name)])] if reserve.is_capped else []
        if not settings.rebuild:
            return None, []
        plan = rebuilding_f(self.fishery.with_none_held(), as_quotas(settings, []), settings.rebuild, limit_name)
        f_limit = float(self.fishery.reference_f("limit"))
        if plan.f > f_limit:
            return f_limit, [f"Rebuilding: {plan.trouble} The ABC is that at {limit_name}."]
        return plan.f, [f"Rebuilding: {plan.trouble}"] if plan.trouble else []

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


def _leaves_out_discards(forecast: Forecast, settings: Advice) -> bool:
    inputs = forecast.stock.inputs
    has_discards = any(fleet.has_discards for fleet in inputs.stock.fleets)
    return has_discards and not (inputs.discards and settings.catch_counts == "dead")


def _chooses_what_counts(run: Run) -> bool:
    return any(settings and settings.catch_counts for settings in (run.config.advice, run.config.projection))
