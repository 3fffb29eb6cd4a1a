"""Catch advice: each year's overfishing limit (OFL) and acceptable catch (ABC), with the earlier catches taken."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy  # it imports `special`, which is slow, at its first use

from butterfish_sca.config.projection_defaults import FIRST_WITH_THESE_DEFAULTS, assumptions_of
from butterfish_sca.config.projection_settings import KINDS_OF_ABC, Advice, Projection, Rule, in_year, replaced_method
from butterfish_sca.config.projection_warnings import advice_slips
from butterfish_sca.config.run import Run
from butterfish_sca.data.stock import log_sd
from butterfish_sca.data.text import spans
from butterfish_sca.inference.likelihood import one_thread
from butterfish_sca.management.advice import agreement, basis, cautions, words
from butterfish_sca.management.advice.acceptable_catch import Method
from butterfish_sca.management.advice.projections import DRAWS_FOR_ADVICE
from butterfish_sca.management.advice.retro import rho_at_age, with_peels
from butterfish_sca.management.projections.long_run import prey_f
from butterfish_sca.management.projections.memory import within_memory
from butterfish_sca.management.projections.outcomes import named, risks
from butterfish_sca.management.projections.rebuilding import rebuilding_f
from butterfish_sca.management.projections.rules import Manager, Path, quantile
from butterfish_sca.management.projections.source import Drawer, Source, default_count, posterior_of
from butterfish_sca.methods.base_run import base_of, refuse_joint
from butterfish_sca.methods.catch_at_age.prepare import check_future_of
from butterfish_sca.results.criteria import BY_COUNCIL, BY_SPR, criteria_of
from butterfish_sca.results.fit import Fit, Study, origin, overfished_below, study_of
from butterfish_sca.results.numbers import number
from butterfish_sca.runtime.jobs import Compute

DEFAULT_P_STAR = 0.4
NOTABLE_CHANGE_OF_F = 0.02
LABEL = "the advice"  # as errors name settings that were given in Python


def catch_advice(fit: Fit, *, compute: Compute | None = None, **settings: Any) -> Study:
    """The table of OFL and ABC. `settings` are the keys of [advice], such as p_star, interim_catch and ofl_cv.

    `fit` is a converged assessment. `compute` says where any peels run that the advice needs.
    """
    return advice(fit, settings, LABEL, compute)


def advice(fit: Fit, changes: Mapping[str, Any], label: str, compute: Compute | None = None) -> Study:
    """With `changes` made to the run file's [advice]; `label` names them in errors."""
    fit, source, settings = prepared(fit, changes, label, compute)
    n_interim = len(settings.interim_catch)
    with within_memory(source, "advice"), one_thread(), np.errstate(all="ignore"):
        manager = Manager(source.futures("advice", settings), settings.fleets)
        solved_f, warnings = _solved_f(fit, manager, settings)
        start, _ = manager.follow([Rule(catch=catch) for catch in settings.interim_catch], n_interim)
        abcs = Method(manager, settings, solved_f).abcs(start)
        table, more_warnings = consequences(fit, manager, settings, abcs)
        more_warnings += _of_another_mix(fit, manager, settings, abcs, table)
        last_year = agreement.last_year_of_draws(fit, manager.futures)
        of_the_long_run = agreement.long_run_warnings(fit, source, {"advice": settings}, "the advice")

    advised = table[n_interim:].reset_index(drop=True)
    tables = {"advice": advised}
    if n_interim:
        tables["advice_interim"] = table[:n_interim].rename(columns={"abc": "catch"})
    above_ofl = advised["year"][advised["abc"] > advised["ofl"] * (1 + 1e-6)]
    first = advised.iloc[0]
    first_abc = cautions.Advised(f"in {first['year']}, the ABC", first["abc"], first["f"], settings)
    warnings += more_warnings
    if len(above_ofl):
        warnings.append(f"The ABC is above the OFL in {spans(above_ofl)}.")
    warnings += cautions.beyond_experience(fit, source, [first_abc])
    warnings += cautions.of_the_fit(fit, source, [settings], "The OFL and ABC")
    warnings += cautions.of_discards(source, settings, is_chosen=_chooses_what_counts(source.run))
    warnings += advice_slips(source.run, source.solution.problem.inputs)
    warnings += cautions.of_threshold(fit, source, {"advice": settings})
    warnings += agreement.draw_warnings(last_year, "The OFL and ABC")
    warnings += of_the_long_run

    summary: dict[str, Any] = {
        "advice": settings.model_dump(exclude_none=True),
        "advice_basis": basis.of_advice(fit, manager.futures, settings, solved_f),
        "advice_leaves_out_discards": _leaves_out_discards(source, settings),
    }
    if solved_f is not None:
        summary["advice_f"] = solved_f
    if last_year:
        summary["last_year_of_draws"] = last_year
    notices = cautions.of_assumptions([settings])
    unused = [key for key in replaced_method(origin(fit).run.settings.get("advice", {}), changes) if key not in changes]
    if unused:
        notices.append(f"Another method was given, so the run file's advice.{' and advice.'.join(unused)} is not used.")
    return study_of(fit, "advice", tables, summary, warnings, notices)


class Prepared(NamedTuple):
    fit: Fit  # which may have gained peels
    source: Source
    settings: Advice  # with every default and assumption written out


def prepared(fit: Fit, changes: Mapping[str, Any], label: str, compute: Compute | None = None) -> Prepared:
    refuse_joint(fit, "advice")
    fitted_run = origin(fit).run
    run = _advice_run(fitted_run, changes, label)
    solution = base_of(fit).solution
    problem = solution.problem
    check_future_of(run, problem.inputs)
    criteria = criteria_of(fit.summary)
    if criteria.f_limit is None or criteria.b_target is None:
        key = "spr_percent" if run.config.reference_points.f_limit == "spr" else "f_limit"
        cause = f"no F reaches {criteria.limit_name}, so there is no overfishing limit to base advice on"
        raise run.fault(f"reference_points.{key}", cause)

    given = run.config.advice or Advice()
    # In the [advice] of a fit that an earlier release saved, the catches were meant as landings.
    meant_landings = fitted_run.model_version < FIRST_WITH_THESE_DEFAULTS and fitted_run.config.advice is not None
    assumed = assumptions_of(run, problem.inputs.stock, given, catch_counts="landings" if meant_landings else "dead")
    horizon = len(given.interim_catch) + given.years
    if given.rebuild:
        horizon = max(horizon, given.rebuild.by - problem.last_year)
    count = given.simulations or default_count(DRAWS_FOR_ADVICE, horizon, problem.stock.n_ages)
    seed = (run.config.projection or Projection()).seed if given.seed is None else given.seed
    settings = given.model_copy(update={**dict(assumed), "simulations": count, "seed": seed})

    fit = with_peels(fit, [assumed], compute)
    drawer = Drawer(solution, horizon, count, seed, posterior_of(fit))
    return Prepared(fit, Source(solution, run, drawer, rho_at_age(fit, [assumed])), settings)


def _advice_run(run: Run, changes: Mapping[str, Any], label: str) -> Run:
    in_file = run.settings.get("advice", {})
    removals = [f"advice.{key}" for key in replaced_method(in_file, changes)]
    has_method = any(key in in_file or key in changes for key in KINDS_OF_ABC)
    default = {} if has_method else {"p_star": DEFAULT_P_STAR}
    return run.changed({"remove": removals, "advice": {**changes, **default}}, label)


def _leaves_out_discards(source: Source, settings: Advice) -> bool:
    inputs = source.solution.problem.inputs
    has_discards = any(fleet.has_discards for fleet in inputs.stock.fleets)
    return has_discards and not (inputs.discards and settings.catch_counts == "dead")


def _chooses_what_counts(run: Run) -> bool:
    return any(settings and settings.catch_counts for settings in (run.config.advice, run.config.projection))


def _solved_f(fit: Fit, manager: Manager, settings: Advice) -> tuple[float | None, list[str]]:
    """The F that rebuilds the stock or reserves prey, if the method is one of these; and warnings."""
    limit_name = criteria_of(fit.summary).limit_name
    if settings.prey_share:
        reserve = prey_f(manager.futures.source, "advice", settings, settings.prey_share)
        return reserve.f, [words.sentence([words.capped_prey_f(reserve, limit_name)])] if reserve.is_capped else []
    if not settings.rebuild:
        return None, []
    interim = [Rule(catch=catch) for catch in settings.interim_catch]
    plan = rebuilding_f(Manager(manager.futures, {}), interim, settings.rebuild, limit_name)
    f_limit = float(manager.reference_f("limit"))
    if plan.f > f_limit:
        return f_limit, [f"Rebuilding: {plan.trouble} The ABC is that at {limit_name}."]
    return plan.f, [f"Rebuilding: {plan.trouble}"] if plan.trouble else []


def consequences(fit: Fit, manager: Manager, settings: Advice, abcs: Sequence[float]) -> tuple[pd.DataFrame, list[str]]:
    """Of taking the interim catches and then the `abcs` as quotas: a row for each year, and warnings."""
    catches = np.array([*settings.interim_catch, *abcs])
    ofls: list[float] = []
    path, _ = manager.path(
        [Rule(catch=float(catch)) for catch in catches],
        years=len(catches),
        before_each_year=lambda now: ofls.append(float(quantile(manager.limits(now), 0.5))),
    )
    draws = named(manager.futures, path)
    table = pd.DataFrame({"year": manager.futures.source.years[: len(catches)], "ofl": ofls, "abc": catches})
    table["f"] = quantile(draws["f"], 0.5)
    table["ssb"] = quantile(draws["ssb"], 0.5)
    table = table.assign(**risks(draws, overfished_below(fit.summary)))
    table[BY_SPR.ssb_ratio] = quantile(draws[BY_SPR.ssb_ratio], 0.5)
    table["ssb_lower"], table["ssb_upper"] = quantile(draws["ssb"], [0.025, 0.975])
    if settings.ofl_cv:
        # The interim years take the CV of the first year of advice.
        advice_years = np.maximum(np.arange(len(catches)) - len(settings.interim_catch), 0)
        cvs = np.array([in_year(settings.ofl_cv, year) for year in advice_years])
        table["p_overfishing_at_ofl_cv"] = scipy.special.ndtr(np.log(catches / table["ofl"]) / log_sd(cvs))
    table["retro_adjusted"] = "ssb" if settings.retro_adjusted is True else settings.retro_adjusted or "no"

    warnings = []
    for row in np.flatnonzero(path.outcome.short.mean(0) > 0.5):
        most = quantile(path.outcome.catch[:, row], 0.5)
        table.loc[row, "abc"] = most
        warnings.append(
            f"The stock can't supply a catch of {number(catches[row])} in {table['year'][row]}. The table shows the "
            f"most that can be taken, {number(most)}, and later years follow from that."
        )
    table["landings"], table["discards"] = _landings_and_discards(path, table["abc"].to_numpy())
    if BY_COUNCIL.ssb_ratio in draws:
        table[BY_COUNCIL.ssb_ratio] = quantile(draws[BY_COUNCIL.ssb_ratio], 0.5)
    return table, warnings + _of_held_fleets(path, table)


def _landings_and_discards(path: Path, catches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[years]. Each is the catch times its mean share of that, so that the parts add up."""
    outcome = path.outcome
    taken = np.maximum(np.nanmean(outcome.catch, axis=0), 1e-300)
    landed_share = np.nanmean(outcome.landings, axis=0) / taken
    discarded_share = np.nanmean(outcome.discards, axis=0) / taken
    return catches * landed_share, catches * discarded_share


def _of_another_mix(fit: Fit, manager: Manager, settings: Advice, abcs: list[float], table: pd.DataFrame) -> list[str]:
    """An ABC is that of the usual mix of fleets. With some held, the same catch may take another F."""
    if not manager.held:
        return []
    usual, _ = consequences(fit, Manager(manager.futures, {}), settings, abcs)
    is_advice = table.index >= len(settings.interim_catch)
    differs = is_advice & ~np.isclose(table["f"], usual["f"], rtol=NOTABLE_CHANGE_OF_F)
    if not differs.any():
        return []
    row = int(differs.argmax())
    return [
        f"The ABC is that of the usual mix of fleets. With the held fleets, taking it in {table['year'][row]} needs an "
        f"F of {table['f'][row]:.3g} and not {usual['f'][row]:.3g}, and the risk of overfishing is "
        f"{table['p_overfishing'][row]:.2f} and not {usual['p_overfishing'][row]:.2f}."
    ]


def _of_held_fleets(path: Path, table: pd.DataFrame) -> list[str]:
    is_exceeded = path.outcome.exceeded.mean(0) > 0.5
    if not is_exceeded.any():
        return []
    warnings = [
        f"The held fleets alone take more than the total in {spans(table['year'][is_exceeded])}, so the others are "
        "closed. F, SSB and the risks are those of what the held fleets take."
    ]
    taken = quantile(path.outcome.catch, 0.5)
    for row in np.flatnonzero(is_exceeded & (taken > table["ofl"])):
        warnings.append(
            f"In {table['year'][row]} the held fleets take {number(taken[row])}, which is above the OFL of "
            f"{number(table['ofl'][row])}. That is overfishing."
        )
    return warnings
