"""Catch advice: each year's overfishing limit (OFL) and acceptable catch (ABC), with the earlier catches taken."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from butterfish_sca.config.projection_defaults import FIRST_WITH_THESE_DEFAULTS, assumptions_of
from butterfish_sca.config.projection_settings import KINDS_OF_ABC, Advice, Projection, replaced_method
from butterfish_sca.config.run import Run
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.management.advice.forecasts import DRAWS_FOR_ADVICE, forecasts_of, source_and_runs
from butterfish_sca.management.advice.stock_advice import StockAdvice, solve_all
from butterfish_sca.management.projections.draws import draws_of_all
from butterfish_sca.management.projections.forecast import Forecast
from butterfish_sca.management.projections.harvest import Fishery
from butterfish_sca.management.projections.memory import within_memory
from butterfish_sca.management.projections.source import default_count
from butterfish_sca.results.criteria import criteria_of
from butterfish_sca.results.fit import Fit, Study, origin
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
        warnings = solve_all(stocks)
        by_stock = [stock.study() for stock in stocks]

    as_run = {"advice": _of_all_stocks(_advice_run(origin(fit).run, changes, label), settings[0])}
    study = of_whole_fit(fit, by_stock, ("advice", "advice_interim"), as_run, warnings)
    notices = _of_replaced_methods(origin(fit).run.settings.get("advice", {}), changes)
    return replace(study, notices=[*study.notices, *notices])


def _of_replaced_methods(in_file: Mapping[str, Any], changes: Mapping[str, Any]) -> list[str]:
    """Notices of what a new method does, and doesn't, replace in the run file's [advice]."""
    notices = []
    unused = [key for key in replaced_method(in_file, changes) if key not in changes]
    if unused:
        notices.append(f"Another method was given, so the run file's advice.{' and advice.'.join(unused)} is not used.")
    if changes.keys() & set(KINDS_OF_ABC):
        for name, own in in_file.get("stocks", {}).items():
            if own.keys() & set(KINDS_OF_ABC) and name not in changes.get("stocks", {}):
                notices.append(f"{name} keeps its own method, from the run file's advice.stocks.")
    return notices


def _of_all_stocks(run: Run, of_first: Advice) -> dict[str, Any]:
    """A joint run's [advice], with the defaults that it takes to repeat it. `of_first` is its first stock's in full."""
    catch_counts = (run.config.projection or Projection()).catch_counts or "dead"
    defaults = {"catch_counts": catch_counts, "simulations": of_first.simulations, "seed": of_first.seed}
    return defaults | dict(run.settings["advice"])


def prepared(
    fit: Fit, changes: Mapping[str, Any], label: str, compute: Compute | None = None
) -> tuple[Fit, list[Forecast], list[Advice]]:
    """The fit, which may have gained peels; and each stock's forecast and settings, with every default written out."""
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
    of_stocks = changes.get("stocks")
    for name, own in of_stocks.items() if isinstance(of_stocks, Mapping) else ():
        replaced = replaced_method(in_file.get("stocks", {}).get(name, {}), own) if isinstance(own, Mapping) else []
        removals += [f"advice.stocks.{name}.{key}" for key in replaced]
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
